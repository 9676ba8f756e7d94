"""Which columns hold the time, the speed and the drive, and the speed's unit."""

from contextlib import suppress
from numbers import Integral

import numpy as np

from cra_gym.traces import names
from cra_gym.traces.cells import TIMESTAMP
from cra_gym.traces.numerals import decimal_mark, read_numbers
from cra_gym.traces.table import Table
from cra_gym.traces.units import (
    METRES_PER_SECOND,
    SPEED_SPELLINGS,
    TIME_SPELLINGS,
    ask,
    folded,
    speed_unit,
    unit_spelled,
)

_MOST_LISTED = 40
_NO_TIME = f"no column is named as the time (if there is none, {ask('time_step')} in seconds)"
_FROM_DISTANCE = (
    "For speeds v against metres s, make the times yourself: "
    "cra_gym.Trace(np.r_[0, np.cumsum(2 * np.diff(s) / (v[1:] + v[:-1]))], v), with v in m/s"
)


def told_column(table: Table, wanted: str | int, argument: str) -> int:
    """The column with this name, with or without its unit, or at this index."""
    everything = range(table.width)
    if isinstance(wanted, bool) or not isinstance(wanted, str | Integral):
        raise ValueError(f"{argument} must be the name or the index of a column, not {wanted!r}")
    text, labels = str(wanted), [table.name(n) for n in everything] if isinstance(wanted, str) else []
    matches = (
        [n for n, name in enumerate(labels) if name == text]
        or [n for n, name in enumerate(labels) if folded(name) == folded(text)]
        or [n for n, name in enumerate(labels) if names.without_unit(name) == folded(text)]
        or [n for n in everything if str(n) == text]
    )
    if len(matches) != 1:
        problem = "several columns are called" if matches else "there is no column"
        raise _question(table, f"{problem} {wanted!r}", argument, matches or list(everything))
    return matches[0]


def time_column(table: Table, told: str | int | None, speed: str | int | None) -> int:
    if told is not None:
        if names.names_distance(table.name(column := told_column(table, told, "time"))):
            raise ValueError(f"column {table.label(column)} is a distance, and no time. {_FROM_DISTANCE}")
        return column
    if not table.names and len(table.value_columns) == 2:
        first, second = table.value_columns
        return second if str(speed) == str(first) else first
    columns = table.value_columns
    found = (
        [n for n in columns if names.names_time(table.name(n))]
        or [n for n in columns if TIMESTAMP.fullmatch("".join(table.sample[0][n : n + 1]))]
        or [n for n in columns if unit_spelled(table.name(n), TIME_SPELLINGS) in ("s", "ms")]
    )
    # Physics and VECTO's cycles call the distance s. It is a unit only in a row of units.
    if len(found) == 1 and folded(table.name(found[0])).strip("<>") == "s" and not _row_of_units(table):
        raise ValueError(
            f"column {table.label(found[0])} may be a distance. If it holds seconds, {ask('time')}. {_FROM_DISTANCE}"
        )
    if len(found) != 1:
        problem = "several columns could be the time" if found else _NO_TIME
        question = _question(table, problem, "time", found or columns)
        by_distance = not found and any(map(names.names_distance, table.names))
        raise ValueError(f"{question}. {_FROM_DISTANCE}") if by_distance else question
    return found[0]


def _row_of_units(table: Table) -> bool:
    return any(unit_spelled(name, SPEED_SPELLINGS) for name in table.names)


def speed_column(table: Table, told: str | int | None, time: int | None) -> int:
    found = speed_candidates(table, time)
    if told is not None:
        column = told_column(table, told, "speed")
        if column == time:
            raise _question(table, f"{table.label(column)} is the time", "speed", found)
        return column
    named = all(names.names_speed(table.name(column)) for column in found)
    leaders = [column for column in found if named and names.names_leader(table.name(column))]
    if len(leaders) == 1:
        if len(found) == 1 or not _marks_absence(table, leaders[0], found):
            return leaders[0]
        raise _question(table, f"{table.label(leaders[0])} may be 0 for no car ahead", "speed", found)
    if len(found) == 1 and (named or not table.names):
        if _is_a_component(table, found[0]):
            raise _question(table, f"{table.label(found[0])} is only one part of a velocity", "speed", found)
        return found[0]
    problem = "several columns could be the speed" if named else "no column is named as the speed"
    raise _question(table, problem, "speed", found)


def _numbers(table: Table, wanted: list[int]) -> np.ndarray:
    """With a tiny number where one is missing. A bad cell is refused later, if its column is read."""
    columns = table.columns(wanted)
    with suppress(ValueError):
        return np.nan_to_num([read_numbers(c, decimal_mark(c, ()))[0] for c in columns], nan=1e-9)
    return np.zeros((len(wanted), 1))


def _is_a_component(table: Table, column: int) -> bool:
    """Whether it is named for x, and its twin for y is not small."""
    twin = table.name(column).replace("x", "y").replace("X", "Y")
    if twin == table.name(column) or twin not in table.names:
        return False
    along, across = np.abs(_numbers(table, [column, table.names.index(twin)])).max(1)
    return bool(across > along / 5)


def _marks_absence(table: Table, leader: int, speeds: list[int]) -> bool:
    """Whether the leader jumps to a stand while another speed is high. Loggers write 0 or -1 for no car."""
    lead, *others = _numbers(table, [leader, *(column for column in speeds if column != leader)][:4])
    absent = (lead <= 0) & (np.maximum(np.r_[0, lead[:-1]], np.r_[lead[1:], 0]) >= lead.max() / 2)
    return any((absent & (size > size.max() / 2)).any() for size in np.abs(others))


def speed_candidates(table: Table, time: int | None) -> list[int]:
    others = [column for column in range(table.width) if column != time]
    named = [column for column in others if names.names_speed(table.name(column))]
    return named or [column for column in others if column in table.value_columns]


def unit_of_speed(table: Table, candidates: list[int], told: str | None) -> str | None:
    """The unit of the speed column. Among several candidates, only checks that one can be known."""
    stated = [names.stated_speed_unit(table.name(column)) for column in candidates]
    if told is None:
        if None in stated:
            known = ", ".join(METRES_PER_SECOND)
            raise ValueError(f"the header gives no known unit of speed: {ask('unit')} as one of {known}")
        return stated[0]
    unit = speed_unit(told)
    if len(stated) == 1 and stated[0] not in (None, unit):
        raise ValueError(f"unit={told!r} contradicts the header {table.label(candidates[0])}; leave it out")
    return unit


def drive_columns(table: Table, told: str | int | None, time: int, speed: int) -> list[int]:
    """The columns whose change starts another drive."""
    if told is not None:
        return [told_column(table, told, "drive")]
    others = ((n, name) for n, name in enumerate(table.names) if n not in (time, speed))
    return [n for n, name in others if names.names_drive(name, before_speed=n < speed)]


def _question(table: Table, problem: str, argument: str, candidates: list[int]) -> ValueError:
    listed = ", ".join(table.label(column) for column in candidates[:_MOST_LISTED])
    more = f" and {len(candidates) - _MOST_LISTED} more" if len(candidates) > _MOST_LISTED else ""
    return ValueError(f"{problem}: {ask(argument)} as a name or an index from 0, among {listed}{more}")
