"""The readings: the true state of some epochs ago, plus an error."""

import numpy as np

from cra_gym.engine.kernel.attack import weakest_target
from cra_gym.engine.kernel.draws import Purpose, uniform
from cra_gym.engine.kernel.guarantee import assume
from cra_gym.engine.kernel.records import EpisodeState, Misreading, Model, separate
from shields.jit.compiling import compiled, inlined
from shields.runtime.filtering import clip
from shields.runtime.polynomials import value

REPLAY_EPOCHS = 10  # how much older the states are that a replay shows


@inlined
def _place(model: Model, episode: EpisodeState, age: int) -> int:
    """Of the state so many epochs ago, in the tables. Before the start, that is the start."""
    sensors, epoch = model.sensors, max(episode.epoch - age, 0)
    return (
        sensors.history_at
        + (episode.index * sensors.depth + (epoch & (sensors.depth - 1))) * model.shield.states
    )


@inlined
def remember(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    now = _place(model, episode, 0)
    for i in range(model.shield.states):
        tables[np.uint64(now + i)] = episode.state[np.uint64(i)]


@compiled
def measured(model: Model, tables: np.ndarray, episode: EpisodeState, out: np.ndarray) -> None:
    """The state that the sensors measure now."""
    remember(model, tables, episode)
    for i in range(model.shield.states):
        out[i] = tables[_place(model, episode, model.sensors.delay) + i]


@separate
def _misread(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    sensors, states, kind = model.sensors, model.shield.states, model.sensors.kind
    remember(model, tables, episode)
    then = _place(model, episode, sensors.delay)
    slopes = (
        weakest_target(model, episode.state) + 1 + model.shield.inputs + model.shield.disturbances
        if kind == Misreading.SPOOF
        else 0
    )
    for i in range(states):
        truth, bound, error = tables[np.uint64(then + i)], sensors.error[np.uint64(i)], 0.0
        if kind == Misreading.NOISE:
            error = uniform(episode.key, Purpose.SENSOR, episode.epoch * states + i, -bound, bound)
        elif kind == Misreading.SPOOF:
            error = bound if value(model.targets.polynomials, slopes + i) >= 0 else -bound
        elif kind == Misreading.BIAS:
            error = bound if uniform(episode.key, Purpose.SENSOR, i, -1, 1) >= 0 else -bound
        elif kind == Misreading.FREEZE and episode.epoch:
            error = clip(episode.reading[i] - truth, -bound, bound)
        elif kind == Misreading.REPLAY:
            error = clip(
                tables[_place(model, episode, sensors.delay + REPLAY_EPOCHS) + i] - truth, -bound, bound
            )
        elif kind == Misreading.TOLD:
            error = episode.reading[i]
            assume(model, episode, abs(error) <= bound)
        episode.reading[np.uint64(i)] = truth + error


@inlined
def read(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """Set `episode.reading` for the state as it is now. Where Python tells the errors, it has put them there."""
    episode.unread = False
    if model.sensors.kind == Misreading.OFF:
        for i in range(np.uint64(model.shield.states)):
            episode.reading[i] = episode.state[i]
    else:
        _misread(model, tables, episode)
