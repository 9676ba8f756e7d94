"""The sweep over c for one timing. What it solves does not depend on the timing, and is kept."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice, product
from typing import Any

import numpy as np

from shields.exact.cycle import RECOVERY, Cycle
from shields.exact.errors import InvalidCertificate, NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.level_set.certificate import Corner, LevelSet, LevelSetCertificate, SoftConstraint
from shields.level_set.checker import check_timing
from shields.level_set.claims import allowed_region, chain_of
from shields.level_set.course import follow
from shields.level_set.rates import Policy, RateProgram, Recovery
from shields.level_set.samples import Samples
from shields.numeric import rounded

MAX_GRID = 600  # corners in a sweep
SOLVES_PER_TIMING = 3
WORTH_SOLVING = 1.05  # the factor by which samples must promise to beat the bound that serves every c
GAINS = (Fraction(1, 10), Fraction(1))  # Simplex's alpha, in units of 1 / epoch

Corners = tuple[Corner, ...]  # by constraint


class Designer:
    """Finds what is not given of c and the policy. Its certificates are still to be checked."""

    def __init__(
        self,
        system: System,
        c: Corners | None = None,
        policy: Policy | None = None,
        soft: SoftConstraint | None = None,
    ) -> None:
        self.system, self.c, self.policy, self.soft = system, c, policy, soft
        try:
            self.chains = [chain_of(system, constraint) for constraint in system.safe]
        except InvalidCertificate as reason:
            raise NotCertifiable(f"No level set exists: {reason}.") from None
        degrees = [len(chain.levels) for chain in self.chains]
        if c is not None and ([len(corner) for corner in c] != degrees or min(map(min, c)) < 0):
            raise ValueError(
                "c: expected a level of 0 or more for each derivative below the relative degree, which is "
                + " and ".join(f"{r} for {h}" for r, h in zip(degrees, system.safe, strict=True))
            )
        where = allowed_region(system, soft)
        self.program = RateProgram(system, self.chains, where)
        if policy:
            self.program.within_limits(policy)  # no c can mend that
        self.samples = Samples(system, self.chains, where)
        self._solved: dict[tuple[bool, bool, Corners | None, Fraction], Recovery | str] = {}
        self._hopes: dict[tuple[int, bool], list[tuple[Corner, float]]] = {}
        self._slopes = [self._grid(number, 1) for number in range(len(self.chains))]

    def feasible(self, cycle: Cycle) -> bool:
        try:
            self.certificate(cycle)
        except NotCertifiable:
            return False
        return True

    def certificate(self, cycle: Cycle) -> LevelSetCertificate:
        """With the first c of the sweep that works, or NotCertifiable."""
        if self.policy and cycle.coasting_phase and self.policy != self._policy(cycle):
            raise NotCertifiable(f"no recovery follows {cycle.coasting_phase}, so the policy never acts")
        try:
            return self._complete(cycle, self.c, Fraction(0), self._recovery(cycle, None, Fraction(0)))
        except NotCertifiable as error:
            reason = str(error)
        for corners, alpha in self._worth_solving(cycle):
            with suppress(NotCertifiable):
                return self._complete(cycle, corners, alpha, self._recovery(cycle, corners, alpha))
        if cycle.corrupted and self._own_bounds_promise_more(cycle):
            reason = "no c was found from which the plant rides out an attack and returns to A in time"
        raise NotCertifiable(reason)

    def _policy(self, cycle: Cycle) -> Policy | None:
        offline = {u: Polynomial.of(value) for u, value in self.system.offline.items()}
        return offline if cycle.coasting_phase else self.policy

    def _recovery(self, cycle: Cycle, corners: Corners | None, alpha: Fraction) -> Recovery:
        """The SOS program's answer for these corners, or with None for all."""
        attacked, policy = cycle.corrupted > 0, self._policy(cycle)
        key = (attacked, cycle.coasting_phase is not None, corners, alpha)
        if key not in self._solved:
            try:
                if corners is None:
                    self._solved[key] = self.program.everywhere(policy, attacked)
                else:
                    self._solved[key] = self.program.at(corners, alpha, policy, attacked)
            except (InvalidCertificate, NotCertifiable) as reason:
                self._solved[key] = str(reason)
        answer = self._solved[key]
        if isinstance(answer, str):
            raise NotCertifiable(answer)
        return answer

    def _complete(
        self, cycle: Cycle, corners: Corners | None, alpha: Fraction, recovery: Recovery
    ) -> LevelSetCertificate:
        """Run the timing argument, from the given corners or from the first that suit."""
        level_sets, cost = [], Fraction(0)
        for number, chain in enumerate(self.chains):
            s = {**self._attack_bounds(cycle, number), RECOVERY: recovery.bounds[number]}
            c = corners[number] if corners else self._first_corner(cycle, number, s)
            level_sets.append(LevelSet(c, s, alpha))
            try:
                cost += check_timing(chain, level_sets[-1], cycle, self.system.epoch, self.soft)[1]
            except InvalidCertificate as reason:
                raise NotCertifiable(str(reason)) from None
        if self.soft and cost > self.soft.budget:
            raise NotCertifiable(f"a cycle may cost {float(cost):.4g}, which is over the budget")
        witness = self.samples.witness([level_set.c for level_set in level_sets])
        if witness is None:
            raise NotCertifiable("no state of the domain was found to lie in A")
        proofs = {**(self.program.under_attack[1] if cycle.corrupted else {}), **recovery.proofs}
        return LevelSetCertificate(
            self.system, cycle, recovery.policy, tuple(level_sets), witness, proofs, self.soft
        )

    def _attack_bounds(self, cycle: Cycle, number: int) -> dict[str, Fraction]:
        return self.program.under_attack[0][number] if cycle.corrupted else {}

    def _grid(self, number: int, first: int) -> list[Corner]:
        """Values for c[first:], the low ones first. Ladders are thinned to fit, but keep their ends."""
        ladders = [self.samples.ladder(number, i) for i in range(first, len(self.chains[number].levels))]
        most = MAX_GRID ** (1 / max(1, len(ladders)))
        thinned = [sorted({ladder[0], *ladder[:: -int(np.ceil(len(ladder) / most))]}) for ladder in ladders]
        places = sorted(product(*(range(len(ladder)) for ladder in thinned)), key=sum)
        return [tuple(ladder[i] for ladder, i in zip(thinned, place, strict=True)) for place in places]

    def _trial(self, cycle: Cycle, number: int, c: Corner, s: dict[str, Any]) -> tuple[float, bool] | None:
        """In floats: h's least value in a cycle, and whether the cost fits. None if A is not regained."""
        if not cycle.corrupted:
            return float(c[0]), True
        cap, start = self.chains[number].cap, tuple(map(float, c))
        bounds = {mode: float(bound) for mode, bound in s.items()}
        floats: Any = (start, bounds, cap and float(cap), cycle, float(self.system.epoch))
        try:
            course = follow(*floats)
        except InvalidCertificate:
            return None
        # Round numbers often tie, and the exact check settles a tie.
        ends = np.array(course.ends)
        if np.any(ends < np.array(start) - 1e-12 * np.abs(ends).max(initial=1)):
            return None
        fits = not self.soft or course.cost(self.soft.cost) * len(self.chains) <= self.soft.budget
        return float(course.lowest), fits

    def _first_corner(self, cycle: Cycle, number: int, s: dict[str, Fraction]) -> Corner:
        """Sweep c[1:]. Raising c[0] only shifts h, so its least value follows from the deepest dip."""
        chain, depth = self.chains[number], float(self.soft.depth) if self.soft else 0.0
        lowest: Corner = (Fraction(0),) * len(chain.levels)
        if s[RECOVERY] <= 0 or (chain.cap is not None and chain.cap <= 0):
            return lowest  # no c works, and the exact check says why
        reason = f"the recovery is too short to bring {chain.levels[0]} back to A, whatever c is"
        heights = self.samples.ladder(number, 0)
        for slopes in self._slopes[number]:
            trial = self._trial(cycle, number, (Fraction(0), *slopes), s)
            if trial is None:
                continue
            reason = f"no level set in the domain has room for the dip of {chain.levels[0]} in one cycle"
            need = -trial[0] - depth
            least = rounded(need * 1.006, 3) if need > 0 else Fraction(0)
            for height in [least, *(height for height in heights if height > least)]:
                c = (height, *slopes)
                if not self.samples.inside(number, c).any():
                    break
                if height + depth > 0 and (not self.soft or self._passes(cycle, number, c, s)):
                    return c
            reason += " within the budget" if self.soft else ""
        raise NotCertifiable(reason)

    def _passes(self, cycle: Cycle, number: int, c: Corner, s: dict[str, Any]) -> bool:
        trial = self._trial(cycle, number, c, s)
        depth = self.soft.depth if self.soft else 0
        return trial is not None and trial[1] and trial[0] > 1e-9 * c[0] - depth

    def _worth_solving(self, cycle: Cycle) -> Iterator[tuple[Corners, Fraction]]:
        """Corners at which, by the samples, a solve of their own might succeed."""
        numbers = range(len(self.chains))
        if not cycle.corrupted:
            for alpha in (gain / self.system.epoch for gain in GAINS):
                kept = (self._may_be_kept(cycle, number, alpha) for number in numbers)
                yield from ((c, alpha) for c in islice(zip(*kept, strict=False), SOLVES_PER_TIMING))
        elif self._own_bounds_promise_more(cycle):
            suited = (self._suited(cycle, number) for number in numbers)
            yield from ((c, Fraction(0)) for c in islice(zip(*suited, strict=False), SOLVES_PER_TIMING))

    def _own_bounds_promise_more(self, cycle: Cycle) -> bool:
        hopes = [[hope for _, hope in self._recovery_hopes(cycle, n)] for n in range(len(self.chains))]
        shared = [Fraction(0)] * len(hopes)
        with suppress(NotCertifiable):
            shared = self._recovery(cycle, None, Fraction(0)).bounds
        return all(hopes) and any(max(h) > WORTH_SOLVING * s for h, s in zip(hopes, shared, strict=True))

    def _suited(self, cycle: Cycle, number: int) -> Iterator[Corner]:
        bounds, hopes = self._attack_bounds(cycle, number), self._recovery_hopes(cycle, number)
        return (c for c, hope in hopes if self._passes(cycle, number, c, {**bounds, RECOVERY: hope}))

    def _candidates(self, number: int) -> Iterator[tuple[Corner, np.ndarray]]:
        """Corners whose level set is not empty, each with the samples in it."""
        cap = self.chains[number].cap
        for c in [self.c[number]] if self.c else self._grid(number, 0):
            inside = self.samples.inside(number, c)
            if inside.any() and (c[0] > 0 or self.soft) and (cap is None or c[-1] < cap):
                yield c, inside

    def _recovery_hopes(self, cycle: Cycle, number: int) -> list[tuple[Corner, float]]:
        """Corners with the least sampled rate outside their level set, which no proof can beat."""
        key = (number, cycle.coasting_phase is not None)
        if key not in self._hopes:
            rates = self.samples.best_rates(number, self._policy(cycle))
            most = rates.max(initial=0)
            hopes = [(c, rates[~inside].min(initial=most)) for c, inside in self._candidates(number)]
            self._hopes[key] = [(c, float(hope)) for c, hope in hopes if hope > 0]
        return self._hopes[key]

    def _may_be_kept(self, cycle: Cycle, number: int, alpha: Fraction) -> Iterator[Corner]:
        """Corners at which no sample refutes the invariance condition."""
        rates, top = self.samples.best_rates(number, self._policy(cycle)), self.samples.levels[number][-1]
        for c, inside in self._candidates(number):
            if (rates + float(alpha) * (top - float(c[-1])))[inside].min() > 0:
                yield c
