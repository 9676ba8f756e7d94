"""One epoch of the plant, by Taylor series with adaptive order and step.

The series is the solution all through a step, so saturations and the least h are found on it. A step is
accepted only when the series meets the differential equation at its end, to about 1e-13 of each state's range.
"""

from typing import Any

import numpy as np

from cra_gym.engine.layout import MAX_ORDER
from cra_gym.engine.series import at, first_negative, lowest
from shields.runtime.compiling import compiled, inlined
from shields.runtime.polynomials import combine, multiply, value

index = np.uint64

MAX_STEPS = 20_000
NEARLY_CONVERGED = 1e4  # a last term below this many tolerances is worth the test at the step's end


@inlined
def _tolerance(motion: Any, i: int, size: float) -> float:
    return motion.tolerance[index(i)] + 1e-15 * abs(size)


@inlined
def _extend(motion: Any, order: int) -> None:
    """The coefficients of one order for the products, the flows and the monitors, from the states' so far."""
    table, series, k = motion.polynomials, motion.series, index(order)
    for slot in range(table.first_product, table.slot_count):
        left, right, total = table.left[slot], table.right[slot], 0.0
        for j in range(order + 1):
            total += series[index(j), left] * series[index(order - j), right]
        series[k, slot] = total
    for output in range(motion.states + motion.monitors):
        motion.outputs[index(output), k] = combine(table, output, series[k])


@inlined
def _meets_equation(motion: Any, order: int, step: float) -> bool:
    """Compare the series with the flows and the monitors at the step's end, which is left in the slots."""
    table, good = motion.polynomials, True
    for i in range(motion.states):
        total = 0.0
        for k in range(order, -1, -1):
            total += motion.series[index(k), index(1 + i)]
        table.slots[index(1 + i)] = total
    multiply(table)
    for output in range(motion.states + motion.monitors):
        is_flow, total = output < motion.states, 0.0
        for k in range(order + 1 - is_flow):
            total += motion.outputs[index(output), index(k)]
        size = motion.series[0, index(1 + output)] if is_flow else total
        good &= abs(value(table, output) - total) * (step if is_flow else 1.0) <= _tolerance(
            motion, output, size
        )
    return good


@inlined
def _expand(motion: Any, state: np.ndarray, step: float) -> int:
    """The series in time / step, and its order; 0 if it has not converged."""
    series = motion.series
    for i in range(motion.states):
        series[0, index(1 + i)] = state[index(i)]
    for order in range(MAX_ORDER + 1):
        _extend(motion, order)
        last = 0.0 if order else 1.0
        for i in range(motion.states):
            if order == 0:
                flow, x = motion.outputs[index(i), 0], state[index(i)]
                on_floor, on_ceiling = (
                    x <= motion.floor[index(i)] and flow <= 0,
                    x >= motion.ceiling[index(i)] and flow >= 0,
                )
                motion.held[index(i)] = 1 if on_floor else -1 if on_ceiling else 0
            last = max(
                last, abs(series[index(order), index(1 + i)]) - NEARLY_CONVERGED * motion.tolerance[index(i)]
            )
        if last <= 0 and _meets_equation(motion, order, step):
            return order
        if order < MAX_ORDER:
            factor = step / (order + 1)
            for i in range(motion.states):
                free = motion.held[index(i)] == 0
                series[index(order + 1), index(1 + i)] = (
                    motion.outputs[index(i), index(order)] * factor if free else 0.0
                )
    return 0


@compiled
def _first_event(motion: Any, i: int, order: int, step: float, end: float) -> float:
    """When state i, by a tolerance, passes a limit or is pulled off the one that it rests on."""
    x, scratch = motion.series[0, 1 + i], motion.scratch
    if motion.held[i]:
        for k in range(order + 1):
            scratch[k] = -motion.held[i] * step * motion.outputs[i, k]
        scratch[0] += _tolerance(motion, i, x)
        return first_negative(scratch, order, end)
    for sign, limit in ((1.0, min(motion.floor[i], x)), (-1.0, max(motion.ceiling[i], x))):
        if abs(limit) < np.inf:
            for k in range(order + 1):
                scratch[k] = sign * motion.series[k, 1 + i]
            scratch[0] += _tolerance(motion, i, x) - sign * limit
            end = first_negative(scratch, order, end)
    return end


@inlined
def _until_event(motion: Any, order: int, step: float) -> float:
    end = 1.0
    for i in range(motion.states):
        x, held, travel = motion.series[0, index(1 + i)], motion.held[index(i)], 0.0
        if held:
            room = -held * motion.outputs[index(i), 0]
            for k in range(1, order + 1):
                travel += abs(motion.outputs[index(i), index(k)])
        else:
            room = min(x - motion.floor[index(i)], motion.ceiling[index(i)] - x)
            for k in range(1, order + 1):
                travel += abs(motion.series[index(k), index(1 + i)])
        if travel > room:
            end = _first_event(motion, i, order, step, end)
    return end


@inlined
def set_driver(motion: Any, i: int, level: float) -> None:
    slot = index(1 + motion.states + i)
    motion.series[0, slot] = motion.polynomials.slots[slot] = level


@compiled
def integrate(motion: Any, state: np.ndarray) -> tuple[float, float, bool]:
    """Advance `state` by an epoch. Gives the least constraint, the least watched limit, and whether it got there."""
    least_h, least_limit = np.inf, np.inf
    remaining = step = motion.epoch
    for _ in range(MAX_STEPS):
        order = _expand(motion, state, step)
        if order == 0:
            step /= 2
            if step < 1e-9 * motion.epoch:
                break
            continue
        end = _until_event(motion, order, step)
        for monitor in range(motion.monitors):
            least = lowest(motion.outputs[index(motion.states + monitor)], order, end)
            if monitor < motion.constraints:
                least_h = min(least_h, least)
            else:
                least_limit = min(least_limit, least)
        for i in range(motion.states):
            x, reached = state[index(i)], motion.polynomials.slots[index(1 + i)]
            if end < 1:
                reached = at(motion.series[:, 1 + i], order, end)
            state[index(i)] = min(
                max(reached, min(motion.floor[index(i)], x)), max(motion.ceiling[index(i)], x)
            )
        remaining -= step * end
        if remaining <= 1e-15 * motion.epoch:
            return least_h, least_limit, True
        step = min(2 * step if order < MAX_ORDER - 4 else step, remaining)
    return least_h, -np.inf, False
