"""Train PPO under attack, behind the shield, and compare it with IDM. Leave out the sizes for a full run."""

import cra_gym
from cra_gym.training import next_folder

run = cra_gym.train(next_folder("runs", "example"), attacker="random", steps=20_000, num_envs=16)
print(f"{sum(row['violations'] for row in run.log):.0f} violations in training; saved in {run.folder}")

agent = cra_gym.load_run(run.folder).controller  # any time later, and without torch
print(cra_gym.evaluate({"PPO": agent, "IDM": "idm"}, episodes=20, attacker="worst_case"))
