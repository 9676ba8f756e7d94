"""The timing argument for a chain: worst cases over all schedules, by dynamic programming.

A guard is a linear function of the chain, k epochs from now. Its least value over all schedules is
rows[k] . chain(now) + values[k][moment]. Values are whole multiples of 1 / UNIT, rounded down.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from math import ceil, factorial, floor

from shields.exact.barriers.level import PRECISION, response
from shields.exact.certificate import Barrier, TimingProof
from shields.exact.cycle import ANY, MODES, Cycle
from shields.exact.errors import InvalidCertificate
from shields.exact.positivity import size
from shields.exact.system import System

UNIT = 10**24
MAX_TABLE = 2_000_000  # moments times horizon

Row = tuple[Fraction, ...]


def dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a and b), Fraction(0))


@lru_cache(maxsize=16)
def _known_steps(*_numbers: object) -> dict[Row, tuple[Row, Fraction, dict[str, int]]]:
    """What `step_back` has found for a comparison with these numbers. All timings of a plant share it."""
    return {}


class Comparison:
    """The linear system z[i]' = z[i + 1], z[n]' = bound - decay z[n], which the chain stays above."""

    def __init__(self, system: System, barrier: Barrier) -> None:
        self.epoch, self.length = system.epoch, len(barrier.chain)
        self.bounds = {mode: rate.bound for mode, rate in barrier.rates.items()}
        self.decay, self.jumps = barrier.rates[ANY].decay, barrier.jumps[:-1]
        if self.decay < 0 or any(rate.decay != self.decay for rate in barrier.rates.values()):
            raise InvalidCertificate("a chain needs one decay, not negative, for all modes")
        self.responses = [response(self.decay, self.epoch, self.length - i) for i in range(self.length)]
        self.taylor = [self.epoch**k / factorial(k) for k in range(self.length)]
        self.error = Fraction(0)  # in one epoch, for each unit of a row, from the inexact exponential
        if self.decay:
            top = barrier.chain[-1]
            reach = size(system.rate(top), system.box) + max(map(abs, self.bounds.values()))
            self.error = 2 * PRECISION * (reach + 2 * (1 + self.decay) * size(top, system.box))
        self._steps = _known_steps(self.epoch, self.decay, self.error, self.jumps, *self.bounds.items())

    def step_back(self, row: Row) -> tuple[Row, Fraction, dict[str, int]]:
        """(earlier, weight, gains): row . z(after an epoch) >= earlier . z + gains[mode] / UNIT.

        A gain grows with the mode's bound at the slope `weight`.
        """
        if (step := self._steps.get(row)) is None:
            weight = dot(row, self.responses)
            earlier = [
                sum((row[i] * self.taylor[j - i] for i in range(j + 1)), Fraction(0)) for j in range(len(row))
            ]
            if self.decay:
                earlier[-1] = max(0, round((earlier[-1] - self.decay * weight) / PRECISION)) * PRECISION
            error = self.error * (1 + sum(row)) + dot(row, self.jumps)
            gains = {mode: floor((weight * bound - error) * UNIT) for mode, bound in self.bounds.items()}
            step = self._steps[row] = tuple(earlier), weight, gains
        return step

    def corner(self, anchor: Row, mode: str) -> Row:
        """The least that chain[1:] can be during an epoch and after its jump, once it has been at the anchor."""
        levels, slope = [], self.bounds[mode] - self.decay * anchor[-1]
        for level in reversed(anchor):
            slope = level + self.epoch * min(slope, Fraction(0))
            levels.append(slope)
        return tuple(level - jump for level, jump in zip(reversed(levels), self.jumps[1:], strict=True))

    def unit_row(self, index: int) -> Row:
        return tuple(Fraction(i == index) for i in range(self.length))


class Guard:
    """row . z + offsets[mode] - reserves[mode][next moment], at the start of the epoch k from now."""

    def __init__(
        self,
        comparison: Comparison,
        cycle: Cycle,
        row: Row,
        offsets: dict[str, int],
        reserves: dict[str, list[int]] | None = None,
        credit_lead: int = 0,
    ) -> None:
        self.comparison = comparison
        self.first_edges = [edges[0] for edges in cycle.edges]
        self.other_edges = [(moment, *edge) for moment, edges in enumerate(cycle.edges) for edge in edges[1:]]
        self.credit_lead = credit_lead  # the credit counts for k + credit_lead epochs
        self.ends = {
            mode: [
                offsets[mode] - reserve
                for reserve in (reserves[mode] if reserves else [0] * len(cycle.edges))
            ]
            for mode in MODES
        }
        self.rows = [row]
        self.values = [[min(self.ends[mode][after] for mode, after in edges) for edges in cycle.edges]]
        self._first_epochs = [(Fraction(0), 0, self.ends[ANY])]

    def at(self, k: int) -> tuple[Row, list[int]]:
        while len(self.rows) <= k:
            row, weight, gains = self.comparison.step_back(self.rows[-1])
            later = self.values[-1]
            self._first_epochs.append((weight, gains[ANY], later))
            self.rows.append(row)
            values = [gains[mode] + later[after] for mode, after in self.first_edges]
            for moment, mode, after in self.other_edges:
                if (value := gains[mode] + later[after]) < values[moment]:
                    values[moment] = value
            self.values.append(values)
        return self.rows[k], self.values[k]

    def after_any_input(self, k: int) -> tuple[Fraction, int, list[int]]:
        """(weight, gain, values): if the first epoch has mode any and ends at m, the value is gain + values[m].

        It grows with that epoch's bound at the slope `weight`.
        """
        self.at(k)
        return self._first_epochs[k]


class Envelope:
    """The guards of one barrier: `safety` must hold in each epoch until all `exits` hold in the same one."""

    def __init__(self, comparison: Comparison, cycle: Cycle, proof: TimingProof) -> None:
        if len(cycle.moments) * proof.horizon > MAX_TABLE:
            raise InvalidCertificate(f"moments times horizon passes the limit of {MAX_TABLE:,}")
        self.comparison, self.cycle, self.horizon = comparison, cycle, proof.horizon
        self.corners = {mode: comparison.corner(proof.anchor, mode) for mode in MODES}
        self.exits = []
        for i in range(1, comparison.length):
            row, _, gains = comparison.step_back(comparison.unit_row(i))
            offsets = {mode: gains[mode] - ceil(self.corners[mode][i - 1] * UNIT) for mode in MODES}
            self.exits.append(Guard(comparison, cycle, row, offsets))
        self.set_reserves(
            {m: [ceil(r * UNIT) for r in row] for m, row in zip(MODES, proof.reserves, strict=True)}
        )

    def set_reserves(self, reserves: dict[str, list[int]]) -> None:
        self.reserves, jump = reserves, ceil(self.comparison.jumps[0] * UNIT)
        self.safety = [
            Guard(self.comparison, self.cycle, row, {m: offsets[m] - jump for m in MODES}, reserves, lead)
            for row, offsets, lead in self._dips()
        ]

    def _dips(self) -> Iterator[tuple[Row, dict[str, int], int]]:
        """chain[0] plus an epoch of the least that chain[1] can be in that epoch, as linear pieces."""
        comparison = self.comparison
        epoch, length = comparison.epoch, comparison.length
        yield comparison.unit_row(0), {m: floor(epoch * self.corners[m][0] * UNIT) for m in MODES}, 0
        for depth in range(1, length):
            row = tuple(epoch**i * (i <= depth) for i in range(length))
            if depth < length - 1 or comparison.decay:
                yield row, dict.fromkeys(MODES, 0), 1
        # With no decay the last two pieces share a row, so one guard takes the lesser offset.
        bounds = {
            mode: s if comparison.decay else min(s, Fraction(0)) for mode, s in comparison.bounds.items()
        }
        row = (*row[:-1], row[-1] * (1 - comparison.decay * epoch))
        yield row, {mode: floor(epoch**length * bound * UNIT) for mode, bound in bounds.items()}, 1

    def losses(self, levels: Row) -> list[int | None]:
        """By moment, the chain[0] that suffices if chain[1:] = levels and there is no credit.

        None where no exit comes within the horizon.
        """
        losses: list[int | None] = [None] * len(self.cycle.moments)
        worst = dict.fromkeys(range(len(losses)), 0)
        for k in range(self.horizon):
            for base, values in self.evaluate(self.safety, levels, k):
                worst = {moment: max(loss, -base - values[moment]) for moment, loss in worst.items()}
            exits = self.evaluate(self.exits, levels, k)
            for moment in [m for m in worst if all(base + values[m] >= 0 for base, values in exits)]:
                losses[moment] = worst.pop(moment)
            if not worst:
                break
        return losses

    @staticmethod
    def evaluate(guards: Sequence[Guard], levels: Row, k: int) -> list[tuple[int, list[int]]]:
        tables = [guard.at(k) for guard in guards]
        return [(floor(dot(r[1:], levels) * UNIT), v) for r, v in tables]

    def check(self) -> None:
        """From each corner, with its reserve, every schedule stays safe until it meets another."""
        for mode in MODES:
            losses = self.losses(self.corners[mode])
            for moment, loss, reserve in zip(self.cycle.moments, losses, self.reserves[mode], strict=True):
                if loss is None:
                    raise InvalidCertificate(
                        f"from {moment}, the cycles do not win back what an attack takes"
                    )
                if loss > reserve:
                    raise InvalidCertificate(
                        f"the {mode!r} reserve at {moment} does not cover the worst schedule"
                    )
