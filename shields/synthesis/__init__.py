"""The search for a certificate. Nothing here is trusted: each result goes through the exact checker."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, partial
from math import ceil

from shields.exact.certificate import Certificate, RateBounds
from shields.exact.cycle import MODES, RECOVERY, Cycle
from shields.exact.errors import InvalidCertificate, NotCertifiable, SolverFailure
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.shield import Shield, certified_share
from shields.synthesis import direct, ellipsoid
from shields.synthesis.bounds import closed_walls, prove_bounds
from shields.synthesis.polytopes.hopeless import Relaxed
from shields.synthesis.polytopes.places import Places
from shields.synthesis.progress import Progress
from shields.synthesis.reach import free_states, relative_degree
from shields.synthesis.rest import rest_point
from shields.synthesis.trial import DRIVES_OUT, require_lasting
from shields.timing.retiming import retime
from shields.timing.search import (
    envelope_test,
    nearest_feasible,
    recovery_name,
    refusal,
    timing_text,
    verdict,
    with_epochs,
)

OWN, POLYTOPES, ELLIPSOID = "with the constraints as barriers", "with polytopes", "with an ellipsoid"
NEARLY_ALL = 0.95  # of the allowed states: barriers that certify so many need no rival

Rounds = Iterator[list[Callable[[], RateBounds]]]


def rate_bounds(system: System, decay: Fraction = Fraction(0)) -> RateBounds:
    """Bounds on the constraints' own derivatives, with a constant policy. They serve every timing.

    A `decay` takes the place of the one that the equations suggest.
    """
    if not system.polynomial:
        raise NotCertifiable("barriers are for polynomial plants in continuous time")
    shapes = next(direct.shapes_of(system, system.safe))
    if decay:
        shapes = [shape._replace(decays=dict.fromkeys(MODES, decay)) for shape in shapes]
    return direct.bounds_with_policy(system, shapes, 0)


def synthesize(system: System, cycle: Cycle, *, advise: bool = True) -> Certificate:
    """Search for a certificate, and check it.

    It proves the domain invariant if it can. Raises NotCertifiable if none is found.

    Args:
        system: The plant.
        cycle: The timing of attacks and recoveries.
        advise: Whether a refusal goes on to look for a timing that works, which takes longer.
    """
    progress = Progress()
    # A range is kept where that can be done, even if nothing depends on its state.
    unlimited = [x for x, ends in system.states.items() if None in ends]
    search = _Search(replace(system, left_out=free_states(system, unlimited)), progress)
    certificate, free = search.best(cycle), free_states(system, system.states)
    if certificate is None and free != search.whole.left_out:
        search = _Search(replace(system, left_out=free), progress)
        certificate = search.by_polytopes(cycle)
    if certificate is not None:
        return certificate
    if search.solver_failure is not None:
        raise search.solver_failure
    try:
        rest_point(system)
    except NotCertifiable as nothing_allowed:  # no timing can help
        raise NotCertifiable(
            f"No certificate found: {nothing_allowed}. Each of `safe` must stay >= 0."
        ) from None
    reasons = [f"{method}, {reason}" for method, reason in search.reasons.items()]
    if impossible := search.hopeless(cycle):  # only this one adds something: the domain is to blame
        reasons = [reason for reason in reasons if DRIVES_OUT in reason]
    if advise and cycle.corrupted:
        progress.announce(
            f"{verdict(reasons, system, cycle, impossible).rstrip()}\nLooking for a timing that works."
        )
    raise refusal(reasons, system, cycle, search.advice(cycle) if advise else None, impossible, advise)


def milder_timings(cycle: Cycle) -> list[Cycle]:
    """Timings that are easier to meet. Bounds found for one of them show which timings work."""
    if cycle.corrupted == 0:
        return []
    patient = replace(cycle, normal=max(cycle.normal, 400), budget=None)
    timings = dict.fromkeys([patient, _brief(patient, 1)])
    return [timing for timing in timings if timing != cycle]


def _brief(cycle: Cycle, most: int) -> Cycle:
    """With attacks of one epoch, and at `most` so many in each phase that is not healthy."""
    phases = tuple(p if p.mode == RECOVERY else p._replace(epochs=min(p.epochs, most)) for p in cycle.phases)
    return replace(cycle, corrupted=1, phases=phases)


class _Search:
    def __init__(self, system: System, progress: Progress) -> None:
        self.whole, self.system, self.progress = system, replace(system, left_out=()), progress
        self.core = core = system.in_proof  # only polytopes leave states out
        self.reasons: dict[str, str] = {}
        self.solver_failure: SolverFailure | None = None
        self.hopeless = cache(self._hopeless)
        # Polytopes keep every state between two limits, so where one has none, barriers do better.
        self.two_sided = not system.polynomial or all(None not in ends for ends in core.states.values())

    @cached_property
    def polytopes(self) -> Places:
        return Places(self.whole, self.progress)

    @cached_property
    def relaxed(self) -> Relaxed | None:
        with suppress(InvalidCertificate, NotCertifiable):
            return Relaxed(self.core)
        return None

    def _hopeless(self, cycle: Cycle) -> bool:
        return self.relaxed is not None and self.relaxed.hopeless(cycle)

    def best(self, cycle: Cycle, polytopes: bool = True) -> Certificate | None:
        system, limits = self.system, list(self.system.domain)
        if not system.polynomial:
            return self.by_polytopes(cycle)
        closed, _ = closed_walls(system, system.safe)
        limits[:0] = [w.distance for w in system.walls if w.name not in closed and not system.saturates(w)]
        kept = [*system.safe, *limits]
        # A chain's policy drives its barrier up for ever, which a box has no room for unless it saturates.
        boxed = self.two_sided and not system.saturations
        futile = boxed and any(relative_degree(system, h) != 1 for h in kept)
        best = None if futile else self.first(OWN, self.direct(kept, cycle), cycle)
        if polytopes and self.two_sided and (share := _share(best)) < NEARLY_ALL:
            rival = self.by_polytopes(cycle)
            best = rival if best is None or _share(rival) > 1.02 * share else best
        if best is None and not self.hopeless(cycle):
            best = self.first(ELLIPSOID, self.searched(cycle), cycle)
        return best or (self.first(OWN, self.direct(system.safe, cycle), cycle) if limits else None)

    def by_polytopes(self, cycle: Cycle) -> Certificate | None:
        self.progress.begin("asking whether any controller can be safe")
        if self.hopeless(cycle):
            return None
        self.progress.begin(f"searching {POLYTOPES}")
        try:
            certificate = self.polytopes.certificate(cycle)
            self.progress.begin("checking the certificate")
            return Shield(certificate).certificate
        except SolverFailure as failure:
            self.solver_failure = failure
        except ValueError as reason:
            free = ", ".join(x for x, ends in self.core.states.items() if None in ends)
            hint = f". They need limits on {free} too"
            self.reasons[POLYTOPES] = str(reason) + hint * bool(free)
        return None

    def advice(self, cycle: Cycle) -> Cycle | None:
        """A timing near this one for which `best` finds a certificate."""
        few, name = len(self.core.states) <= 2, recovery_name(cycle)
        brief = 0.75 if len(self.core.states) == 3 else 0.25  # of the patience, which is short for three

        def certified(timing: Cycle, patience: float = brief) -> bool:
            # With more states a try takes seconds, so none goes to a shorter recovery than was asked for.
            if timing == cycle or (not few and timing.timing[name] < cycle.timing[name]):
                return False
            self.progress.begin(f"looking for a timing that works: {timing_text(timing)}")
            with suppress(ValueError, SolverFailure):
                hopeless = few and self.hopeless(timing)
                return not hopeless and self.polytopes.first(timing, patience) is not None
            return False

        remedy = nearest_feasible(certified, cycle, 0.02 if few else 0.5) if self.two_sided else None
        if self.two_sided and not remedy and cycle.corrupted:  # a curved plant may need the whole search
            briefest = _brief(cycle, 0)
            lengths = (12, 100) if few else (12,)
            timings = (with_epochs(briefest, name, max(cycle.timing[name], epochs)) for epochs in lengths)
            remedy = next((timing for timing in timings if certified(timing, 1)), None)
        if not self.system.polynomial or (remedy and not self.system.saturations):
            return remedy
        rivals = [timing for timing in (remedy, self._advice_by_barriers(cycle)) if timing]
        return min(rivals, key=lambda t: (-t.corrupted, t.timing[recovery_name(t)]), default=None)

    def _advice_by_barriers(self, cycle: Cycle) -> Cycle | None:
        """Barriers for a milder timing show how far it can be tightened. A search there may find others, so try it."""
        lenient = (self.best(timing, polytopes=False) for timing in milder_timings(cycle))
        found = next(filter(None, lenient), None)
        if found is None or (nearest := nearest_feasible(envelope_test(found.bounds), cycle)) is None:
            return None
        name = recovery_name(cycle)
        for factor in (1, 1.2, 1.6):
            with suppress(ValueError):
                timing = with_epochs(nearest, name, ceil(factor * nearest.timing[name]))
                if timing != cycle and self.best(timing, polytopes=False):
                    return timing
        return found.cycle

    def direct(self, constraints: Sequence[Polynomial], cycle: Cycle) -> Rounds:
        for rivals, degree in direct.attempts(self.system, constraints, cycle):
            yield [partial(direct.bounds_with_policy, self.system, shapes, degree) for shapes in rivals]

    def searched(self, cycle: Cycle) -> Rounds:
        for shape, policy in ellipsoid.proposals(self.system, cycle):
            yield [partial(prove_bounds, self.system, [shape], policy)]

    def first(self, method: str, rounds: Rounds, cycle: Cycle) -> Certificate | None:
        """The best certificate of the first round that has one. Otherwise, note what failed."""
        reasons = []
        self.progress.begin(f"searching {method}")
        try:
            for rivals in rounds:
                found = []
                for attempt in rivals:
                    self.progress.tried()
                    try:
                        certificate = retime(attempt(), cycle)
                        require_lasting(certificate)
                        found.append(certificate)
                    except SolverFailure as failure:
                        self.solver_failure = failure
                    except ValueError as reason:
                        reasons.append(str(reason))
                if found:  # the shield checks it, and refuses one that floats cannot run
                    shields = list(map(Shield, found))
                    return (max(shields, key=certified_share) if found[1:] else shields[0]).certificate
        except ValueError as reason:
            reasons.append(str(reason))
        if reasons:
            self.reasons[method] = reasons[-1]
        return None


def _share(certificate: Certificate | None) -> float:
    return (certificate and Shield(certificate).share) or 0.0
