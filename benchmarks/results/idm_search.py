"""Search for the shielded IDM with the least penalties, on the environment that the agents train on.

`cra_gym.tasks.cars.baselines` ships what it finds for the default shield mode, to three digits.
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


def mean_returns(drivers, seeds, env_id, **keywords):
    """All candidates drive the same episodes, side by side in one batch."""
    envs = gym.make_vec(env_id, len(drivers) * len(seeds), autoreset_mode="Disabled", **keywords)
    observations, _ = envs.reset(seed=list(seeds) * len(drivers))
    returns, ended = np.zeros(envs.num_envs), np.zeros(envs.num_envs, bool)
    while not ended.all():
        parts = zip(drivers, np.split(observations, len(drivers)), strict=True)
        actions = np.vstack([driver(part) for driver, part in parts]).reshape(envs.action_space.shape)
        observations, rewards, terminated, truncated, _ = envs.step(actions)
        returns += rewards * ~ended
        ended |= terminated | truncated
    return returns.reshape(len(drivers), -1).mean(axis=1)


def evolve(driver_at, bounds, generations, episodes, final_episodes, env_id, **keywords):
    """Differential evolution. It gives the best of its last population on fresh seeds, and their range of returns."""

    def returns(points, seeds):
        return mean_returns([driver_at(point) for point in points], seeds, env_id, **keywords)

    population = differential_evolution(
        lambda points: -returns(points.T, range(episodes)),
        bounds,
        maxiter=generations,
        popsize=POPULATION // len(bounds),
        tol=0,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    ).population
    finals = returns(population, range(episodes, episodes + final_episodes))
    return population[finals.argmax()], [finals.min(), finals.max()]


def search(shield, feedforward, generations=GENERATIONS):
    bounds = np.log(list(RANGES.values())[: None if feedforward else -1])
    sizes = generations, EPISODES, FINAL_EPISODES
    best, finalists = evolve(
        lambda point: IDM(**parameters(point)), bounds, *sizes, "CRA/HighwayACC-v1", shield=shield
    )
    return {"parameters": parameters(best), "finalists": finalists}
