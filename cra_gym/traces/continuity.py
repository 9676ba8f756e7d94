"""Where a clock restarts or leaves a gap."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cra_gym.traces.units import Floats

GAP_FACTOR = 5
_NEIGHBOURS = 9
_LONGEST_STRETCH = 3600  # s


def continuous_steps(time: Floats, max_gap: float | None) -> NDArray[np.bool_]:
    """For each pair of consecutive samples, whether the clock just runs on between them."""
    steps = np.diff(time)
    joined = steps > 0
    if max_gap is not None:
        if not max_gap > 0:
            raise ValueError(f"max_gap must be a positive number of seconds, not {max_gap!r}")
        longest: float | Floats = max_gap
    elif joined.any():
        ahead = steps[joined]
        longest = GAP_FACTOR * _usual_steps(ahead)
        pauses = ahead[(longest < ahead) & (ahead < 1)]
        if len(pauses) > 5 and pauses.sum() > ahead[ahead <= longest].sum():  # samples are stamped in bursts
            longest = np.maximum(longest, GAP_FACTOR * np.median(pauses))
    else:
        return joined
    joined[joined] = steps[joined] <= longest * (1 + 1e-6)  # rounding must not decide a tie
    return joined


def corner_gaps(time: Floats, joined: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The gaps that may be long stretches between a profile's corner points; and those among them in a coarse trace.

    A log has a step of about a second or less, and enough samples to show it.
    """
    steps, coarse = np.diff(time), np.zeros(len(joined), np.bool_)
    if not (gaps := ~joined & (steps > 0) & (steps <= _LONGEST_STRETCH)).any():
        return gaps, coarse
    coarse[steps > 0] = _usual_steps(steps[steps > 0]) > 1.5
    return gaps & (coarse | (len(time) <= 2 * _NEIGHBOURS)), gaps & coarse


def _usual_steps(steps: Floats) -> Floats:
    """The larger of the median steps before and after each one, so that a change of rate is no gap."""
    ends = [np.quantile(end, 0.5, method="lower") for end in (steps[:_NEIGHBOURS], steps[-_NEIGHBOURS:])]
    padded = np.pad(steps, _NEIGHBOURS, constant_values=ends)
    medians = np.sort(sliding_window_view(padded, _NEIGHBOURS), axis=1)[:, _NEIGHBOURS // 2]
    return np.maximum(medians[: len(steps)], medians[_NEIGHBOURS + 1 :])


def runs(joined: NDArray[np.bool_]) -> list[slice]:
    """The samples of each maximal run of joined steps."""
    edges = np.flatnonzero(np.diff(joined, prepend=False, append=False)).tolist()
    return [slice(start, stop + 1) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
