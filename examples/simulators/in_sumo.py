"""The shipped policy drives under attack and behind the shield. First run `pip install libsumo eclipse-sumo`."""

import subprocess

import libsumo
import sumo

import cra_gym

road = "--grid --grid.x-number 2 --grid.y-number 1 --grid.length 3000 -L 3 -S 33 -o road.net.xml"
subprocess.run([f"{sumo.SUMO_HOME}/bin/netgenerate", *road.split()], check=True)
libsumo.start(["sumo", "-n", "road.net.xml", "--step-length", "0.1", "--collision.mingap-factor", "0"])
libsumo.route.add("east", ["A0B0"])
cars, covered, crashes = libsumo.vehicle, [], 0
for i in range(60):  # we are the car "0", behind the others
    cars.add(str(i), "east", departPos=str(25 * i), departLane=str(i % 3), departSpeed="22")
libsumo.simulationStep()
cars.setSpeedMode("0", 0)  # or SUMO would keep the car safe by itself
car = cra_gym.GuardedCar(motion="semi_implicit", attacker="worst_case")
policy = cra_gym.evaluation.get_controller("trained_ppo", car.settings)
while "0" in cars.getIDList():
    speed, lead = cars.getSpeed("0"), cars.getLeader("0", 200)  # its gap leaves out minGap
    ahead = (lead[1] + cars.getMinGap("0"), cars.getSpeed(lead[0]), lead[0]) if lead else ()
    acceleration, info = car.act(car.units.input(policy(car.sense(speed, *ahead))))
    cars.setSpeed("0", speed + 0.1 * acceleration)
    libsumo.simulationStep()
    covered.append(info["covered"])
    crashes += "0" in libsumo.simulation.getCollidingVehiclesIDList()
print(f"{len(covered)} steps, {sum(covered) / len(covered):.0%} covered, {crashes} crashes")
