"""The filter as the proof in docs/ideas/proof.md defines it: plain, exact and slow.

The compiled filter in shields/runtime may refuse more than this one, but must never admit more.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

from shields.exact.barriers.envelope import UNIT, Envelope, Guard, dot
from shields.exact.certificate import Barrier, Certificate
from shields.exact.checker import check
from shields.exact.claims import held_rate, sensed
from shields.exact.cycle import ANY, Moment
from shields.exact.drift import floors, misreading, reading_limits, readings
from shields.exact.system import Interval, System

Point = dict[str, Fraction]


def exact_point(values: Sequence[Any], ranges: Mapping[str, Interval]) -> Point:
    """Floats count as just what they are, except that the float nearest to a limit stands for that limit."""
    return {
        name: next((end for end in ends if end is not None and float(end) == value), Fraction(value))
        for (name, ends), value in zip(ranges.items(), values, strict=True)
    }


def exact_state(system: System, values: Sequence[Any], ranges: Mapping[str, Interval]) -> Point:
    """As `exact_point`. A value that is past a saturation by a mere rounding also stands for that limit."""
    point = exact_point(values, ranges)
    for x, side, _ in filter(system.saturates, system.walls):
        end = ranges[x][side == "high"]
        if end is not None and abs(point[x] - end) <= 2 * mere_rounding(system, x):
            point[x] = min(point[x], end) if side == "high" else max(point[x], end)
    return point


def mere_rounding(system: System, state: str) -> Fraction:
    """How far past a saturation the fast filter lets this state be."""
    return max(abs(end or Fraction(0)) for end in system.states[state]) / 10**12 or Fraction(1, 10**12)


def broken_limits(system: System, state: Sequence[Any]) -> list[str]:
    """For a true state."""
    x = exact_state(system, state, system.states)
    return [name for name, limit in system.limits.items() if limit.at(x) < 0]


class Specification:
    """The exact definition of the filter, which is slow. `Cycle.possible_moments` gives the moments that it takes.

    Args:
        certificate: The proof, which is checked first.
        true_states: Whether each `state` is a true one, even if the certificate has sensors. Under an actuator
            delay it still counts as a reading, since the next command meets a later state.
    """

    def __init__(self, certificate: Certificate, *, true_states: bool = False) -> None:
        verdict = check(certificate)
        bounds, proofs = verdict.certificate.bounds, verdict.certificate.timing_proofs
        self.system, self.cycle, self.policy = bounds.system, verdict.certificate.cycle, bounds.policy
        true_states = true_states and not self.system.actuator_delay
        seen = self.system.ideal if true_states else sensed(bounds)
        self.readings, self.limits = readings(seen), list(reading_limits(seen).values())
        self.invariant = verdict.invariant
        self.doubt = (
            [doubt * (not true_states) for doubt in self.invariant.motion.doubt] if self.invariant else []
        )
        self.floors = [[floors(seen, member) for member in (*b.chain, b.credit)] for b in bounds.barriers]
        rates = [held_rate(bounds, barrier) for barrier in bounds.barriers]
        self.barriers = [
            (barrier, proof.reserves[0], envelope, rate - misreading(seen, rate))
            for barrier, proof, envelope, rate in zip(
                bounds.barriers, proofs, verdict.envelopes, rates, strict=True
            )
        ]

    def recovery(self, state: Sequence[Any]) -> list[Fraction]:
        """The input to apply when no other is admitted. At a true state that is certified, the limits do not act.

        Args:
            state: The state, or its reading.
        """
        x = exact_state(self.system, state, self.readings)
        return [min(max(self.policy[u].at(x), low), high) for u, (low, high) in self.system.inputs.items()]

    def passes(self, state: Sequence[Any], moment: Moment) -> bool:
        """Whether the recovery policy keeps the plant safe from here, under every schedule.

        Args:
            state: The state, or its reading.
            moment: Where the plant is in the attack cycle.
        """
        x, now = exact_state(self.system, state, self.readings), self.cycle.moments[moment]
        if self.invariant:
            return self.invariant.holds(x, now, self.doubt)
        known = self._known(x)
        return known is not None and all(
            members[0] >= levels[now] if envelope is None else _holds(barrier, envelope, members, now)
            for (barrier, levels, envelope, _), members in zip(self.barriers, known, strict=True)
        )

    def admits(self, state: Sequence[Any], command: Sequence[Any], moment: Moment) -> bool:
        """Whether the state still passes after a healthy epoch under `command`.

        Args:
            state: The state, or its reading.
            command: The proposed input.
            moment: Where the plant is in the attack cycle before that epoch.
        """
        system, after = self.system, self.cycle.moments[self.cycle.healthy_next(moment)]
        x, u = exact_state(self.system, state, self.readings), exact_point(command, system.inputs)
        known = self._known(x)
        if known is None or not all(a <= u[name] <= b for name, (a, b) in system.inputs.items()):
            return False
        if self.invariant:
            return self.invariant.leads_to(x | u, after, self.doubt)
        corners = [
            dict(zip(system.disturbances, w, strict=True)) for w in product(*system.disturbances.values())
        ]
        for (barrier, levels, envelope, rate), members in zip(self.barriers, known, strict=True):
            bound = min(rate.at(x | u | w) for w in corners)  # it is affine in the disturbances
            if envelope is None:
                admitted = members[0] + system.epoch * bound - barrier.jumps[0] >= levels[after]
            else:
                admitted = _holds(
                    barrier, envelope, members, after, max(bound - barrier.rates[ANY].bound, Fraction(0))
                )
            if not admitted:
                return False
        return True

    def _known(self, x: Point) -> list[list[Fraction]] | None:
        """By barrier, the least that its chain and credit can be. None unless the state is shown to be in R."""
        known = [[min(floor.at(x) for floor in ends) for ends in members] for members in self.floors]
        inside = all(limit.at(x) >= 0 for limit in self.limits) and all(members[0] > 0 for members in known)
        return known if inside else None


def _holds(
    barrier: Barrier,
    envelope: Envelope,
    members: list[Fraction],
    moment: int,
    surplus: Fraction | None = None,
) -> bool:
    """Whether a chain's guards hold, on every path from `moment`, in each epoch up to an exit.

    With `surplus`, an epoch comes before `moment`, in which the bound is that much above that of mode any.
    """
    chain, credit = members[:-1], max(members[-1], Fraction(0))

    def least(guard: Guard, k: int, counted: Fraction | None) -> Fraction:
        row, values = guard.at(k)
        if counted is None:
            return dot(row, chain) + Fraction(values[moment], UNIT)
        weight, gain, values = guard.after_any_input(k)
        return dot(row, chain) + Fraction(gain + values[moment], UNIT) + weight * counted

    def earned(epochs: int) -> Fraction:
        """The integral of a credit that declines as fast as it can, until it is spent."""
        time, decline = epochs * envelope.comparison.epoch, barrier.credit_decline
        time = min(time, credit / decline) if decline else time
        return time * (credit - decline * time / 2)

    for k in range(envelope.horizon):
        if any(least(guard, k, surplus) + earned(k + guard.credit_lead) <= 0 for guard in envelope.safety):
            return False
        if all(least(guard, k, None if surplus is None else Fraction(0)) >= 0 for guard in envelope.exits):
            return True
    return False
