"""What a lead car may do, and how a trace fits into that."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cra_gym.traces.trace import Trace

# In m/s². A ramp that lies exactly on a bound must not be cut up by the rounding of its differences.
ACCELERATION_TOLERANCE = 1e-9


@dataclass(frozen=True)
class LeadBounds:
    """What a lead car may do.

    Args:
        speed: Its least and greatest speed, in m/s.
        acceleration: Its least and greatest acceleration, in m/s².
    """

    speed: tuple[float, float]
    acceleration: tuple[float, float]

    def __post_init__(self) -> None:
        for name in ("speed", "acceleration"):
            given = getattr(self, name)
            try:
                low, high = map(float, given)
            except (TypeError, ValueError):
                low = high = math.nan
            if isinstance(given, str) or not -math.inf < low <= high < math.inf:
                raise ValueError(f"the lead's {name} bounds must be finite (low, high), not {given!r}")
            object.__setattr__(self, name, (low, high))
        if not self.acceleration[0] <= 0 <= self.acceleration[1]:
            raise ValueError(f"the lead's acceleration bounds must include 0, unlike {self.acceleration}")


HIGHWAY_BOUNDS = LeadBounds((5, 45), (-4, 4))
STOP_AND_GO_BOUNDS = LeadBounds((0, 45), (-4, 4))


def steps_within(trace: Trace, bounds: LeadBounds) -> NDArray[np.bool_]:
    """For each step, whether it is in a segment with both speeds and its slope inside the bounds."""
    allowed = (bounds.speed[0] <= trace.speed) & (trace.speed <= bounds.speed[1])
    braking, speeding_up = bounds.acceleration
    slope = trace.acceleration
    within = trace.joined & allowed[:-1] & allowed[1:]
    within[trace.joined] &= np.abs(slope - slope.clip(braking, speeding_up)) <= ACCELERATION_TOLERANCE
    return within


def windows(trace: Trace, bounds: LeadBounds) -> list[Trace]:
    """The maximal runs of at least two samples inside the bounds.

    Args:
        trace: A speed trace.
        bounds: What the lead may do.
    """
    return trace.stretches(steps_within(trace, bounds))


def share_within(trace: Trace, bounds: LeadBounds) -> float:
    """The share of the trace's duration that its windows cover.

    Args:
        trace: A speed trace.
        bounds: What the lead may do.
    """
    return float(np.diff(trace.time)[steps_within(trace, bounds)].sum() / trace.duration)


def limited(trace: Trace, bounds: LeadBounds) -> list[Trace]:
    """Each segment as driven by a lead that follows it as closely as the bounds allow.

    Args:
        trace: A speed trace.
        bounds: What the lead may do.
    """
    braking, speeding_up = bounds.acceleration
    drives = []
    for segment in trace.segments:
        first, *targets = segment.speed.clip(*bounds.speed).tolist()
        speeds = [first]
        for target, step in zip(targets, np.diff(segment.time).tolist(), strict=True):
            speeds.append(min(max(target, speeds[-1] + braking * step), speeds[-1] + speeding_up * step))
        drives.append(Trace(segment.time, speeds, max_gap=math.inf, source=trace.source))
    return drives


def widened(bounds: LeadBounds, trace: Trace) -> LeadBounds:
    """The smallest bounds in multiples of 0.1 that hold both `bounds` and `trace`.

    Args:
        bounds: What the lead may do so far.
        trace: A speed trace.
    """
    slope = trace.acceleration
    slack = ACCELERATION_TOLERANCE / 2
    return LeadBounds(
        _rounded_outward(*bounds.speed, trace.speed.min(), trace.speed.max()),
        _rounded_outward(*bounds.acceleration, min(slope.min() + slack, 0), max(slope.max() - slack, 0)),
    )


def _rounded_outward(*values: float) -> tuple[float, float]:
    low, high = float(min(values)), float(max(values))
    below, above = round(low * 10), round(high * 10)
    return (below - (below / 10 > low)) / 10, (above + (above / 10 < high)) / 10
