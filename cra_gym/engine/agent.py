"""What the agent sees, says and earns."""

import numpy as np

from cra_gym.engine.records import UNLIMITED, Episode, Model
from shields.runtime.compiling import inlined
from shields.runtime.filtering import clip
from shields.runtime.polynomials import evaluate, set_variables, value

OBSERVATION_LIMIT = 10.0
CRASH_PENALTY = 10.0


@inlined
def _rest(low: float, high: float) -> float:
    return 0.0 if low < 0 < high else (low + high) / 2


@inlined
def read_action(model: Model, actions: np.ndarray, first: int) -> None:
    """-1 and +1 are the input's limits, and 0 is no input if that lies strictly between them."""
    for i in range(model.shield.inputs):
        low, high = model.shield.input_low[i], model.shield.input_high[i]
        level = clip(actions[np.uint64(first + i)], -1.0, 1.0)
        rest = _rest(low, high)
        model.command[i] = clip(rest + level * (high - rest if level > 0 else rest - low), low, high)


@inlined
def action_of(model: Model, i: int, level: float) -> float:
    """The action that asks for this level of input i."""
    low, high = model.shield.input_low[i], model.shield.input_high[i]
    rest = _rest(low, high)
    return clip((level - rest) / (high - rest if level > rest else rest - low), -1.0, 1.0)


@inlined
def _load(model: Model, episode: Episode, state: np.ndarray) -> None:
    table = model.rules.polynomials
    set_variables(table, 0, state, model.shield.states)
    set_variables(table, model.shield.states, episode.input, model.shield.inputs)
    evaluate(table)


@inlined
def observe(model: Model, episode: Episode, out: np.ndarray) -> None:
    """The plant's features, then what the controller's own timers tell."""
    _load(model, episode, episode.reading)
    machine, features = model.machine, model.rules.features
    for i in range(features):
        out[np.uint64(i)] = clip(value(model.rules.polynomials, 1 + i), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    span = machine.period if machine.period < UNLIMITED else machine.normal
    out[features] = episode.uptime / span if episode.uptime < span else 1.0
    if machine.budgeted:
        out[features + 1] = episode.known_left / max(1, machine.budget)


@inlined
def reward(model: Model, episode: Episode) -> float:
    """Unless its penalty is given, a violation costs more than the rest of the episode could."""
    rules, earned = model.rules, 0.0
    if episode.terminated:
        if rules.violation_penalty >= 0:
            return 0.0 - rules.violation_penalty
        epochs = max(rules.planned_epochs, episode.trace_epochs - episode.epoch)
        return -CRASH_PENALTY - epochs * (rules.penalty - rules.worst_reward)
    if rules.rewarding:
        _load(model, episode, episode.state)
        earned = value(rules.polynomials, 0)
    return earned - rules.penalty * episode.intervened
