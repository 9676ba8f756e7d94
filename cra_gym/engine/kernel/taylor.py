"""The Taylor series of the solution in time / step, for a block of environments at once.

Arrays of the MOTION record end in an axis of lanes, and are addressed here by their flat rows.
"""

from typing import Any

import numpy as np

from cra_gym.engine.kernel.records import MAX_ORDER, Function, Integrator, separate
from shields.jit.compiling import inlined
from shields.jit.lanes import LANES, at_most, load, maximum, minimum, size, spread, store
from shields.runtime import rounding

ROUNDING = float(rounding.ROUNDING)
END = MAX_ORDER + 1  # after a slot's coefficients comes its value at the end of the step
ROW = (END + 1) * LANES
INSTANT = 1e-9  # of an epoch


@inlined
def _combine(motion: Integrator, output: int, k: int) -> Any:
    total = spread(0.0)
    for term in range(
        np.uint64(motion.first_term[np.uint64(output)]), np.uint64(motion.first_term[np.uint64(output + 1)])
    ):
        total = total + motion.term_coefficient[term] * load(
            motion.series, np.int64(motion.term_slot[term]) * ROW + k * LANES
        )
    return total


@inlined
def _products(motion: Integrator, k: int) -> None:
    table, series = motion.polynomials, motion.series
    for slot in range(table.first_product, table.slot_count):
        left, right, total = np.int64(table.left[slot]) * ROW, np.int64(table.right[slot]) * ROW, spread(0.0)
        for j in range(k + 1):
            total = total + load(series, left + j * LANES) * load(series, right + (k - j) * LANES)
        store(series, slot * ROW + k * LANES, total)


@inlined
def _products_at_end(motion: Integrator) -> None:
    table, series = motion.polynomials, motion.series
    for slot in range(table.first_product, table.slot_count):
        left, right = (
            np.int64(table.left[slot]) * ROW + END * LANES,
            np.int64(table.right[slot]) * ROW + END * LANES,
        )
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
    if function == Function.ATAN:
        return np.arctan(z)
    if function == Function.LOG:
        return np.log(z)
    if function == Function.SQRT:
        return 0.0 if z <= 0 else np.sqrt(z)
    return 1 / z if function == Function.RECIPROCAL else 0.5 / z if z else 0.0


@separate
def _calls(motion: Integrator, k: int) -> None:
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
def _coefficients(motion: Integrator, order: int) -> None:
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


@inlined
def _term_sizes(motion: Integrator, output: int, array: np.ndarray, stride: int) -> Any:
    """The sum of the sizes of an output's terms, where `array` has a value for each slot."""
    total = spread(0.0)
    for term in range(
        np.uint64(motion.first_term[np.uint64(output)]), np.uint64(motion.first_term[np.uint64(output + 1)])
    ):
        total = total + size(
            motion.term_coefficient[term] * load(array, np.int64(motion.term_slot[term]) * stride)
        )
    return total


@inlined
def _tail_of(motion: Integrator, output: int) -> Any:
    return _term_sizes(motion, output, motion.tails, LANES)


@inlined
def _tail_of_product(array: np.ndarray, a: int, b: int, tail_a: Any, tail_b: Any, order: int) -> Any:
    """The most that the product of two rows loses in the step by ending at `order`, given what they lose."""
    dropped, sizes_a, last_of_b = spread(0.0), size(load(array, a * ROW)), spread(0.0)
    for j in range(1, order + 1):
        coefficient = size(load(array, a * ROW + j * LANES))
        last_of_b = last_of_b + size(load(array, b * ROW + (order + 1 - j) * LANES))
        dropped, sizes_a = dropped + coefficient * last_of_b, sizes_a + coefficient
    return dropped + sizes_a * tail_b + tail_a * (last_of_b + size(load(array, b * ROW)) + tail_b)


