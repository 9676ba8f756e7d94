"""Trajectories of the paper's plant, on the integrator of CRA/PaperACC-v0."""

from collections.abc import Callable, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import gymnasium
import numpy as np

from cra_gym.architectures import Status
from cra_gym.case_study.printed import SIMPLEX_SWITCH, Design
from cra_gym.tasks.cars.paper import PaperPlant
from shields.level_set.claims import chain_of
from shields.numeric import evaluate

EPOCHS = 20  # in a figure
START = (0.0, 0.0, 3.0)
SIMPLEX_GAIN = 1.0  # the paper does not print its alpha

# The attacker's worst input, none while offline, and the policy that the SOS program finds.
INPUTS = {
    Status.CORRUPTED: 1.0,
    Status.RESTORATION: 1.0,
    Status.RESTART: 0.0,
    Status.SWITCHING: 0.0,
    Status.NORMAL: -1.0,
    Status.SC: -1.0,
}

Control = Callable[[Status, np.ndarray], float]

_SYSTEM = PaperPlant().system


class Run(NamedTuple):
    statuses: Sequence[Status]
    states: np.ndarray  # (v_l, v_f, D) at the start and after each epoch
    least_gap: float  # between samples too

    @property
    def impact(self) -> float:
        return float(self.states[0, 2] - self.least_gap)


def schedule(design: Design, epochs: int | None = None) -> list[Status]:
    """The status of each epoch when every intrusion comes at once and lasts; by default for one cycle."""
    if design.architecture.supervised:
        return [Status.CORRUPTED] * SIMPLEX_SWITCH + [Status.SC] * ((epochs or EPOCHS) - SIMPLEX_SWITCH)
    once = [Status[name.upper()] for name, length in design.timing.items() for _ in range(length)]
    return list(islice(cycle(once), epochs or len(once)))


def simulate(
    statuses: Sequence[Status], start: Sequence[float] = START, control: Control | None = None
) -> Run:
    """Each epoch is an episode of its own, so that a run goes on past a violation and outside X."""
    env = gymnasium.make("CRA/PaperACC-v0", architecture="none", attacker=None, shield=None).unwrapped
    states, lowest = [np.array(start, float)], np.inf
    for status in statuses:
        env.reset(seed=0, options={"state": states[-1]})
        info = env.step(np.array([control(status, states[-1]) if control else INPUTS[status]]))[-1]
        states.append(info["state"])
        lowest = min(lowest, info["min_h"])
    return Run(statuses, np.array(states), float(lowest - _SYSTEM.safe[0].constant))


def run_of(design: Design) -> Run:
    control = _simplex_control(design.c[1]) if design.architecture.supervised else None
    return simulate(schedule(design, EPOCHS), control=control)


def _simplex_control(level: float) -> Control:
    """The safety controller: the least input with h'' + alpha (h' - level) >= 0, as far as the box allows."""
    chain = chain_of(_SYSTEM, _SYSTEM.safe[0])

    def control(status: Status, state: np.ndarray) -> float:
        parts = (chain.rate, chain.rate.derivative("u"), chain.levels[1])
        drift, gain, slope = (float(evaluate(p, [*_SYSTEM.states, "u"], np.append(state, 0))) for p in parts)
        shortfall = max(0.0, -drift - SIMPLEX_GAIN * (slope - level))
        return float(np.clip(shortfall / gain, -1, 1)) if status == Status.SC else INPUTS[status]

    return control


def euler_impact(statuses: Sequence[Status]) -> float:
    """The impact as forward Euler, with one step to an epoch, has it."""
    state, names, lowest = np.array(START), [*_SYSTEM.states, "u"], START[2]
    for status in statuses:
        point = np.append(state, INPUTS[status])
        rates = np.array([evaluate(f, names, point) for f in _SYSTEM.dynamics.values()])
        state = state + float(_SYSTEM.epoch) * rates
        lowest = min(lowest, state[2])
    return float(START[2] - lowest)


def first_epoch_outside(run: Run) -> int | None:
    """The first epoch, counted from 1, that ends outside X."""
    outside = np.flatnonzero(evaluate(_SYSTEM.domain[0], _SYSTEM.states, run.states) < 0)
    return int(outside[0]) if len(outside) else None
