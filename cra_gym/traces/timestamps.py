"""Date-times and times of day as seconds."""

import re
from datetime import datetime
from functools import lru_cache

import numpy as np

from cra_gym.traces.cells import TIMESTAMP, is_missing
from cra_gym.traces.table import Column
from cra_gym.traces.units import Floats, ask

_SECONDS = re.compile(r":(?<=\d:\d\d:)([0-5]\d(?:[.,]\d{1,9})?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_timestamps(column: Column, day_first: bool | None, tick: float | None) -> tuple[Floats, bool]:
    """Seconds, NaN where missing, and whether they are dated and so count from the first."""
    filled = np.flatnonzero(list(map(bool, column.cells)))
    parts = _SECONDS.split("\n".join(filter(None, column.cells)))
    if len(parts) // 2 != len(filled):
        return _read_each(column, day_first, tick)
    # Cells that differ only in their seconds need one full reading between them, which is much faster.
    minutes = "\0".join(parts[::2]).split("\n")
    first_of: dict[str, int] = {}
    leaders = np.fromiter(map(first_of.setdefault, minutes, range(len(minutes))), np.intp)
    rows = filled[list(first_of.values())].tolist()
    cells, lines = [column.cells[row] for row in rows], [column.lines[row] for row in rows]
    time = np.full(len(column.cells), np.nan)
    time[rows], dated = _read_each(Column(column.label, cells, lines), day_first, tick)
    seconds = np.fromiter(map(float, " ".join(parts[1::2]).replace(",", ".").split()), np.float64)
    time[filled] = (time[filled[leaders]] + (seconds - seconds[leaders])).round(9)
    return time, dated


def _read_each(column: Column, day_first: bool | None, tick: float | None) -> tuple[Floats, bool]:
    rows, dates, wholes, fractions = [], [], [], []
    kind = None
    for row, cell in enumerate(column.cells):
        match = TIMESTAMP.fullmatch(cell)
        if match is None:
            if is_missing(cell):
                continue
            raise column.refusal(row, "is not a time such as 2024-01-31 12:00:00.5 or 12:00:00.5")
        date, hours, minutes, seconds, fraction, half, zone = match.groups()
        if seconds is None and not (date or half):
            if not fraction and tick not in (1, 60):
                raise column.refusal(row, f"is min:s or h:min: {ask('time_unit')} as 's' or 'min'")
            if fraction or tick == 1:
                hours, minutes, seconds = "0", hours, minutes
        hour = int(hours)
        if (half and hour > 12) or (date and (hour > 24 or (fraction and not seconds))):
            raise column.refusal(row, "is not a valid time of day")
        if half:
            hour = hour % 12 + 12 * (half in "pP")
        zone_name, offset = _zone(zone)
        kind = kind or (not date, zone_name)
        if kind != (not date, zone_name):
            raise column.refusal(row, "is not dated or zoned as the first time is; give all in UTC")
        rows.append(row)
        dates.append(date)
        wholes.append(hour * 3600 + int(minutes) * 60 + int(seconds or 0) - offset)
        fractions.append(float("." + fraction) if fraction else 0.0)
    whole, part = np.array(wholes), np.array(fractions)
    if dated := dates[0] is not None:
        whole = whole + 86400 * np.array(_days(column, rows, dates, day_first))
        whole, part = whole - whole[0], part - part[0]
    time = np.full(len(column.cells), np.nan)
    time[rows] = (whole + part).round(9)
    return time, dated


@lru_cache(maxsize=64)
def _zone(zone: str | None) -> tuple[str | None, int]:
    """The clock that a time refers to, and its offset from that in seconds."""
    if zone is None:
        return None, 0
    if offset := re.search(r"([-+])(\d\d):?(\d\d)?", zone):
        sign, hours, minutes = offset.groups("0")
        return "utc", int(f"{sign}1") * (int(hours) * 3600 + int(minutes) * 60)
    return ("utc" if zone.lower() in ("z", "gmt") else zone.lower()), 0


def _days(column: Column, rows: list[int], dates: list[str], day_first: bool | None) -> list[int]:
    """Days since the first date. The order of day and month is asked for only where it matters."""
    readings, unreadable = [], []
    for order in (True, False) if day_first is None else (day_first,):
        days = {date: _day(date, order) for date in dict.fromkeys(dates)}
        if all(days.values()):
            readings.append({date: day - days[dates[0]] for date, day in days.items()})
        else:
            unreadable.append(dates.index(next(date for date, day in days.items() if not day)))
    if not readings:
        raise column.refusal(rows[max(unreadable)], "is not a valid date in the order of the others")
    for date, day in readings[0].items():
        if day != readings[-1][date]:
            question = "pass day_first=True or False (--day-first or --no-day-first)"
            raise column.refusal(rows[dates.index(date)], f"starts with the day or the month: {question}")
    return [readings[0][date] for date in dates]


def _day(date: str, day_first: bool) -> int:
    """The date's ordinal, or 0 if there is no such day."""
    parts = re.findall(r"\d+", date)
    named = [number for number, month in enumerate(_MONTHS, 1) if month in date.lower()]
    if named:
        day, month, year = parts[0], str(named[0]), parts[1]
    elif len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if day_first else (parts[1], parts[0], parts[2])
    try:
        return datetime(int(year) + 2000 * (len(year) <= 2), int(month), int(day)).toordinal()
    except ValueError:
        return 0
