"""Reckless agents, and ways to run them."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from reference import solve_epoch

import cra_gym  # noqa: F401
from cra_gym.engine.kernel.records import Ending

STORED = Path(__file__).parent / "stored"
PENDULUM = {"plant": "pendulum", "architecture": "bft++", "timing": {"normal": 200}}
# Synthesis gives these plants polytopes, so their barriers come from files.
ELLIPSOID = PENDULUM | {"certificate": STORED / "v1" / "pendulum_ellipsoid.json"}
TANK_BARRIERS = {"plant": "two_tanks", "certificate": STORED / "v1" / "two_tanks.json"}


def reckless_actions(random, epoch, count, inputs=1):
    """A quarter each: full throttle, full reverse with bursts, bang-bang, and uniformly random."""
    actions = random.uniform(-1, 1, (count, inputs))
    periods = 1 + np.arange(count * inputs).reshape(count, inputs)[2::4] % 23
    actions[0::4], actions[1::4] = 1.0, 1.0 if epoch % 300 > 200 else -1.0
    actions[2::4] = epoch // periods % 2 * 2 - 1
    return actions


def boundary_starts(shield, inside, outside, *timers):
    """By bisection, the last certified float on each segment from a certified state to one that is not."""
    inside, outside = np.array(inside, float), np.array(outside, float)
    assert (shield.margins(inside, *timers) >= 0).all() and (shield.margins(outside, *timers) < 0).all()
    for _ in range(70):
        middle = (inside + outside) / 2
        certified = (shield.margins(middle, *timers) >= 0)[:, None]
        inside, outside = np.where(certified, middle, inside), np.where(certified, outside, middle)
    return inside


def edge_starts(shield, count):
    """The last certified floats on rays from the witness, for a certificate of polytopes."""
    certificate = shield.certificate
    ranges = dict.fromkeys(certificate.system.states, (0, 1)) | certificate.bounds.enclosure
    witness, box = np.array(certificate.witness, float), np.array([*ranges.values()], float)
    rays = np.random.default_rng(0).normal(size=(count, len(box))) * [
        x in certificate.bounds.enclosure for x in ranges
    ]
    far = witness + 2 * np.ptp(box, axis=1) * rays / np.abs(rays).max(1, keepdims=True)
    return boundary_starts(shield, np.tile(witness, (count, 1)), far, certificate.cycle.normal)


def step_on(envs, actions):
    """Also past a truncation, so that a hunt goes on for as long as it likes. A state that diverged stands still."""
    episodes = envs.unwrapped.simulation.rows.episodes
    episodes["terminated"] |= episodes["ending"] == Ending.DIVERGED
    episodes["ending"] = 0
    return envs.step(actions)


def run(env_id, count, epochs, *, seed=0, starts=None, agent=reckless_actions, **keywords):
    """One episode in each of `count` environments. Each info key comes back as an array [epoch, environment]."""
    envs = gym.make_vec(env_id, num_envs=count, autoreset_mode="Disabled", **keywords)
    if callable(starts):
        starts = starts(envs.unwrapped.settings.shield, count)
    _, first = envs.reset(seed=seed, options=None if starts is None else {"state": starts})
    random, inputs = np.random.default_rng(seed), envs.single_action_space.shape[0]
    steps, episodes = [], envs.unwrapped.simulation.rows.episodes
    for epoch in range(epochs):
        info = step_on(envs, agent(random, epoch, count, inputs))[4]
        steps.append(info | {"unfinished": episodes["ending"] == Ending.DIVERGED})
    result = {
        key: np.array([info[key] for info in steps])
        for key in steps[0]
        if key[0] != "_" and key != "truncation_reason"
    }
    return {**result, "start": first["state"], "system": envs.unwrapped.settings.system}


def full_throttle(_random, _epoch, count, inputs=1):
    return np.ones((count, inputs))


def judged_again(result, index, flow=None, epochs=None):
    """The least h of an episode that an ODE solver drives, open loop, with the recorded inputs."""
    state, least = result["start"][index], np.inf
    for epoch in range(epochs or len(result["state"])):
        state, h = solve_epoch(
            result["system"], state, result["input"][epoch, index], result["disturbance"][epoch, index], flow
        )
        np.testing.assert_allclose(result["state"][epoch, index], state, rtol=1e-9, atol=1e-7)
        least = min(least, h)
    return least


def judged_by_epoch(result, index, flow=None, epochs=None):
    """The same with each epoch from its recorded state, since an unstable plant strays in an open loop."""
    states, least = np.vstack([result["start"][index], result["state"][:, index]]), np.inf
    for epoch in range(epochs or len(result["state"])):
        drivers = result["input"][epoch, index], result["disturbance"][epoch, index]
        state, h = solve_epoch(result["system"], states[epoch], *drivers, flow)
        np.testing.assert_allclose(states[epoch + 1], state, rtol=1e-9, atol=1e-9)
        least = min(least, h)
    return least
