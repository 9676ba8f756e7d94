"""The compiled functions that `Shield` calls."""

import numpy as np

from shields.jit.compiling import entry_point, inlined
from shields.jit.records import records_in
from shields.runtime.filtering import Mode, clip, ease, filter_command, free_range, project, recover
from shields.runtime.layout import FILTER, Filter
from shields.runtime.margins import START, find_half_spaces, in_domain, load_state, margin

# The state is outside the domain; it may lack room for an attack; or the input is admissible.
OUTSIDE, LACKING, ADMITTED = range(3)


@inlined
def _filter(
    shield: Filter, tables: np.ndarray, state: np.ndarray, command: np.ndarray, moment: int, mode: int
) -> int:
    for i in range(shield.inputs):
        command[i] = clip(command[i], shield.input_low[i], shield.input_high[i])
    if filter_command(shield, tables, state, moment, mode, command):
        return LACKING if mode == Mode.SMOOTH and margin(shield, tables, state, START, True) < 0 else ADMITTED
    return LACKING if in_domain(shield, state) else OUTSIDE


@entry_point
def filter_input(
    record: np.ndarray, tables: np.ndarray, state: np.ndarray, command: np.ndarray, moment: int, mode: int
) -> int:
    """It gives OUTSIDE, with nothing done, also if a shape is wrong or a number not finite."""
    shield = records_in(record, 0, 1, FILTER)[0]
    valid = len(state) == shield.states and len(command) == shield.inputs
    for number in state:
        valid &= np.isfinite(number)
    for number in command:
        valid &= np.isfinite(number)
    return _filter(shield, tables, state, command, moment, mode) if valid else OUTSIDE


@entry_point
def filter_inputs(
    record: np.ndarray, tables: np.ndarray, rows: tuple[np.ndarray, ...], mode: int, outcomes: np.ndarray
) -> None:
    (states, commands, moments), shield = rows, records_in(record, 0, 1, FILTER)[0]
    for i in range(len(states)):
        outcomes[i] = _filter(shield, tables, states[i], commands[i], moments[i], mode)


@entry_point
def ease_input(
    record: np.ndarray,
    tables: np.ndarray,
    weaker: np.ndarray,
    weaker_tables: np.ndarray,
    state: np.ndarray,
    moment: int,
    command: np.ndarray,
) -> None:
    shield = records_in(record, 0, 1, FILTER)[0]
    for i in range(shield.inputs):
        command[i] = clip(command[i], shield.input_low[i], shield.input_high[i])
    ease(shield, tables, records_in(weaker, 0, 1, FILTER)[0], weaker_tables, state, moment, command)


@entry_point
def margins(
    record: np.ndarray, tables: np.ndarray, states: np.ndarray, moments: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(states)):
        out[i] = margin(records_in(record, 0, 1, FILTER)[0], tables, states[i], moments[i], True)


@entry_point
def recovery(record: np.ndarray, _: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    load_state(records_in(record, 0, 1, FILTER)[0], state)
    recover(records_in(record, 0, 1, FILTER)[0], out)


@entry_point
def admissible(
    record: np.ndarray, tables: np.ndarray, state: np.ndarray, moment: int, low: np.ndarray, high: np.ndarray
) -> bool:
    """False if only the recovery policy is left. With one input, narrow `low` and `high` to the interval."""
    shield = records_in(record, 0, 1, FILTER)[0]
    for i in range(shield.inputs):
        shield.wanted[i] = low[i]
    found = find_half_spaces(shield, tables, state, moment) and project(shield, shield.wanted)
    if found and shield.inputs == 1:
        low[0], high[0] = free_range(shield, 0, low)
    return found
