"""One epoch from action to reward, and the compiled functions that Python calls."""

from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine import task
from cra_gym.engine.disturbance import choose_disturbance
from cra_gym.engine.integrator import enter, final_state, integrate, set_variable
from cra_gym.engine.layout import (
    DIVERGED,
    EPISODE,
    LEFT_DOMAIN,
    MODEL,
    RUNNING,
    TIME_IS_UP,
    TRACE,
    TRACE_ENDED,
)
from cra_gym.engine.machine import choose_input, may_intrude, tick
from cra_gym.engine.start import begin, judge_start, room
from shields.runtime.compiling import compiled, entry_point, inlined
from shields.runtime.filtering import clip
from shields.runtime.lanes import LANES, prefetch

UNSAFE = int(Status.UNSAFE)
EPISODE_BYTES = EPISODE.itemsize

# The rows of a vector step's two output blocks.
REWARD, MIN_H, COST = range(3)
TERMINATED, TRUNCATED, INTERVENED, CERTIFIED, STEPPED = range(5)


@inlined
def _conclude(model: Any, episode: Any, least_h: float, least_limit: float, completed: bool) -> None:
    outside = least_limit < 0 or not completed
    episode.assumptions_held &= not outside
    episode.certified &= episode.assumptions_held
    episode.min_h, episode.terminated, episode.just_reset = least_h, least_h < 0, False
    if episode.terminated:
        episode.status = UNSAFE
        episode.epoch += 1
    else:
        tick(model.machine, episode)
    if not completed:
        episode.ending = DIVERGED
    elif outside and model.task.ends_outside_domain:
        episode.ending = LEFT_DOMAIN
    elif model.drive.kind == TRACE and episode.sample == episode.last_sample:
        episode.ending = TRACE_ENDED
    elif episode.epoch >= model.task.episode_epochs:
        episode.ending = TIME_IS_UP


@compiled
def advance(
    model: Any, tables: np.ndarray, episodes: np.ndarray, actions: np.ndarray, first: int, count: int
) -> None:
    """Step a block of episodes, except those that wait after an automatic reset. Unsafe is absorbing."""
    motion, shield = model.motion, model.shield
    for lane in range(count):
        episode = episodes[np.uint64(first + lane)]
        moving = not (episode.terminated or episode.waiting)
        enter(motion, lane, moving)
        if moving:
            task.read_action(model, actions, (first + lane) * shield.inputs)
            choose_input(model, tables, episode)
            choose_disturbance(model, tables, episode)
            for i in range(shield.states):
                set_variable(motion, lane, i, episode.state[np.uint64(i)])
            for i in range(shield.inputs):
                set_variable(motion, lane, shield.states + i, episode.input[np.uint64(i)])
            for i in range(shield.disturbances):
                set_variable(
                    motion, lane, shield.states + shield.inputs + i, episode.disturbance[np.uint64(i)]
                )
    integrate(motion, count)
    for lane in range(np.uint64(count)):
        episode = episodes[np.uint64(first) + lane]
        if episode.terminated or episode.waiting:
            episode.reward, episode.trail_length, episode.intervened, episode.waiting = 0.0, 0, False, False
        else:
            for i in range(shield.states):
                episode.state[np.uint64(i)] = final_state(motion, lane, i, episode.state[np.uint64(i)])
            _conclude(
                model, episode, motion.least_h[lane], motion.least_limit[lane], motion.remaining[lane] == 0
            )
            episode.reward = task.reward(model, episode)


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[np.uint64(i)] = source[np.uint64(i)]


@inlined
def _finite(action: np.ndarray) -> bool:
    finite = True
    for level in action:
        finite &= np.isfinite(level)
    return finite


@entry_point
def step_one(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    action: np.ndarray,
    observation: np.ndarray,
    state: np.ndarray,
    applied: np.ndarray,
    disturbance: np.ndarray,
) -> tuple[int, float, float, int, bool, bool]:
    """Status, reward, least h, ending, intervened, certified. The status is -1, with nothing done, on a bad action."""
    model, episodes = model_bytes.view(MODEL)[0], episode_bytes.view(EPISODE)
    episode = episodes[0]
    if not _finite(action):
        return -1, 0.0, 0.0, 0, False, False
    advance(model, tables, episodes, action, np.int64(0), np.int64(1))
    task.observe(model, episode, observation)
    _copy(episode.state, state)
    _copy(episode.input, applied)
    _copy(episode.disturbance, disturbance)
    return (
        int(episode.status),
        episode.reward,
        episode.min_h,
        int(episode.ending),
        episode.intervened,
        episode.certified,
    )


