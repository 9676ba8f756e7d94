"""The Taylor series of the solution in time / step, for a block of environments at once.

Arrays of the MOTION record end in an axis of lanes, and are addressed here by their flat rows.
"""

from typing import Any

import numpy as np

from cra_gym.engine.records import MAX_ORDER, Motion
from shields.runtime.compiling import compiled, inlined
from shields.runtime.lanes import LANES, at_most, load, maximum, minimum, size, spread, store

END = MAX_ORDER + 1  # after a slot's coefficients comes its value at the end of the step
ROW = (END + 1) * LANES


@inlined
def _combine(motion: Motion, output: int, k: int) -> Any:
    total = spread(0.0)
    for term in range(
        np.uint64(motion.first_term[np.uint64(output)]), np.uint64(motion.first_term[np.uint64(output + 1)])
    ):
        total = total + motion.term_coefficient[term] * load(
            motion.series, motion.term_slot[term] * ROW + k * LANES
        )
    return total


@inlined
def _coefficients(motion: Motion, order: int) -> None:
    table, series, step = motion.polynomials, motion.series, load(motion.step, 0)
    for k in range(order + 1):
        for slot in range(table.first_product, table.slot_count):
            left, right, total = table.left[slot] * ROW, table.right[slot] * ROW, spread(0.0)
            for j in range(k + 1):
                total = total + load(series, left + j * LANES) * load(series, right + (k - j) * LANES)
            store(series, slot * ROW + k * LANES, total)
        for output in range(motion.states + motion.monitors):
            store(motion.outputs, output * ROW + k * LANES, _combine(motion, output, k))
        for i in range(motion.states):
            flow = load(motion.outputs, i * ROW + k * LANES)
            if k == 0:
                x = load(series, (1 + i) * ROW)
                on_floor = at_most(x, motion.floor[i]) * at_most(flow, 0.0)
                store(motion.held, i * LANES, on_floor - at_most(motion.ceiling[i], x) * at_most(0.0, flow))
            free = 1.0 - size(load(motion.held, i * LANES))
            store(series, (1 + i) * ROW + (k + 1) * LANES, flow * (free * step * (1 / (k + 1))))


@inlined
def _sums(array: np.ndarray, row: int, first: int, last: int) -> tuple[Any, Any, Any]:
    """Over the coefficients first..last: their sum, the sum of their sizes, and of their sizes times k."""
    total, sizes, slopes = spread(0.0), spread(0.0), spread(0.0)
    for k in range(last, first - 1, -1):
        coefficient = load(array, row * ROW + k * LANES)
        total, sizes, slopes = total + coefficient, sizes + size(coefficient), slopes + size(coefficient) * k
    return total, sizes, slopes


@compiled
def expand(motion: Motion, order: int) -> None:
    """From the slots' values at the start and `step`, fill in the series and three verdicts for each lane.

    `defect` is how far the series misses the equations at the step's end, in tolerances. `nearness` is
    positive if a saturation may begin or end. `doubt` is positive where a monitor may not be monotone.
    """
    _coefficients(motion, order)
    table, series, outputs = motion.polynomials, motion.series, motion.outputs
    nearness, defect = spread(0.0), spread(0.0)
    for i in range(motion.states):
        x, held = load(series, (1 + i) * ROW), load(motion.held, i * LANES)
        change, travel, _ = _sums(series, 1 + i, 1, order)
        store(series, (1 + i) * ROW + END * LANES, x + change)
        nearness = maximum(
            nearness, travel - maximum(minimum(x - motion.floor[i], motion.ceiling[i] - x), 0.0)
        )
        change, travel, _ = _sums(outputs, i, 1, order - 1)
        flow = load(outputs, i * ROW)
        nearness = maximum(nearness, size(held) * (travel - size(flow)))
        store(outputs, i * ROW + END * LANES, flow + change)
    for monitor in range(motion.monitors):
        row = motion.states + monitor
        change, _, bend = _sums(outputs, row, 2, order)
        slope = load(outputs, row * ROW + LANES)
        store(outputs, row * ROW + END * LANES, load(outputs, row * ROW) + (slope + change))
        store(motion.doubt, monitor * LANES, bend - size(slope))
    for slot in range(table.first_product, table.slot_count):
        product = load(series, table.left[slot] * ROW + END * LANES) * load(
            series, table.right[slot] * ROW + END * LANES
        )
        store(series, slot * ROW + END * LANES, product)
    for output in range(motion.states + motion.monitors):
        miss = size(_combine(motion, output, END) - load(outputs, output * ROW + END * LANES))
        # A value far outside its range is rounded more coarsely than the tolerance, so its size counts too.
        own = load(series, (1 + output) * ROW) if output < motion.states else load(outputs, output * ROW)
        miss = miss * load(motion.step, 0) if output < motion.states else miss
        defect = defect + maximum(0.0, miss - 1e-15 * size(own)) * (1 / motion.tolerance[output])
    store(motion.defect, 0, defect)
    store(motion.nearness, 0, nearness)
