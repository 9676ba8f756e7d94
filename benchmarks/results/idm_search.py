"""Search for the shielded IDM with the least penalties, on the environment that the agents train on.

`cra_gym.cars.baselines` ships what it finds for the default shield mode, to three digits.
"""

import gymnasium as gym
import numpy as np
from scipy.optimize import differential_evolution

from cra_gym import IDM

# Searched on a log scale, far beyond what a driver would do.
RANGES = {
    "time_gap": (0.01, 4),
    "jam_distance": (0.01, 60),
    "acceleration": (0.1, 100),
    "braking": (0.05, 1000),
    "exponent": (0.1, 100),
    "desired_speed": (24, 60),
    "feedforward": (0.01, 2),
}
POPULATION, GENERATIONS, EPISODES, FINAL_EPISODES = 42, 70, 128, 1024


def parameters(point):
    return dict(zip(RANGES, np.exp(point).tolist(), strict=False))


def mean_returns(points, shield, seeds):
    """All candidates drive the same episodes, side by side in one batch."""
    drivers = [IDM(**parameters(point)) for point in points]
    envs = gym.make_vec(
        "CRA/HighwayACC-v1", len(drivers) * len(seeds), shield=shield, autoreset_mode="Disabled"
    )
    observations, _ = envs.reset(seed=list(seeds) * len(drivers))
    returns, ended = np.zeros(envs.num_envs), np.zeros(envs.num_envs, bool)
    while not ended.all():
        parts = zip(drivers, np.split(observations, len(drivers)), strict=True)
        observations, rewards, terminated, truncated, _ = envs.step(np.vstack([d(part) for d, part in parts]))
        returns += rewards * ~ended
        ended |= terminated | truncated
    return returns.reshape(len(drivers), -1).mean(axis=1)


def search(shield, feedforward, generations=GENERATIONS):
    """Differential evolution, and then the best of its last population on fresh seeds."""
    ranges = list(RANGES.values())[: None if feedforward else -1]
    population = differential_evolution(
        lambda points: -mean_returns(points.T, shield, range(EPISODES)),
        np.log(ranges),
        maxiter=generations,
        popsize=POPULATION // len(ranges),
        tol=0,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    ).population
    finals = mean_returns(population, shield, range(EPISODES, EPISODES + FINAL_EPISODES))
    return {"parameters": parameters(population[finals.argmax()]), "finalists": [finals.min(), finals.max()]}