@entry_point
def step_all(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    actions: np.ndarray,
    reset_finished: bool,
    observations: np.ndarray,
    states: np.ndarray,
    applied: np.ndarray,
    disturbances: np.ndarray,
    statuses: np.ndarray,
    numbers: np.ndarray,
    flags: np.ndarray,
) -> int:
    """The number of episodes that were truncated for a reason other than time. The actions must be finite."""
    model, episodes = model_bytes.view(MODEL)[0], episode_bytes.view(EPISODE)
    explained = 0
    for first in range(0, len(episodes), LANES):
        last = min(first + LANES, len(episodes))
        for i in range(first, last if reset_finished else first):
            episode = episodes[np.uint64(i)]
            if episode.terminated or episode.ending != RUNNING:
                begin(model, tables, episode)
                episode.waiting = True
        advance(model, tables, episodes, actions, first, last - first)
        for i in range(np.uint64(first), np.uint64(last)):
            episode = episodes[i]
            for line in range(0, EPISODE_BYTES, 64):  # a wide batch does not fit in the cache
                prefetch(episode_bytes, (np.int64(i) + LANES) * EPISODE_BYTES + line)
            task.observe(model, episode, observations[i])
            _copy(episode.state, states[i])
            _copy(episode.input, applied[i])
            _copy(episode.disturbance, disturbances[i])
            statuses[i] = episode.status
            numbers[REWARD, i], numbers[MIN_H, i], numbers[COST, i] = (
                episode.reward,
                episode.min_h,
                episode.terminated,
            )
            flags[TERMINATED, i], flags[TRUNCATED, i] = episode.terminated, episode.ending != RUNNING
            flags[INTERVENED, i], flags[CERTIFIED, i] = episode.intervened, episode.certified
            flags[STEPPED, i] = not episode.just_reset
            explained += episode.ending > TIME_IS_UP
    return explained


@entry_point
def begin_some(
    model_bytes: np.ndarray, tables: np.ndarray, episode_bytes: np.ndarray, chosen: np.ndarray
) -> None:
    for i in chosen:
        begin(model_bytes.view(MODEL)[0], tables, episode_bytes.view(EPISODE)[i])


@entry_point
def observe_some(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    chosen: np.ndarray,
    out: np.ndarray,
) -> None:
    """Observe the chosen episodes. One that has just begun is judged anew, since Python may have set its start."""
    model, episodes = model_bytes.view(MODEL)[0], episode_bytes.view(EPISODE)
    for row, i in enumerate(chosen):
        if episodes[i].just_reset:
            judge_start(model, tables, episodes[i])
        task.observe(model, episodes[i], out[row])


@entry_point
def start_room(model_bytes: np.ndarray, tables: np.ndarray, episode_bytes: np.ndarray, i: int) -> float:
    return room(model_bytes.view(MODEL)[0], tables, episode_bytes.view(EPISODE)[i].state)


@entry_point
def intrusion_chances(model_bytes: np.ndarray, episode_bytes: np.ndarray, out: np.ndarray) -> None:
    for i, episode in enumerate(episode_bytes.view(EPISODE)):
        out[i] = may_intrude(model_bytes.view(MODEL)[0].machine, episode)


@entry_point
def input_only(
    model_bytes: np.ndarray, tables: np.ndarray, episode_bytes: np.ndarray, command: np.ndarray
) -> None:
    """The first half of a step, for a plant that somebody else simulates. `command` is in physical units."""
    model = model_bytes.view(MODEL)[0]
    for i, level in enumerate(command):
        model.command[i] = clip(level, model.shield.input_low[i], model.shield.input_high[i])
    choose_input(model, tables, episode_bytes.view(EPISODE)[0])


@entry_point
def predict(model_bytes: np.ndarray, state: np.ndarray, drivers: np.ndarray) -> tuple[float, float, bool]:
    """Advance `state` by an epoch of the model alone, as `integrate` does."""
    motion = model_bytes.view(MODEL)[0].motion
    enter(motion, 0, True)
    for i, level in enumerate(state):
        set_variable(motion, 0, i, level)
    for i, level in enumerate(drivers):
        set_variable(motion, 0, len(state) + i, level)
    integrate(motion, np.int64(1))
    for i in range(len(state)):
        state[i] = final_state(motion, 0, i, state[i])
    return motion.least_h[0], motion.least_limit[0], motion.remaining[0] == 0


@entry_point
def conclude_only(
    model_bytes: np.ndarray, episode_bytes: np.ndarray, least_h: float, least_limit: float
) -> None:
    """The second half of a step, for a plant that somebody else simulates."""
    _conclude(model_bytes.view(MODEL)[0], episode_bytes.view(EPISODE)[0], least_h, least_limit, True)
