"""The margin that a barrier leaves in the state that is loaded, and the half-space of inputs that keep it."""

import numpy as np

from shields.jit.compiling import inlined
from shields.jit.lanes import LANES, first_not_negative, largest, load, maximum, minimum, spread
from shields.runtime.layout import Filter, View
from shields.runtime.polynomials import value
from shields.runtime.rounding import HEADROOM

index = np.uint64  # an unsigned index spares Numba's test for a negative one


@inlined
def buffer(shield: Filter, j: int) -> float:
    needed = HEADROOM * value(shield.polynomials, shield.first_loss[j])
    return shield.least_buffer[j] if needed <= shield.least_buffer[j] else needed


@inlined
def _lines_until_exit(shield: Filter, tables: np.ndarray, j: int, table_row: int, levels: np.ndarray) -> int:
    """How many lines guard the way to the first exit; 0 if the horizon holds none."""
    members, exits = shield.length[j] - 1, shield.exit_count[j]
    rows, constants = shield.exit_rows_at[j], shield.exit_constants_at[j] + table_row * exits * members
    for first in range(0, exits, LANES):
        least = spread(np.inf)
        for guard in range(members):
            total = load(tables, constants + guard * exits + first)
            for i in range(members):
                total = total + load(tables, rows + (guard * members + i) * exits + first) * levels[index(i)]
            least = minimum(least, total)
        lane = first_not_negative(least)
        if lane < LANES:
            return int(tables[index(shield.exit_lines_at[j] + first + lane)])
    return 0


@inlined
def credit_of(shield: Filter, j: int) -> float:
    return value(shield.polynomials, shield.first_output[j] + shield.length[j])


@inlined
def _shortfall(
    shield: Filter, tables: np.ndarray, j: int, view: int, moment: int, root: float, credit: float
) -> float:
    """The largest of 0 and each guard's deficit times its leverage; infinite if there is no exit."""
    first, members, lines, levels = (
        shield.first_output[j],
        shield.length[j] - 1,
        shield.lines[j],
        shield.levels,
    )
    sizes = abs(root) + abs(credit)
    for i in range(members):
        levels[index(i)] = value(shield.polynomials, first + 1 + i)
        shield.lowered[index(i)] = levels[index(i)] - value(shield.polynomials, shield.first_loss[j] + 1 + i)
        sizes += abs(shield.lowered[index(i)])
    table_row = view * shield.moment_count + moment
    count = _lines_until_exit(shield, tables, j, table_row, shield.lowered)
    if count == 0 or not sizes < 1e100:
        return np.inf

    geometry, constants = shield.geometry_at[j], shield.constants_at[j] + table_row * lines
    credit, decline = max(credit, 0.0), shield.decline[j]  # its floor may be negative, but it is not
    spent = credit / decline if decline > 0 else np.inf
    worst, level = spread(0.0), levels[0]
    for line in range(0, count, LANES):
        time = minimum(load(tables, geometry + line), spent)
        guard = load(tables, constants + line) + root + time * (credit - decline / 2 * time)
        guard = guard + load(tables, geometry + 3 * lines + line) * level
        for i in range(1, members):  # usually none
            guard = guard + load(tables, geometry + (3 + i) * lines + line) * levels[index(i)]
        worst = maximum(worst, (0.0 - guard) * load(tables, geometry + (1 + view) * lines + line))
    return largest(worst)


@inlined
def barrier_margin(shield: Filter, tables: np.ndarray, j: int, moment: int, kept: float) -> float:
    """For the state that is loaded, with so much `kept` aside."""
    room = value(shield.polynomials, shield.first_output[j]) - kept
    if shield.length[j] == 1:
        return room - tables[shield.constants_at[j] + moment]
    return room - _shortfall(shield, tables, j, View.NOW.value, moment, 0.0, credit_of(shield, j))


@inlined
def add_half_space(
    shield: Filter, tables: np.ndarray, j: int, moment: int, keep: float, credit: float, or_best: bool
) -> bool:
    """The inputs after whose epoch barrier j has the margin `keep` at `moment`. False if there are none.

    With `or_best`, the inputs that come nearest will do.
    """
    first = shield.first_output[j]
    root = value(shield.polynomials, first) - buffer(shield, j) - keep
    if shield.length[j] == 1:
        level = tables[index(shield.constants_at[j] + View.AFTER_ACTION.value * shield.moment_count + moment)]
        needed = (level - root) / shield.epoch
    else:
        extra = _shortfall(shield, tables, j, View.AFTER_ACTION.value, moment, root, credit)
        if extra == 0:
            return True
        needed = shield.any_rate[j] + extra
    drift = first + shield.length[j] + 1
    needed -= value(shield.polynomials, drift)
    for i in range(shield.disturbances):
        gain = value(shield.polynomials, drift + 1 + shield.inputs + i)
        needed -= min(gain * shield.disturbance_low[i], gain * shield.disturbance_high[i])
    count, best = index(shield.half_spaces), 0.0
    for i in range(shield.inputs):
        gain = value(shield.polynomials, drift + 1 + i)
        shield.normals[count, i] = gain
        best += max(gain * shield.input_low[i], gain * shield.input_high[i])
    needed = min(needed, best - 1e-9 * abs(best)) if or_best else needed
    shield.offsets[count] = needed
    shield.half_spaces += 1
    return needed <= best < np.inf
