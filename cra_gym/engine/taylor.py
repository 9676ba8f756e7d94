"""The Taylor series of the solution in time / step, for a block of environments at once.

Arrays of the MOTION record end in an axis of lanes, and are addressed here by their flat rows.
"""

from typing import Any

import numpy as np

from cra_gym.engine.records import MAX_ORDER, Function, Motion
from shields.runtime import rounding
from shields.runtime.compiling import compiled, inlined
from shields.runtime.lanes import LANES, at_most, load, maximum, minimum, size, spread, store

ROUNDING = float(rounding.ROUNDING)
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
def _term_sizes(motion: Motion, output: int, k: int) -> Any:
    total = spread(0.0)
    for term in range(motion.first_term[output], motion.first_term[output + 1]):
        total = total + size(
            motion.term_coefficient[term] * load(motion.series, motion.term_slot[term] * ROW + k * LANES)
        )
    return total


@inlined
def _products(motion: Motion, k: int) -> None:
    table, series = motion.polynomials, motion.series
    for slot in range(table.first_product, table.slot_count):
        left, right, total = table.left[slot] * ROW, table.right[slot] * ROW, spread(0.0)
        for j in range(k + 1):
            total = total + load(series, left + j * LANES) * load(series, right + (k - j) * LANES)
        store(series, slot * ROW + k * LANES, total)


@inlined
def _products_at_end(motion: Motion) -> None:
    table, series = motion.polynomials, motion.series
    for slot in range(table.first_product, table.slot_count):
        left, right = table.left[slot] * ROW + END * LANES, table.right[slot] * ROW + END * LANES
        store(series, slot * ROW + END * LANES, load(series, left) * load(series, right))


@inlined
def _apply(function: int, z: float) -> float:
    if function == Function.SIN:
        return np.sin(z)
    if function == Function.COS:
        return np.cos(z)
    if function == Function.EXP:
        return np.exp(z)
    if function == Function.TANH:
        return np.tanh(z)
    if function == Function.SQRT:
        return 0.0 if z <= 0 else np.sqrt(z)
    return 1 / z if function == Function.RECIPROCAL else 0.5 / z if z else 0.0


@compiled
def _calls(motion: Motion, k: int) -> None:
    """Coefficient k of each call, or with END its last value. Where y = f(z), y' is f'(z) z', a product of series."""
    first_slot, first_output = 1 + motion.states + motion.drivers, motion.states + motion.monitors
    for call in range(motion.calls if 0 < k < END else 0):
        derivative = first_output + 2 * call + 1
        store(motion.outputs, derivative * ROW + (k - 1) * LANES, _combine(motion, derivative, k - 1))
    for _ in range(motion.nesting):  # each round gets one more level right
        _products(motion, k) if k < END else _products_at_end(motion)
        for call in range(motion.calls):
            slot, argument, total = first_slot + call, first_output + 2 * call, spread(0.0)
            store(motion.outputs, argument * ROW + k * LANES, _combine(motion, argument, k))
            if k == 0 or k == END:
                for lane in range(LANES):
                    motion.series[slot, k, lane] = _apply(
                        motion.functions[call], motion.outputs[argument, k, lane]
                    )
                continue
            for j in range(1, k + 1):
                slope = load(motion.outputs, (argument + 1) * ROW + (k - j) * LANES)
                total = total + load(motion.outputs, argument * ROW + j * LANES) * slope * (j / k)
            store(motion.series, slot * ROW + k * LANES, total)


@inlined
def _coefficients(motion: Motion, order: int) -> None:
    series, step = motion.series, load(motion.step, 0)
    for k in range(order + 1):
        if motion.calls:
            _calls(motion, k)
        _products(motion, k)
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
    series, outputs = motion.series, motion.outputs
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
    if motion.calls:
        _calls(motion, np.int64(END))
    _products_at_end(motion)
    for output in range(motion.states + motion.monitors):
        miss = size(_combine(motion, output, END) - load(outputs, output * ROW + END * LANES))
        tolerance = motion.tolerance[output]
        if output < motion.states:
            # A state far outside its range is rounded more coarsely than the tolerance.
            miss = miss * load(motion.step, 0) - 1e-15 * size(load(series, (1 + output) * ROW))
            defect = defect + maximum(0.0, miss) * (1 / tolerance)
        elif tolerance < np.inf:
            # By its terms here, since elsewhere in the domain they may dwarf all that is near its zero.
            terms = maximum(_term_sizes(motion, output, 0), _term_sizes(motion, output, END))
            met = at_most(miss, terms * ROUNDING + at_most(terms, tolerance) * tolerance)
            defect = defect + (1.0 - met) * 2.0
    store(motion.defect, 0, defect)
    store(motion.nearness, 0, nearness)
