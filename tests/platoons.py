"""Hunts and plain references for a line of cars, for the tests and for benchmarks/platoons.py."""

import gymnasium as gym
import numpy as np
from reference import drag
from rollouts import reckless_actions
from scipy.integrate import solve_ivp

from cra_gym import Status

PLATOON = "CRA/PlatoonACC-v1"
HOSTILE = {"attacker": "worst_case", "messages": "falsify", "lead": "brake"}


def boundary_starts(envs, random):
    """Each car is a tenth of a millimetre behind the least gap that its own shield certifies."""
    line = envs.unwrapped.settings.line
    speeds = random.uniform(5, 36, (envs.num_envs, 1)) + random.uniform(-3, 3, (envs.num_envs, len(line) + 1))
    starts = np.stack([speeds[:, :-1], speeds[:, 1:], np.zeros_like(speeds[:, 1:])], axis=-1)
    for car, settings in enumerate(line):
        starts[:, car, 2] = 1e-4 - settings.shield.margins(
            starts[:, car], settings.shield.certificate.cycle.normal
        )
    return starts


def hunt(lines, epochs=300, seed=0, **keywords):
    """Reckless agents from the boundary. Each key of `info` comes back as an array [epoch, line, car]."""
    envs = gym.make_vec(PLATOON, lines, autoreset_mode="Disabled", **HOSTILE | keywords)
    random, cars = np.random.default_rng(seed), envs.single_action_space.shape[0]
    _, first = envs.reset(seed=seed, options={"state": boundary_starts(envs, random)})
    assert first["certified"].all()
    agents, infos = random.permutation(lines * cars), []
    for epoch in range(epochs):
        infos.append(envs.step(reckless_actions(random, epoch, lines * cars)[agents].reshape(lines, cars))[4])
    keys = ("state", "input", "disturbance", "status", "min_h", "certified")
    result = {key: np.array([info[key] for info in infos]) for key in keys}
    return result | {"start": first["state"], "violated": result["status"] == Status.UNSAFE}


def solve_line(result, line):
    """By SciPy, all cars at once and in an open loop: the states after each epoch, and the least h in between."""
    start = result["start"][line]
    speeds, gaps, states, least = np.append(start[0, 0], start[:, 1]), start[:, 2], [], np.inf
    count = len(speeds)
    for inputs, lead in zip(
        result["input"][:, line, :, 0], result["disturbance"][:, line, 0, 0], strict=True
    ):
        pushes, dragged, time = np.append(lead, inputs), np.arange(count) > 0, 0.0
        while time < 0.1:
            moving = (speeds > 0) | (pushes > dragged * drag(0))

            def flow(_, x, pushes=pushes, dragged=dragged, moving=moving):
                return np.append(moving * (pushes - dragged * drag(x[:count])), -np.diff(x[:count]))

            def stop(_, x, moving=moving):
                return x[:count][moving].min(initial=1) + 1e-13

            stop.terminal = True
            path = solve_ivp(
                flow,
                (time, 0.1),
                np.append(speeds, gaps),
                events=stop,
                dense_output=True,
                rtol=1e-12,
                atol=1e-12,
            )
            least = min(least, path.sol(np.linspace(time, path.t[-1], 21))[count:].min() - 2)
            time, speeds, gaps = path.t[-1], path.y[:count, -1], path.y[count:, -1]
            speeds = np.where(speeds < 1e-12, 0.0, speeds)
        states.append(np.column_stack([speeds[:-1], speeds[1:], gaps]))
    return np.array(states), least


def closest_call_by_a_solver(result):
    """How far the solver is from the environment at most, and its least h, on the line with the least h."""
    line = result["min_h"].min(axis=(0, 2)).argmin()
    states, least = solve_line(result, line)
    return np.abs(states - result["state"][:, line]).max(), least
