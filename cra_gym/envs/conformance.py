"""Whether a step of somebody else's environment is one that the certificate allows for."""

from fractions import Fraction
from functools import partial

import numpy as np

from cra_gym.engine.kernel import calls
from cra_gym.engine.simulation import Simulation
from shields.disturbances import corners, least_found
from shields.exact.certificate import INWARD
from shields.exact.polynomial import Polynomial
from shields.numeric import evaluate, finite_limits, from_origin, limits, origin
from shields.runtime.rounding import INTEGRATION_TOLERANCE, ROUNDING


class Conformance:
    """`tolerance` is the error allowed in each state, and `relative` a further share of its size."""

    def __init__(self, simulation: Simulation, tolerance: dict[str, Fraction], relative: float) -> None:
        self.simulation, self.system = simulation, simulation.settings.system
        system, shield = self.system, simulation.settings.shield
        bounds = shield.certificate.bounds if shield else None
        proved = bounds.system.tolerance if bounds else {}
        self.origin, self.relative = np.array(list(origin(system).values())), relative + float(ROUNDING)
        self.proved = np.array([float(proved.get(x, 0)) for x in system.states])
        self.rounding = INTEGRATION_TOLERANCE * np.ptp(finite_limits(system), axis=0)
        self.unproved = np.maximum([float(tolerance.get(x, 0)) for x in system.states] - self.proved, 0)
        self.corners = corners(system)
        self.stops = [
            (list(system.states).index(wall.state), float(wall.limit), wall.inward)
            for wall in system.walls
            if system.saturates(wall) or (bounds and bounds.walls.get(wall.name) == INWARD)
        ]
        # What may not end below all that the disturbances can give, with the loss that the proof allows it.
        kept_up = [
            (Polynomial.variable(x) * sign, proved.get(x, Fraction(0)))
            for x in system.states
            for sign in (1, -1)
        ]
        kept_up += shield.packed.kind.kept_up if shield else ()
        self.kept_up = [(from_origin(quantity, system), float(jump)) for quantity, jump in kept_up]
        self.safe = [from_origin(constraint, system) for constraint in system.safe]
        self.limits = [from_origin(limit, system) for limit in system.domain]
        self.box = limits(
            system.states | dict.fromkeys(bounds.system.left_out if bounds else (), (None, None))
        )

    def on_walls(self, state: np.ndarray, error: np.ndarray | float = 0.0) -> np.ndarray:
        """The state, put back on any wall that stops the plant and that it has passed by rounding or this error."""
        state, slack = state.copy(), error + self.rounding + self.relative * np.abs(state)
        for i, limit, inward in self.stops:
            if 0 < inward * (limit - state[i]) <= slack[i]:
                state[i] = limit
        return state

    def judge(self, applied: np.ndarray, reading: np.ndarray) -> tuple[np.ndarray, bool, float, float]:
        """The state for the shield, whether the model explains it, the least h, and the least watched limit."""
        start, state = self.simulation.current_states, self.on_walls(reading, self.proved + self.unproved)

        def predicted(disturbances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            ends, lows = np.repeat(start, len(disturbances), axis=0), np.full((len(disturbances), 2), np.inf)
            calls.predict(self.simulation.records, ends, applied, np.ascontiguousarray(disturbances), lows)
            return ends, lows

        def reached(quantity: Polynomial, disturbances: np.ndarray) -> np.ndarray:
            return self._values(quantity, predicted(disturbances)[0])

        (ends, lows), sizes = predicted(self.corners), np.maximum(np.abs(state), np.abs(start[0]))
        points = np.vstack(
            [state, state + np.diag(self.rounding + self.unproved + self.relative * sizes), ends]
        )
        explained, worth_a_search = not np.isnan(ends).any(), self.simulation.episodes["assumptions_held"][0]
        for quantity, jump in self.kept_up:
            (value,), around, at_corners = np.split(self._values(quantity, points), [1, 1 + len(state)])
            goal = value + jump + np.abs(around - value).sum() + float(ROUNDING) * abs(value)
            if explained and not at_corners.min() <= goal:
                explained = (
                    bool(worth_a_search)
                    and least_found(partial(reached, quantity), self.system, goal) <= goal
                )
        inside = bool(((self.box[0] <= state) & (state <= self.box[1])).all())
        inside = inside and all(self._values(limit, state) >= 0 for limit in self.limits)
        # The tolerance excuses a departure from the model, but not a violation.
        h = min(float(self._values(constraint, self.on_walls(reading))) for constraint in self.safe)
        if explained:  # between samples only the model speaks: a dip counts if every disturbance gives it
            mildest = float(lows[:, 0].max())
            if mildest < 0 <= h:
                mildest = max(
                    mildest, -least_found(lambda tried: -predicted(tried)[1][:, 0], self.system, 0.0)
                )
            h = min(h, mildest)
        return state, explained, h, float(lows[:, 1].min()) if inside else -np.inf

    def _values(self, polynomial: Polynomial, points: np.ndarray) -> np.ndarray:
        return evaluate(polynomial, self.system.states, points - self.origin)
