"""What an audit can find, and what can be seen of an episode at its samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shields.episode import Episode
from shields.exact.specification import broken_limits, exact_point
from shields.exact.system import System
from shields.numeric import error_bounds, limits

INPUT, ASSUMPTION, VIOLATION, UNJUDGED = "input", "assumption", "violation", "unjudged"
ROUNDING = 1e-13  # of a number's size


class Finding(NamedTuple):
    epoch: int  # from 0
    kind: str  # one of the four above
    text: str


def vector_text(values: list[float]) -> str:
    return f"({', '.join(f'{value:.10g}' for value in values)})"


def broken_ranges(system: System, episode: Episode) -> Iterator[Finding]:
    """Of the domain, the constraints, the inputs and the disturbances, in exact arithmetic."""
    for sample, state in enumerate(episode.states.tolist()):
        epoch, point = max(sample - 1, 0), exact_point(state, system.states)
        for name in broken_limits(system, state):
            yield Finding(epoch, ASSUMPTION, f"the state leaves the domain at {name}")
        for h in system.safe:
            if h.at(point) < 0:
                yield Finding(epoch, VIOLATION, f"{h} falls below 0")
    for key in ("inputs", "disturbances"):
        names = list(getattr(system, key))
        rows, (low, high) = getattr(episode, key), limits({name: system.box[name] for name in names})
        for epoch, i in np.argwhere((rows < low) | (rows > high)).tolist() if rows is not None else ():
            text = f"{names[i]} = {rows[epoch, i]:.10g} is outside [{low[i]:g}, {high[i]:g}]"
            yield Finding(epoch, ASSUMPTION, text)


def misreadings(system: System, episode: Episode) -> Iterator[Finding]:
    """Each reading must be near the state of its own sample, or of one within the delay."""
    states, sensors, errors = episode.states, system.sensors, error_bounds(system)
    for sample, reading in enumerate(() if episode.readings is None else episode.readings):
        recent = states[max(sample - sensors.delay, 0) : sample + 1]
        if not (np.abs(reading - recent) <= errors + ROUNDING * (np.abs(recent) + errors)).all(1).any():
            text = f"the reading {vector_text(reading.tolist())} is not that of sensors with {sensors}"
            yield Finding(max(sample - 1, 0), ASSUMPTION, text)
