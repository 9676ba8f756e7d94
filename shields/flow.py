"""The plant's motion by SciPy's solver, for judgements that should not rest on the compiled step."""

import numpy as np
from scipy.integrate import solve_ivp

from shields.exact.functions import Call
from shields.exact.system import System
from shields.numeric import evaluate, finite_limits, from_origin, origin

SAMPLES = 9  # of each epoch, its ends included
MAX_EVALUATIONS = 30_000


class _TooStiff(Exception):
    pass


class Flow:
    def __init__(self, system: System, accuracy: float) -> None:
        drivers = [*system.inputs, *system.disturbances]
        centres = origin(system, drivers)
        self.names, self.origin = list(centres), np.array(list(centres.values()))
        self.epoch, self.accuracy, self.count = float(system.epoch), accuracy, len(system.states)
        self.flows = [from_origin(flow, system, drivers) for flow in system.dynamics.values()]
        self.calls = {name: Call(f, from_origin(z, system)) for name, (f, z) in system.calls.items()}
        self.discrete = system.discrete
        self.ranges = np.ptp(finite_limits(system), axis=0)
        self.stops = np.full((2, self.count), np.inf) * [[-1], [1]]
        for wall in filter(system.saturates, system.walls):
            self.stops[int(wall.side == "high"), self.names.index(wall.state)] = float(wall.limit)

    def paths(self, states: np.ndarray, drivers: np.ndarray, share: float = 1.0) -> np.ndarray:
        """[row, sample, state] through a share of an epoch, under held drivers. NaN where it diverges."""
        try:
            with np.errstate(all="ignore"):
                return self._solve(states, drivers, share)
        except _TooStiff:
            if len(states) == 1:
                return np.full((1, SAMPLES, self.count), np.nan)
        halves = slice(len(states) // 2), slice(len(states) // 2, None)
        return np.vstack([self.paths(states[half], drivers[half], share) for half in halves])

    def _solve(self, states: np.ndarray, drivers: np.ndarray, share: float) -> np.ndarray:
        """It follows each state's change, in units of its range, so that no size or offset costs digits."""
        start = np.hstack([states, drivers]) - self.origin
        least, most = np.minimum(self.stops[0] - states, 0), np.maximum(self.stops[1] - states, 0)
        evaluations = 0

        def rates(_: float, flat: np.ndarray) -> np.ndarray:
            nonlocal evaluations
            evaluations += 1
            change, points = np.clip(flat.reshape(states.shape) * self.ranges, least, most), start.copy()
            points[:, : self.count] += change
            free = np.column_stack([evaluate(flow, self.names, points, self.calls) for flow in self.flows])
            if evaluations > MAX_EVALUATIONS or not np.isfinite(free).all():
                raise _TooStiff
            held = ((change <= least) & (free < 0)) | ((change >= most) & (free > 0))
            return (np.where(held, 0, free) * (share * self.epoch / self.ranges)).ravel()

        times, accuracy = np.linspace(0, 1, SAMPLES), self.accuracy
        if self.discrete:  # nothing moves between the samples
            moved = np.outer(times == 1, rates(0, np.zeros(states.size)))
        else:
            solution = solve_ivp(
                rates, (0, 1), np.zeros(states.size), t_eval=times, rtol=accuracy, atol=accuracy, first_step=1
            )
            if not solution.success:
                raise _TooStiff
            moved = solution.y.T
        changes = moved.reshape(SAMPLES, *states.shape) * self.ranges
        paths = np.clip(
            states + changes, np.minimum(self.stops[0], states), np.maximum(self.stops[1], states)
        )
        return paths.transpose(1, 0, 2)
