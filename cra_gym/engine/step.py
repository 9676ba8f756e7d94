"""One epoch from action to reward, compiled for each task."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine import agent, sensing
from cra_gym.engine.disturbance import choose_disturbance
from cra_gym.engine.gauge import gauge_margins
from cra_gym.engine.integrator import enter, final_state, integrate, set_variable
from cra_gym.engine.machine import choose_input, refill, tick
from cra_gym.engine.records import (
    EPISODE,
    MODEL,
    Ending,
    Episode,
    Misreading,
    Model,
    Records,
    entry_point,
    opened,
)
from cra_gym.engine.start import judge_start
from shields.exact.fields import record
from shields.runtime.compiling import compiled, inlined
from shields.runtime.lanes import LANES, prefetch

UNSAFE = int(Status.UNSAFE)
EPISODE_BYTES = EPISODE.itemsize


class Batch(NamedTuple):
    """The results of one step, in fresh arrays."""

    observations: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    disturbances: np.ndarray
    details: np.ndarray  # the task's, and then the reading if there are sensors
    statuses: np.ndarray
    rewards: np.ndarray
    min_h: np.ndarray
    costs: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    intervened: np.ndarray
    certified: np.ndarray

    def info(self) -> dict[str, Any]:
        return {
            "state": self.states,
            "status": self.statuses,
            "input": self.inputs,
            "disturbance": self.disturbances,
            "min_h": self.min_h,
            "cost": self.costs,
            "intervened": self.intervened,
            "certified": self.certified,
        }


class Steps(NamedTuple):
    one: Callable[..., tuple[Any, ...]]
    all: Callable[[Records, np.ndarray, Batch], tuple[bool, bool]]
    observe: Callable[[Records, np.ndarray, np.ndarray, np.ndarray], None]


@inlined
def moves(episode: Episode) -> bool:
    """Whether the next step will advance it. Unsafe is absorbing."""
    return not (episode.terminated or episode.waiting)


@inlined
def earns(episode: Episode) -> bool:
    return episode.moved and not episode.terminated


@inlined
def _sense(model: Model, tables: np.ndarray, episode: Episode) -> None:
    sensing.read(model, tables, episode)
    if model.machine.refills:
        refill(model, tables, episode)


@inlined
def conclude(
    model: Model, tables: np.ndarray, episode: Episode, least_h: float, least_limit: float, completed: bool
) -> None:
    outside = least_limit < 0 or not completed
    episode.assumptions_held &= not outside
    episode.certified &= episode.assumptions_held
    episode.min_h, episode.terminated, episode.just_reset = least_h, least_h < 0, False
    if episode.terminated:
        episode.status, episode.costly = UNSAFE, True
        episode.epoch += 1
    else:
        tick(model, tables, episode)
    episode.unread = True
    if model.sensors.kind != Misreading.TOLD:
        _sense(model, tables, episode)
    if not completed:
        episode.ending = Ending.DIVERGED
    elif outside and model.rules.ends_outside_domain:
        episode.ending = Ending.LEFT_DOMAIN
    elif 0 < episode.trace_epochs <= episode.epoch:
        episode.ending = Ending.TRACE_ENDED
    elif episode.epoch >= model.rules.episode_epochs:
        episode.ending = Ending.TIME_IS_UP


@compiled
def advance(
    model: Model, tables: np.ndarray, episodes: np.ndarray, actions: np.ndarray, first: int, count: int
) -> None:
    """Step a block of episodes: who holds the actuator, the disturbance, the motion, and the verdict."""
    motion, shield = model.motion, model.shield
    first_disturbance = shield.states + shield.inputs
    for lane in range(count):
        episode = episodes[np.uint64(first + lane)]
        enter(motion, lane, moves(episode))
        if moves(episode):
            agent.read_action(model, episode, actions, (first + lane) * shield.inputs)
            choose_input(model, tables, episode)
            choose_disturbance(model, tables, episode)
            for i in range(shield.states):
                set_variable(motion, lane, i, episode.state[np.uint64(i)])
            for i in range(shield.inputs):
                set_variable(motion, lane, shield.states + i, episode.input[np.uint64(i)])
            for i in range(shield.disturbances):
                set_variable(motion, lane, first_disturbance + i, episode.disturbance[np.uint64(i)])
    integrate(motion, count)
    for lane in range(np.uint64(count)):
        episode = episodes[np.uint64(first) + lane]
        episode.moved = moves(episode)
        if not episode.moved:
            episode.reward, episode.trail_length, episode.intervened, episode.waiting = 0.0, 0, False, False
        else:
            for i in range(shield.states):
                episode.state[np.uint64(i)] = final_state(motion, lane, i, episode.state[np.uint64(i)])
            completed = motion.remaining[lane] == 0
            conclude(model, tables, episode, motion.least_h[lane], motion.least_limit[lane], completed)
            episode.reward = agent.reward(model, episode)
    if model.gauge.on:
        gauge_margins(model, tables, episodes, first, count)


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[np.uint64(i)] = source[np.uint64(i)]


@inlined
def _report_reading(model: Model, episode: Episode, details: np.ndarray) -> None:
    if model.sensors.kind != Misreading.OFF:
        _copy(episode.reading, details[len(details) - model.shield.states :])


@inlined
def prepare(model: Model, tables: np.ndarray, episode: Episode) -> None:
    """A task's work before an epoch, such as setting `episode.disturbance` if the drive is the task's."""


@inlined
def earn(model: Model, tables: np.ndarray, episode: Episode, details: np.ndarray) -> float:
    """What a task adds to the reward of an epoch with no violation. `describe` has written the details."""
    return 0.0


@inlined
def describe(
    model: Model, tables: np.ndarray, episode: Episode, observation: np.ndarray, details: np.ndarray
) -> None:
    """Write a task's `last_features` at the end of the observation, and the details that its `info` reads."""


