"""Reading a speed trace from a file."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from math import inf
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from cra_gym.traces import columns
from cra_gym.traces.cells import UNSTORED, is_text
from cra_gym.traces.clock import Clock, read_clock
from cra_gym.traces.decoding import read_document
from cra_gym.traces.drives import alternates, ordered_rows
from cra_gym.traces.numerals import decimal_mark, read_numbers
from cra_gym.traces.table import SEPARATORS, Column, find_table
from cra_gym.traces.trace import Source, Trace
from cra_gym.traces.units import ask


def load_trace(
    path: str | os.PathLike[str],
    *,
    speed: str | int | None = None,
    time: str | int | None = None,
    unit: str | None = None,
    time_unit: str | float | None = None,
    drive: str | int | None = None,
    max_gap: float | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    time_step: float | None = None,
    absolute: bool = False,
) -> Trace:
    """Read a speed trace from a CSV, TSV, whitespace table or xlsx workbook.

    No other argument is needed where the file is unambiguous. Otherwise a `ValueError` says which to pass. Columns
    and sheets are given by name, or by index from 0.

    Args:
        path: The file.
        speed: The column of speeds.
        time: The column of times.
        unit: The speed's unit: "m/s", "km/h", "mph", "ft/s" or "kn".
        time_unit: "s", "ms", "us", "ns", "min", "h", "d", "hhmmss", or the seconds in one tick.
        drive: The column that tells drives or vehicles apart.
        max_gap: A step of more seconds than this ends a drive.
        decimal: The decimal mark, "." or ",".
        day_first: Whether dates have the day before the month.
        sheet: The sheet of a workbook.
        encoding: The name of a Python codec.
        time_step: The seconds between rows, if the file has no times.
        absolute: Whether to take each speed's size, for a recording in which the sign is the direction of travel.

    Example:
        >>> env = gym.make("CRA/HighwayACC-v1", lead=load_trace("drive.csv", unit="km/h"))
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not isinstance(absolute, bool):
        raise ValueError(f"absolute must be True or False, not {absolute!r}")
    if time_step is not None and not (time is None and isinstance(time_step, Real) and 0 < time_step < inf):
        raise ValueError(f"time_step must be positive seconds, in place of time; not {time_step!r}")
    with _problems(os.fspath(path)) as collected:
        document = read_document(path, encoding, sheet)
        table = find_table(document, 1 if time_step else 2)
        time_index = None if time_step else collected(columns.time_column, table, time, speed)
        speed_index = collected(columns.speed_column, table, speed, time_index)
        candidates = columns.speed_candidates(table, time_index) if speed_index is None else [speed_index]
        unit = collected(columns.unit_of_speed, table, candidates, unit)
        if (first := speed_index if time_step else time_index) is None:
            raise ValueError  # what has been collected says why
        # The time is read even when the speed is unknown, so that one error asks for everything.
        wanted = [first, first if speed_index is None else speed_index]
        drives = columns.drive_columns(table, drive, *wanted)
        times, speeds, *identifiers = table.from_the_top(wanted).columns(wanted + drives)
        times, speeds, notes = _without_captions(times, speeds)
        times, speeds = _with_stored_values(times, speeds), _with_stored_values(speeds, times)
        identifiers = [_with_stored_values(column, times) for column in identifiers]

        def mark_of(column: Column) -> str:
            return decimal or decimal_mark(column, chain(speeds.cells, times.cells, *table.sample))

        if time_step:
            ticks = np.subtract(times.lines, times.lines[0]) / np.diff(times.lines).min()  # blanks count
            clock = Clock((ticks * float(time_step)).round(9), f"{time_step} s a row")
        else:
            clock = collected(read_clock, times, table.name(time_index), time_unit, day_first, mark_of)
        values = None if speed_index is None else collected(lambda: read_numbers(speeds, mark_of(speeds))[0])
        if clock is None or values is None or unit is None:
            raise ValueError

        rows, breaks = ordered_rows(clock.seconds, values, identifiers, times.lines, notes)
        if drive is None and table.width > 2 and alternates(values[rows]):
            raise ValueError(f"the speeds alternate, as if of several vehicles or signals: {ask('drive')}")
        seconds = clock.seconds[rows]
        if clock.dated:
            seconds = (seconds - seconds[0]).round(9) if seconds[0] else seconds
            notes.append(f"time counts from {times.cells[rows[0]]}")
        form = document.form if document.separator else f"{document.form}, {SEPARATORS[table.separator]}"
        labels = "none" if time_step else times.label, clock.unit, speeds.label, unit
        source = Source(os.fspath(path), form, *labels, tuple(notes))
        driven = np.abs(values[rows]) if absolute else values[rows]
        trace = Trace(seconds, driven, unit=unit, max_gap=max_gap, breaks=breaks, source=source)
        if trace.joined.sum() < len(trace.joined) / 4:
            raise ValueError(f"most samples lie between gaps or restarts: {ask('max_gap')} in seconds")
    return trace


def _without_captions(times: Column, speeds: Column) -> tuple[Column, Column, list[str]]:
    """The columns with the titles between drives and the totals at the end emptied."""
    if not any(map(str.isalpha, set(map(itemgetter(slice(1)), times.cells)))):
        return times, speeds, []
    filled = np.flatnonzero([bool(cell) for cell in times.cells]).tolist()
    words = {row for row in filled if times.cells[row][0].isalpha() and is_text(times.cells[row])}
    end = max(set(filled) - words, default=-1)
    captions = {row for row in words if row > end or not speeds.cells[row]}
    emptied = [
        c._replace(cells=["" if r in captions else x for r, x in enumerate(c.cells)]) for c in (times, speeds)
    ]
    note = f"{len(captions):,} row(s) of text are left out, the first at line {times.lines[min(captions, default=0)]}"
    return emptied[0], emptied[1], [note] * bool(captions)


def _with_stored_values(column: Column, beside: Column) -> Column:
    """A formula with no value is refused, unless it stands alone in its row, as a total does."""
    if UNSTORED not in column.cells:
        return column
    for row in (row for row, cell in enumerate(column.cells) if cell == UNSTORED and beside.cells[row]):
        raise ValueError(
            f"line {column.lines[row]}, column {column.label}: the formula has no stored value, since the program "
            "that wrote the workbook did not calculate it. Open it in a spreadsheet program, and save it again"
        )
    return column._replace(cells=["" if cell == UNSTORED else cell for cell in column.cells])


@contextmanager
def _problems(path: str) -> Iterator[Callable[..., Any]]:
    """Gives a way to call what may fail and go on with None, so that one error reports all that is wrong."""
    messages = []

    def collected(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except ValueError as error:
            messages.append(str(error))

    try:
        yield collected
    except (ValueError, MemoryError) as error:
        short = isinstance(error, MemoryError)
        messages += ["there is not enough memory to read it; split it"] if short else map(str, error.args)
        raise ValueError(("\n- " if len(messages) > 1 else " ").join([f"{path}:", *messages])) from None
