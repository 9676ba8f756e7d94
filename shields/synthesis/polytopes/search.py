"""The search around one rest point, for the region and the policy whose polytopes hold the most starts."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import linalg

from shields.exact.certificate import Certificate, RateBounds
from shields.exact.cycle import RECOVERY, Cycle
from shields.exact.errors import InvalidCertificate, NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import Region, moves, region_claims
from shields.exact.positivity import Proof
from shields.exact.sets import MAX_SETS
from shields.exact.system import System
from shields.numeric import limits, rounded
from shields.synthesis.polytopes import regions, sets
from shields.synthesis.polytopes.geometry import Geometry
from shields.synthesis.polytopes.proofs import completed, scaled_policy
from shields.synthesis.progress import Progress
from shields.synthesis.rest import Rest
from shields.synthesis.sos import prove

# Of the input against the state, in a regulator; the likeliest first.
PRICES = (1, 100, 0.1, 10, 0.01, 1e-3, 1e-5)
NEAREST = 2
MOST_NUMBERS = 700_000  # about so many multipliers fill the file, and take the checker a few seconds
# The effort for finding any sets, with up to two states, with three and with more: at first, and before a refusal.
PATIENCE, THOROUGH = (4.0, 6.0, 25.0), (4.0, 25.0, 25.0)
# With up to two states and with more: the effort for one design, and for larger sets once any are found.
ONE_DESIGN, POLISHING = (4 / 3, 25 / 3), (4.0, 10.0)
NO_POLICY = "no policy was found whose sets last through the attacks"


@dataclass(frozen=True, eq=False)
class Design:
    reach: np.ndarray  # [side, state]: the share of the way from the rest point to the allowed box's wall
    gains: np.ndarray  # [input, state and then 1], in units of the allowed box, and from the rest point
    recovery: int
    fineness: float = sets.FINENESS
    rows: int = sets.USUAL_ROWS


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    model: Geometry
    set_of: tuple[int, ...]
    outcome: sets.Outcome
    share: float  # of the allowed box, that starts take as readings

    @property
    def score(self) -> tuple[float, bool, int]:
        return self.share, self.outcome.sets is not None, self.outcome.updates * self.outcome.empty


class Search:
    """It serves several timings, and keeps within `radii` of the rest point. Effort is counted as in `Geometry`."""

    def __init__(
        self, system: System, progress: Progress, rest: Rest, radii: np.ndarray | None = None
    ) -> None:
        self.whole, system = system, system.in_proof
        self.system, self.progress, self.rest, self.radii = system, progress, rest, radii
        self.n, self.m = len(system.states), len(system.inputs)
        self.patience, self.thorough = (
            efforts[min(max(self.n - 2, 0), 2)] for efforts in (PATIENCE, THOROUGH)
        )
        self.bent = np.isin(list(system.states), regions.bent_states(system))
        self.spent, self._deadline, self.reason = 0.0, 0.0, NO_POLICY
        self._models: dict[bytes, Geometry | None] = {}
        self._no_model = ""
        self._failed: dict[tuple[object, ...], tuple[Trial, float]] = {}  # with its effort

    @cached_property
    def allowed(self) -> regions.Allowed:
        """The samples that place its planes may miss a part of a curved constraint, so smaller ones stand by."""
        for back in (0.02, 0.06, 0.15, 0.3):
            allowed = regions.within_allowed(self.system, self.rest.state, back, self.radii)
            with suppress(NotCertifiable):
                self._region_proofs(allowed.box, regions.rows_of(allowed.planes, allowed.box))
                return allowed
        raise NotCertifiable("no convex region was proved to lie within the constraints")

    @cached_property
    def reaches(self) -> list[np.ndarray]:
        return regions.narrowings(self.system, self.allowed.box, self.rest.state)

    @property
    def volume(self) -> float:
        return float(np.ptp(limits(self.allowed.box), axis=0).prod())

    def _region_proofs(self, box: regions.Box, rows: tuple[tuple[int, ...], ...]) -> dict[str, Proof]:
        claims = region_claims(self.system, box, rows)
        return {name: proof for claim in claims for name, proof in prove(claim).items()}

    def first(self, cycle: Cycle, patience: float = 1, thorough: bool = False) -> Trial | None:
        """Any design that works. More `patience` only goes on longer, so it finds whatever less would.

        A `thorough` search tries every policy in every region, and takes no short cut.
        """
        effort = patience * (self.thorough if thorough else self.patience)
        self._deadline, best, self.reason, trials = self.spent + effort, None, NO_POLICY, list[Trial]()
        for design in self._starts(cycle, [] if thorough else trials):
            trial = self._try(cycle, design)
            # Each epoch of a recovery turns the sides, and so adds to them.
            crowded = trial and not (trial.outcome.sets or trial.outcome.empty or thorough)
            if crowded and self.n > 3 and max(cycle.timing.values()) > sets.BRIEF_RECOVERY:
                trial = self._try(cycle, replace(design, recovery=sets.BRIEF_RECOVERY))
            trials += [trial] if trial else []
            best = max(trials, key=attrgetter("score"), default=None)
            if (best and best.share) or self.spent > self._deadline:
                break
        else:  # designs are cheap here, so there is time to vary the best
            self._deadline = max(self._deadline, self.spent + effort / 2)
        for better in self._improvements(cycle, best) if best and not best.share else ():
            if best and better.outcome.updates > 1.3 * best.outcome.updates:  # it is coming nearer fast
                self._deadline = max(self._deadline, self.spent + effort / 2)
            if (best := better).share:
                break
        if best is None:
            self.reason = self._no_model
        elif best.outcome.sets and not best.share:
            self.reason = "no reading proves that a state has room for one full attack"
        return best if best and best.share else None

    def widest(self, cycle: Cycle, reaches: Sequence[np.ndarray], effort: float = np.inf) -> Trial | None:
        """A quick look at the likeliest policies. It goes on through ever wider regions for as long as that gains."""
        best, last = None, self.spent + effort
        for number, reach in enumerate(reaches):
            regulators = (self._regulator(reach, price) for price in PRICES[:3] if self.spent < last)
            designs = (Design(reach, g, sets.recoveries(cycle)[0]) for g in regulators if g is not None)
            trial = next(
                (t for design in designs if (t := self._try(cycle, design, last - self.spent)) and t.share),
                None,
            )
            if trial and (best is None or trial.share > best.share):
                best = trial
            elif best or number > 0:
                break
        return best

    def certificate(self, cycle: Cycle, best: Trial) -> Certificate:
        """From a design that works, after a search for a better one. It is still to be checked."""
        self._deadline = self.spent + POLISHING[self.n > 2]
        for vary in (self._other_reaches, self._other_prices):
            for design in vary(best.design):
                trial = self._try(cycle, design) if self.spent < self._deadline else None
                best = trial if trial and trial.share > best.share else best
        *_, best = best, *self._improvements(cycle, best)
        changes: list[dict[str, Any]] = [{"fineness": sets.FINENESS / 3, "rows": 2 * sets.USUAL_ROWS}]
        changes += [{"recovery": n} for n in sets.recoveries(cycle) if n > best.design.recovery]
        for change in changes:
            trial = self._try(cycle, replace(best.design, **change))
            if trial and trial.share > 1.05 * best.share:
                best = trial
        region, policy = best.model.region, self._policy(best.design)
        box = dict(region.motion.box)
        bounds = RateBounds(self.whole, policy, (), {}, self._region_proofs(box, region.limits), box)
        return completed(bounds, cycle, best.model, best.set_of, best.outcome.sets or ())

    def _starts(self, cycle: Cycle, trials: Sequence[Trial]) -> Iterator[Design]:
        """The less likely policies are tried only in the regions where the `trials` so far came nearest."""
        recoveries, reaches = sets.recoveries(cycle), self.reaches
        for prices in (PRICES[:3], PRICES[3:]):
            for recovery, reach, price in product(recoveries, reaches, prices):
                if (gains := self._regulator(reach, price)) is not None:
                    yield Design(reach, gains, recovery)
            ranked = sorted(trials, key=attrgetter("score"), reverse=True)
            nearest = list(dict.fromkeys(id(trial.design.reach) for trial in ranked))[:NEAREST]
            reaches = [reach for reach in reaches if id(reach) in nearest] or reaches
        # No regulator exists if the inputs cannot move a state that is at rest by itself.
        for reach in reaches:
            yield Design(reach, np.zeros((self.m, self.n + 1)), recoveries[-1])

    def _other_prices(self, design: Design) -> Iterator[Design]:
        for price in PRICES:
            gains = self._regulator(design.reach, price)
            if gains is not None and not np.array_equal(gains, design.gains):
                yield replace(design, gains=gains)

    def _other_reaches(self, design: Design) -> Iterator[Design]:
        narrower = [reach for reach in self.reaches if reach.sum() < design.reach.sum()]
        return (replace(design, reach=reach) for reach in narrower[:3])

    def _improvements(self, cycle: Cycle, best: Trial) -> Iterator[Trial]:
        """A pattern search: each change in turn, again while it gains, and then smaller changes."""
        for size in (0.5, 0.2):
            for _ in range(3):
                before = best
                for kind, place in self._changes():
                    for step in (size, -size):
                        begun = best
                        while self.spent < self._deadline and best.share < 0.99:
                            design = _changed(best.design, kind, place, step)
                            trial = design and self._try(cycle, design)
                            if not trial or trial.score <= (1.002 * best.share, *best.score[1:]):
                                break
                            yield (best := trial)
                        if best is not begun:
                            break
                if best is before or best.share < 1.01 * before.share:
                    break

    def _changes(self) -> list[tuple[str, tuple[int, int]]]:
        return [
            *(("reach", (side, int(i))) for i in np.flatnonzero(self.bent) for side in (0, 1)),
            *(("offset", (u, self.n)) for u in range(self.m)),
            *(("gain", (u, i)) for u in range(self.m) for i in range(self.n)),
        ]

    def _regulator(self, reach: np.ndarray, price: float) -> np.ndarray | None:
        """The linear-quadratic regulator of the rest point's cell."""
        if (model := self._model(reach)) is None:
            return None
        low, high = limits(model.region.motion.box)
        rest = (2 * self.rest.state - low - high) / (high - low)
        last = model.last[np.abs(model.boxes.mean(2) - rest).sum(1).argmin()]
        a, b, prices = last[:, : self.n], last[:, self.n : self.n + self.m], price * np.eye(self.m)
        # A little discounting gives a solution where a state at the edge of stability cannot be moved.
        a = a * (1 - 1e-7)
        try:
            cost = linalg.solve_discrete_are(a, b, np.eye(self.n), prices)
        except (linalg.LinAlgError, ValueError):
            return None
        gains = -np.linalg.solve(prices + b.T @ cost @ b, b.T @ cost @ a)
        widths = np.ptp(limits(self.allowed.box), axis=0)
        return np.column_stack([gains * widths / (high - low), np.zeros(self.m)])

    def _policy(self, design: Design) -> dict[str, Polynomial]:
        """In the user's units, and in short decimals."""
        radii = np.ptp(limits(self.allowed.box), axis=0) / 2
        places = zip(self.system.states, self.rest.state, radii, strict=True)
        offsets = [Polynomial.variable(x) - rounded(at, 4, radius) for x, at, radius in places]
        policy = {}
        laws = zip(self.system.inputs.items(), self.rest.trim, design.gains, strict=True)
        for (u, (low, high)), trim, (*gains, offset) in laws:
            half = float(high - low) / 2
            largest = max(*map(abs, gains), 1e-3) * half
            terms = zip(offsets, gains, radii, strict=True)
            slopes = (x * rounded(gain * half / radius, 4, largest / radius) for x, gain, radius in terms)
            policy[u] = Polynomial.sum(slopes) + rounded(trim + offset * half, 4, half)
        return policy

    def _model(self, reach: np.ndarray) -> Geometry | None:
        key = reach.round(6).tobytes()
        if key not in self._models:
            box, self._models[key] = {}, None
            sides = zip(self.allowed.box.items(), self.rest.state, reach.T, strict=True)
            for (x, (low, high)), at, (below, above) in sides:
                share = (Fraction(at) - low) / (high - low)
                a = rounded(float(share) * (1 - below), 4, 1)
                b = rounded(float(1 - share) * (1 - above), 4, 1)
                if a + b >= 1:  # narrowed to nothing
                    return None
                box[x] = low + a * (high - low), high - b * (high - low)
            try:
                motion = regions.motion_in(self.system, box, regions.slabs_for(self.system, box))
                self._models[key] = Geometry(Region(motion, regions.rows_of(self.allowed.planes, box)))
            except InvalidCertificate as reason:
                self._no_model = str(reason)
        return self._models[key]

    def _try(self, cycle: Cycle, design: Design, effort: float = np.inf) -> Trial | None:
        if (model := self._model(design.reach)) is None:
            return None
        key = cycle, effort, *(np.asarray(field).tobytes() for field in vars(design).values())
        if (
            key in self._failed
        ):  # it counts again, so that the effort does not depend on what was tried before
            trial, spent = self._failed[key]
            self.spent += spent
            return replace(trial, design=design)
        set_of = sets.shared_sets(cycle, design.recovery)
        if max(set_of) >= MAX_SETS:
            raise NotCertifiable(f"this timing needs more than the limit of {MAX_SETS:,} sets")
        update = sets.keeping(model, scaled_policy(model, self._policy(design)), design.fineness, design.rows)
        before, edges = model.effort, moves(cycle, set_of)
        outcome = sets.shrink_sets(model, edges, update, min(effort, ONE_DESIGN[self.n > 2]))
        if (found := outcome.sets) and (self.n + 1) * _claim_count(model, edges, found) > MOST_NUMBERS:
            outcome = sets.Outcome(None, outcome.updates)
            self.reason = "the sets need more sides than a file can hold"
        own, allowed = (np.ptp(limits(box), axis=0) for box in (model.region.motion.box, self.allowed.box))
        share = model.share(model.as_read(outcome.sets[0])) * np.prod(own / allowed) if outcome.sets else 0
        # For the same reason, a model is counted for each trial.
        of_model = 0.002 * len(model.boxes) * (len(self.system.calls) + self.bent.sum())
        trial, spent = Trial(design, model, set_of, outcome, float(share)), model.effort - before + of_model
        self.spent += spent
        self.progress.tried(trial.share)
        if not found:
            self._failed[key] = trial, spent
        return trial


def _claim_count(model: Geometry, edges: list[sets.Move], polytopes: list[np.ndarray]) -> int:
    sides = [len(rows) + model.within.shape[1] for rows in polytopes]
    per_cell = sum(sides[after] * (2**model.m if mode == RECOVERY else 1) for _, mode, after in edges)
    return len(model.boxes) * per_cell


def _changed(design: Design, kind: str, place: tuple[int, int], step: float) -> Design | None:
    """None if the change is no change."""
    reach, gains = design.reach.copy(), design.gains.copy()
    largest = np.abs(gains[place[0] % len(gains), :-1]).max()
    if kind == "reach":
        reach[place] = min(reach[place] * (1 + step / 2), 1)
        return None if reach[place] == design.reach[place] else replace(design, reach=reach)
    scale = 0.3 + 0.2 * largest if kind == "offset" else abs(gains[place]) + 0.1 * largest + 0.02
    gains[place] += step * scale
    return replace(design, gains=gains)
