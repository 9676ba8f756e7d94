"""The proof by polytopes: from its set at each moment, the plant reaches the set of whichever moment follows.

Rows are in the scaled states of `motion.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import ceil
from typing import NamedTuple

from shields.exact.cycle import ANY, OFFLINE, Cycle
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.motion import Cell, Matrix, Motion, dot
from shields.exact.positivity import Claim, scaled
from shields.exact.sets import MAX_SLABS, SCALE, UNIT, Polytopes, Row
from shields.exact.system import Range, System

Law = tuple[list[int], int, int]  # a scaled input is gains . x + offset, give or take the last


class Condition(NamedTuple):
    """on_state . x + on_input . u <= room, for the state and the input at an epoch's start."""

    on_state: list[int]
    on_input: list[int]
    room: int


def moves(cycle: Cycle, set_of: Sequence[int]) -> list[tuple[int, str, int]]:
    """Each distinct edge, as (the set before, the mode, the set after)."""
    return sorted(
        {(set_of[m], mode, set_of[after]) for m, out in enumerate(cycle.edges) for mode, after in out}
    )


def in_units(box: Mapping[str, Range]) -> list[Polynomial]:
    """The scaled variables, in terms of the plant's."""
    return [(Polynomial.variable(x) - (a + b) / 2) * (2 / (b - a)) for x, (a, b) in box.items()]


def region_claims(system: System, box: Mapping[str, Range], limits: Sequence[Row]) -> Iterator[Claim]:
    """The region lies within the constraints and the domain."""
    if any(low >= high for low, high in box.values()):
        raise InvalidCertificate("a range of the enclosure is empty or flat")
    unit = in_units(box)
    region = {
        f"limit {i}": (row[-1] - Polynomial.sum(x * a for x, a in zip(unit, row, strict=False)))
        * Fraction(1, SCALE)
        for i, row in enumerate(limits)
    }
    for name, kept in ({f"safe[{i}]": h for i, h in enumerate(system.safe)} | system.limits).items():
        yield Claim(f"the region keeps {name}", kept, box, region)


