"""The compiled functions that Python calls besides the step."""

import numpy as np

from cra_gym.engine.kernel import sensing
from cra_gym.engine.kernel.guarantee import assume, disrupt
from cra_gym.engine.kernel.hooks import reckoned
from cra_gym.engine.kernel.integrator import advance_alone
from cra_gym.engine.kernel.machine import choose_input, may_intrude
from cra_gym.engine.kernel.records import Records, entry_point, models_in, opened
from cra_gym.engine.kernel.start import begin, draw_state, note_h, room
from cra_gym.engine.kernel.step import conclude
from shields.runtime.filtering import clip


@entry_point
def begin_some(records: Records, chosen: np.ndarray) -> None:
    _, tables, episodes = opened(records)
    for i in chosen:
        begin(models_in(records)[episodes[i].model], tables, episodes[i])


@entry_point
def jump_some(records: Records, chosen: np.ndarray) -> None:
    """Their states were replaced. A start is simply judged again."""
    episodes = opened(records)[2]
    for i in chosen:
        episode, model = episodes[i], models_in(records)[episodes[i].model]
        episode.unread = True
        note_h(model, episode)
        if not episode.just_reset:
            disrupt(model, episode)


@entry_point
def draw_states(records: Records, chosen: np.ndarray) -> None:
    model, tables, episodes = opened(records)
    for i in chosen:
        draw_state(model, tables, episodes[i])


@entry_point
def start_room(records: Records, state: np.ndarray) -> float:
    model, tables, _ = opened(records)
    return room(model, tables, state)


@entry_point
def reckon(records: Records, states: np.ndarray) -> None:
    """In place."""
    model, tables, _ = opened(records)
    for state in states:
        for i, level in enumerate(reckoned(model, tables, state)):
            state[i] = level


@entry_point
def intrusion_chances(records: Records, out: np.ndarray) -> None:
    for i, episode in enumerate(opened(records)[2]):
        out[i] = may_intrude(models_in(records)[episode.model].machine, episode)


@entry_point
def measured_states(records: Records, chosen: np.ndarray, out: np.ndarray) -> None:
    _, tables, episodes = opened(records)
    for row, i in enumerate(chosen):
        sensing.measured(models_in(records)[episodes[i].model], tables, episodes[i], out[row])


@entry_point
def input_only(records: Records, command: np.ndarray) -> None:
    """The first half of a step, for a plant that somebody else simulates. `command` is in physical units."""
    model, tables, episodes = opened(records)
    for i, level in enumerate(command):
        model.command[i] = clip(level, model.shield.input_low[i], model.shield.input_high[i])
    choose_input(model, tables, episodes[0])


@entry_point
def conclude_only(records: Records, explained: bool, least_h: float, least_limit: float) -> None:
    """The second half."""
    model, tables, episodes = opened(records)
    assume(model, episodes[0], explained)
    conclude(model, tables, episodes[0], least_h, least_limit, True, False)


@entry_point
def predict(
    records: Records, states: np.ndarray, applied: np.ndarray, pieces: np.ndarray, lows: np.ndarray
) -> None:
    """Advance each of `states` by an epoch of the model alone, under disturbances [row, piece of the epoch].

    It becomes NaN if it diverges. Its row of `lows` falls to the least h and the least watched limit.
    """
    motion = opened(records)[0].motion
    epoch, motion.epoch = motion.epoch, motion.epoch / pieces.shape[1]
    for row, state in enumerate(states):
        for disturbance in pieces[row]:
            advance_alone(motion, state, applied, disturbance)
            lows[row, 0] = min(lows[row, 0], motion.least_h[0])
            lows[row, 1] = min(lows[row, 1], motion.least_limit[0])
    motion.epoch = epoch
