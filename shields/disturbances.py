"""Searching for a disturbance that explains what a simulator did.

The corners of the disturbances' box bound a response only where it is monotone. Whatever this search finds is a
disturbance that can happen, so it never excuses a step that the model rules out.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from shields.exact.system import System
from shields.numeric import limits

PIECES = 8  # of an epoch, in each of which a disturbance is constant
DRAWS, DESCENTS, NUDGE = 24, 2, 1e-5


def corners(system: System) -> np.ndarray:
    """[corner, piece, disturbance], with the whole epoch as the only piece."""
    return np.array(list(product(*zip(*limits(system.disturbances), strict=True))))[:, None]


def least_found(values: Callable[[np.ndarray], np.ndarray], system: System, goal: float) -> float:
    """The least that `values` is found to give for [candidate, piece, disturbance]. It stops at `goal` or below."""
    low, high = limits(system.disturbances)
    shape, least = (1 if system.discrete else PIECES, len(low)), np.inf
    if not (low < high).any():
        return least
    from scipy.optimize import minimize

    def tried(shares: np.ndarray) -> np.ndarray:
        nonlocal least
        found = np.nan_to_num(
            values(low + shares.reshape(-1, *shape) * (high - low)), nan=np.inf, posinf=np.inf
        )
        least = min(least, found.min())
        return found

    def with_slope(shares: np.ndarray) -> tuple[float, np.ndarray]:
        above, below = (np.clip(shares + sign * NUDGE * np.eye(len(shares)), 0, 1) for sign in (1, -1))
        (here,), up, down = np.split(tried(np.vstack([shares, above, below])), [1, 1 + len(shares)])
        if least <= goal or not np.isfinite([here, *up, *down]).all():
            return 0.0, 0 * shares  # which ends the descent
        return (here - goal) / scale, (up - down) / (above - below).diagonal() / scale

    held = np.random.default_rng(0).random((DRAWS, shape[1]))
    starts = np.tile(np.vstack([np.full(shape[1], 0.5), (corners(system)[:, 0] > low), held]), shape[0])
    first = tried(starts)
    scale = float(np.ptp(np.append(first[np.isfinite(first)], goal))) or 1.0
    for start in starts[first.argsort()[:DESCENTS]]:
        if least > goal:
            options = {"ftol": 1e-15, "gtol": 1e-10, "maxfun": 60}
            minimize(
                with_slope, start, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options
            )
    return float(least)
