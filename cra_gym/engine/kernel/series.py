"""A polynomial in time on [0, end], end <= 1: its value, its least value, and where it first turns negative."""

import numpy as np

from shields.jit.compiling import compiled, inlined


@inlined
def at(c: np.ndarray, order: int, time: float) -> float:
    total = 0.0
    for k in range(order, -1, -1):
        total = total * time + c[np.uint64(k)]
    return total


@inlined
def _slope_and_curvature(c: np.ndarray, order: int, time: float) -> tuple[float, float]:
    slope, curvature = 0.0, 0.0
    for k in range(order, 0, -1):
        curvature = curvature * time + slope
        slope = slope * time + k * c[np.uint64(k)]
    return slope, curvature


@inlined
def _at_turning_point(c: np.ndarray, order: int, low: float, high: float) -> float:
    """By Newton's method, kept between a time at which it falls and one at which it rises."""
    time = (low + high) / 2
    for _ in range(60):
        slope, curvature = _slope_and_curvature(c, order, time)
        low, high = (low, time) if slope > 0 else (time, high)
        better = time - slope / curvature
        better = better if low <= better <= high else (low + high) / 2
        done, time = abs(better - time) < 1e-9, better
        if done:
            break
    return at(c, order, time)


@compiled
def lowest(c: np.ndarray, order: int, end: float) -> float:
    """It walks in pieces that are shown to hold one turning point at most, or to be a parabola to within rounding."""
    least, sizes, twist, low, width = c[0], 0.0, 0.0, 0.0, end
    for k in range(order + 1):
        sizes, twist = sizes + abs(c[np.uint64(k)]), twist + k * (k - 1) * (k - 2) * abs(c[np.uint64(k)])
    while low < end:
        high = min(low + width, end)
        (slope, curvature), change = _slope_and_curvature(c, order, low), twist * width  # of the curvature
        may_turn_twice = abs(slope) < width * (abs(curvature) + change / 2) and abs(curvature) < change
        if may_turn_twice and change * width * width > 1e-16 * sizes:
            width /= 2
            continue
        least = min(least, at(c, order, high))
        if slope <= 0 < _slope_and_curvature(c, order, high)[0]:
            least = min(least, _at_turning_point(c, order, low, high))
        low, width = high, 2 * width
    return least


@compiled
def first_negative(c: np.ndarray, order: int, end: float) -> float:
    """Just past the first time at which the polynomial is negative, or `end`."""
    low, high = 0.0, end
    if lowest(c, order, end) < 0:
        for _ in range(52):
            middle = (low + high) / 2
            low, high = (low, middle) if lowest(c, order, middle) < 0 else (middle, high)
    return high
