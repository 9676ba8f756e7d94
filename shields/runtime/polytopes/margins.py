"""The margin that the polytopes leave in the state that is loaded, and the half-spaces of inputs that keep it."""

import numpy as np

from shields.jit.compiling import inlined, separate
from shields.runtime.layout import MAX_HALF_SPACES, Filter

ENTRY = 4  # numbers for each moment: where its rows begin and their count, and the same of its conditions
index = np.uint64


@inlined
def _along(shield: Filter, tables: np.ndarray, at: int) -> float:
    total = 0.0
    for i in range(shield.states):
        total += tables[index(at + i)] * shield.scaled[index(i)]
    return total


@separate
def polytope_margin(shield: Filter, tables: np.ndarray, moment: int) -> float:
    """From the scaled state to the nearest side of the moment's set, in half-widths of the enclosure."""
    entry, least = shield.sets_at + ENTRY * moment, np.inf
    at = shield.tables_at + int(tables[index(entry)])
    for _ in range(int(tables[index(entry + 1)])):
        least = min(least, tables[index(at + shield.states + shield.as_read)] - _along(shield, tables, at))
        at += shield.states + 2
    return least


@separate
def polytope_half_spaces(shield: Filter, tables: np.ndarray, moment: int, keep: float) -> bool:
    """As `add_half_space`. Of a single input's conditions, only the strictest on each side is kept."""
    n, m, cell = shield.states, shield.inputs, 0
    for i in range(index(n)):
        if not abs(shield.scaled[i]) <= shield.reach[i]:
            return False
        slab = int((shield.scaled[i] + 1) / 2 * shield.slabs[i])
        cell = cell * shield.slabs[i] + min(max(slab, 0), shield.slabs[i] - 1)
    entry = shield.sets_at + ENTRY * moment
    count = int(tables[index(entry + 3)])
    first, low, high = (
        shield.tables_at + int(tables[index(entry + 2)]) + cell * count * (n + m + 1),
        -np.inf,
        np.inf,
    )
    sides_at = first + (count - int(tables[index(entry + 1)])) * (n + m + 1)  # the set's own come last
    for at in range(first, first + count * (n + m + 1), n + m + 1):
        room = tables[index(at + n + m)] - _along(shield, tables, at) - (keep if at >= sides_at else 0.0)
        least, most = 0.0, 0.0
        for i in range(m):
            gain = tables[index(at + n + i)]
            ends = gain * shield.input_low[i], gain * shield.input_high[i]
            least, most = least + min(ends[0], ends[1]), most + max(ends[0], ends[1])
        if most <= room:
            continue
        if not least <= room or shield.half_spaces == MAX_HALF_SPACES:
            return False
        if m > 1:
            for i in range(m):
                shield.normals[shield.half_spaces, i] = -tables[index(at + n + i)]
            shield.offsets[shield.half_spaces] = -room
            shield.half_spaces += 1
        elif tables[index(at + n)] > 0:
            high = min(high, room / tables[index(at + n)])
        else:
            low = max(low, room / tables[index(at + n)])
    if m == 1:
        j = shield.half_spaces
        shield.normals[j, 0], shield.normals[j + 1, 0] = 1.0, -1.0
        shield.offsets[j], shield.offsets[j + 1], shield.half_spaces = low, -high, j + 2
    return count > 0
