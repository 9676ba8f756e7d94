"""The tables of a certificate of polytopes."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from shields.exact.certificate import Certificate
from shields.exact.checker import Verdict
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import in_units
from shields.exact.sets import MAX_ROWS, SCALE, UNIT
from shields.numeric import limits
from shields.runtime.layout import FloatTables, Tables
from shields.runtime.polytopes import linear_programs
from shields.runtime.polytopes.conditions import Conditions
from shields.runtime.polytopes.margins import ENTRY
from shields.runtime.rounding import HEADROOM, least_slack

MOST_SIDES = 12


class PolytopeTables(Tables):
    """A row is (a, room for a true state, room for a reading). A condition is (on the state, on the input, room)."""

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        certificate, invariant = verdict.certificate, verdict.invariant
        assert invariant is not None
        system, bounds = certificate.system.in_proof, certificate.bounds
        self.invariant, self.conditions = invariant, Conditions(invariant)
        self.slack = invariant.proof.slack / UNIT
        if self.slack < least_slack(system, bounds.enclosure, bounds.policy):
            raise ValueError(
                "the certificate's polytopes leave too little room for rounding to run in floats"
            )
        self.kept = [i for i, x in enumerate(certificate.system.states) if x in system.states]
        low, high = limits(system.applied)
        self.middles, self.radii = (low + high) / 2, (high - low) / 2
        self.sets = [np.array(rows, np.float64) / SCALE for rows in invariant.sets]

    def fill(self, shield: np.void, verdict: Verdict, tables: FloatTables) -> None:
        """The groups of moments wait for `with_group`, since few programs ask for them."""
        proof, kept, cycle = self.invariant.proof, self.kept, self.certificate.cycle
        low, high = limits(self.certificate.bounds.enclosure)
        shield["polytopes"] = shield["proved_for_rounding"] = shield["unnested"] = True
        shield["left_out"][: len(self.certificate.system.states)], shield["left_out"][kept] = True, False
        shield["slabs"] = 1  # a state that is left out is scaled to 0
        shield["slabs"][kept], shield["middle"][kept] = proof.slabs, (low + high) / 2
        shield["scale"][kept] = 2 / (high - low)
        shield["reach"][kept] = 1 + self.conditions.doubt - self.slack / HEADROOM
        steered = {proof.set_of[0]} | {  # the smooth mode steers for the start's
            proof.set_of[cycle.moments[cycle.healthy_next(m)]]
            for m in cycle.moments
            if m.stage in cycle.healthy_stages.values()
        }
        entries = [self._entry(rows, tables, number in steered) for number, rows in enumerate(self.sets)]
        directory = np.zeros((shield["moment_count"], ENTRY))
        directory[: len(proof.set_of)] = [entries[number] for number in proof.set_of]
        shield["sets_at"] = tables.add(directory)  # its offsets count from `tables_at`

    def with_group(self, shield: np.void, tables: np.ndarray, moments: tuple[int, ...]) -> np.ndarray:
        """Tables that have the intersection of these moments' sets."""
        at = shield["sets_at"] + ENTRY * self.groups[moments]
        if tables[at + 1]:
            return tables
        numbers = sorted({self.invariant.proof.set_of[moment] for moment in moments})
        rows, *others = (self.sets[number] for number in numbers)
        for more in reversed(others):
            excesses, _ = linear_programs.bounds(rows[:MAX_ROWS], more[None], self.conditions.whole, 0.0)
            rows = np.vstack([rows, more[excesses > 0]])
        longer = FloatTables()
        longer.parts = [tables.copy()]
        longer.parts[0][at : at + ENTRY] = self._entry(rows, longer, True)
        return longer.joined()

    def edges(self) -> list[tuple[Polynomial, Fraction | None]]:
        system = self.certificate.system
        witness = dict(zip(system.states, self.certificate.witness, strict=True))
        sides = [(side, Fraction(1)) for side in _sides(self.certificate)]
        return [*sides, *((h, h.at(witness) or Fraction(1)) for h in system.safe)]

    def _entry(self, rows: np.ndarray, tables: FloatTables, steered: bool) -> Sequence[int]:
        n, model = self.conditions.n, self.conditions
        rows = rows / np.maximum(np.linalg.norm(rows[:, :n], axis=1, keepdims=True), 1e-300)
        rooms = np.column_stack([rows[:, n], model.as_read(rows)[:, n]])
        rooms -= self.slack / HEADROOM * np.abs(rows[:, :n]).sum(1, keepdims=True)
        entry = [tables.add(self._widened(np.column_stack([rows[:, :n], rooms]))), len(rows)]
        if not steered:
            return [*entry, 0, 0]
        conditions = model.as_read(model.of(rows))
        conditions[..., -1] -= self.slack * (1 + np.abs(conditions[..., :n]).sum(-1))
        conditions[..., n:-1] /= self.radii
        conditions[..., -1] += conditions[..., n:-1] @ self.middles
        return [*entry, tables.add(self._widened(conditions)), conditions.shape[1]]

    def _widened(self, rows: np.ndarray) -> np.ndarray:
        """With a 0 for each state that is left out."""
        count = len(self.certificate.system.states)
        wide = np.zeros((*rows.shape[:-1], rows.shape[-1] + count - len(self.kept)))
        wide[..., [*self.kept, *range(count, wide.shape[-1])]] = rows
        return wide


def _sides(certificate: Certificate) -> Iterator[Polynomial]:
    """The sides of the start's polytope that differ the most, each as 1 at the witness and 0 on it."""
    proof, box = certificate.polytopes, certificate.bounds.enclosure
    assert proof is not None
    units = in_units(box)
    rows = np.reshape(proof.sets[proof.set_of[0]], (-1, len(box) + 1)) / SCALE
    middle = [
        float(unit.at(dict(zip(certificate.system.states, certificate.witness, strict=True))))
        for unit in units
    ]
    rows = rows / np.maximum(rows[:, -1] - rows[:, :-1] @ middle, 1e-9)[:, None]
    apart = np.linalg.norm(rows[:, :-1], axis=1)
    for _ in range(min(MOST_SIDES, len(rows))):
        *normal, room = rows[apart.argmax()]
        apart = np.minimum(apart, np.linalg.norm(rows[:, :-1] - normal, axis=1))
        yield Fraction(room) - Polynomial.sum(x * Fraction(a) for x, a in zip(units, normal, strict=True))
