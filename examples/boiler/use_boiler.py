"""A plant of your own, through everything that our ids go through. It writes its files to the working directory."""

from pathlib import Path

import boiler  # noqa: F401
import gymnasium as gym
from PIL import Image

import cra_gym
from cra_gym.commands import main

if __name__ == "__main__":  # a sweep's workers import this file
    env = gym.make("Lab/Boiler-v0", render_mode="rgb_array")
    env.reset(seed=0)
    env.step([1.0])
    Image.fromarray(env.render()).save("boiler.png")

    envs = gym.make_vec("Lab/Boiler-v0", 64)
    print("Certified starts:", envs.reset(seed=0)[1]["certified"].sum())

    agent = cra_gym.train("agent", "Lab/Boiler-v0")
    report = cra_gym.evaluate({"PPO": agent, "thermostat": "thermostat"}, episodes=20)
    print(report)
    report.save("report.html")

    cra_gym.train("attacker", "CRA/RedTeam-v0", target="Lab/Boiler-v0", steps=8192)
    attacker = cra_gym.load_attacker("attacker")
    print(cra_gym.evaluate("thermostat", "Lab/Boiler-v0", attacker=attacker, episodes=5))

    main(["sweep", str(Path(__file__).with_name("study.toml")), "-o", "sweep", "--workers", "2"])
