"""Plain references that share no code with the compiled step, the shield or the checker."""

from math import prod

import numpy as np
from scipy.integrate import solve_ivp

from cra_gym import Status

HIGHWAY, HIGHWAY_V1 = HIGHWAYS = "CRA/HighwayACC-v0", "CRA/HighwayACC-v1"

# (mode, epochs) of one cycle from its intrusion on, for the highway's default timings.
CYCLES = {
    "reactive_restart": [("attack", 10), ("zero", 5), ("brake", 30)],
    "bft++": [("attack", 4), ("brake", 12)],
    "proactive_restart": [("attack", 10), ("zero", 4), ("brake", 16)],
    "yolo": [("attack", 10), ("zero", 4), ("brake", 40)],
    "dual_redundant": [("attack", 10), ("zero", 1), ("brake", 40)],
}


def drag(speed):
    return (0.1 + 5 * speed + 0.25 * speed**2) / 1650


def least_gap(
    cycle, lead, follower, *, lag=None, floor=5.0, braking=4.0, cycles=None, seconds=45, substeps=20
):
    """The gap that the earliest, longest attacks need behind a braking lead, by the midpoint rule."""
    inputs = [
        {"attack": 2.0, "zero": 0.0, "brake": -6.0}[mode] for mode, epochs in cycle for _ in range(epochs)
    ]
    lead, speed = np.broadcast_arrays(np.array(lead, float), np.array(follower, float))
    lost, worst, acceleration, dt = np.zeros(speed.shape), np.zeros(speed.shape), 0.0, 0.1 / substeps
    for step in range(int(seconds / dt)):
        epoch = step // substeps
        command = (
            -6.0 if cycles is not None and epoch >= cycles * len(inputs) else inputs[epoch % len(inputs)]
        )
        force = command
        if lag:
            force = command + (acceleration - command) * np.exp(-dt / 2 / lag)
            acceleration = command + (acceleration - command) * np.exp(-dt / lag)
        middle = np.maximum(0, speed + dt / 2 * (force - drag(speed)))
        lost = lost + dt * (middle - np.maximum(floor, lead - braking * (step + 0.5) * dt))
        speed, worst = np.maximum(0, speed + dt * (force - drag(middle))), np.maximum(worst, lost)
    return 2 + worst


def _value(polynomial, values):
    return sum(float(c) * prod(values[name] for name in monomial) for monomial, c in polynomial.terms.items())


FUNCTIONS = {"sqrt": lambda z: np.sqrt(max(z, 0)), "1/": lambda z: 1 / z, "atan": np.arctan}


def _at_most(h, values, error):
    """The most that h can be where each state is known to within `error`, and each term to its rounding."""
    if not error:
        return _value(h, values)
    terms = sum(abs(float(c) * prod(values[name] for name in monomial)) for monomial, c in h.terms.items())
    slopes = sum(abs(_value(h.derivative(name), values)) for name in h.variables)
    return _value(h, values) + error * slopes + 1e-15 * terms


def solve_epoch(system, state, applied, disturbance, flow=None, samples=41, error=0):
    """The state after an epoch and the least h in it, by SciPy's solver, with saturations as its events.

    With an `error` in the states, an h below 0 is one that the solver's own inaccuracy cannot explain.
    """
    names = list(system.states)
    drivers = dict(zip([*system.inputs, *system.disturbances], [*applied, *disturbance], strict=True))
    stops = [(names.index(w.state), float(w.limit), w.inward) for w in system.walls if system.saturates(w)]

    def free(x):
        if flow is not None:
            return np.array(flow(x, applied, disturbance), float)
        values = {**dict(zip(names, x, strict=True)), **drivers}
        for name, (function, argument) in getattr(system, "calls", {}).items():
            values[name] = (FUNCTIONS.get(function) or getattr(np, function))(_value(argument, values))
        return np.array([_value(rate, values) for rate in system.dynamics.values()], float)

    time, state, least, epoch = 0.0, np.array(state, float), np.inf, float(system.epoch)
    if getattr(system, "discrete", False):
        state = state + epoch * free(state)
        for i, limit, side in stops:
            state[i] = limit if side * (state[i] - limit) < 0 else state[i]
        return state, min(_at_most(h, dict(zip(names, state, strict=True)), error) for h in system.safe)
    stuck = False  # at a pole, so that the state is one from within the epoch
    while time < epoch * (1 - 1e-12) and not stuck:
        held = [
            (i, side)
            for i, limit, side in stops
            if side * (state[i] - limit) <= 0 and side * free(state)[i] <= 0
        ]
        events = [lambda _, x, i=i, side=side: 1e-11 - side * free(x)[i] for i, side in held]
        events += [
            lambda _, x, i=i, limit=limit, side=side: side * (x[i] - limit) + 1e-12
            for i, limit, side in stops
        ]
        for event in events:
            event.terminal, event.direction = True, -1
        moving = np.array([all(i != j for j, _ in held) for i in range(len(state))])
        solution = solve_ivp(
            lambda _, x, moving=moving: free(x) * moving,
            (time, epoch),
            state,
            "DOP853",
            rtol=1e-12,
            atol=1e-12,
            events=events,
            dense_output=True,
            max_step=epoch / (2 if samples < 4000 else 16),  # between long steps it interpolates poorly
        )
        path = dict(zip(names, solution.sol(np.linspace(time, solution.t[-1], samples)), strict=True))
        least = min(least, *(_at_most(h, path, error).min() for h in system.safe))
        time, state, stuck = solution.t[-1], solution.y[:, -1], not solution.success
        for i, limit, side in stops:
            state[i] = limit if side * (state[i] - limit) < 0 else state[i]
    return state, least


def five_penalties(speed, gap, applied, before, set_speed=30, epoch=0.1):
    def huber(x):
        return np.where(np.abs(x) < 1, x**2, 2 * np.abs(x) - 1)

    def plus(x):
        return np.maximum(0, x)

    behind = np.minimum(plus(gap - 5 - 2.2 * speed) / 20, plus(set_speed - speed) / 4)
    penalties = [
        huber(behind) + huber(plus(speed - set_speed) / 4),
        huber(plus(2 + 0.8 * speed - gap) / 10),
        plus(applied) * speed / 60,
        huber(applied / 2) / 2,
        huber((applied - before) / epoch / 2.5) / 10,
    ]
    return np.stack(penalties, axis=-1)


def highway_flow(x, u, w):
    return [w[0], u[0] - drag(x[1]), x[0] - x[1]]


def statuses(name, timing, wishes):
    """The status of each epoch, if the attacker holds or seeks control in just the epochs where `wishes` is true."""
    normal, corrupted = timing.get("normal", 0), timing["corrupted"]
    timer, crashes = (
        name in ("yolo", "proactive_restart", "dual_redundant"),
        name in ("yolo", "bft++", "reactive_restart"),
    )
    recovery = [
        Status[key.upper()]
        for key in ("restart", "restoration", "switching", "sc")
        for _ in range(timing.get(key, 0))
    ]
    result, uptime = [], normal
    while len(result) < len(wishes):
        if timer and uptime == normal + corrupted:
            result, uptime = result + recovery, 0
        elif uptime >= normal and wishes[len(result)]:
            for _ in range(normal + corrupted - uptime if timer else corrupted):
                if len(result) < len(wishes) and (wishes[len(result)] or not crashes):
                    result.append(Status.CORRUPTED)
            result, uptime = result + recovery, 0
        else:
            result, uptime = [*result, Status.NORMAL], uptime + 1
    return result[: len(wishes)]
