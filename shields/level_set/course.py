"""The timing argument: the rate bounds integrated from the corner of A through every course of a cycle.

A shorter attack is not always a milder one, so all lengths are followed. A corner that lies above another
in every level stays above it, and is dropped. The search runs the same code on floats.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import count, groupby
from typing import NamedTuple

from shields.exact.cycle import ANY, RECOVERY, Cycle
from shields.exact.errors import InvalidCertificate
from shields.level_set.bernstein import Piece, halves, lower_bound, piece_of
from shields.level_set.certificate import Corner

MAX_CORNERS = 20_000  # in one phase
COST_HALVINGS = 6  # the cost is summed over 2**6 slices of a phase


def stages(cycle: Cycle) -> list[tuple[str, int]]:
    """The modes of a cycle with their epochs, from the intrusion on. The last is a recovery."""
    coasting = cycle.coasting_phase
    phases = [(RECOVERY if name == coasting else mode, epochs) for name, mode, epochs in cycle.phases]
    spans = [(ANY, cycle.corrupted), *phases, (RECOVERY, cycle.normal)]
    return [(mode, sum(n for _, n in run)) for mode, run in groupby(spans, key=lambda span: span[0])]


class Ascent(NamedTuple):
    """Each level's rate is the next level. The last one's is `rate`, but it does not rise past `cap`."""

    rate: Fraction
    cap: Fraction | None

    def legs(self, corner: Corner, duration: Fraction) -> list[tuple[Corner, Fraction]]:
        """The derivatives at the start of each polynomial part of the path, and its duration."""
        free = (*corner, self.rate)
        if self.cap is None or self.rate <= 0 or corner[-1] + self.rate * duration <= self.cap:
            return [(free, duration)]
        rise = (self.cap - corner[-1]) / self.rate
        return [(free, rise), ((*_shifted(free, rise), 0 * self.rate), duration - rise)]

    def after(self, corner: Corner, duration: Fraction) -> Corner:
        return _shifted(*self.legs(corner, duration)[-1])


def _shifted(derivatives: Corner, time: Fraction) -> Corner:
    """All but the last, constant derivative, `time` later."""
    levels = []
    for i in range(len(derivatives) - 1):
        level = derivatives[-1]
        for k in range(len(derivatives) - 1, i, -1):
            level = derivatives[k - 1] + level * time / (k - i)
        levels.append(level)
    return tuple(levels)


def above(corner: Corner, other: Corner) -> bool:
    return all(a >= b for a, b in zip(corner, other, strict=True))


def _lowest_corners(corners: Iterable[Corner]) -> list[Corner]:
    front: list[Corner] = []
    for corner in sorted(corners):
        if not any(above(corner, other) for other in reversed(front)):
            front.append(corner)
    return front


def _ends_within(motion: Ascent, corner: Corner, epoch: Fraction, epochs: int) -> Iterator[Corner]:
    """Where a phase of at most `epochs` can end. Once all levels move one way, only one end matters."""
    for elapsed in range(epochs + 1):
        now = motion.after(corner, epoch * elapsed)
        if max((*now[1:], motion.rate)) <= 0:
            yield motion.after(corner, epoch * epochs)
            return
        yield now
        if min((*now[1:], motion.rate)) >= 0:
            return


def _ends_beyond(motion: Ascent, corner: Corner, epoch: Fraction, epochs: int, c: Corner) -> Iterator[Corner]:
    """Where a recovery of at least `epochs` can end. Its rate holds only until A is reached."""
    for elapsed in count(epochs):
        now = motion.after(corner, epoch * elapsed)
        if above(now, c):
            yield c
            return
        yield now


class Course(NamedTuple):
    paths: list[list[list[tuple[Piece, Fraction]]]]  # of h: by stage, by corner, the pieces with durations
    ends: list[Corner]  # the plant is in A after the last stage, or above one of these

    @property
    def lowest(self) -> Fraction:
        return lower_bound(piece for stage in self.paths for path in stage for piece, _ in path)

    def cost(self, terms: Sequence[Fraction]) -> Fraction:
        """A bound on the integral of sum(terms[k] |h|**k) over the time in which h < 0."""

        def of_piece(piece: Piece, duration: Fraction, halvings: int) -> Fraction:
            if min(piece) >= 0:
                return Fraction(0)
            if halvings:
                left, right = (of_piece(half, duration / 2, halvings - 1) for half in halves(piece))
                return left + right
            return duration * sum(term * (-min(piece)) ** k for k, term in enumerate(terms))

        costs = [[sum(of_piece(*leg, COST_HALVINGS) for leg in path) for path in s] for s in self.paths]
        return Fraction(sum(max(stage) for stage in costs))


def follow(
    c: Corner, s: Mapping[str, Fraction], cap: Fraction | None, cycle: Cycle, epoch: Fraction
) -> Course:
    """Needs s[RECOVERY] > 0 and c[-1] < cap."""
    front, paths, spans = [c], [], stages(cycle)
    for number, (mode, epochs) in enumerate(spans, 1):
        motion, ends, stage = Ascent(s[mode], cap), list[Corner](), []
        for corner in front:
            if number == len(spans):
                found = iter([motion.after(corner, epoch * epochs)])
            elif mode == RECOVERY:
                found = _ends_beyond(motion, corner, epoch, epochs, c)
            else:
                found = _ends_within(motion, corner, epoch, epochs)
            before = len(ends)
            for end in found:
                ends.append(end)
                if len(ends) > MAX_CORNERS:
                    raise InvalidCertificate(f"a phase can end in more than {MAX_CORNERS:,} ways, the limit")
            longest = epochs + (len(ends) - before - 1 if mode == RECOVERY else 0)
            legs = motion.legs(corner, epoch * longest)
            stage.append([(piece_of(derivatives, duration), duration) for derivatives, duration in legs])
        front = _lowest_corners(ends)
        paths.append(stage)
    return Course(paths, front)
