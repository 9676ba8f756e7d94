"""Reading a speed trace from a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from operator import itemgetter

from cra_gym.traces import columns
from cra_gym.traces.cells import is_text
from cra_gym.traces.clock import holds_timestamps, numeric_clock, timestamp_clock
from cra_gym.traces.decoding import read_document
from cra_gym.traces.drives import collect_samples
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
) -> Trace:
    """Read a CSV, TSV, whitespace table or xlsx workbook.

    `speed`, `time` and `drive` are columns, by name or by index from 0; `unit` is the speed's. No argument
    is needed where the file is unambiguous. Otherwise a `ValueError` says which to pass.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    problems = _Problems(os.fspath(path))
    with problems.fatal():
        document = read_document(path, encoding, sheet)
        table = find_table(document)

    time_index = speed_index = None
    with problems.collected():
        time_index = columns.time_column(table, time, speed)
    with problems.collected():
        speed_index = columns.speed_column(table, speed, time_index)
    candidates = columns.speed_candidates(table, time_index) if speed_index is None else [speed_index]
    with problems.collected():
        unit = columns.unit_of_speed(table, candidates, unit)

    if time_index is None:
        raise problems.error()
    with problems.fatal():
        # The time is read even when the speed is unknown, so that one error asks for everything.
        wanted = [time_index, time_index if speed_index is None else speed_index]
        times, speeds, *identifiers = table.columns(wanted + columns.drive_columns(table, drive, *wanted))
        times, speeds, notes = _without_captions(times, speeds)

    def mark_of(column: Column) -> str:
        return decimal or decimal_mark(column, chain(speeds.cells, times.cells, *table.sample))

    with problems.collected():
        if holds_timestamps(times):
            clock = timestamp_clock(times, time_unit, day_first)
        else:
            clock = numeric_clock(times, table.name(time_index), time_unit, mark_of(times))
    if speed_index is not None:
        with problems.collected():
            values, _ = read_numbers(speeds, mark_of(speeds))

    if problems.messages or unit is None:
        raise problems.error()
    with problems.fatal():
        samples = collect_samples(clock.seconds, values, identifiers, times.lines)
        if clock.origin:
            notes.append(f"time counts from {clock.origin}")
        form = document.form if document.separator else f"{document.form}, {SEPARATORS[table.separator]}"
        source = Source(
            problems.path, form, times.label, clock.unit, speeds.label, unit, (*notes, *samples.notes)
        )
        trace = Trace(
            samples.time, samples.speed, unit=unit, max_gap=max_gap, breaks=samples.breaks, source=source
        )
        if trace.joined.sum() < len(trace.joined) / 4:
            raise ValueError(
                "most samples have a gap, an empty cell or a restart on both sides: "
                f"remove the rows without a speed, or {ask('max_gap')} in seconds"
            )
    return trace


def _without_captions(times: Column, speeds: Column) -> tuple[Column, Column, list[str]]:
    """The columns with the titles between drives and the totals at the end emptied."""
    if not any(map(str.isalpha, set(map(itemgetter(slice(1)), times.cells)))):
        return times, speeds, []
    captions = []
    at_end = True
    for row in range(len(times.cells) - 1, -1, -1):
        cell = times.cells[row]
        if cell[:1].isalpha() and (at_end or not speeds.cells[row]) and is_text(cell):
            captions.append(row)
        elif cell:
            at_end = False
    if not captions:
        return times, speeds, []
    time_cells, speed_cells = list(times.cells), list(speeds.cells)
    for row in captions:
        time_cells[row] = speed_cells[row] = ""
    note = f"{len(captions):,} row(s) of text are left out, the first at line {times.lines[captions[-1]]}"
    return replace(times, cells=time_cells), replace(speeds, cells=speed_cells), [note]


class _Problems:
    """Gathers what is wrong with a file, to report all of it in one error."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.messages: list[str] = []

    @contextmanager
    def collected(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.messages.append(str(error))

    def error(self) -> ValueError:
        bullet = "\n- " if len(self.messages) > 1 else " "
        return ValueError(bullet.join([f"{self.path}:", *self.messages]))

    @contextmanager
    def fatal(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.messages.append(str(error))
            raise self.error() from None
