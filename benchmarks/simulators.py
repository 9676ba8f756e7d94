"""GuardedCar in the real highway-env and SUMO, under the worst-case attacker. `make test-clients` installs them."""

import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import count, product

import gymnasium as gym
import numpy as np

import cra_gym

Sensed = tuple  # the arguments of `GuardedCar.sense`


class HighwayEnv:
    """Drives of 60 s on four lanes, among 20 cars that change lanes. Ours keeps its own."""

    motion = "euler"

    def __init__(self) -> None:
        config = {"simulation_frequency": 10, "policy_frequency": 10, "duration": 60, "vehicles_count": 20}
        config["action"] = {"type": "ContinuousAction", "lateral": False, "acceleration_range": (-6, 6)}
        config["observation"] = {"type": "AttributesObservation", "attributes": ["time"]}  # the quickest
        self.env = gym.make("highway_env:highway-v0", config=config).unwrapped

    def drive(self, seed: int) -> Iterator[Sensed]:
        self.env.reset(seed=seed)
        me, self.crashed = self.env.vehicle, False
        for _ in range(600):
            x, y = me.position
            ahead = [v for v in self.env.road.vehicles if v.position[0] > x and abs(v.position[1] - y) < 3]
            lead = min(ahead, key=lambda v: v.position[0], default=None)
            yield (
                (me.speed, lead.position[0] - x - me.LENGTH, lead.velocity[0], id(lead))
                if lead
                else (me.speed,)
            )
            if self.crashed:
                return
            self.env.step(np.array([self.acceleration / 6]))
            self.crashed = me.crashed


class Sumo:
    """Drives of 4 km on three lanes, among 120 cars and lorries. All change lanes, ours too."""

    motion = "semi_implicit"

    def __init__(self) -> None:
        import sumo

        self.folder = tempfile.TemporaryDirectory()
        self.net = f"{self.folder.name}/road.net.xml"
        road = [
            "--grid",
            "--grid.x-number=2",
            "--grid.y-number=1",
            "--grid.length=8000",
            "-L",
            "3",
            "-S",
            "33",
        ]
        subprocess.run(
            [f"{sumo.SUMO_HOME}/bin/netgenerate", *road, "-o", self.net], check=True, capture_output=True
        )

    def drive(self, seed: int) -> Iterator[Sensed]:
        import libsumo

        options = f"--step-length 0.1 --collision.mingap-factor 0 --collision.action warn --seed {seed} -W"
        libsumo.start(["sumo", "-n", self.net, *options.split()])
        cars, random, self.crashed = libsumo.vehicle, np.random.default_rng(seed), False
        libsumo.route.add("east", ["A0B0"])
        for i in range(120):
            cars.add(str(i), "east", departPos=str(25 * i), departLane=str(i % 3), departSpeed="20")
            cars.setMaxSpeed(str(i), 50 if i == 20 else random.choice([22.0, 25, 30, 36]))
        libsumo.simulationStep()
        cars.setSpeedMode("20", 0)
        while cars.getDistance("20") < 4000:
            speed, lead = cars.getSpeed("20"), cars.getLeader("20", 200)
            yield (
                (speed, lead[1] + cars.getMinGap("20"), cars.getSpeed(lead[0]), lead[0]) if lead else (speed,)
            )
            if self.crashed:
                break
            cars.setSpeed("20", speed + 0.1 * self.acceleration)
            libsumo.simulationStep()
            self.crashed = any("20" in (c.collider, c.victim) for c in libsumo.simulation.getCollisions())
        libsumo.close()


def measure(
    simulator, controller: str, shield: str | None, kilometres: float, most_drives: int = 10**6
) -> Counter:
    """A violation is judged on the simulator's own gap. One while covered is behind the lead of a covered state."""
    car, total = cra_gym.GuardedCar(simulator.motion, attacker="worst_case", shield=shield), Counter()
    policy = cra_gym.evaluation.get_controller(controller, car.settings)
    for seed in count():
        if total["metres"] >= 1000 * kilometres or seed == most_drives:
            return total
        car.reset(seed=seed)
        covered, lead, status, violated = False, None, None, False
        for speed, *ahead in simulator.drive(seed):
            simulator.acceleration, info = car.act(car.units.input(policy(car.sense(speed, *ahead))))
            same, too_close = bool(ahead) and ahead[2] == lead, bool(ahead) and ahead[0] < 2
            total.update(
                steps=1,
                metres=0.1 * speed,
                covered=info["covered"],
                failures=int(covered and same and too_close),
            )
            total.update(changes=bool(ahead) and lead is not None and not same)
            total.update(broken=covered and same and not info["covered"])
            total.update(attacks=info["status"] == cra_gym.Status.CORRUPTED != status)
            covered, lead, status = info["covered"], ahead[2] if ahead else None, info["status"]
            violated |= too_close
        total.update(drives=1, crashes=simulator.crashed, violations=violated)


def main(names: list[str]) -> None:
    print(
        "| Simulator | Controller | Shield | km | Drives | Mean speed (m/s) | Attacks | Lead changes | Covered |",
        end="",
    )
    print(f" Assumption broke | Drives with a violation | While covered | Crashes |\n{'|---' * 13}|")
    kinds = {"highway-env": HighwayEnv, "SUMO": Sumo}
    for name, controller in product(names or kinds, ("trained_ppo", "full_throttle")):
        simulator, drives = kinds[name](), 10**6
        for shield in ("smooth", None):  # without it, on the same seeds
            t = measure(simulator, controller, shield, 100 if shield else np.inf, drives)
            drives = t["drives"]
            print(
                f"| {name} | `{controller}` | {shield or 'none'} | {t['metres'] / 1000:.0f} | {drives} | "
                f"{10 * t['metres'] / t['steps']:.1f} | {t['attacks']:,} | {t['changes']} | "
                f"{t['covered'] / t['steps']:.1%} | "
                f"{t['broken']} | {t['violations']} | {t['failures']} | {t['crashes']} |",
                flush=True,
            )
            assert not t["failures"]


if __name__ == "__main__":
    main(sys.argv[1:])
