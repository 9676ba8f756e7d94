"""The beginning of an episode. A random start is certified wherever a certificate exists, shield or not."""

from typing import Any

import numpy as np

from cra_gym.engine import draws
from cra_gym.engine.disturbance import choose_stretch
from cra_gym.engine.layout import NO_SHIELD, RUNNING, TRACE
from shields.exact.cycle import UP
from shields.runtime.compiling import compiled
from shields.runtime.filtering import clip
from shields.runtime.margins import margin
from shields.runtime.polynomials import evaluate, set_variables, value

DRAWS = 200
START = np.int64(0)  # the number of the certificate's first moment


@compiled
def _least_monitor(motion: Any, state: np.ndarray, first: int) -> float:
    set_variables(motion.polynomials, 0, state, motion.states)
    evaluate(motion.polynomials)
    least = np.inf
    for monitor in range(first, motion.monitors):
        least = min(least, value(motion.polynomials, motion.states + monitor))
    return least


@compiled
def room(model: Any, tables: np.ndarray, state: np.ndarray) -> float:
    """The margin, or without a certificate the least constraint."""
    if model.shield.barriers:
        return margin(model.shield, tables, state, START, np.bool_(True))
    return _least_monitor(model.motion, state, 0)


@compiled
def _draw_box(task: Any, episode: Any, count: int, attempt: int) -> None:
    for i in range(count):
        episode.state[i] = draws.uniform(
            episode.key, draws.START, attempt * count + i, task.start_low[i], task.start_high[i]
        )


@compiled
def _draw_cars(model: Any, tables: np.ndarray, episode: Any, traced_speed: float) -> None:
    """The follower near the lead's speed, and 2 to 30 m further back than the least certified gap."""
    state, shield = episode.state, model.shield
    _draw_box(model.task, episode, shield.states, 0)
    lead_speed = traced_speed if model.drive.kind == TRACE else state[0]
    state[0] = clip(lead_speed, shield.state_low[0], shield.state_high[0])
    state[1] = clip(lead_speed + state[1], 0.0, shield.state_high[1])
    spare, state[2] = state[2], model.task.least_gap
    for _ in range(60):
        needed = -room(model, tables, state) if shield.barriers else 1.2 * state[1]
        if needed < np.inf:
            state[2] += needed + spare
            break
        state[1] /= 2  # too fast to recover within the certificate's horizon
    state[0] = lead_speed


@compiled
def _draw_state(model: Any, tables: np.ndarray, episode: Any) -> None:
    task, state = model.task, episode.state
    for attempt in range(DRAWS):
        _draw_box(task, episode, model.shield.states, attempt)
        if task.fixed_start or room(model, tables, state) >= 0:
            return
    for _ in range(DRAWS if model.shield.barriers else 0):
        for i in range(model.shield.states):
            state[i] += 0.1 * (task.witness[i] - state[i])
        if room(model, tables, state) >= 0:
            return


@compiled
def judge_start(model: Any, tables: np.ndarray, episode: Any) -> None:
    guarded = model.machine.shield_mode != NO_SHIELD or model.machine.supervised
    episode.certified = guarded and room(model, tables, episode.state) >= 0
    episode.assumptions_held = _least_monitor(model.motion, episode.state, model.motion.constraints) >= 0


@compiled
def begin(model: Any, tables: np.ndarray, episode: Any) -> None:
    machine = model.machine
    episode.stream += draws.GOLDEN
    episode.key = draws.mix(episode.stream)
    episode.epoch = episode.elapsed = episode.chances = episode.manoeuvre_ends = episode.unadmitted = 0
    episode.status = episode.unseen = episode.trail_length = episode.sample = episode.last_sample = 0
    episode.stage, episode.uptime, episode.ending = UP, machine.normal, RUNNING
    episode.left = episode.known_left = machine.budget
    episode.lowest_margin = episode.last_margin = np.inf
    episode.intervened = episode.terminated = episode.told_to_intrude = False
    episode.just_reset = True
    episode.reward = episode.min_h = 0.0
    for i in range(model.shield.disturbances):
        episode.disturbance[i] = 0.0
    for i in range(model.shield.inputs):
        episode.input[i] = machine.offline[i]
        for past in range(machine.history):
            tables[
                machine.history_at + (episode.index * machine.history + past) * model.shield.inputs + i
            ] = machine.offline[i]
    traced_speed = choose_stretch(model.drive, tables, episode) if model.drive.kind == TRACE else 0.0
    if model.task.following and not model.task.fixed_start:
        _draw_cars(model, tables, episode, traced_speed)
    else:
        _draw_state(model, tables, episode)
    judge_start(model, tables, episode)
