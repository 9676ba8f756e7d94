"""The filter as the proof in docs/ideas/proof.md defines it: plain, exact and slow.

The compiled filter in shields/runtime may refuse more than this one, but must never admit more.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from shields.exact.argument import Point
from shields.exact.certificate import Certificate, sensed
from shields.exact.checker import check
from shields.exact.cycle import Moment
from shields.exact.drift import reading_limits, readings
from shields.exact.system import Interval, System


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
        bounds = verdict.certificate.bounds
        self.system, self.cycle, self.policy = bounds.system, verdict.certificate.cycle, bounds.policy
        true_states = true_states and not self.system.actuator_delay
        seen = self.system.ideal if true_states else sensed(bounds)
        self.readings, self.limits = readings(seen), list(reading_limits(seen).values())
        self._tests = verdict.argument.tests(seen)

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
        return self._tests.passes(x, now)

    def admits(self, state: Sequence[Any], command: Sequence[Any], moment: Moment) -> bool:
        """Whether the state still passes after a healthy epoch under `command`.

        Args:
            state: The state, or its reading.
            command: The proposed input.
            moment: Where the plant is in the attack cycle before that epoch.
        """
        system, after = self.system, self.cycle.moments[self.cycle.healthy_next(moment)]
        x, u = exact_state(self.system, state, self.readings), exact_point(command, system.inputs)
        inside = all(limit.at(x) >= 0 for limit in self.limits)
        allowed = all(low <= u[name] <= high for name, (low, high) in system.inputs.items())
        return inside and allowed and self._tests.admits(x, u, after)
