"""What a cell looks like: a number, a time, a missing value or text."""

import re

from cra_gym.traces.units import is_unit

MISSING = frozenset({"", "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none"})
COMMENT_MARKS = ("#", "%", "//")
UNSTORED = "(formula)"  # stands for a workbook's formula whose value was not saved

_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#NV")  # such as #DIV/0!, which is no comment
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
DATE = (
    rf"{_WEEKDAY}(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{8}}|\d\d?\.?[- /]{_MONTH}[- /]\d{{2,4}}"
    rf"|{_MONTH} +\d\d?(?:,? \d{{4}})?)"
)
TIMESTAMP = re.compile(
    rf"(?:(?P<date>{DATE})(?:[t_:]|,?\s+))?"
    r"(?P<hours>\d{1,4}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d))?(?:[.,](?P<fraction>\d{1,9}))?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?\s?(?P<zone>z|[a-z]{3,4})?(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<more>\d\d)?)?"
    r"(?(date)(?P<year> \d{4})?(?: \([\w ]+\))?)",
    re.IGNORECASE,
)
GPS_TIME = re.compile(r"\d{3,4}:\d{1,6}(?:\.\d+)?")  # the week, and the seconds in it
_NUMBER = r"[-+−]?(?:\d{1,3}(?:[ \u00a0\u202f'’,.]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:e[-+]?\d+)?"
_NUMBER_OR_DATE = re.compile(f"{_NUMBER}|{DATE}|{GPS_TIME.pattern}", re.IGNORECASE)
_QUANTITY = re.compile(rf"({_NUMBER})\s?([^\W\d].*)", re.IGNORECASE)


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as "12.5 km/h"; or else the cell, and nothing."""
    parts = _QUANTITY.fullmatch(cell) if len(cell) < 100 else None
    return (parts[1], parts[2]) if parts and is_unit(parts[2]) else (cell, "")


def is_value(cell: str) -> bool:
    plain = len(cell) < 100 and (_NUMBER_OR_DATE.fullmatch(cell) or TIMESTAMP.fullmatch(cell))
    return bool(plain or cell == UNSTORED or split_unit(cell)[1])


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def is_comment(row: list[str]) -> bool:
    first = row[0].lstrip() if row else ""
    return first.startswith(COMMENT_MARKS) and not is_missing(first) and not _SHEET_ERROR.fullmatch(first)
