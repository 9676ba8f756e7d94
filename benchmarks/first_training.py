"""What a newcomer's first training earns on CRA/HighwayACC-v1. It prints a table of docs/measurements/training.md.

    python benchmarks/first_training.py [ROW ...]

With no names it runs every row, which takes about an hour and a half on one core. The row `zoo` needs rl_zoo3.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import torch
from stable_baselines3 import PPO, SAC

import cra_gym

ENV_ID, ZOO_FILE = "CRA/HighwayACC-v1", Path(__file__).parent.parent / "examples" / "zoo_ppo.yml"


def plain(algorithm, control):
    def learn(seed, folder):
        return algorithm("MlpPolicy", gym.make(ENV_ID, control=control), seed=seed).learn(200_000)

    return learn


def ours(steps):
    return lambda seed, folder: cra_gym.train(
        folder, ENV_ID, control="rate", steps=steps, seed=seed, progress=False
    )


def zoo(seed, folder):
    flags = f"--algo ppo --env {ENV_ID} --gym-packages cra_gym --env-kwargs control:'rate' --num-threads 1"
    command = [sys.executable, "-m", "rl_zoo3.train", *flags.split(), "--conf-file", ZOO_FILE]
    subprocess.run([*command, "--seed", str(seed), "--log-folder", folder], check=True, capture_output=True)
    return next(Path(folder).glob("ppo/*/CRA-*.zip"))


# How each learns, and its seeds.
ROWS = {
    "tuned_idm": (lambda seed, folder: "tuned_idm", [0]),
    "ppo_rate": (plain(PPO, "rate"), [0, 1, 2]),
    "train_short": (ours(200_000), [0, 1, 2]),
    "zoo": (zoo, [0, 1, 2]),
    "train": (ours(None), [0, 1, 2]),
    "ppo_input": (plain(PPO, "input"), [0, 1, 2]),
    "sac_rate": (plain(SAC, "rate"), [0]),
}

if __name__ == "__main__":
    torch.set_num_threads(1)
    for name in sys.argv[1:] or ROWS:
        (learn, seeds), returns, acted, violations = ROWS[name], [], [], 0
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                agent = learn(seed, folder)
                (row,) = cra_gym.evaluate(agent, ENV_ID, shields=["project"]).summaries()
            returns.append(f"{row['return_mean']:.0f}")
            acted.append(f"{row['intervention_rate']:.0%}")
            violations += row["violations"]
        print(f"| {name} | {', '.join(returns)} | {', '.join(acted)} | {violations} |", flush=True)
