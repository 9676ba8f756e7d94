"""The fast filter's part for a certificate of polytopes."""

from collections.abc import Collection, Sequence

import numpy as np

from shields.exact.certificate import Certificate
from shields.exact.polytopes.invariant import MAX_ROWS, SCALE, Invariant
from shields.exact.polytopes.motion import UNIT
from shields.jit.compiling import inlined
from shields.jit.linking import separate
from shields.numeric import limits
from shields.runtime.layout import MAX_HALF_SPACES, Filter, FloatTables
from shields.runtime.polytopes import linear_programs
from shields.runtime.polytopes.conditions import Conditions
from shields.runtime.rounding import HEADROOM, least_slack

ENTRY = 4  # numbers for each moment: where its rows begin and their count, and the same of its conditions
index = np.uint64


class PolytopeTables:
    """A row is (a, room for a true state, room for a reading). A condition is (on the state, on the input, room)."""

    def __init__(self, certificate: Certificate, invariant: Invariant) -> None:
        system, bounds = certificate.system.in_proof, certificate.bounds
        self.certificate, self.invariant, self.conditions = certificate, invariant, Conditions(invariant)
        self.slack = invariant.proof.slack / UNIT
        if self.slack < least_slack(system, bounds.enclosure, bounds.policy):
            raise ValueError(
                "the certificate's polytopes leave too little room for rounding to run in floats"
            )
        self.kept = [i for i, x in enumerate(certificate.system.states) if x in system.states]
        low, high = limits(system.applied)
        self.middles, self.radii = (low + high) / 2, (high - low) / 2
        self.sets = [np.array(rows, np.float64) / SCALE for rows in invariant.sets]

    def fill(self, shield: np.void, tables: FloatTables) -> None:
        """The groups of moments wait for `with_group`, since few programs ask for them."""
        proof, kept, cycle = self.invariant.proof, self.kept, self.certificate.cycle
        low, high = limits(self.certificate.bounds.enclosure)
        shield["polytopes"], shield["slabs"] = True, 1  # a state that is left out is scaled to 0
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
        shield["sets_at"] = tables.add(directory)

    def with_group(
        self, shield: np.void, tables: np.ndarray, number: int, moments: Collection[int]
    ) -> np.ndarray:
        """Tables that have the intersection of these moments' sets."""
        at = shield["sets_at"] + ENTRY * number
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


@inlined
def _along(shield: Filter, tables: np.ndarray, at: int) -> float:
    total = 0.0
    for i in range(shield.states):
        total += tables[index(at + i)] * shield.scaled[index(i)]
    return total


@separate
def polytope_margin(shield: Filter, tables: np.ndarray, moment: int) -> float:
    """From the scaled state to the nearest side of the moment's set, in half-widths of the enclosure."""
    entry, least = shield.sets_at + ENTRY * moment, np.inf
    at = int(tables[index(entry)])
    for _ in range(int(tables[index(entry + 1)])):
        least = min(least, tables[index(at + shield.states + shield.as_read)] - _along(shield, tables, at))
        at += shield.states + 2
    return least


@separate
def polytope_half_spaces(shield: Filter, tables: np.ndarray, moment: int, keep: float) -> bool:
    """As `add_half_space`. Of a single input's conditions, only the strictest on each side is kept."""
    n, m, cell = shield.states, shield.inputs, 0
    for i in range(index(n)):
        if not abs(shield.scaled[i]) <= shield.reach[i]:
            return False
        slab = int((shield.scaled[i] + 1) / 2 * shield.slabs[i])
        cell = cell * shield.slabs[i] + min(max(slab, 0), shield.slabs[i] - 1)
    entry = shield.sets_at + ENTRY * moment
    count = int(tables[index(entry + 3)])
    first, low, high = int(tables[index(entry + 2)]) + cell * count * (n + m + 1), -np.inf, np.inf
    sides_at = first + (count - int(tables[index(entry + 1)])) * (n + m + 1)  # the set's own come last
    for at in range(first, first + count * (n + m + 1), n + m + 1):
        room = tables[index(at + n + m)] - _along(shield, tables, at) - (keep if at >= sides_at else 0.0)
        least, most = 0.0, 0.0
        for i in range(m):
            gain = tables[index(at + n + i)]
            ends = gain * shield.input_low[i], gain * shield.input_high[i]
            least, most = least + min(ends[0], ends[1]), most + max(ends[0], ends[1])
        if most <= room:
            continue
        if not least <= room or shield.half_spaces == MAX_HALF_SPACES:
            return False
        if m > 1:
            for i in range(m):
                shield.normals[shield.half_spaces, i] = -tables[index(at + n + i)]
            shield.offsets[shield.half_spaces] = -room
            shield.half_spaces += 1
        elif tables[index(at + n)] > 0:
            high = min(high, room / tables[index(at + n)])
        else:
            low = max(low, room / tables[index(at + n)])
    if m == 1:
        j = shield.half_spaces
        shield.normals[j, 0], shield.normals[j + 1, 0] = 1.0, -1.0
        shield.offsets[j], shield.offsets[j + 1], shield.half_spaces = low, -high, j + 2
    return count > 0
