"""A model's returns by an evaluation, and by a plain loop."""

import gymnasium as gym
import pytest
from reference import HIGHWAY_V1
from stable_baselines3.common.vec_env import DummyVecEnv

import cra_gym

SCENE = {"max_episode_steps": 60, "attacker": "worst_case"}


def evaluated(controller, **keywords):
    report = cra_gym.evaluate(
        {"it": controller}, HIGHWAY_V1, episodes=2, shields=["project"], **SCENE, **keywords
    )
    return report["it", "project"].returns


def by_a_loop(model, envs):
    """As Stable-Baselines3's manual runs a model, with the environment's own rewards."""
    returns = []
    for seed in range(2):
        envs.seed(seed)
        seen, state, done = envs.reset(), None, [False]
        returns.append(0.0)
        while not done[0]:
            action, state = model.predict(seen, state=state, deterministic=True)
            seen, reward, done, _ = envs.step(action)
            returns[-1] += reward[0]
    return pytest.approx(returns, rel=1e-5)


def one(wrap=lambda env: env):
    return DummyVecEnv([lambda: wrap(gym.make(HIGHWAY_V1, **SCENE))])
