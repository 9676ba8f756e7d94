"""A heated tank from sympy expressions, run in a vector environment."""

import gymnasium as gym
import numpy as np
import sympy

from cra_gym import Plant

temperature, power, inflow = sympy.symbols("temperature power inflow")
tank = Plant(
    epoch=1,
    states={temperature: (310, 360)},
    inputs={power: (0, 9000)},
    disturbances={inflow: (283, 288)},
    dynamics={temperature: (power - 100 * (temperature - inflow)) / 40_000},
    safe=[temperature >= 323, temperature <= 338],
    reward=1 - power / 9000,
)
envs = gym.make_vec("CRA/Plant-v0", num_envs=256, plant=tank, architecture="bft++", attacker="worst_case")
envs.reset(seed=0)
least_h = min(envs.step(np.ones((256, 1)))[4]["min_h"].min() for _ in range(600))
print(f"at full power the water came within {least_h:.3f} K of a limit")
