"""The beginning of an episode. A random start is certified wherever a certificate exists, shield or not."""

import numpy as np

from cra_gym.engine.kernel.draws import GOLDEN, Purpose, mix, uniform
from cra_gym.engine.kernel.guarantee import note_place, passes_anew
from cra_gym.engine.kernel.hooks import reckoned
from cra_gym.engine.kernel.records import Ending, EpisodeState, Integrator, Model, separate
from shields.exact.cycle import UP
from shields.jit.compiling import compiled
from shields.runtime.margins import START, margin
from shields.runtime.polynomials import evaluate, set_variables, value

DRAWS = 200


@compiled
def _least_monitor(motion: Integrator, state: np.ndarray, first: int, end: int) -> float:
    set_variables(motion.polynomials, 0, state, motion.states)
    evaluate(motion.polynomials)
    least = np.inf
    for monitor in range(first, end):
        least = min(least, value(motion.polynomials, motion.states + monitor))
    return least


@separate
def room(model: Model, tables: np.ndarray, state: np.ndarray) -> float:
    """The margin of a state that is read as it is, or without a certificate the least constraint."""
    if model.shield.proved:
        seen = reckoned(model, tables, state)
        # A reading may lie outside the domain.
        return min(
            margin(model.shield, tables, seen, START, True), margin(model.judge, tables, seen, START, True)
        )
    return _least_monitor(model.motion, state, np.int64(0), model.motion.monitors)


@compiled
def draw_box(low: np.ndarray, high: np.ndarray, episode: EpisodeState, count: int, attempt: int) -> None:
    for i in range(count):
        episode.state[i] = uniform(episode.key, Purpose.START, attempt * count + i, low[i], high[i])


@compiled
def draw_state(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    rules, state = model.rules, episode.state
    for attempt in range(DRAWS):
        draw_box(rules.start_low, rules.start_high, episode, model.shield.states, attempt)
        if rules.fixed_start or room(model, tables, state) >= 0:
            return
    for _ in range(DRAWS if model.shield.proved else 0):
        for i in range(model.shield.states):
            state[i] += 0.0 if model.shield.left_out[i] else 0.1 * (rules.witness[i] - state[i])
        if room(model, tables, state) >= 0:
            return


@compiled
def judge_start(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    episode.certified_start = model.sensors.as_assumed and passes_anew(model, tables, episode, START, True)
    episode.certified = episode.covered = model.machine.guarded and episode.certified_start
    motion = model.motion
    episode.assumptions_held = _least_monitor(motion, episode.state, motion.constraints, motion.monitors) >= 0
    note_h(model, episode)


@compiled
def note_h(model: Model, episode: EpisodeState) -> None:
    episode.min_h = _least_monitor(model.motion, episode.state, np.int64(0), model.motion.constraints)


@compiled
def begin(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """All but the state, which the task draws."""
    machine = model.machine
    episode.stream = stream = np.uint64(episode.stream) + GOLDEN
    episode.key = mix(stream)
    episode.epoch = episode.elapsed = episode.chances = episode.unadmitted = episode.intrusions = 0
    episode.status = episode.unseen = episode.trail_length = episode.trace_epochs = episode.blind_until = (
        episode.alter_from
    ) = episode.kept = 0
    episode.stage, episode.uptime, episode.ending = UP, machine.normal, Ending.RUNNING
    episode.left = episode.known_left = machine.budget
    episode.lowest_margin = episode.last_margin = np.inf
    episode.intervened = episode.terminated = episode.told_to_intrude = episode.moved = episode.costly = False
    episode.contrary = episode.holds_back = episode.waiting = False
    episode.just_reset = episode.unread = True
    episode.reward, episode.charged, episode.min_h, episode.jumped_at = 0.0, 0.0, 0.0, -1
    note_place(model, tables, episode)
    for i in range(model.rules.memory):
        tables[model.rules.memory_at + episode.index * model.rules.memory + i] = 0.0
    for i in range(model.shield.disturbances):
        episode.disturbance[i] = 0.0
    for i in range(model.shield.inputs):
        episode.input[i] = episode.command[i] = machine.offline[i]
        for past in range(episode.index * machine.history, (episode.index + 1) * machine.history):
            tables[machine.history_at + past * model.shield.inputs + i] = machine.offline[i]
