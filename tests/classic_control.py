"""Gymnasium's own Pendulum-v1 and MountainCarContinuous-v0 under attack."""

from collections import Counter

import gymnasium as gym
import numpy as np

from cra_gym import Status, UnderAttack


def read_state(env):
    return env.unwrapped.state


def write_pendulum(env, state):
    env.unwrapped.state = state
    return np.float32([np.cos(state[0]), np.sin(state[0]), state[1]])


def write_car(env, state):
    env.unwrapped.state = np.float32(state)
    return np.float32(state)


MODELS = {  # the plant, how to set its state, its timing, and its constraint written out again
    "Pendulum-v1": (
        "gym_pendulum",
        write_pendulum,
        {"corrupted": 1, "restoration": 0},
        lambda x: abs(x[0]) <= 0.4,
    ),
    "MountainCarContinuous-v0": ("gym_mountain_car", write_car, {}, lambda x: x[0] >= -1.15),
}


def attacked(name, inner=None, **keywords):
    plant, write_state, timing, _ = MODELS[name]
    keywords = {
        "architecture": "bft++",
        "timing": timing,
        "attacker": "worst_case",
        "write_state": write_state,
        **keywords,
    }
    return UnderAttack(inner or gym.make(name), plant, read_state, **keywords)


def reckless_episodes(name, episodes, **keywords):
    """In turn: pumping energy in, full force each way, and random actions."""
    env, generator, tally = attacked(name, **keywords), np.random.default_rng(0), Counter()
    most = env.action_space.high
    for seed in range(episodes):
        infos, done = [env.reset(seed=seed)[1]], False
        while not done:
            shares = (np.sign(infos[-1]["state"][1]), 1, -1, generator.uniform(-1, 1))
            *_, terminated, truncated, info = env.step(np.float32(most * shares[seed % 4]))
            infos.append(info)
            done = terminated or truncated
            tally.update(steps=1, attacked=info["status"] == Status.CORRUPTED)
            tally["unsafe steps"] += not MODELS[name][3](read_state(env))
        tally["certified throughout"] += all(info["certified"] for info in infos)
    return tally
