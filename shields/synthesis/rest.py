"""Rest points of the plant, around which a search for two-sided limits begins."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import optimize

from shields.exact.errors import NotCertifiable
from shields.exact.system import System
from shields.numeric import allowed, evaluate, finite_limits, limits

DRAWS = 20_000
MOST_RESTS, APART = 3, 0.5  # the latter in standard deviations of the allowed states


class Rest(NamedTuple):
    state: np.ndarray
    trim: np.ndarray  # the input
    found: bool  # otherwise it is just a state in the middle of those allowed


@lru_cache(maxsize=16)
def rest_point(system: System) -> Rest:
    """One near the middle of the allowed states, with an input well inside its box."""
    return next(_rest_points(system))


def other_rest_points(system: System) -> list[Rest]:
    """Those that lie apart from it and from each other, such as a reactor's cold state."""
    return list(islice(_rest_points(system), 1, MOST_RESTS))


def _rest_points(system: System) -> Iterator[Rest]:
    n, m = len(system.states), len(system.inputs)
    low, high = np.hstack([finite_limits(system), limits(system.inputs)])
    calm, names = np.mean(limits(system.disturbances), axis=0), list(system.box)

    def physical(units: np.ndarray) -> np.ndarray:
        return (low + high) / 2 + units * (high - low) / 2

    def flows(units: np.ndarray) -> np.ndarray:
        disturbances = np.broadcast_to(calm, (*units.shape[:-1], len(calm)))
        points = np.concatenate([physical(units), disturbances], axis=-1)
        with np.errstate(all="ignore"):
            values = [evaluate(flow, names, points, system.calls) for flow in system.dynamics.values()]
        return np.nan_to_num(np.transpose(values), nan=1e100).clip(-1e100, 1e100)

    random = np.random.default_rng(0)
    points = np.vstack([random.uniform(-width, width, (DRAWS, n + m)) for width in (1, 0.1, 0.01)])
    kept = allowed(system, physical(points)[:, :n])
    if kept.sum() < 2:
        raise NotCertifiable("no state of the domain was found to meet the constraints")
    safe = points[:DRAWS][kept[:DRAWS]] if kept[:DRAWS].sum() > 20 else points[kept]
    middle, width = safe.mean(0)[:n], safe.std(0)[:n]
    speeds = np.maximum(np.quantile(np.abs(flows(safe)), 0.9, axis=0), 1e-300)

    def residual(guess: np.ndarray, pull: float) -> np.ndarray:
        return np.concatenate([1e4 * flows(guess) / speeds, pull * (guess[:n] - middle) / width, guess[n:]])

    def rests(starts: Sequence[np.ndarray], pull: float) -> Iterator[tuple[np.ndarray, Rest]]:
        """With less `pull` to the middle, the input's own middle decides."""
        for start in np.clip(starts, -0.96, 0.96):
            first = np.append(start, np.zeros(m))
            guess = optimize.least_squares(residual, first, bounds=(-0.97, 0.97), args=(pull,))
            state, trim = np.split(physical(guess.x), [n])
            if np.abs(guess.fun[:n]).max() < 1 and allowed(system, state):
                yield guess.x[:n], Rest(state, trim, True)

    nearest = safe[np.linalg.norm((safe[:, :n] - middle) / width, axis=1).argmin()]
    none = nearest[:n], Rest(physical(nearest)[:n], (low + high)[n:] / 2, False)
    place, rest = next(rests([middle, *safe[:8, :n]], 1), none)
    yield rest
    places = [place]
    for place, rest in rests(list(safe[8:20, :n]), 0.02):
        if np.linalg.norm((places - place) / width, axis=1).min() > APART:
            places.append(place)
            yield rest
