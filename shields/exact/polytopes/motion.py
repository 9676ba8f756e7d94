"""An epoch of the plant on a box, cell by cell, as affine maps that enclose every motion.

Here the box is scaled to [-1, 1] in each state, as is each input's range, and time is in epochs. Numbers are
integers, in units of 1 / UNIT. A *map* has a row for each state. Its columns multiply the states at the epoch's
start, the inputs, the number 1, and then unknowns that each lie in [-1, 1].
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import ceil, prod
from operator import mul
from typing import Any, NamedTuple

from shields.exact.errors import InvalidCertificate
from shields.exact.functions import enclose
from shields.exact.polynomial import Monomial, Polynomial
from shields.exact.positivity import least, scaled, size
from shields.exact.sets import MAX_SLABS, UNIT
from shields.exact.system import Interval, Range, System

ROUNDING = 2**16  # units: more than a step's roundings and the tail of its series add up to in a row
TERMS = 30
MAX_UNKNOWNS = 8  # that keep their direction; the smaller ones are bounded state by state

Matrix = list[list[int]]


class TooFast(InvalidCertificate):
    """The exponential's series needs shorter steps."""


class Cell(NamedTuple):
    ends: tuple[tuple[int, int], ...]  # for each state, in units of 1 / MAX_SLABS
    maps: list[Matrix]  # from the epoch's start to the end of each of its steps