class Region:
    """What is known of the plant within `motion.box` and `limits`."""

    def __init__(self, motion: Motion, limits: Sequence[Row]) -> None:
        self.motion, self.n, self.m = motion, len(motion.box), len(motion.system.inputs)
        self.limits, self.inputs = tuple(limits), motion.system.applied
        walls = [
            (*(side * SCALE * (i == j) for j in range(self.n)), SCALE)
            for i in range(self.n)
            for side in (-1, 1)
        ]
        # Where a step's ends keep these rows, the motion between them stays strictly inside the region.
        self.rows = [(*row[:-1], row[-1] - _across(row, motion.sag) // UNIT - 1) for row in (*walls, *limits)]

    def conditions(self, rows: Sequence[Row], cell: Cell) -> list[Condition]:
        """For an epoch from this cell to stay in the region, and to end within `rows`."""
        *earlier, last = cell.maps
        return [c for step in earlier for c in self._before(self.rows, step)] + self._before(rows, last)

    def _before(self, rows: Sequence[Row], step: Matrix) -> list[Condition]:
        n, known, columns = self.n, self.n + self.m, list(zip(*step, strict=True))
        images = ([dot(row, column) for column in columns] for row in rows)
        return [
            Condition(c[:n], c[n:known], row[-1] * UNIT - c[known] - sum(map(abs, c[known + 1 :])))
            for row, c in zip(rows, images, strict=True)
        ]

    def law(self, u: str, value: Polynomial) -> Law:
        """Of an input that is an affine function of the reading."""
        low, high = self.inputs[u]
        terms = scaled((value - (low + high) / 2) * (2 * UNIT / (high - low)), self.motion.box).terms
        gains = [terms.get((x,), Fraction(0)) for x in self.motion.box]
        misread = sum(abs(gain) * doubt for gain, doubt in zip(gains, self.motion.doubt, strict=True)) / UNIT
        return list(map(round, gains)), round(terms.get((), 0)), ceil(misread) + self.n + 1

    def laws(self, mode: str, policy: Mapping[str, Polynomial]) -> list[tuple[list[Law], list[Law]]]:
        """For each input, the cases that cover it: where a higher value helps a condition, and where it harms.

        A clipped value is at least the lesser of the unclipped one and the upper limit, and likewise from above.
        """
        system = self.motion.system
        if mode == ANY:
            return [([([0] * self.n, 0, UNIT)],) * 2 for _ in system.inputs]
        if mode == OFFLINE:
            return [([self.law(u, Polynomial.of(level))],) * 2 for u, level in system.offline.items()]
        return [
            (
                [self.law(u, policy[u]), self.law(u, Polynomial.of(high))],
                [self.law(u, policy[u]), self.law(u, Polynomial.of(low))],
            )
            for u, (low, high) in system.inputs.items()
        ]

    def claims(
        self, rows: Sequence[Row], laws: list[tuple[list[Law], list[Law]]]
    ) -> Iterator[tuple[Cell, list[int], int]]:
        """Each (cell, c, room) for which c . x <= room must hold on the cell's part of the set before."""
        for cell in self.motion.cells:
            for on_state, on_input, room in self.conditions(rows, cell):
                for case in product(*(cases[gain > 0] for cases, gain in zip(laws, on_input, strict=True))):
                    c, left = [entry * UNIT for entry in on_state], room * UNIT
                    for gain, (slopes, offset, doubt) in zip(on_input, case, strict=True):
                        c = [entry + gain * slope for entry, slope in zip(c, slopes, strict=True)]
                        left -= gain * offset + abs(gain) * doubt
                    yield cell, c, left


class Invariant(Region):
    """A certificate's sets, once `check` has passed."""

    def __init__(self, system: System, box: Mapping[str, Range], proof: Polytopes) -> None:
        super().__init__(Motion(system, box, proof.slabs, proof.steps, proof.slack), proof.limits)
        self.proof, self.sets = proof, [[*self.rows, *rows] for rows in proof.sets]

    def check(self, cycle: Cycle, policy: Mapping[str, Polynomial]) -> None:
        edges = moves(cycle, self.proof.set_of)
        if len(edges) != len(self.proof.multipliers):
            raise InvalidCertificate(f"polytopes.multipliers: expected a list for each of {len(edges)} moves")
        for (before, mode, after), multipliers in zip(edges, self.proof.multipliers, strict=True):
            given = iter(multipliers)
            for cell, c, room in self.claims(self.sets[after], self.laws(mode, policy)):
                if not _follows(c, room, self.sets[before], cell, next(given, None)):
                    raise InvalidCertificate(
                        f"an epoch of mode {mode!r} is not shown to lead from set {before} to set {after}"
                    )
            if next(given, None) is not None:
                raise InvalidCertificate("polytopes.multipliers: some belong to no claim")

    def scaled(self, state: Mapping[str, Fraction]) -> list[Fraction]:
        return [unit.at(state) for unit in in_units(self.motion.box)]

    def holds(self, point: Mapping[str, Fraction], moment: int, doubt: Sequence[int]) -> bool:
        """Whether all states within `doubt` of this one are in the moment's set."""
        x, rows = self.scaled(point), self.sets[self.proof.set_of[moment]]
        return all(dot(row, x) + Fraction(_across(row, doubt), UNIT) <= row[-1] for row in rows)

    def leads_to(self, point: Mapping[str, Fraction], moment: int, doubt: Sequence[int]) -> bool:
        """Whether an epoch under the point's inputs takes the region's states within `doubt` of it to that set."""
        x, u = self.scaled(point), [unit.at(point) for unit in in_units(self.inputs)]
        nearest = [max(Fraction(-1), min(level, Fraction(1))) * MAX_SLABS for level in x]
        near = Fraction(self.proof.slack * MAX_SLABS, UNIT)
        return all(abs(level) <= 1 + Fraction(d, UNIT) for level, d in zip(x, doubt, strict=True)) and any(
            all(
                dot(on_state, x) + Fraction(_across(on_state, doubt), UNIT) + dot(on_input, u) <= room
                for on_state, on_input, room in self.conditions(self.sets[self.proof.set_of[moment]], cell)
            )
            for cell in self.motion.cells
            if all(a - near <= level <= b + near for level, (a, b) in zip(nearest, cell.ends, strict=True))
        )


def _across(row: Sequence[int], amounts: Sequence[int]) -> int:
    return dot(list(map(abs, row)), amounts)


def _follows(c: list[int], room: int, rows: Sequence[Row], cell: Cell, multipliers: Row | None) -> bool:
    """Less a nonnegative combination of the rows, c . x <= room holds all over the cell (Farkas)."""
    if multipliers is None or len(multipliers) % 2:
        return False
    rest = [entry * SCALE for entry in (*c, room)]
    for number, weight in zip(multipliers[::2], multipliers[1::2], strict=True):
        if weight < 0 or not 0 <= number < len(rows):
            return False
        weight *= UNIT * UNIT
        rest = [entry - weight * a for entry, a in zip(rest, rows[number], strict=True)]
    highest = sum(
        entry * (high if entry > 0 else low) for entry, (low, high) in zip(rest, cell.ends, strict=False)
    )
    return highest <= rest[-1] * MAX_SLABS
