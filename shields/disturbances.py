"""Searching for a disturbance that explains what a simulator did.

The corners of the disturbances' box bound a response only where it is monotone. Whatever this search finds is a
disturbance that can happen, so it never excuses a step that the model rules out.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from shields.exact.system import System
from shields.numeric import limits

PIECES, FINEST = 8, 64  # of an epoch, in each of which a disturbance is constant
NEWTON_STEPS, HUGE = 12, 1e12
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


def least_excesses(
    excesses: Callable[[np.ndarray, np.ndarray], np.ndarray], count: int, system: System, thorough: bool
) -> np.ndarray:
    """For each of `count` rows, its excesses under the one disturbance that was found to make the largest least.

    `excesses` maps the numbers of some rows, and disturbances [row, piece, disturbance], to [row, test]. The search
    for a row ends once none is above 0. Unless it is `thorough`, it tries only disturbances that are held.
    """
    low, high = limits(system.disturbances)

    def tried(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return np.nan_to_num(excesses(rows, low + shares * (high - low)), nan=np.inf, posinf=np.inf)

    best = [np.full((1, len(low)), 0.5)] * count
    least = tried(np.arange(count), np.array(best))
    stages: list[tuple[int, np.ndarray | None]] = [
        (1, None)
    ]  # the pieces, and the start unless that is the best so far
    if thorough:
        pieces, finest = (1, 1) if system.discrete else (PIECES, FINEST)
        stages += [
            (pieces, None),
            *((pieces, 1.0 * (corner > low)) for corner in corners(system)),
            (finest, None),
        ]
    for pieces, start in stages if (low < high).any() else ():
        rows, last = np.flatnonzero(least.max(1) > 0), np.inf
        starts = [best[row] if start is None else start for row in rows]
        shares = np.array([np.repeat(own, pieces // len(own), axis=0) for own in starts])
        for _ in range(NEWTON_STEPS):
            if not len(rows):
                break
            here, slopes = _linearised(tried, rows, shares)
            for row, found, own in zip(rows, here, shares, strict=True):
                if found.max() < least[row].max():
                    least[row], best[row] = found, own
            worst = here.max(1)
            going = (
                (worst > 0)
                & (np.abs(worst - last) > 0.01 * worst)
                & (np.abs(slopes).max((1, 2)) < HUGE)
                & (worst < HUGE)
            )
            rows, last, shares = (
                rows[going],
                worst[going],
                _stepped(shares[going], here[going], slopes[going]),
            )
    return least


def _linearised(
    tried: Callable[[np.ndarray, np.ndarray], np.ndarray], rows: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The excesses [row, test], and their slopes [row, test, share]."""
    flat = shares.reshape(len(rows), 1, -1)
    nudges, size = np.where(flat > 0.5, -NUDGE, NUDGE), flat.shape[-1]
    around = flat + nudges * np.eye(1 + size, size, -1)
    found = tried(np.repeat(rows, 1 + size), around.reshape(-1, *shares.shape[1:])).reshape(
        len(rows), 1 + size, -1
    )
    return found[:, 0], (found[:, 1:] - found[:, :1]).transpose(0, 2, 1) / nudges


def _stepped(shares: np.ndarray, excesses: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The shortest step that makes each row's largest excess least, were they linear. One program serves all rows."""
    if not len(shares):
        return shares
    from scipy.optimize import linprog
    from scipy.sparse import block_diag

    # For each row: how far each share rises, how far it falls, and the largest excess.
    flat, ones = shares.reshape(len(shares), -1), np.ones((len(shares), 1))
    blocks = np.concatenate([slopes, -slopes, -np.ones((*excesses.shape, 1))], axis=2)
    costs = np.hstack([np.tile(0 * flat + 1e-3, 2), ones])
    ends = np.hstack([0 * flat, 0 * flat, -ones / 2]), np.hstack([1 - flat, flat, np.inf * ones])
    bounds = np.stack(ends, axis=-1).reshape(-1, 2)
    step = linprog(costs.ravel(), block_diag(list(blocks)), -excesses.clip(-HUGE).ravel(), bounds=bounds).x
    if step is None:
        return shares
    rises, falls = np.split(step.reshape(len(flat), -1)[:, :-1], 2, axis=1)
    return (flat + rises - falls).clip(0, 1).reshape(shares.shape)
