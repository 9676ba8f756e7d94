"""From the admissible inputs (a box cut by half-spaces) to the one that is applied."""

from enum import IntEnum

import numpy as np

from shields.jit.compiling import inlined, separate
from shields.runtime.layout import Filter
from shields.runtime.margins import find_half_spaces, in_domain, load_state
from shields.runtime.polynomials import value
from shields.runtime.projection import move_to_nearest
from shields.runtime.smoothing import SHARE, add_smooth_half_spaces


class Mode(IntEnum):
    OFF = 0
    PROJECT = 1
    REPLACE = 2
    RESCALE = 3
    SMOOTH = 4


MODES = {mode.name.lower(): mode.value for mode in Mode if mode}


@inlined
def clip(number: float, low: float, high: float) -> float:
    raised = number if number > low else low  # NaN too. Two selections compile with no branch
    return high if raised > high else raised


@inlined
def recover(shield: Filter, command: np.ndarray) -> None:
    """The recovery policy at the loaded state. Clipping acts only outside the certified set."""
    for i in range(shield.inputs):
        command[i] = clip(value(shield.polynomials, i), shield.input_low[i], shield.input_high[i])


@inlined
def _slack(shield: Filter, j: int, command: np.ndarray) -> float:
    total = -shield.offsets[j]
    for i in range(shield.inputs):
        total += shield.normals[j, i] * command[i]
    return total


@inlined
def satisfies(shield: Filter, command: np.ndarray) -> bool:
    inside = True
    for j in range(shield.half_spaces):
        inside &= _slack(shield, j, command) >= 0
    return inside


@inlined
def free_range(shield: Filter, i: int, command: np.ndarray) -> tuple[float, float]:
    """The admissible values of input i while the others stay as they are."""
    low, high = shield.input_low[i], shield.input_high[i]
    for j in range(shield.half_spaces):
        gain, needed = shield.normals[j, i], shield.offsets[j]
        for other in range(shield.inputs):
            needed -= shield.normals[j, other] * command[other] if other != i else 0.0
        if gain > 0:
            low = max(low, needed / gain)
        elif gain < 0:
            high = min(high, needed / gain)
    return low, high


@separate
def _project_several(shield: Filter, command: np.ndarray) -> bool:
    move_to_nearest(shield, command)
    for i in range(shield.inputs):
        command[i] = clip(command[i], shield.input_low[i], shield.input_high[i])
    return satisfies(shield, command)


@inlined
def project(shield: Filter, command: np.ndarray) -> bool:
    """False if no admissible input was found."""
    if shield.inputs > 1:
        return satisfies(shield, command) or _project_several(shield, command)
    low, high = free_range(shield, 0, command)
    command[0] = clip(command[0], low, high)
    return low <= high


@inlined
def _rescale(shield: Filter, command: np.ndarray) -> None:
    """From an admissible point, map each input's range in turn onto the range that is admissible."""
    for i in range(shield.inputs):
        low, high = free_range(shield, i, command)
        least, most = shield.input_low[i], shield.input_high[i]
        if low == least and high == most:
            command[i] = shield.wanted[i]
        elif low <= high:
            command[i] = clip(low + (shield.wanted[i] - least) / (most - least) * (high - low), low, high)


@separate
def _project_smoothly(shield: Filter, tables: np.ndarray, command: np.ndarray) -> bool:
    """Where no admissible input meets the smooth rule, its share is doubled. False if none meets any."""
    admissible, share = shield.half_spaces, SHARE
    while share < 1:
        if add_smooth_half_spaces(shield, tables, share) and project(shield, command):
            return True
        shield.half_spaces, share = admissible, 2 * share
        for i in range(shield.inputs):
            command[i] = shield.wanted[i]
    return False


@separate
def ease(
    shield: Filter,
    tables: np.ndarray,
    weaker: Filter,
    weaker_tables: np.ndarray,
    state: np.ndarray,
    moment: int,
    command: np.ndarray,
) -> None:
    """In place of `filter_command` where the guarantee is lost: win it back by the smooth rule.

    The input stays admissible for a `weaker` guarantee at its `moment`, or else it is the recovery policy's.
    """
    found = find_half_spaces(weaker, weaker_tables, state, moment)
    load_state(shield, state)
    shield.half_spaces = weaker.half_spaces
    for i in range(shield.inputs):
        shield.wanted[i] = command[i]
        for j in range(weaker.half_spaces):
            shield.normals[j, i], shield.offsets[j] = weaker.normals[j, i], weaker.offsets[j]
    if not (found and in_domain(shield, state) and _project_smoothly(shield, tables, command)):
        recover(shield, command)


@inlined
def filter_command(
    shield: Filter, tables: np.ndarray, state: np.ndarray, moment: int, mode: int, command: np.ndarray
) -> bool:
    """Make `command`, which is inside the box, safe in place. False if only the recovery policy was left."""
    for i in range(shield.inputs):
        shield.wanted[i] = command[i]
    found = find_half_spaces(shield, tables, state, moment)
    if found and not (mode == Mode.SMOOTH and _project_smoothly(shield, tables, command)):
        found = satisfies(shield, command) if mode == Mode.REPLACE else project(shield, command)
    if not found:
        recover(shield, command)
    elif mode == Mode.RESCALE:
        _rescale(shield, command)
    return found


@inlined
def intervened(shield: Filter, command: np.ndarray) -> bool:
    """Whether `filter_command` has changed the command."""
    changed = False
    for i in range(shield.inputs):
        changed |= command[i] != shield.wanted[i]
    return changed