def steps_with(**functions: Callable[..., object]) -> Steps:
    """The steps, to be compiled with a task's own `prepare`, `earn` or `describe`. A call from Python is slower."""
    record(functions, "steps_with", (), ("prepare", "earn", "describe"))
    return Steps(
        *(
            _specialised(step, *(entry for entry in functions.items() if entry[0] in step.__code__.co_names))
            for step in (_step_one, _step_all, _observe_some)
        )
    )


@cache
def _specialised(step: Callable[..., object], *functions: tuple[str, Any]) -> Callable[..., Any]:
    return entry_point(step, replacements=dict(functions))


def _step_one(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    action: np.ndarray,
    observation: np.ndarray,
    state: np.ndarray,
    applied: np.ndarray,
    disturbance: np.ndarray,
    details: np.ndarray,
) -> tuple[int, float, float, float, int, bool, bool]:
    """Status, reward, least h, cost, ending, intervened, certified. A bad action does nothing, and gives -1."""
    model, episodes = model_bytes.view(MODEL)[0], episode_bytes.view(EPISODE)
    episode = episodes[0]
    for level in action:
        if not np.isfinite(level):
            return -1, 0.0, 0.0, 0.0, 0, False, False
    if moves(episode):
        prepare(model, tables, episode)
    advance(model, tables, episodes, action, np.int64(0), np.int64(1))
    agent.observe(model, episode, observation)
    describe(model, tables, episode, observation, details)
    _report_reading(model, episode, details)
    reward = episode.reward + (earn(model, tables, episode, details) if earns(episode) else 0.0)
    _copy(episode.state, state)
    _copy(episode.input, applied)
    _copy(episode.disturbance, disturbance)
    status, ending = int(episode.status), int(episode.ending)
    return status, reward, episode.min_h, 1.0 * episode.costly, ending, episode.intervened, episode.certified


def _step_all(records: Records, actions: np.ndarray, out: Batch) -> tuple[bool, bool]:
    """Whether any episode has ended, and any for a reason other than time or h. The actions must be finite."""
    model, tables, episodes = opened(records)
    ended = explained = False
    for first in range(0, len(episodes), LANES):
        last = min(first + LANES, len(episodes))
        for i in range(np.uint64(first), np.uint64(last)):
            if moves(episodes[i]):
                prepare(model, tables, episodes[i])
        advance(model, tables, episodes, actions, first, last - first)
        for i in range(np.uint64(first), np.uint64(last)):
            episode = episodes[i]
            for line in range(0, EPISODE_BYTES, 64):  # a wide batch does not fit in the cache
                prefetch(records[2], (np.int64(i) + LANES) * EPISODE_BYTES + line)
            agent.observe(model, episode, out.observations[i])
            describe(model, tables, episode, out.observations[i], out.details[i])
            _report_reading(model, episode, out.details[i])
            _copy(episode.state, out.states[i])
            _copy(episode.input, out.inputs[i])
            _copy(episode.disturbance, out.disturbances[i])
            out.statuses[i], out.min_h[i], out.costs[i] = episode.status, episode.min_h, episode.costly
            earned = earn(model, tables, episode, out.details[i]) if earns(episode) else 0.0
            out.rewards[i] = episode.reward + earned
            out.terminated[i], out.truncated[i] = episode.terminated, episode.ending != Ending.RUNNING
            out.intervened[i], out.certified[i] = episode.intervened, episode.certified
            ended |= out.terminated[i] | out.truncated[i]
            explained |= episode.ending > Ending.TIME_IS_UP
    return ended, explained


def _observe_some(records: Records, chosen: np.ndarray, out: np.ndarray, details: np.ndarray) -> None:
    """Observe the chosen episodes. A start is judged first, and a reading that is still to be taken is taken."""
    model, tables, episodes = opened(records)
    for row, i in enumerate(chosen):
        if episodes[i].unread:
            if episodes[i].just_reset:
                judge_start(model, tables, episodes[i])
            _sense(model, tables, episodes[i])
            if model.gauge.on:
                gauge_margins(model, tables, episodes, i, np.int64(1))
        agent.observe(model, episodes[i], out[row])
        describe(model, tables, episodes[i], out[row], details[row])
        _report_reading(model, episodes[i], details[row])
