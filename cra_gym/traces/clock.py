"""A column of times as seconds."""

from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from cra_gym.traces.cells import GPS_TIME, TIMESTAMP
from cra_gym.traces.continuity import continuous_steps
from cra_gym.traces.names import has_unknown_time_unit, stated_time_unit
from cra_gym.traces.numerals import read_numbers
from cra_gym.traces.table import Column
from cra_gym.traces.timestamps import read_timestamps
from cra_gym.traces.units import ASK_TIME_UNIT, SECONDS, Floats, seconds_per_tick

# From here on a time is an epoch's, and float64 would blur the steps between samples.
_EPOCH_SECONDS = 1e8
# Outside these, a time without a unit is not taken as seconds. Its unit is asked for, never guessed.
_LARGEST_SECONDS, _USUAL_STEP_SECONDS = 1e10, (5e-4, 10)


class Clock(NamedTuple):
    seconds: Floats  # NaN where missing
    unit: str
    # If so, it is to count from the first sample; otherwise the file's own seconds are kept.
    dated: bool = False


def read_clock(
    column: Column,
    name: str,
    time_unit: str | float | None,
    day_first: bool | None,
    mark_of: Callable[..., str],
) -> Clock:
    if any(GPS_TIME.fullmatch(cell) and not TIMESTAMP.fullmatch(cell) for cell in column.cells[:1000]):
        halves = zip(*(cell.partition(":")[::2] for cell in column.cells), strict=True)
        weeks, seconds = (read_numbers(column._replace(cells=list(cells)), ".")[0] for cells in halves)
        return Clock((weeks - np.nanmin(weeks)) * 7 * SECONDS["d"] + seconds, "GPS week:s", True)
    if any(TIMESTAMP.fullmatch(cell) for cell in column.cells[:1000]):
        stated_tick = None if time_unit is None else seconds_per_tick(time_unit)
        seconds, dated = read_timestamps(column, day_first, stated_tick)
        return Clock(seconds, "date-time", True) if dated else Clock(_past_midnight(seconds), "h:min:s")
    ticks, digits = read_numbers(column, mark_of(column))
    present, stated = ticks[~np.isnan(ticks)], stated_time_unit(name)
    if not present.size:
        raise ValueError(f"column {column.label} holds no times")
    if time_unit == "hhmmss":
        for row in np.flatnonzero(np.isnan(_packed(ticks)) & ~np.isnan(ticks)).tolist():
            raise column.refusal(row, "is not a time of day as hhmmss")
        return Clock(_past_midnight(_packed(ticks)), "hhmmss")
    if time_unit is None and stated is None:
        _check_seconds(column, name, present)
    tick = seconds_per_tick(time_unit if time_unit is not None else stated or "s")
    if stated and SECONDS[stated] != tick:
        raise ValueError(f"time_unit={time_unit!r} contradicts the header {column.label}; leave it out")
    unit = next((unit for unit, seconds in SECONDS.items() if seconds == tick), f"{tick:g} s")
    if dated := bool(np.median(present) * tick >= _EPOCH_SECONDS):
        start = Decimal(digits[int((ticks * tick >= _EPOCH_SECONDS).argmax())])
        with localcontext(Context(prec=40)):  # whatever precision the caller has set
            ticks = np.array([float(Decimal(cell) - start) for cell in digits])
    numerator, denominator = Decimal(repr(tick)).as_integer_ratio()
    return Clock(ticks * float(numerator) / float(denominator), unit, dated)


def _packed(ticks: Floats) -> Floats:
    """The seconds since midnight of numbers such as 101559.5, and NaN for those that cannot be one."""
    hours, minutes, seconds = ticks // 10_000, ticks // 100 % 100, ticks % 100
    valid = (hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(valid, hours * 3600 + minutes * 60 + seconds, np.nan).round(9)


def _past_midnight(seconds: Floats) -> Floats:
    known = ~np.isnan(seconds)
    seconds[known] = np.unwrap(seconds[known], SECONDS["d"] - 60, period=SECONDS["d"])
    return seconds


def _check_seconds(column: Column, name: str, ticks: Floats) -> None:
    steps, packed = np.abs(np.diff(ticks)), _packed(np.unique(ticks))
    step = np.quantile(steps[steps > 0], 0.5, method="lower") if (steps > 0).any() else 1
    if has_unknown_time_unit(name):
        doubt = "has no known unit of time"
    elif np.abs(ticks).max() >= _LARGEST_SECONDS:
        doubt = f"states no unit and reaches {np.abs(ticks).max():.0f}, too much for seconds"
    elif not _USUAL_STEP_SECONDS[0] <= step < _USUAL_STEP_SECONDS[1]:
        doubt = f"states no unit and steps by {step:g}, which is unusual for seconds"
    elif not np.isnan(packed).any() and (continuous_steps(packed, None) & (np.diff(packed // 60) > 0)).any():
        doubt = "states no unit and goes from 59 to 00, as hhmmss does"
    else:
        return
    raise ValueError(f"column {column.label} {doubt}: {ASK_TIME_UNIT}")