class Motion:
    """`slabs` cut each state's range, and `steps` an epoch. Any epoch may end with a further error of `slack`."""

    def __init__(
        self, system: System, box: Mapping[str, Range], slabs: Sequence[int], steps: int, slack: int
    ) -> None:
        self.system, self.box, self.slabs, self.steps, self.slack = system, box, slabs, steps, slack
        self.radii = [(high - low) / 2 for low, high in box.values()]
        _, ranges = enclosed_calls(system, {**system.box, **box})
        speeds = self._in_units([size(flow, ranges) * system.epoch for flow in system.dynamics.values()])
        errors = self._in_units([system.sensors.error.get(x, Fraction(0)) for x in box])
        jumps = [j + slack for j in self._in_units([system.tolerance.get(x, Fraction(0)) for x in box])]
        # How far the state can be from its reading.
        self.doubt = [
            e + system.effective_sensors.delay * (s + j)
            for e, s, j in zip(errors, speeds, jumps, strict=True)
        ]
        # A cell's maps serve any reading within `slack` of it.
        reach = [slack + d + (0 if system.discrete else s) for d, s in zip(self.doubt, speeds, strict=True)]
        # How far it can be from the chord of a step.
        self.sag, self.cells = [ROUNDING] * len(box), list[Cell]()
        cuts = [
            [
                (2 * i * MAX_SLABS // count - MAX_SLABS, 2 * (i + 1) * MAX_SLABS // count - MAX_SLABS)
                for i in range(count)
            ]
            for count in slabs
        ]
        for ends in product(*cuts):
            swept = [
                (
                    max(Fraction(a, MAX_SLABS) - Fraction(r, UNIT), Fraction(-1)),
                    min(Fraction(b, MAX_SLABS) + Fraction(r, UNIT), Fraction(1)),
                )
                for (a, b), r in zip(ends, reach, strict=True)
            ]
            maps = self._maps(self._flow(swept, 1 if system.discrete else steps), steps)
            maps[-1] = _joined(maps[-1], _diagonal(jumps))
            self.cells.append(Cell(ends, maps))

    def _in_units(self, amounts: Sequence[Fraction]) -> list[int]:
        return [ceil(amount / radius * UNIT) for amount, radius in zip(amounts, self.radii, strict=True)]

    def _flow(self, swept: Sequence[Range], steps: int) -> Matrix:
        """A map that gives the rate of change in a step, while the state is within `swept`."""
        system, middles = self.system, [(low + high) / 2 for low, high in self.box.values()]
        ranges = system.box | {
            x: (middle + radius * a, middle + radius * b)
            for x, middle, radius, (a, b) in zip(self.box, middles, self.radii, swept, strict=True)
        }
        lines, _ = enclosed_calls(system, ranges)
        known, rows = [*system.states, *system.inputs], []
        unknowns: dict[Monomial, list[Fraction]] = {}
        for i, (flow, radius) in enumerate(zip(system.dynamics.values(), self.radii, strict=True)):
            terms = (scaled(flow, ranges).substitute(lines) * (system.epoch / steps / radius)).terms
            row = [terms.pop(monomial, Fraction(0)) for monomial in [*((name,) for name in known), ()]]
            for j, (a, b) in enumerate(swept):
                row[j] /= (b - a) / 2
                row[-1] -= row[j] * (a + b) / 2
            for monomial, c in terms.items():
                if all(monomial.count(name) % 2 == 0 for name in monomial):  # so it lies in [0, 1]
                    c /= 2
                    row[-1] += c
                unknowns.setdefault(monomial, [Fraction(0)] * len(swept))[i] = c
            rows.append(row)
        columns = sorted(unknowns.values(), key=lambda column: (sum(map(abs, column)), column), reverse=True)
        large, small = columns[:MAX_UNKNOWNS], columns[MAX_UNKNOWNS:]
        rest = [ceil(sum(abs(column[i]) for column in small) * UNIT) + ROUNDING for i in range(len(rows))]
        whole = [[round(c * UNIT) for c in [*row, *(c[i] for c in large)]] for i, row in enumerate(rows)]
        return _joined(whole, _diagonal(rest))

    def _maps(self, flow: Matrix, steps: int) -> list[Matrix]:
        n, known = len(flow), len(flow) + len(self.system.inputs) + 1
        identity = [[UNIT * (i == j) for j in range(known)] for i in range(n)]
        if self.system.discrete:
            return [_joined(_added(identity, flow), [row[known:] for row in flow])]
        if max(sum(map(abs, row[:n])) for row in flow) > UNIT:
            raise TooFast(f"the plant is too fast for {steps} steps in an epoch; a shorter epoch would help")
        # The terms of the exponential's series. An unknown may vary within the step, so only its first term is kept.
        terms = [flow]
        for k in range(2, TERMS):
            terms.append([[entry // k for entry in row] for row in _product(flow, terms[-1])])
        step, later = identity, [ROUNDING] * n
        for term in terms:
            step = _added(step, term)
        for i in range(n):
            later[i] += sum(abs(entry) for term in terms[1:] for entry in term[i][known:])
            second, *higher = (sum(map(abs, term[i][:known])) for term in terms[1:])
            sag = (
                second // 4 + sum(higher) + sum(map(abs, flow[i][known:])) // 2 + 2 * later[i] + 2 * ROUNDING
            )
            self.sag[i] = max(self.sag[i], sag)
        fresh, maps = _joined([row[known:] for row in flow], _diagonal(later)), [identity]
        for _ in range(steps):
            moved = _product(step, maps[-1])
            for row, driven in zip(moved, step, strict=True):
                row[n:known] = [a + b for a, b in zip(row[n:known], driven[n:known], strict=True)]
            maps.append(_joined(moved, fresh))
        return maps[1:]


def enclosed_calls(
    system: System, box: Mapping[str, Interval]
) -> tuple[dict[str, Polynomial], dict[str, Interval]]:
    """Each call as an affine function of the scaled states and of errors in [-1, 1]; and `box` with its range."""
    lines, ranges = dict[str, Polynomial](), dict(box)
    unit = dict.fromkeys([*box, *(f"error of {name}" for name in system.calls)], (Fraction(-1), Fraction(1)))
    for name, call in system.calls.items():
        argument = scaled(call.argument, box).substitute(lines)
        low = max(least(argument, unit), least(call.argument, ranges), _least_by_ends(call.argument, ranges))
        high = -max(
            least(-argument, unit), least(-call.argument, ranges), _least_by_ends(-call.argument, ranges)
        )
        line = enclose(call, low, high)
        affine = Polynomial(term for term in argument.terms.items() if len(term[0]) <= 1)
        error = line.error + abs(line.slope) * size(argument - affine, unit)
        lines[name] = affine * line.slope + line.offset + Polynomial.variable(f"error of {name}") * error
        ranges[name] = line.low, line.high
    return lines, ranges


def _least_by_ends(polynomial: Polynomial, box: Mapping[str, Any]) -> Fraction:
    """Each term is least with each factor at an end of its range. This shows that x**2 is clear of 0 if x is."""
    total = Fraction(0)
    for m, c in polynomial.terms.items():
        lowest = min(c * prod(ends) for ends in product(*(box[x] for x in m)))
        is_square = c > 0 and all(m.count(x) % 2 == 0 for x in m)
        total += max(lowest, 0) if is_square else lowest
    return total


def dot(left: Sequence[int], right: Sequence[Any]) -> Any:
    """Over the length of the shorter."""
    return sum(map(mul, left, right))


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Of `left`, only the columns of the states count."""
    columns = list(zip(*right, strict=True))
    return [[dot(row, column) // UNIT for column in columns] for row in left]


def _added(left: Matrix, right: Matrix) -> Matrix:
    """In the columns of `left`."""
    return [[a + b for a, b in zip(one, other, strict=False)] for one, other in zip(left, right, strict=True)]


def _joined(left: Matrix, right: Matrix) -> Matrix:
    return [one + other for one, other in zip(left, right, strict=True)]


def _diagonal(entries: Sequence[int]) -> Matrix:
    return [[entry * (i == j) for j in range(len(entries))] for i, entry in enumerate(entries)]
