"""Which columns hold the time, the speed and the drive, and the speed's unit."""

from numbers import Integral

from cra_gym.traces import names
from cra_gym.traces.cells import TIMESTAMP
from cra_gym.traces.table import Table
from cra_gym.traces.units import METRES_PER_SECOND, TIME_SPELLINGS, ask, folded, speed_unit, unit_spelled

_MOST_LISTED = 40


def told_column(table: Table, wanted: str | int, argument: str) -> int:
    """The column with this name, with or without its unit, or at this index."""
    everything = range(table.width)
    if isinstance(wanted, bool) or not isinstance(wanted, str | Integral):
        raise ValueError(f"{argument} must be the name or the index of a column, not {wanted!r}")
    matches = []
    if isinstance(wanted, str):
        matches = (
            [column for column in everything if table.name(column) == wanted]
            or [column for column in everything if folded(table.name(column)) == folded(wanted)]
            or [column for column in everything if names.without_unit(table.name(column)) == folded(wanted)]
        )
    matches = matches or [column for column in everything if str(column) == str(wanted)]
    if len(matches) != 1:
        problem = "several columns are called" if matches else "there is no column"
        raise _question(table, f"{problem} {wanted!r}", argument, matches or list(everything))
    return matches[0]


def time_column(table: Table, told: str | int | None, speed: str | int | None) -> int:
    if told is not None:
        return told_column(table, told, "time")
    if not table.names and len(table.value_columns) == 2:
        first, second = table.value_columns
        return second if str(speed) == str(first) else first
    columns = table.value_columns
    found = (
        [column for column in columns if names.names_time(table.name(column))]
        or [
            column for column in columns if TIMESTAMP.fullmatch("".join(table.sample[0][column : column + 1]))
        ]
        or [column for column in columns if _is_only_a_time_unit(table.name(column))]
    )
    if len(found) != 1:
        problem = "several columns could be the time" if found else "no column is named as the time"
        raise _question(table, problem, "time", found or columns)
    return found[0]


def _is_only_a_time_unit(name: str) -> bool:
    return unit_spelled(name, TIME_SPELLINGS) in ("s", "ms")


def speed_column(table: Table, told: str | int | None, time: int | None) -> int:
    if told is not None:
        column = told_column(table, told, "speed")
        if column == time:
            raise _question(
                table, f"{table.label(column)} is the time", "speed", speed_candidates(table, time)
            )
        return column
    found = speed_candidates(table, time)
    named = all(names.names_speed(table.name(column)) for column in found)
    leaders = [column for column in found if named and names.names_leader(table.name(column))]
    if len(leaders) == 1:
        return leaders[0]
    if len(found) == 1 and (named or not table.names):
        return found[0]
    problem = "several columns could be the speed" if named else "no column is named as the speed"
    raise _question(table, problem, "speed", found)


def speed_candidates(table: Table, time: int | None) -> list[int]:
    others = [column for column in range(table.width) if column != time]
    named = [column for column in others if names.names_speed(table.name(column))]
    return named or [column for column in others if column in table.value_columns]


def unit_of_speed(table: Table, candidates: list[int], told: str | None) -> str | None:
    """The unit of the speed column. Among several candidates, only checks that one can be known."""
    stated = [names.stated_speed_unit(table.name(column)) for column in candidates]
    if told is None:
        if None in stated:
            raise ValueError(
                f"the header gives no known unit of speed: {ask('unit')} "
                f"as one of {', '.join(METRES_PER_SECOND)}"
            )
        return stated[0]
    unit = speed_unit(told)
    if len(stated) == 1 and stated[0] not in (None, unit):
        raise ValueError(f"unit={told!r} contradicts the header {table.label(candidates[0])}; leave it out")
    return unit


def drive_columns(table: Table, told: str | int | None, time: int, speed: int) -> list[int]:
    """The columns whose change starts another drive."""
    if told is not None:
        return [told_column(table, told, "drive")]
    return [
        column
        for column, name in enumerate(table.names)
        if column not in (time, speed)
        and (names.names_drive(name, before_speed=column < speed) or names.names_date(name))
    ]


def _question(table: Table, problem: str, argument: str, candidates: list[int]) -> ValueError:
    listed = ", ".join(table.label(column) for column in candidates[:_MOST_LISTED])
    more = f" and {len(candidates) - _MOST_LISTED} more" if len(candidates) > _MOST_LISTED else ""
    return ValueError(f"{problem}: {ask(argument)} as a name or an index from 0, among {listed}{more}")
