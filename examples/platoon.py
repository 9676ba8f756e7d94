"""Train one policy for all cars of a platoon with Stable-Baselines3. A useful one needs `cra-gym train`."""

from stable_baselines3 import PPO

import cra_gym
from cra_gym.plots import plot_space_time, record_episode

env_id, keywords = "CRA/PlatoonACC-v1", {"cars": 4, "messages": "delay"}
envs = cra_gym.SB3VecEnv(env_id, 4, **keywords)  # four lines, with a row for each car
model = PPO("MlpPolicy", envs, n_steps=128, batch_size=512, seed=0).learn(8000)

print(cra_gym.evaluate({"mine": model, "Ploeg": "ploeg"}, env_id, episodes=5, **keywords))
plot_space_time(record_episode("ploeg", env_id, messages="falsify"), "platoon.png")