@inlined
def _most_that_a_root_misses(motion: Integrator, slot: int, z: int, tail_z: Any, order: int) -> Any:
    """Near its zero a root's slope has no series, but the root and its own series are both small."""
    highest = load(motion.outputs, z * ROW) + _sums(motion.outputs, z, 1, order)[1] + tail_z
    store(motion.tails, slot * LANES, maximum(0.0, highest))
    for lane in range(LANES):
        motion.tails[slot, lane] = np.sqrt(motion.tails[slot, lane])
    return load(motion.tails, slot * LANES) + _sums(motion.series, slot, 0, order)[1]


@inlined
def _tails(motion: Integrator, order: int) -> None:
    """What each slot's series leaves out, at any time in the step. The step's end alone cannot show that: where x
    goes out from 0 and comes back, x**6 has no term up to the fifth and is 0 at the end."""
    table, tails, first_call = motion.polynomials, motion.tails, 1 + motion.states + motion.drivers
    for call in range(motion.calls):
        store(tails, (first_call + call) * LANES, spread(0.0))
    for round_ in range(motion.nesting + 2 if motion.calls else 1):
        for call in range(motion.calls if round_ else 0):
            z = motion.states + motion.monitors + 2 * call  # the derivative's row follows the argument's
            store(motion.outputs, (z + 1) * ROW + order * LANES, _combine(motion, z + 1, order))
            tail_z, tail_slope = _tail_of(motion, z), _tail_of(motion, z + 1)
            tail = _tail_of_product(motion.outputs, z, z + 1, tail_z, tail_slope, order)
            if motion.functions[call] == Function.SQRT:
                tail = (
                    tail + at_most(load(motion.outputs, z * ROW), 0.0) * 1e300
                )  # from there its series is 0
                tail = minimum(tail, _most_that_a_root_misses(motion, first_call + call, z, tail_z, order))
            store(tails, (first_call + call) * LANES, tail)
        for slot in range(table.first_product, table.slot_count):
            a, b = np.int64(table.left[slot]), np.int64(table.right[slot])
            tail_a, tail_b = load(tails, a * LANES), load(tails, b * LANES)
            store(tails, slot * LANES, _tail_of_product(motion.series, a, b, tail_a, tail_b, order))


@separate
def expand(motion: Integrator, order: int) -> None:
    """From the slots' values at the start and `step`, fill in the series and verdicts for each lane.

    `defect` passes 1 if the series misses the equations at the step's end, or leaves out too much. `nearness` is
    positive if a saturation may begin or end. `doubt` is positive where a monitor may not be monotone, and
    `rounding` is what floats may misjudge it by.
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
        _calls(motion, END)
    _products_at_end(motion)
    _tails(motion, order)
    step, covered = load(motion.step, 0), spread(1.0)
    for i in range(motion.states):
        miss = size(_combine(motion, i, END) - load(outputs, i * ROW + END * LANES)) * step
        # A state far outside its range is rounded more coarsely than the tolerance.
        coarseness, tolerance = 1e-15 * size(load(series, (1 + i) * ROW)), motion.tolerance[i]
        defect = defect + maximum(0.0, miss - coarseness) * (1 / tolerance)
        covered = covered * at_most(_tail_of(motion, i) * step, coarseness + tolerance)
    for row in range(motion.states, motion.states + motion.monitors):
        # By its terms here, since elsewhere in the domain they may dwarf all that is near its zero.
        terms = _term_sizes(motion, row, motion.series, ROW)
        covered = covered * at_most(_tail_of(motion, row), terms * ROUNDING)
        # The states' tolerances are of their ranges. Closer to 0 than those, a monitor's sign must still be right.
        last = size(load(outputs, row * ROW + order * LANES)) + size(
            load(outputs, row * ROW + (order - 1) * LANES)
        )
        covered = covered * at_most(
            last, maximum(size(load(outputs, row * ROW + END * LANES)), terms * ROUNDING) * 0.1
        )
        store(motion.rounding, (row - motion.states) * LANES, terms * ROUNDING)
    # No tail is small enough at a root's zero, or where all of a monitor's terms vanish.
    defect = defect + (1.0 - maximum(covered, at_most(step, INSTANT * motion.epoch))) * 2.0
    store(motion.defect, 0, defect)
    store(motion.nearness, 0, nearness)
