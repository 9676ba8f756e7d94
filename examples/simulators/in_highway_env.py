"""The shipped policy drives under attack and behind the shield. First run `pip install highway-env`."""

import gymnasium as gym
import numpy as np

import cra_gym

config = {"simulation_frequency": 10, "policy_frequency": 10, "duration": 30, "vehicles_count": 20}
config["action"] = {"type": "ContinuousAction", "lateral": False, "acceleration_range": (-6, 6)}
env = gym.make("highway_env:highway-v0", config=config)
car = cra_gym.GuardedCar(motion="euler", attacker="worst_case")
policy = cra_gym.evaluation.get_controller("trained_ppo", car.settings)

env.reset(seed=0)
car.reset(seed=0)
me, others, covered, over = env.unwrapped.vehicle, env.unwrapped.road.vehicles, [], False
while not over:
    x, y = me.position  # a car is ahead as soon as it reaches into our lane
    in_lane = [other for other in others if other.position[0] > x and abs(other.position[1] - y) < 3]
    lead = min(in_lane, key=lambda other: other.position[0], default=None)
    ahead = (lead.position[0] - x - me.LENGTH, lead.velocity[0], id(lead)) if lead else ()
    acceleration, info = car.act(car.units.input(policy(car.sense(me.speed, *ahead))))
    covered.append(info["covered"])
    over = any(env.step(np.array([acceleration / 6]))[2:4])
print(f"{len(covered)} steps, {np.mean(covered):.0%} covered, {int(me.crashed)} crashes")
