"""What the agent sees, says and earns."""

from typing import Any

import numpy as np

from cra_gym.engine.layout import UNLIMITED
from shields.runtime.compiling import inlined
from shields.runtime.filtering import clip
from shields.runtime.polynomials import evaluate, set_variables, value

OBSERVATION_LIMIT = 10.0
CRASH_PENALTY = 10.0


@inlined
def read_action(model: Any, actions: np.ndarray, first: int) -> None:
    """-1 and +1 are the input's limits, and 0 is no input if that lies strictly between them."""
    for i in range(model.shield.inputs):
        low, high = model.shield.input_low[i], model.shield.input_high[i]
        level, rest = (
            clip(actions[np.uint64(first + i)], -1.0, 1.0),
            0.0 if low < 0 < high else (low + high) / 2,
        )
        model.command[i] = clip(rest + level * (high - rest if level > 0 else rest - low), low, high)


@inlined
def _load(model: Any, episode: Any) -> None:
    table = model.task.polynomials
    set_variables(table, 0, episode.state, model.shield.states)
    set_variables(table, model.shield.states, episode.input, model.shield.inputs)
    evaluate(table)


@inlined
def observe(model: Any, episode: Any, out: np.ndarray) -> None:
    """The plant's features, then what the controller's own timers tell."""
    _load(model, episode)
    machine, features = model.machine, model.task.features
    for i in range(features):
        out[np.uint64(i)] = clip(value(model.task.polynomials, 1 + i), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    span = machine.period if machine.period < UNLIMITED else machine.normal
    out[features] = episode.uptime / span if episode.uptime < span else 1.0
    if machine.budgeted:
        out[features + 1] = episode.known_left / max(1, machine.budget)


@inlined
def _following_reward(task: Any, speed: float, gap: float, acceleration: float) -> float:
    excess_gap = max(0.0, gap - task.least_gap - 3.0 - 0.8 * speed) * (1 / 20)
    off_speed = 0.25 * (speed - task.set_speed) ** 2
    place = off_speed if speed > task.set_speed else min(excess_gap, off_speed)
    return 1 / ((1 + place) * (1 + acceleration * acceleration * (1 / 9)))


@inlined
def reward(model: Any, episode: Any) -> float:
    """A violation costs more than the rest of the episode could, so crashing never pays."""
    task = model.task
    if episode.terminated:
        epochs = max(task.planned_epochs, episode.last_sample - episode.sample)
        return -CRASH_PENALTY - epochs * (task.penalty - task.worst_reward)
    if task.following:
        earned = _following_reward(task, episode.state[1], episode.state[2], episode.input[0])
    else:
        _load(model, episode)
        earned = value(task.polynomials, 0)
    return earned - task.penalty * episode.intervened
