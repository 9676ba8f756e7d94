"""The search for a certificate. Nothing here is trusted: each result goes through the exact checker."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from shields.exact.certificate import Certificate, RateBounds
from shields.exact.checker import check
from shields.exact.cycle import MODES, RECOVERY, Cycle
from shields.exact.errors import SolverFailure
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.numeric import finite_limits
from shields.shield import Shield
from shields.synthesis import direct, ellipsoid
from shields.synthesis.bounds import closed_walls, prove_bounds
from shields.synthesis.trial import require_lasting
from shields.timing.retiming import retime
from shields.timing.search import refusal

Rounds = Iterator[list[Callable[[], RateBounds]]]


def rate_bounds(system: System, decay: Fraction = Fraction(0)) -> RateBounds:
    """Bounds on the constraints' own derivatives, with a constant policy. They serve every timing.

    A `decay` takes the place of the one that the equations suggest.
    """
    shapes = next(direct.shapes_of(system, system.safe))
    if decay:
        shapes = [shape._replace(decays=dict.fromkeys(MODES, decay)) for shape in shapes]
    return direct.bounds_with_policy(system, shapes, 0)


def synthesize(system: System, cycle: Cycle, *, advise: bool = True) -> Certificate:
    """A checked certificate, one that proves the domain invariant if any is found; or NotCertifiable."""
    search = _Search(system)
    certificate = search.best(cycle)
    if certificate is not None:
        return check(certificate).certificate
    if search.solver_failure is not None:
        raise search.solver_failure
    reasons = "; ".join(f"{method}, {reason}" for method, reason in search.reasons.items())
    lenient = (search.best(timing) for timing in milder_timings(cycle)) if advise else ()
    raise refusal(reasons, cycle, next((found.bounds for found in lenient if found), None), require_lasting)


def milder_timings(cycle: Cycle) -> list[Cycle]:
    """Timings that are easier to meet. Bounds found for one of them show which timings work."""
    if cycle.corrupted == 0:
        return []
    patient = replace(cycle, normal=max(cycle.normal, 400), budget=None)
    brief = tuple(p if p.mode == RECOVERY else p._replace(epochs=min(p.epochs, 1)) for p in cycle.phases)
    timings = dict.fromkeys([patient, replace(patient, corrupted=1, phases=brief)])
    return [timing for timing in timings if timing != cycle]


class _Search:
    def __init__(self, system: System) -> None:
        self.system = system
        self.reasons: dict[str, str] = {}
        self.solver_failure: SolverFailure | None = None

    def best(self, cycle: Cycle) -> Certificate | None:
        system = self.system
        closed, _ = closed_walls(system, system.safe)
        limits = [w.distance for w in system.walls if w.name not in closed and not system.saturates(w)]
        limits += system.domain
        own = "with the constraints as barriers"
        return (
            self.first(own, self.direct([*system.safe, *limits], cycle), cycle)
            or self.first("with a searched barrier", self.searched(cycle), cycle)
            or (self.first(own, self.direct(system.safe, cycle), cycle) if limits else None)
        )

    def direct(self, constraints: Sequence[Polynomial], cycle: Cycle) -> Rounds:
        for rivals, degree in direct.attempts(self.system, constraints, cycle):
            yield [partial(direct.bounds_with_policy, self.system, shapes, degree) for shapes in rivals]

    def searched(self, cycle: Cycle) -> Rounds:
        for shape, policy in ellipsoid.proposals(self.system, cycle):
            yield [partial(prove_bounds, self.system, [shape], policy)]

    def first(self, method: str, rounds: Rounds, cycle: Cycle) -> Certificate | None:
        """The best certificate of the first round that has one. Otherwise, note what failed."""
        reasons = []
        try:
            for rivals in rounds:
                found = []
                for attempt in rivals:
                    try:
                        certificate = retime(attempt(), cycle)
                        require_lasting(certificate)
                        found.append(certificate)
                    except SolverFailure as failure:
                        self.solver_failure = failure
                    except ValueError as reason:
                        reasons.append(str(reason))
                if found:
                    return max(found, key=certified_share) if len(found) > 1 else found[0]
        except ValueError as reason:
            reasons.append(str(reason))
        if reasons:
            self.reasons[method] = reasons[-1]
        return None


def certified_share(certificate: Certificate) -> float:
    """The certified starts' share of the domain's box, by sampling."""
    low, high = finite_limits(certificate.system)
    states = np.random.default_rng(0).uniform(low, high, (20_000, len(low)))
    return float(np.mean(Shield(certificate).margins(states, certificate.cycle.normal) >= 0))
