"""A column of times as seconds."""

from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from cra_gym.traces.cells import TIMESTAMP
from cra_gym.traces.names import has_unknown_time_unit, stated_time_unit
from cra_gym.traces.numerals import read_numbers
from cra_gym.traces.table import Column
from cra_gym.traces.timestamps import read_timestamps
from cra_gym.traces.units import ASK_TIME_UNIT, SECONDS, Floats, seconds_per_tick

# From here on a time is an epoch's, and float64 would blur the steps between samples.
_EPOCH_SECONDS = 1e8
# Outside these, a time without a unit is not taken as seconds. Its unit is asked for, never guessed.
_LARGEST_SECONDS = 1e10
_USUAL_STEP_SECONDS = (5e-4, 10)


class Clock(NamedTuple):
    seconds: Floats  # NaN where missing
    unit: str
    origin: str | None  # the cell that became 0 s, unless the file's own seconds were kept


def holds_timestamps(column: Column) -> bool:
    return any(TIMESTAMP.fullmatch(cell) for cell in column.cells[:1000])


def timestamp_clock(column: Column, time_unit: str | float | None, day_first: bool | None) -> Clock:
    tick = None if time_unit is None else seconds_per_tick(time_unit)
    seconds, dated = read_timestamps(column, day_first, tick)
    if dated:
        return Clock(seconds, "date-time", column.cells[np.isnan(seconds).argmin()])
    return Clock(seconds, "h:min:s", None)


def numeric_clock(column: Column, name: str, time_unit: str | float | None, mark: str) -> Clock:
    ticks, digits = read_numbers(column, mark)
    present = ticks[~np.isnan(ticks)]
    if not present.size:
        raise ValueError(f"column {column.label} holds no times")
    stated = stated_time_unit(name)
    if time_unit is None and stated is None:
        _check_seconds(column, name, present)
    tick = seconds_per_tick(time_unit if time_unit is not None else stated or "s")
    if stated and SECONDS[stated] != tick:
        raise ValueError(f"time_unit={time_unit!r} contradicts the header {column.label}; leave it out")
    unit = next((unit for unit, seconds in SECONDS.items() if seconds == tick), f"{tick:g} s")
    origin = None
    if np.median(present) * tick >= _EPOCH_SECONDS:
        first = int((ticks * tick >= _EPOCH_SECONDS).argmax())
        origin, start = column.cells[first], Decimal(digits[first])
        with localcontext(Context(prec=40)):  # whatever precision the caller has set
            ticks = np.array([float(Decimal(cell) - start) for cell in digits])
    numerator, denominator = Decimal(repr(tick)).as_integer_ratio()
    return Clock(ticks * float(numerator) / float(denominator), unit, origin)


def _check_seconds(column: Column, name: str, ticks: Floats) -> None:
    steps = np.diff(ticks)
    step = np.quantile(steps[steps > 0], 0.5, method="lower") if (steps > 0).any() else 1
    if has_unknown_time_unit(name):
        doubt = "has no known unit of time"
    elif np.abs(ticks).max() >= _LARGEST_SECONDS:
        doubt = f"states no unit and reaches {np.abs(ticks).max():.0f}, too much for seconds"
    elif not _USUAL_STEP_SECONDS[0] <= step < _USUAL_STEP_SECONDS[1]:
        doubt = f"states no unit and steps by {step:g}, which is unusual for seconds"
    else:
        return
    raise ValueError(f"column {column.label} {doubt}: {ASK_TIME_UNIT}")
