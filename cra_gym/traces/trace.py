"""A speed trace: samples in SI units, and which of them belong to one drive."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cra_gym.traces.continuity import continuous_steps, corner_gaps, runs
from cra_gym.traces.units import Floats, ask, in_metres_per_second


@dataclass(frozen=True)
class Source:
    """How a trace was read from its file.

    Args:
        path: The file.
        form: Its format, encoding and separator.
        time_column: The column that was read as time.
        time_unit: The unit that it was read in.
        speed_column: The column that was read as speed.
        speed_unit: The unit that it was read in.
        notes: What else the reader decided or left out.
    """

    path: str
    form: str
    time_column: str
    time_unit: str
    speed_column: str
    speed_unit: str
    notes: tuple[str, ...] = ()


class Trace:
    """A lead car's speed against time. The attributes `time` and `speed` are in s and m/s.

    It is immutable, and equals another with the same samples and segments. A segment, which is one continuous
    drive, ends where the clock does not advance, at a gap, and at a break.

    Args:
        time: The samples' times, in s.
        speed: The samples' speeds.
        unit: That of `speed`: "m/s", "km/h", "mph", "ft/s" or "kn".
        max_gap: A step of more seconds than this is a gap. By default a gap is over five times the steps around
            it, unless those are over 1.5 s and the car cruises at one speed through it.
        breaks: The indices of samples that begin a new segment.
        source: How it was read, if it is from a file.

    Example:
        >>> env = gym.make("CRA/StopAndGoACC-v1", lead=Trace([0, 5, 10], [50, 50, 20], unit="km/h"))
    """

    time: Floats
    speed: Floats
    joined: NDArray[np.bool_]  # for each step, whether its two samples are in one segment
    source: Source | None

    def __init__(
        self,
        time: ArrayLike,
        speed: ArrayLike,
        *,
        unit: str = "m/s",
        max_gap: float | None = None,
        breaks: ArrayLike = (),
        source: Source | None = None,
    ) -> None:
        times, speeds = _samples(time, "time"), _samples(speed, "speed")
        if len(times) != len(speeds):
            raise ValueError(f"time has {len(times)} samples but speed has {len(speeds)}")
        starts = np.asarray(breaks)
        if starts.size and (starts.dtype.kind not in "iu" or starts.min() < 1 or starts.max() >= len(times)):
            raise ValueError(f"breaks must be indices of samples, from 1 to {len(times) - 1}")
        joined, unbroken = continuous_steps(times, max_gap), np.ones(max(len(times) - 1, 0), np.bool_)
        unbroken[starts.astype(int) - 1] = False
        if max_gap is None:
            doubtful, coarse = corner_gaps(times, joined)
            joined |= coarse & (speeds[:-1] == speeds[1:]) & (speeds[1:] > 0)  # a cruise
            for step in np.flatnonzero(doubtful & unbroken & ~joined)[:1]:
                warnings.warn(
                    f"the step from {times[step]:g} s to {times[step + 1]:g} s is taken for a gap between two drives, "
                    f"and left out. If the samples are the corner points of one drive, {ask('max_gap')} as a number "
                    "of seconds above the longest step",
                    stacklevel=2,
                )
        joined &= unbroken
        if not joined.any():
            raise ValueError("a trace needs two consecutive samples with increasing time and no gap between")
        self.__setstate__((times, in_metres_per_second(speeds, unit), joined, source))

    @cached_property
    def segments(self) -> tuple["Trace", ...]:
        """The continuous drives. A sample with a break on both sides is in none."""
        return (self,) if self.joined.all() else tuple(self.stretches(self.joined))

    @property
    def duration(self) -> float:
        """Seconds of driving; gaps do not count."""
        return float(np.diff(self.time)[self.joined].sum())

    @property
    def acceleration(self) -> Floats:
        """First differences (m/s²) within segments, one for each joined step."""
        return np.diff(self.speed)[self.joined] / np.diff(self.time)[self.joined]

    def stretches(self, steps: NDArray[np.bool_]) -> list["Trace"]:
        """The maximal runs of the chosen steps within segments, each a trace of one segment.

        Args:
            steps: A flag for each step between two samples.
        """
        found = []
        for run in runs(steps & self.joined):
            stretch = object.__new__(Trace)  # already valid, and must not be split anew
            joined = self.joined[run.start : run.stop - 1]
            stretch.__setstate__((self.time[run], self.speed[run], joined, self.source))
            found.append(stretch)
        return found

    def __len__(self) -> int:
        return len(self.time)

    def __eq__(self, other: object) -> bool:
        return self._values() == other._values() if isinstance(other, Trace) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[bytes, ...]:
        return self.time.tobytes(), self.speed.tobytes(), self.joined.tobytes()

    def __repr__(self) -> str:
        return f"<Trace: {len(self)} samples, {len(runs(self.joined))} segment(s), {self.duration:g} s>"

    def __setattr__(self, name: str, value: object = None) -> None:
        raise AttributeError("a Trace is immutable; make a new one")

    __delattr__ = __setattr__

    def __getstate__(self) -> tuple[Any, ...]:
        return self.time, self.speed, self.joined, self.source

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        *arrays, source = state
        # Arrays over bytes cannot be made writable again.
        time, speed, joined = (np.frombuffer(array.tobytes(), array.dtype) for array in arrays)
        vars(self).update(time=time, speed=speed, joined=joined, source=source)


def _samples(values: ArrayLike, name: str) -> Floats:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a one-dimensional array of real numbers")
    bad = np.flatnonzero(~np.isfinite(array) | np.ma.getmask(values))
    if bad.size:
        raise ValueError(f"{name}[{bad[0]}] is missing or not finite; drop it and mark the place in breaks=")
    return array.astype(np.float64) + 0.0  # turns -0.0 into 0.0, so that equal values have equal bytes
