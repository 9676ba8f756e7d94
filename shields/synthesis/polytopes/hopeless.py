"""Whether no controller at all keeps the plant safe and in its domain. This is computed in floats, and not checked.

Everything uncertain counts in the controller's favour: it reads the true state, limits hold at the samples only,
disturbances are held for an epoch, and it chooses the remainder of the plant's enclosure.
"""

from dataclasses import replace
from itertools import islice, product

import numpy as np
from scipy import optimize, sparse

from shields.exact.cycle import ANY, OFFLINE, RECOVERY, Cycle
from shields.exact.errors import InvalidCertificate
from shields.exact.polytopes.invariant import Region, moves
from shields.exact.sets import MAX_SETS
from shields.exact.system import System
from shields.synthesis.polytopes import regions
from shields.synthesis.polytopes.geometry import Geometry
from shields.synthesis.polytopes.sets import shrink_sets
from shields.timing.search import eager_choice

GENEROSITY = 1e-7  # in each epoch, of a half-width: far more than rounding
MOST_PAIRS, MOST_ATTACKS = 5000, 16
SOLVER_SECONDS = 2  # it can stall on a long cycle, and then nothing is concluded
EFFORT = 1.5  # as `Geometry` counts it


class Relaxed:
    def __init__(self, system: System) -> None:
        """It raises InvalidCertificate for a plant that it cannot judge."""
        if system.saturations or any(None in ends for ends in system.states.values()):
            raise InvalidCertificate("the plant has saturations, or states without limits")
        box, planes = regions.around_allowed(system)
        varying = {w: (low, high) for w, (low, high) in system.disturbances.items() if low < high}
        held = replace(
            system.ideal,
            inputs=system.inputs | varying,
            disturbances={w: ends for w, ends in system.disturbances.items() if w not in varying},
            offline=system.offline | {w: low for w, (low, _) in varying.items()},
            tolerance={},
        )
        motion = regions.motion_in(held, box, [1] * len(box), np.inf)
        motion.sag = [0] * len(box)
        self.model = model = Geometry(Region(motion, regions.rows_of(planes, box, -regions.INSIDE)))
        n, m = len(box), len(system.inputs)
        cuts = np.cumsum([n, m, len(varying), 1])
        self.a, self.b, self.e, drift, self.rest = np.split(model.last[0], cuts, axis=1)
        low, high, offline = model.low[:m], model.high[:m], model.offline[:m]
        self.drift = drift[:, 0] + self.b @ (low + high) / 2
        self.b, self.offline = self.b * (high - low) / 2, (2 * offline - low - high) / (high - low)

    def hopeless(self, cycle: Cycle) -> bool:
        return len(cycle.moments) <= MAX_SETS and (self._drifts_away(cycle) or self._runs_out(cycle))

    def _runs_out(self, cycle: Cycle) -> bool:
        """Step backwards from the limits, keeping every state that some input may save, until none is left."""
        edges = moves(cycle, range(len(cycle.moments)))
        return shrink_sets(self.model, edges, self._update, EFFORT).empty

    def _update(self, rows: np.ndarray, mode: str, after: np.ndarray) -> np.ndarray | None:
        normals = after[:, :-1]
        gains = normals @ self.b
        rooms = after[:, -1] - normals @ self.drift - np.abs(normals @ self.e).sum(1)
        rooms += np.abs(normals @ self.rest).sum(1) + GENEROSITY
        rooms += {ANY: -np.abs(gains).sum(1), OFFLINE: -gains @ self.offline, RECOVERY: 0}[mode]
        claims = np.column_stack([normals @ self.a, gains * (mode == RECOVERY), rooms])
        n, parts = len(self.a), [claims]
        for column in claims[:, n:-1].T:  # two rows that ask opposite things of an input
            up, down = np.flatnonzero(column > 0), np.flatnonzero(column < 0)
            pairs = np.arange(len(up) * len(down))[:: 1 + len(up) * len(down) // MOST_PAIRS]
            i, j = up[pairs // max(len(down), 1)], down[pairs % max(len(down), 1)]
            share = (column[i] / (column[i] - column[j]))[:, None]
            parts.append((1 - share) * claims[i] + share * claims[j])
        claims = np.vstack(parts)
        claims = np.column_stack([claims[:, :n], claims[:, -1] + np.abs(claims[:, n:-1]).sum(1)])
        let_pass = 1e-5 * max(1, max(len(rows), len(after)) / 60) ** 5
        return self.model.cut(rows, claims[None], np.full((1, len(claims)), -let_pass))

    def _drifts_away(self, cycle: Cycle) -> bool:
        """Against one constant attack at every chance, the mean of a safe run's cycles is a safe closed orbit."""
        if cycle.budget is not None:
            return False
        modes, moment = dict[object, str](), cycle.start
        while moment not in modes:
            modes[moment], moment = eager_choice(cycle, moment)
        loop = list(modes.values())[list(modes).index(moment) :]
        (n, m), count, rows = self.b.shape, len(loop), self.model.region_rows
        each, following = sparse.eye(count), sparse.eye(count, k=1) + sparse.eye(count, k=1 - count)
        advance = sparse.kron(following, np.eye(n)) - sparse.kron(each, self.a)
        motion = sparse.hstack([advance, -sparse.kron(each, self.b)])
        no_inputs = sparse.csr_array((count * len(rows), count * m))
        inside = sparse.hstack([sparse.kron(each, rows[:, :-1]), no_inputs])
        within_region = optimize.LinearConstraint(inside, ub=np.tile(rows[:, -1] + GENEROSITY, count))
        slack, no_cost = np.abs(self.rest).sum(1) + GENEROSITY, np.zeros(count * (n + m))
        for corner in islice(product((-1.0, 1.0), repeat=m + self.e.shape[1]), MOST_ATTACKS):
            fixed, pushed = {ANY: corner[:m], OFFLINE: self.offline}, self.drift + self.e @ corner[m:]
            ends = [
                [*[side] * (count * n), *(u for mode in loop for u in fixed.get(mode, [side] * m))]
                for side in (-1, 1)
            ]
            least, most = np.tile(pushed - slack, count), np.tile(pushed + slack, count)
            constraints = [optimize.LinearConstraint(motion, least, most), within_region]
            bounds, options = optimize.Bounds(*ends), {"time_limit": SOLVER_SECONDS}
            result = optimize.milp(no_cost, constraints=constraints, bounds=bounds, options=options)
            if not result.success:  # SciPy gives one status to an infeasible problem and to a faulty one
                return result.message.startswith("The problem is infeasible")
        return False
