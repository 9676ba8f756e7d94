"""Whether a step of somebody else's environment is one that the certificate allows for."""

from fractions import Fraction

import numpy as np

from cra_gym.engine.kernel import calls
from cra_gym.engine.kernel.conformance import excesses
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
        self.quantities = 2 * len(system.states) + (len(shield.packed.kind.kept_up) if shield else 0)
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

        def excesses_of(ends: np.ndarray) -> np.ndarray:
            found = np.empty((len(ends), self.quantities))
            excesses(self.simulation.records, state, errors, ends, found)
            return found

        def least_excess(quantity: int) -> float:
            return least_found(lambda tried: excesses_of(predicted(tried)[0])[:, quantity], self.system, 0.0)

        errors = self.rounding + self.unproved + self.relative * np.maximum(np.abs(state), np.abs(start[0]))
        (ends, lows), worth_a_search = (
            predicted(self.corners),
            self.simulation.episodes["assumptions_held"][0],
        )
        doubtful = np.flatnonzero(~(excesses_of(ends).min(0) <= 0)).tolist()
        explained = not np.isnan(ends).any() and all(
            worth_a_search and least_excess(q) <= 0 for q in doubtful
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
