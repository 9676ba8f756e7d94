"""Date-times and times of day as seconds."""

import re
from datetime import datetime

import numpy as np
from dateutil import parser

from cra_gym.traces.cells import TIMESTAMP, is_missing
from cra_gym.traces.table import Column
from cra_gym.traces.units import Floats, ask

_SECONDS = re.compile(r":(?<=\d:\d\d:)([0-5]\d(?:[.,]\d{1,9})?)")


def read_timestamps(column: Column, day_first: bool | None, tick: float | None) -> tuple[Floats, bool]:
    """Seconds, NaN where missing, and whether they are dated."""
    filled = np.flatnonzero(list(map(bool, column.cells)))
    parts = _SECONDS.split("\n".join(filter(None, column.cells)))
    if len(parts) // 2 != len(filled):
        rows = [row for row in filled.tolist() if not is_missing(column.cells[row])]
        return _read_each(column, rows, day_first, tick)
    # Cells that differ only in their seconds need one full reading between them, which is much faster.
    minutes = "\0".join(parts[::2]).split("\n")
    first_of: dict[str, int] = {}
    leaders = np.fromiter(map(first_of.setdefault, minutes, range(len(minutes))), np.intp)
    time, dated = _read_each(column, filled[list(first_of.values())].tolist(), day_first, tick)
    seconds = np.fromiter(map(float, " ".join(parts[1::2]).replace(",", ".").split()), np.float64)
    time[filled] = (time[filled[leaders]] + (seconds - seconds[leaders])).round(9)
    return time, dated


def _read_each(
    column: Column, rows: list[int], day_first: bool | None, tick: float | None
) -> tuple[Floats, bool]:
    dates, wholes, fractions, kind = [], [], [], None
    for row in rows:
        if (match := TIMESTAMP.fullmatch(column.cells[row])) is None:
            raise column.refusal(row, "is not a time such as 2024-01-31 12:00:00.5 or 12:00:00.5")
        date, hours, minutes, seconds, fraction, half, zone, sign, east, more, year = match.groups("")
        if not (seconds or date or half):
            if not fraction and tick not in (1, 60):
                raise column.refusal(row, f"is min:s or h:min: {ask('time_unit')} as 's' or 'min'")
            if fraction or tick == 1:
                hours, minutes, seconds = "0", hours, minutes
        hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
        if (half and int(hours) > 12) or (date and (hour > 24 or (fraction and not seconds))):
            raise column.refusal(row, "is not a valid time of day")
        clock = not date, "utc" if sign or zone.lower() in ("z", "gmt") else zone.lower()
        if clock != (kind := kind or clock):
            raise column.refusal(row, "is not dated or zoned as the first time is; give all in UTC")
        offset = int(f"{sign}1") * (int(east or 0) * 3600 + int(more or 0) * 60)
        dates.append(date + year)
        wholes.append(hour * 3600 + int(minutes) * 60 + int(seconds or 0) - offset)
        fractions.append(float("0." + fraction))
    time, whole = np.full(len(column.cells), np.nan), np.array(wholes)
    if dates[0]:
        whole = whole - whole[0] + 86400 * np.array(_days(column, rows, dates, day_first))
    time[rows] = (whole + np.array(fractions)).round(9)
    return time, bool(dates[0])


def _days(column: Column, rows: list[int], dates: list[str], day_first: bool | None) -> list[int]:
    """Days since the first date. The order of day and month is asked for only where it matters."""
    readings, unreadable = [], []
    for order in (True, False) if day_first is None else (day_first,):
        days = {date: _day(date, order) for date in dict.fromkeys(dates)}
        if all(days.values()):
            readings.append([days[date] - days[dates[0]] for date in dates])
        else:
            unreadable.append(dates.index(min(days, key=days.__getitem__)))
    if not readings:
        raise column.refusal(rows[max(unreadable)], "is not a valid date in the order of the others")
    for place in np.flatnonzero(np.not_equal(readings[0], readings[-1])):
        question = "pass day_first=True or False (--day-first or --no-day-first)"
        raise column.refusal(rows[place], f"starts with the day or the month: {question}")
    return readings[0]


def _day(date: str, day_first: bool) -> int:
    """The date's ordinal, or 0 if there is no such day. dateutil would swap a day and a month to find one."""
    numeric = re.search(r"(?<!\d)(\d\d?)[-/.]\d\d?[-/.]\d", date)
    try:
        day = parser.parse(date, default=datetime(2000, 1, 1), dayfirst=bool(numeric and day_first))
    except (ValueError, OverflowError):
        return 0
    return day.toordinal() * (not numeric or int(numeric[1]) == (day.day if day_first else day.month))
