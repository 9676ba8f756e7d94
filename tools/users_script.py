"""A user's script for mypy, which `make lint` runs. The script itself is never run.

Each line with an ignore holds a mistake that mypy must find, and the others must pass.
"""

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import cra_gym
from cra_gym.plots import plot_learning_curves, record_episode


def coast(observation: np.ndarray) -> list[float]:
    return [0.0]


env = gym.make("CRA/HighwayACC-v1", control="rate")
model = PPO("MlpPolicy", cra_gym.SB3VecEnv("v1", 8, control="rate"))
run = cra_gym.train("run", "v1", architecture="bft++", attacker=cra_gym.Attacker(rate=0.1), shield=None)
cra_gym.evaluate([model, run, "idm", cra_gym.IDM(), coast], env, attacker=None, max_episode_steps=50).save(
    "a.html"
)
cra_gym.evaluate({"mine": run.controller}, run.env_id, shields=["replace", None], **run.keywords)
record_episode(model, lead=cra_gym.load_trace("drive.csv"), attacker=cra_gym.load_attacker("red"))
plot_learning_curves([run, "runs"])

cra_gym.trian("run")  # type: ignore[attr-defined]
cra_gym.evalute("idm")  # type: ignore[attr-defined]
cra_gym.train("run", atacker="random")  # type: ignore[call-arg]
cra_gym.train("run", architecture="bft+")  # type: ignore[arg-type]
cra_gym.train("run", algorithm="pop")  # type: ignore[arg-type]
cra_gym.evaluate("idm", episods=10)  # type: ignore[call-arg]
cra_gym.evaluate("idm", shield="project")  # type: ignore[call-arg]
cra_gym.evaluate("idm", architecture="reactive-restart")  # type: ignore[arg-type]
cra_gym.evaluate("idm", attacker="worstcase")  # type: ignore[arg-type]
cra_gym.evaluate("idm", control="jerk")  # type: ignore[arg-type]
