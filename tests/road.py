"""Hunts and measures on a road with traffic, for the tests and for benchmarks/traffic.py."""

import gymnasium as gym
import numpy as np
from reference import highway_flow, solve_epoch
from rollouts import run

from cra_gym import Status
from cra_gym.evaluation import get_controller

TRAFFIC = "CRA/TrafficACC-v1"
ARCHITECTURES = ("bft++", "reactive_restart", "proactive_restart", "yolo", "dual_redundant", "simplex")
MODES = ("smooth", "project", "replace", "rescale")
RADAR = {"sensors": "radar", "sensor_errors": "spoof"}
HANDICAPS = ({}, RADAR, {"actuator_delay": 2}, RADAR | {"actuator_delay": 2})


def hunt(count, seed=0, **keywords):
    """Reckless agents. `running` marks the epochs up to a violation, and `failed` those that break the guarantee."""
    result = run(TRAFFIC, count, 600, seed=seed, **{"attacker": "worst_case", "cut_ins": 6, **keywords})
    unsafe = result["status"] == Status.UNSAFE
    running = np.cumsum(unsafe, 0) - unsafe == 0
    began_covered = np.vstack([np.ones(count, bool), result["covered"][:-1]])  # a drawn start is certified
    failed = running & began_covered & (unsafe | ~(result["covered"] | result["lead_changed"]))
    return result | {"running": running, "failed": failed, "violated": unsafe[-1]}


def least_h_by_a_solver(result, index, epochs):
    """Over the covered epochs of one episode, each from its recorded state."""
    states, least = np.vstack([result["start"][index], result["state"][:, index]]), np.inf
    for epoch in np.flatnonzero(result["running"][:epochs, index]):
        drivers = result["input"][epoch, index], result["disturbance"][epoch, index]
        state, h = solve_epoch(result["system"], states[epoch], *drivers, highway_flow)
        kept = [1] if result["lead_changed"][epoch, index] else [0, 1, 2]
        np.testing.assert_allclose(states[epoch + 1, kept], state[kept], rtol=1e-9, atol=1e-9)
        least = min(least, h) if epoch == 0 or result["covered"][epoch - 1, index] else least
    return least


def drive(env_id, controller, count, **keywords):
    """A named controller's episodes: each key of `info` by [epoch, episode], and the returns."""
    envs = gym.make_vec(env_id, count, autoreset_mode="Disabled", **keywords)
    policy, (observations, info) = get_controller(controller, envs.unwrapped.settings), envs.reset(seed=0)
    infos, returns = [info], 0
    for _ in range(600):
        observations, rewards, _, _, info = envs.step(policy(observations))
        infos.append(info)
        returns = returns + rewards
    return {key: np.array([info[key] for info in infos]) for key in info}, returns


def breaks_jerk_limit(speeds):
    """ISO 15622's, after the first 2 s: a fall into braking over 1 s, of 5 m/s^2 below 5 m/s and 2.5 above 20."""
    accelerations = np.diff(speeds, axis=0)[10:] / 0.1
    before, after = accelerations[:-10], accelerations[10:]
    return ((before - after > np.interp(speeds[21:], [5, 20], [5, 2.5])) & (after < 0)).any(0)


def seconds_uncovered(track):
    """After each cut-in that lands outside, until it is covered again or the episode ends."""
    covered, gaps = track["covered"], track["state"][..., 2]
    lost = track["lead_changed"][1:] & (gaps[1:] < gaps[:-1]) & ~covered[1:]
    return [np.append(covered[epoch + 1 :, i], True).argmax() / 10 for epoch, i in np.argwhere(lost)]
