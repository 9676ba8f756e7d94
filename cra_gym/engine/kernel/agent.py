"""What the agent sees, says and earns."""

import numpy as np

from cra_gym.engine.kernel.records import EpisodeState, Model
from shields.jit.compiling import inlined
from shields.runtime.filtering import clip
from shields.runtime.polynomials import evaluate, set_variables, value

OBSERVATION_LIMIT = 10.0
CRASH_PENALTY = 10.0
RATE_EPOCHS = 16  # in which full actions move an input through its whole range, under control="rate"


@inlined
def _rest(low: float, high: float) -> float:
    return 0.0 if low < 0 < high else (low + high) / 2


@inlined
def read_action(model: Model, episode: EpisodeState, actions: np.ndarray, first: int) -> None:
    """Unless it is a rate, -1 and +1 are the input's limits, and 0 is no input if that lies strictly between them."""
    for i in range(model.shield.inputs):
        low, high = model.shield.input_low[i], model.shield.input_high[i]
        action, rest = clip(actions[np.uint64(first + i)], -1.0, 1.0), _rest(low, high)
        if model.rules.by_rate:
            level = episode.command[np.uint64(i)] + action * (high - low) / RATE_EPOCHS
        else:
            level = rest + action * (high - rest if action > 0 else rest - low)
        model.command[i] = clip(level, low, high)


@inlined
def _scaled(model: Model, i: int, level: float) -> float:
    low, high = model.shield.input_low[i], model.shield.input_high[i]
    rest = _rest(low, high)
    return (level - rest) / (high - rest if level > rest else rest - low)


@inlined
def action_of(model: Model, i: int, level: float, before: float) -> float:
    """The action that comes nearest to asking for this level of input i, after the level `before`."""
    if model.rules.by_rate:
        width = model.shield.input_high[i] - model.shield.input_low[i]
        return clip((level - before) * RATE_EPOCHS / width, -1.0, 1.0)
    return clip(_scaled(model, i, level), -1.0, 1.0)


@inlined
def _load(model: Model, episode: EpisodeState, state: np.ndarray) -> None:
    table = model.rules.polynomials
    set_variables(table, 0, state, model.shield.states)
    set_variables(table, model.shield.states, episode.input, model.shield.inputs)
    evaluate(table)


@inlined
def observe(model: Model, episode: EpisodeState, out: np.ndarray) -> None:
    """The plant's features, what the controller's own timers tell, and the inputs that rates start from."""
    _load(model, episode, episode.reading)
    machine, features = model.machine, model.rules.features
    for i in range(features):
        out[np.uint64(i)] = clip(value(model.rules.polynomials, 1 + i), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    span = machine.period if machine.timed else machine.normal
    out[features] = episode.uptime / span if episode.uptime < span else 1.0
    if model.rules.shows_budget:
        out[features + 1] = episode.known_left / max(1, machine.budget) if machine.budgeted else 1.0
    for i in range(model.rules.appended_inputs):
        last = clip(_scaled(model, i, episode.command[i]), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        out[features + 1 + model.rules.shows_budget + i] = last


@inlined
def reward(model: Model, episode: EpisodeState) -> float:
    """Unless its penalty is given, a violation costs more than the rest of the episode could."""
    rules, earned = model.rules, 0.0
    if episode.terminated:
        if rules.violation_penalty >= 0:
            episode.charged += rules.violation_penalty - rules.usual_violation_penalty
            return 0.0 - rules.violation_penalty
        epochs = max(rules.planned_epochs, episode.trace_epochs - episode.epoch)
        episode.charged += epochs * rules.penalty
        return -CRASH_PENALTY - epochs * (rules.penalty - rules.worst_reward)
    if rules.rewarding:
        _load(model, episode, episode.state)
        earned = value(rules.polynomials, 0)
    if episode.intervened:
        episode.charged += rules.penalty
    return earned - rules.penalty * episode.intervened
