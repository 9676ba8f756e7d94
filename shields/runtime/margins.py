"""The margin of a state, and the half-spaces of inputs that keep it."""

from typing import Any

import numpy as np

from shields.runtime.compiling import compiled, inlined
from shields.runtime.layout import AFTER_ACTION, NOW
from shields.runtime.polynomials import multiply, set_variables, value

index = np.uint64  # an unsigned index spares Numba's test for a negative one


@inlined
def moment_of(shield: Any, tables: np.ndarray, stage: int, elapsed: int, left: int) -> int:
    """The number of a healthy moment. Stage 0 is the up-time, and stage i + 1 is phase i."""
    place = shield.first_place[index(stage)] + min(elapsed, shield.last_elapsed[index(stage)])
    return int(tables[index(shield.moments_at + left * shield.places + place)])


@inlined
def load_state(shield: Any, state: np.ndarray) -> None:
    set_variables(shield.polynomials, 0, state, shield.states)
    multiply(shield.polynomials)


@inlined
def _lines_until_exit(shield: Any, tables: np.ndarray, j: int, table_row: int, levels: np.ndarray) -> int:
    """How many lines guard the way to the first exit; 0 if the horizon holds none."""
    members, exits = shield.length[j] - 1, shield.exit_count[j]
    rows, constants = shield.exit_rows_at[j], shield.exit_constants_at[j] + table_row * exits * members
    for exit_ in range(exits):
        reached = True
        for guard in range(exit_ * members, (exit_ + 1) * members):
            total = tables[index(constants + guard)]
            for i in range(members):
                total += tables[index(rows + guard * members + i)] * levels[index(i)]
            reached &= total >= 0
        if reached:
            return int(tables[index(shield.exit_lines_at[j] + exit_)])
    return 0


@compiled
def _shortfall(shield: Any, tables: np.ndarray, j: int, view: int, moment: int, root: float) -> float:
    """The largest of 0 and each guard's deficit times its leverage; infinite if there is no exit."""
    first, members, lines = shield.first_output[j], shield.length[j] - 1, shield.lines[j]
    levels = shield.levels
    for i in range(members):
        levels[index(i)] = value(shield.polynomials, first + 1 + i)
    credit = value(shield.polynomials, first + 1 + members)
    table_row = view * shield.moment_count + moment
    count = _lines_until_exit(shield, tables, j, table_row, levels)
    if count == 0 or not abs(root) + abs(credit) + abs(levels[0]) < 1e100:
        return np.inf

    geometry, constants = shield.geometry_at[j], shield.constants_at[j] + table_row * lines
    for i in range(1, members):
        row = geometry + (4 + i) * lines
        for line in range(count):
            tables[index(geometry + line)] = (
                tables[index(constants + line)] + tables[index(row + line)] * levels[i]
            )
        constants = geometry
    decline = shield.decline[j] if credit >= 0 else 0.0  # a negative credit is outside the domain
    spent = credit / decline if decline > 0 else np.inf
    times, leverage, slopes = geometry + lines, geometry + (2 + view) * lines, geometry + 4 * lines
    level, half_decline = levels[0], decline / 2
    # Floats that are not negative order as their bits do, and a maximum of integers runs in SIMD lanes.
    worst = np.int64(0)
    for line in range(count):
        time = tables[index(times + line)]
        time = time if time < spent else spent
        guard = root + tables[index(slopes + line)] * level + tables[index(constants + line)]
        guard += time * (credit - half_decline * time)
        worst = max(worst, np.float64(-guard * tables[index(leverage + line)]).view(np.int64))
    return np.int64(worst).view(np.float64)


@compiled
def margin(shield: Any, tables: np.ndarray, state: np.ndarray, moment: int) -> float:
    """The least that a barrier keeps above its reserve under the worst schedule; -inf outside the domain."""
    for i in range(shield.states):
        if not shield.state_low[i] <= state[i] <= shield.state_high[i]:
            return -np.inf
    load_state(shield, state)
    for i in range(shield.domain_constraints):
        if not value(shield.polynomials, shield.inputs + i) >= 0:
            return -np.inf
    least = np.inf
    for j in range(shield.barriers):
        room = value(shield.polynomials, shield.first_output[j]) - shield.buffer[j]
        if shield.length[j] == 1:
            room -= tables[shield.constants_at[j] + moment]
        else:
            room -= _shortfall(shield, tables, j, NOW, moment, 0.0)
        if room != room:
            return -np.inf
        least = min(least, room)
    return least


@inlined
def find_half_spaces(shield: Any, tables: np.ndarray, state: np.ndarray, moment: int) -> bool:
    """Store the conditions on an input whose epoch ends at `moment`. False if no input can meet them."""
    load_state(shield, state)
    shield.half_spaces = 0
    for j in range(shield.barriers):
        first = shield.first_output[j]
        root = value(shield.polynomials, first) - shield.buffer[j]
        if not root > -shield.buffer[j]:
            return False
        if shield.length[j] == 1:
            needed = (tables[index(shield.constants_at[j] + moment)] - root) / shield.epoch
        else:
            extra = _shortfall(shield, tables, j, AFTER_ACTION, moment, root)
            if extra == 0:
                continue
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
        if not needed <= best < np.inf:
            return False
        shield.offsets[count] = needed
        shield.half_spaces += 1
    return shield.barriers > 0
