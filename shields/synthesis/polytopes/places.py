"""Where to search for polytopes: in all that is allowed, and failing that, in a small box at each rest point."""

from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg

from shields.exact.certificate import Certificate
from shields.exact.cycle import RECOVERY, Cycle
from shields.exact.errors import NotCertifiable
from shields.exact.system import System
from shields.numeric import error_bounds, limits, stand_in
from shields.runtime.rounding import LOST_DIGITS
from shields.synthesis.polytopes.regions import around_allowed
from shields.synthesis.polytopes.search import Search, Trial
from shields.synthesis.progress import Progress
from shields.synthesis.rest import Rest, other_rest_points, rest_point

PROBING = 0.3  # of the first search's effort, for all the small boxes
SMALL, GROWN = (8, 24, 3), (100, 24)  # a box holds what the plant can reach in the time of so many attacks
MOST_EPOCHS = 10_000


class Places:
    """Effort is counted as in `Geometry`."""

    def __init__(self, system: System, progress: Progress) -> None:
        self.whole, self.system, self.progress = system, system.in_proof, progress
        self.main = Search(system, progress, rest_point(self.system))
        self._searches: dict[bytes, Search] = {}

    def first(self, cycle: Cycle, patience: float = 1) -> tuple[Search, Trial] | None:
        """Any design that works. More `patience` finds one wherever less does."""
        if trial := self.main.first(cycle, patience):
            return self.main, trial
        if self.main.reason == LOST_DIGITS:  # a small box would hide that the simulator misjudges the rest
            return None
        left = patience * PROBING * self.main.patience
        for attacks, rest in product(SMALL, self._rests):
            search = self._around(rest, _moved(self.system, rest, cycle, attacks))
            before = search.spent
            with suppress(NotCertifiable):
                if search is not self.main and (
                    trial := search.widest(cycle, [np.ones((2, search.n))], left)
                ):
                    return search, trial
            if (left := left - (search.spent - before)) <= 0:
                break
        return None

    def certificate(self, cycle: Cycle) -> Certificate:
        """It is still to be checked."""
        if (found := self.first(cycle)) is None:
            self.progress.begin("searching again, more thoroughly")
            if (last := self.main.first(cycle, thorough=True)) is None:
                raise NotCertifiable(self.main.reason)
            found = self.main, last
        search, trial = found if found[0] is self.main else self._grown(cycle, *found)
        return search.certificate(cycle, trial)

    def _grown(self, cycle: Cycle, small: Search, trial: Trial) -> tuple[Search, Trial]:
        """A small box shows that its rest point is worth a search in a large one."""
        self.progress.begin("growing the region that was found")
        limited = [any(x in h.variables for h in self.system.safe) for x in self.system.states]
        boxes = [_moved(self.system, small.rest, cycle, attacks) for attacks in GROWN]
        boxes = [sized for box in boxes for sized in (np.where(limited, np.inf, box), box)]
        for search in dict.fromkeys(
            self._around(small.rest, box) for box in (np.full(small.n, np.inf), *boxes)
        ):
            with suppress(NotCertifiable):
                larger = search.widest(cycle, search.reaches[::-1])
                if larger and larger.share * search.volume > trial.share * small.volume:
                    return search, larger
        return small, trial

    @cached_property
    def _rests(self) -> list[Rest]:
        """The most stable come first."""
        rests = [self.main.rest, *other_rest_points(self.system)]
        growths = [
            np.abs(np.linalg.eigvals(_linear_step(self.system, rest)[0])).max().round(3) for rest in rests
        ]
        return [rests[i] for i in np.argsort(growths, kind="stable")]

    def _around(self, rest: Rest, radii: np.ndarray) -> Search:
        widths = np.ptp(limits(around_allowed(self.system).box), axis=0)
        radii = np.where((radii > 0) & (radii < widths / 3), radii, widths)
        if rest is self.main.rest and (radii == widths).all():
            return self.main
        key = rest.state.tobytes() + radii.tobytes()
        return self._searches.setdefault(key, Search(self.whole, self.progress, rest, radii))


def _linear_step(system: System, rest: Rest) -> tuple[np.ndarray, np.ndarray]:
    """An epoch near rest: its matrix on the states, and that on the inputs and disturbances in half ranges."""
    drivers, flows = system.inputs | system.disturbances, stand_in(system, rest.state).dynamics.values()
    point = [*rest.state, *rest.trim, *np.mean(limits(system.disturbances), axis=0)]
    at = dict(zip(system.box, point, strict=True))
    slopes = np.array([[float(flow.derivative(name).at(at) * system.epoch) for name in at] for flow in flows])
    n, square = len(slopes), np.pad(slopes, [(0, len(drivers)), (0, 0)])
    with np.errstate(all="ignore"):
        step = np.nan_to_num(np.eye(len(square)) + square if system.discrete else linalg.expm(square))
    step = step.clip(-1e100, 1e100)  # a plant that fast has no small box anyway
    return step[:n, :n], step[:n, n:] * np.ptp(limits(drivers), axis=0) / 2


def _moved(system: System, rest: Rest, cycle: Cycle, attacks: int) -> np.ndarray:
    """How far each state can be driven from rest in the time of so many attacks, by the linear model."""
    attack = cycle.corrupted + sum(phase.epochs for phase in cycle.phases if phase.mode != RECOVERY)
    (step, pushed), total = _linear_step(system, rest), attacks * error_bounds(system)
    with np.errstate(all="ignore"):
        for _ in range(min(attacks * max(attack + system.effective_sensors.delay, 1), MOST_EPOCHS)):
            total, pushed = total + np.abs(pushed).sum(1), step @ pushed
    return total
