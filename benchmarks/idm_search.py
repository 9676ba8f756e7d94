"""Search for the shielded IDM with the highest return, on the environment that the agents train on."""

import gymnasium as gym
import numpy as np
from scipy.optimize import differential_evolution

from cra_gym import IDM

# Searched on a log scale, far beyond what a driver would do.
RANGES = {
    "time_gap": (0.01, 3),
    "jam_distance": (0.1, 30),
    "acceleration": (0.3, 30),
    "braking": (0.05, 100),
    "exponent": (1, 100),
    "desired_speed": (26, 45),
}
MODES = ("project", "replace", "rescale")
POPULATION, EPISODES, FINAL_EPISODES = 30, 96, 512


def parameters(point):
    return dict(zip(RANGES, np.exp(point).tolist(), strict=True))


def mean_returns(points, shield, seeds):
    """All candidates drive the same episodes, side by side in one batch."""
    drivers = [IDM(**parameters(point)) for point in points]
    envs = gym.make_vec(
        "CRA/HighwayACC-v0", len(drivers) * len(seeds), shield=shield, autoreset_mode="Disabled"
    )
    observations, _ = envs.reset(seed=list(seeds) * len(drivers))
    returns, ended = np.zeros(envs.num_envs), np.zeros(envs.num_envs, bool)
    while not ended.all():
        parts = zip(drivers, np.split(observations, len(drivers)), strict=True)
        observations, rewards, terminated, truncated, _ = envs.step(np.vstack([d(part) for d, part in parts]))
        returns += rewards * ~ended
        ended |= terminated | truncated
    return returns.reshape(len(drivers), -1).mean(axis=1)


def evolve(shield, generations, population="latinhypercube"):
    return differential_evolution(
        lambda points: -mean_returns(points.T, shield, range(EPISODES)),
        np.log(list(RANGES.values())),
        maxiter=generations,
        popsize=POPULATION // len(RANGES),
        init=population,
        tol=0,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )


def search(trial_generations, generations):
    """Try each shield mode, go on with the best, and pick from its last population on fresh seeds."""
    trials = {mode: evolve(mode, trial_generations) for mode in MODES}
    shield = min(trials, key=lambda mode: trials[mode].fun)
    population = evolve(shield, generations, trials[shield].population).population
    finals = mean_returns(population, shield, range(EPISODES, EPISODES + FINAL_EPISODES))
    return {
        "shield": shield,
        "parameters": parameters(population[finals.argmax()]),
        "trials": {mode: -float(trial.fun) for mode, trial in trials.items()},
        "finalists": [float(finals.min()), float(finals.max())],
        "candidates": POPULATION * (len(MODES) * (trial_generations + 1) + generations),
    }
