"""What a lead drives of a trace."""

import math
import warnings
from typing import Literal, NamedTuple, get_args

import numpy as np

from cra_gym.architectures import EPISODE_EPOCHS
from cra_gym.traces import LeadBounds, Trace, limited, widened
from cra_gym.traces.bounds import steps_within
from cra_gym.traces.continuity import runs

ReplayMode = Literal["windows", "limit", "as_is"]
REPLAYS: tuple[ReplayMode, ...] = get_args(ReplayMode)
USEFUL_WINDOW = 5.0  # s; shorter windows are used only if there is no other
REVERSING = 2.0  # m/s; a less negative speed may be noise, or a placeholder such as -1
MAX_REPLAY_EPOCHS = 20_000_000


class Replay(NamedTuple):
    speeds: np.ndarray  # at each epoch's boundary, for one stretch of the trace after another
    stretches: np.ndarray  # [stretch][first sample, last sample, starts to choose from, epochs up to its end]
    left_out: float  # seconds of the trace
    hard_brakings: int  # that are left out with those

    def with_room_for(self, epochs: int) -> "Replay":
        """With only those random starts that leave so many epochs, as far as the stretches are that long."""
        stretches = self.stretches.copy()
        lengths = stretches[:, 1] - stretches[:, 0]
        stretches[:, 2] = np.minimum(stretches[:, 2], np.maximum(lengths - epochs, 0) + 1)
        return self._replace(stretches=stretches)


def _epochs(seconds: float, epoch: float) -> int:
    return int(seconds / epoch + 1e-4)


def _sampled(part: Trace, epoch: float) -> np.ndarray:
    times = np.arange(_epochs(part.duration, epoch) + 1) * epoch
    return np.interp(times, part.time - part.time[0], part.speed)


def _require_size(trace: Trace, epoch: float) -> None:
    if trace.duration / epoch > MAX_REPLAY_EPOCHS:
        raise ValueError(f"lead: the trace passes the limit of {MAX_REPLAY_EPOCHS:,} epochs")


def as_seen(trace: Trace, bounds: LeadBounds, epoch: float) -> Trace:
    """A lead shows its speed only at the epochs. So a segment that is too steep within one is sampled at those."""

    def jitters(part: Trace) -> bool:
        steep = ~steps_within(part, LeadBounds((-1e30, 1e30), bounds.acceleration))
        return part.duration >= epoch and bool((np.diff(part.time)[steep] < 0.99 * epoch).any())

    if not any(chosen := [jitters(part) for part in trace.segments]):
        return trace
    _require_size(trace, epoch)
    times, speeds = [], []
    for part, resampled in zip(trace.segments, chosen, strict=True):
        speeds.append(_sampled(part, epoch) if resampled else part.speed)
        times.append(np.arange(len(speeds[-1])) * epoch if resampled else part.time)
    breaks = np.cumsum([len(time) for time in times])[:-1]
    return Trace(np.hstack(times), np.hstack(speeds), max_gap=math.inf, breaks=breaks, source=trace.source)


def driven_steps(trace: Trace, allowed: np.ndarray, epoch: float) -> np.ndarray:
    """Those of the allowed steps that lie in a stretch long enough to drive."""
    stretches, driven = runs(allowed), np.zeros_like(allowed)
    counts = [_epochs(trace.time[run.stop - 1] - trace.time[run.start], epoch) for run in stretches]
    least = USEFUL_WINDOW / epoch if max(counts, default=0) >= USEFUL_WINDOW / epoch else 1
    for run, count in zip(stretches, counts, strict=True):
        driven[run.start : run.stop - 1] = count >= least
    return driven


def hard_brakings(trace: Trace, bounds: LeadBounds) -> int:
    """How often it brakes harder than the bounds allow."""
    gentle = steps_within(trace, LeadBounds((-1e30, 1e30), (bounds.acceleration[0], 1e30)))
    return len(runs(trace.joined & ~gentle))


def fitted_bounds(trace: Trace, bounds: LeadBounds, epoch: float, replay: str) -> LeadBounds:
    wide, slowest = widened(bounds, as_seen(trace, bounds, epoch)), int(trace.speed.argmin())
    if wide.speed[0] < 0 and replay != "limit":
        raise ValueError(
            f"widen_bounds: a lead cannot reverse, but sample {slowest} of the trace, at {trace.time[slowest]:g} s, "
            f"is {trace.speed[slowest]:g} m/s; pass replay='limit' too, which takes such speeds as 0"
        )
    return LeadBounds((max(wide.speed[0], 0), wide.speed[1]), wide.acceleration)


def _warn_of_other_direction(trace: Trace) -> None:
    backwards = trace.joined & (trace.speed[:-1] < -REVERSING) & (trace.speed[1:] < -REVERSING)
    if (seconds := np.diff(trace.time)[backwards].sum()) >= 1:
        warnings.warn(
            f"lead: for {seconds:g} s the trace's speed is below {-REVERSING:g} m/s, which no lead drives. If its sign "
            "is the direction of travel, pass absolute=True (--absolute) to load_trace, or give Trace the "
            "speeds' sizes.",
            stacklevel=3,
        )


def prepare_replay(trace: Trace, bounds: LeadBounds, epoch: float, replay: str, whole: bool) -> Replay:
    """With `whole`, an episode runs a stretch from its beginning, and not from a random point."""
    _warn_of_other_direction(trace)
    seen = as_seen(trace, bounds, epoch) if replay == "windows" else trace
    allowed = steps_within(seen, bounds) if replay == "windows" else seen.joined
    parts = seen.stretches(driven_steps(seen, allowed, epoch))
    if not parts:
        raise ValueError(
            f"lead: no epoch of the trace keeps to speeds of {bounds.speed} m/s and accelerations of "
            f"{bounds.acceleration} m/s^2; pass replay='limit', replay='as_is' or widen_bounds=True"
        )
    if (driven := sum(part.duration for part in parts)) / epoch > MAX_REPLAY_EPOCHS:
        _require_size(trace, epoch)
    dropped = hard_brakings(seen, bounds) if replay == "windows" else 0
    if dropped or driven < trace.duration / 2:
        brakings = (
            f" That drops {dropped:,} hard braking{'s' * (dropped > 1)}, beyond {-bounds.acceleration[0]:g} m/s^2. "
            'Pass replay="limit" (--replay limit) to keep such brakings, as hard as the proof allows.'
        )
        warnings.warn(
            f"lead: only {driven:g} of the trace's {trace.duration:g} s are driven. The rest is outside the lead's "
            f"bounds, or in stretches under {USEFUL_WINDOW:g} s; `cra-gym trace` shows more.{brakings * bool(dropped)}",
            stacklevel=2,
        )
    speeds = [_sampled(limited(part, bounds)[0] if replay == "limit" else part, epoch) for part in parts]
    epochs = np.array([len(stretch) - 1 for stretch in speeds])
    lasts, starts = np.cumsum(epochs + 1) - 1, (np.maximum(epochs - EPISODE_EPOCHS, 0) + 1) * (not whole)
    stretches = np.column_stack([lasts - epochs, lasts, starts, np.cumsum(epochs)])
    return Replay(np.concatenate(speeds), stretches, seen.duration - driven, dropped)
