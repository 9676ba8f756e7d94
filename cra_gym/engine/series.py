"""A polynomial in time on [0, end], end <= 1: its value, its least value, and where it first turns negative."""

import numpy as np

from shields.runtime.compiling import compiled, inlined

PIECES = 32  # searched one by one where a polynomial is neither monotone nor of one curvature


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


@compiled
def _lowest_turning_point(c: np.ndarray, order: int, end: float, pieces: int) -> float:
    least, falling = np.inf, c[1] <= 0
    for piece in range(pieces):
        low, high = end * piece / pieces, end * (piece + 1) / pieces
        rising = _slope_and_curvature(c, order, high)[0] > 0
        if falling and rising:
            time = (low + high) / 2
            for _ in range(60):  # Newton's method, kept inside the bracket
                slope, curvature = _slope_and_curvature(c, order, time)
                low, high = (low, time) if slope > 0 else (time, high)
                better = time - slope / curvature
                better = better if low <= better <= high else (low + high) / 2
                done, time = abs(better - time) < 1e-9, better
                if done:
                    break
            least = min(least, at(c, order, time))
        falling = not rising
    return least


@compiled
def lowest(c: np.ndarray, order: int, end: float) -> float:
    least, bend, twist = min(c[0], at(c, order, end)), 0.0, 0.0
    for k in range(3, order + 1):
        bend += k * abs(c[np.uint64(k)])
        twist += k * (k - 1) * abs(c[np.uint64(k)])
    curvature = 2 * c[2] if order > 1 else 0.0
    if abs(c[1]) >= abs(curvature) + bend or curvature <= -twist:
        return least
    return min(least, _lowest_turning_point(c, order, end, 1 if curvature >= twist else PIECES))


@compiled
def first_negative(c: np.ndarray, order: int, end: float) -> float:
    """Just past the first time at which the polynomial is negative, or `end`."""
    low, high = 0.0, end
    if lowest(c, order, end) < 0:
        for _ in range(52):
            middle = (low + high) / 2
            low, high = (low, middle) if lowest(c, order, middle) < 0 else (middle, high)
    return high
