"""A task's own part of the compiled step. It is compiled apart, so that one step serves all tasks."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from cra_gym.engine.records import SOURCES, EpisodeState, EpisodeStates, Model
from shields.runtime.compiling import inlined
from shields.runtime.linking import Link, caller_of
from shields.runtime.records import part
from shields.validation import record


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
        if episode.moved and not episode.terminated:
            rewards[np.uint64(i)] += earn(model, tables, episode, own)


prepare_block, report_block = caller_of(_prepare_block), caller_of(_report_block)


class Steps(NamedTuple):
    prepare: Link
    report: Link


def steps_with(**functions: Callable[..., object]) -> Steps:
    """For a task with its own `prepare`, `describe` or `earn`. A call from Python would be slower."""
    record(functions, "steps_with", (), ("prepare", "describe", "earn"))
    return Steps._make(
        _link(block, *(entry for entry in functions.items() if entry[0] in block.__code__.co_names))
        for block in (_prepare_block, _report_block)
    )


@cache
def _link(block: Callable[..., object], *functions: tuple[str, Callable[..., object]]) -> Link:
    return Link(block, SOURCES, dict(functions))
