"""A task's own part of the compiled step. It is compiled apart, so that one step serves all tasks."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, NamedTuple

import numba
import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine.kernel.records import SOURCES, EpisodeState, EpisodeStates, Model, Models
from shields.jit import plain
from shields.jit.compiling import Link, caller_of, inlined
from shields.jit.records import part
from shields.validation import record

UNSAFE = int(Status.UNSAFE)


@inlined
def moves(episode: EpisodeState) -> bool:
    """Whether the next step will advance it. Unsafe is absorbing."""
    return not (episode.terminated or episode.waiting)


@inlined
def prepare(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """A task's work before an epoch, such as setting `episode.disturbance` if the drive is the task's."""


@inlined
def describe(
    model: Model, tables: np.ndarray, episode: EpisodeState, observation: np.ndarray, details: np.ndarray
) -> None:
    """Write a task's `last_features` at the end of the observation, and the details that its `info` reads."""


@inlined
def earn(model: Model, tables: np.ndarray, episode: EpisodeState, details: np.ndarray) -> float:
    """What a task adds to the reward of an epoch with no violation. `describe` has written the details."""
    return 0.0


def alter(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """After an epoch with no violation, a task may replace a part of the state. It then calls `guarantee.disrupt`.

    It is not asked before the epoch in `episode.alter_from`.
    """


def reckon(model: Model, tables: np.ndarray, state: np.ndarray) -> None:
    """Write to `model.reckoned` the state that the shield takes in place of this one. It must be no safer."""


def join(models: Models, tables: np.ndarray, episodes: EpisodeStates) -> None:
    """Between the rows of whole lines: once all have moved, and at the start. They must end their episodes together."""


def _join(models: Models, tables: np.ndarray, episodes: EpisodeStates) -> None:
    join(models, tables, episodes)


def _alter(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    alter(model, tables, episode)


def _reckon(model: Model, tables: np.ndarray, state: np.ndarray) -> None:
    reckon(model, tables, state)


def _prepare_block(model: Model, tables: np.ndarray, episodes: EpisodeStates) -> None:
    for episode in episodes:
        if moves(episode):
            prepare(model, tables, episode)


def _report_block(
    model: Model,
    tables: np.ndarray,
    episodes: EpisodeStates,
    observations: Annotated[np.ndarray, np.float32],
    details: np.ndarray,
    rewards: np.ndarray,
) -> None:
    rules = model.rules
    for i, episode in enumerate(episodes):
        own = part(details, i * rules.details, rules.details)
        describe(model, tables, episode, part(observations, i * rules.observed, rules.observed), own)
        if episode.moved and episode.status != UNSAFE:
            rewards[np.uint64(i)] += earn(model, tables, episode, own)


prepare_block, report_block = caller_of(_prepare_block), caller_of(_report_block)
call_alter, _call_reckon, call_join = caller_of(_alter), caller_of(_reckon), caller_of(_join)


@inlined
def _reckon_if_asked(model: Model, tables: np.ndarray, state: np.ndarray) -> bool:
    if model.rules.reckon_at:
        _call_reckon(model.rules.reckon_at, model, tables, state)
    return model.rules.reckon_at != 0


@numba.njit(inline="always")  # a compiled function cannot return an array of its own choice
def reckoned(model: Model, tables: np.ndarray, state: np.ndarray) -> np.ndarray:
    """What the shield takes in place of a state or a reading. The next call overwrites it."""
    own = part(state, 0, model.shield.states)
    return part(model.reckoned, 0, len(own)) if _reckon_if_asked(model, tables, own) else own


class Steps(NamedTuple):
    prepare: plain.Link
    report: plain.Link
    alter: plain.Link | None
    reckon: plain.Link | None
    join: plain.Link | None


def steps_with(**functions: Callable[..., object]) -> Steps:
    """For a task with its own version of some of the functions above. A call from Python would be slower."""
    optional: dict[str, Callable[..., object]] = {"alter": _alter, "reckon": _reckon, "join": _join}
    record(functions, "steps_with", (), ("prepare", "describe", "earn", *optional))

    def link(block: Callable[..., object]) -> plain.Link:
        return _link(block, *(entry for entry in functions.items() if entry[0] in block.__code__.co_names))

    others = (link(block) if name in functions else None for name, block in optional.items())
    return Steps(link(_prepare_block), link(_report_block), *others)


@cache
def _link(block: Callable[..., object], *functions: tuple[str, Callable[..., object]]) -> plain.Link:
    return Link(block, SOURCES, dict(functions))
