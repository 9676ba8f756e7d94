"""IDM behind a speed trace with stops, as one episode. For a file, use cra_gym.load_trace(path)."""

import gymnasium as gym
import numpy as np

import cra_gym

seconds = np.arange(180)
trace = cra_gym.Trace(seconds, np.clip(50 * np.sin(seconds / 10), 0, None), unit="km/h")
env = gym.make("CRA/StopAndGoACC-v1", lead=trace, attacker="ambush", budget=3)
driver = cra_gym.IDM()
observation, info = env.reset(seed=0)
least_h, done = np.inf, False
while not done:
    observation, _, terminated, truncated, info = env.step(driver(observation))
    least_h, done = min(least_h, info["min_h"]), terminated or truncated
print(f"{info['truncation_reason']}; least gap {2 + least_h:.2f} m, certified {info['certified']}")
