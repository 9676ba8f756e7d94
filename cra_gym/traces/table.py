"""The table in a text: its separator, its header and the cells of chosen columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, repeat
from operator import contains, itemgetter
from typing import NamedTuple

import numpy as np

from cra_gym.traces.cells import COMMENT_MARKS, is_comment, is_missing, is_text, is_value, split_unit
from cra_gym.traces.decoding import Document
from cra_gym.traces.header import find_header
from cra_gym.traces.names import names_speed, names_time, stated_units
from cra_gym.traces.units import ask

MAX_LINES = 5_000_000
MAX_COLUMNS = 2_000
SAMPLE_LINES = 500
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_MOST_LINES_IN_A_ROW = 100
_SPACE_IN_TIMESTAMP = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) (?=\d\d?:\d\d)")


class Column(NamedTuple):
    label: str
    cells: list[str]
    lines: Sequence[int]  # of each cell in the file, from 1

    def refusal(self, row: int, reason: str) -> ValueError:
        return ValueError(f"line {self.lines[row]}, column {self.label}: {self.cells[row][:60]!r} {reason}")


class Table(NamedTuple):
    lines: list[str]
    separator: str
    ends: list[int]  # the number of lines up to each of `header_rows`, after a 0
    names: list[str]  # empty without a header
    width: int
    value_columns: list[int]  # those that hold numbers or times
    sample: list[list[str]]  # the first rows of data
    header_rows: list[list[str]]  # everything above the data, which may be repeated between drives
    units: dict[int, str]  # of the columns whose cells are written with one

    @property
    def start(self) -> int:
        """The number of lines above the data."""
        return self.ends[len(self.header_rows)]

    def name(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return (
            f"{name} ({self.units[column]})".strip()
            if column in self.units and not stated_units(name)
            else name
        )

    def from_the_top(self, wanted: list[int]) -> "Table":
        """Unnamed columns may begin above the data of a table beside them, which has a header."""
        rows, beside = list(self.header_rows), self.names and not any(self.names[n] for n in wanted)
        while beside and rows and all(n < len(rows[-1]) and is_value(rows[-1][n]) for n in wanted):
            rows.pop()
        return self._replace(header_rows=rows)

    def label(self, column: int) -> str:
        name = self.name(column)
        if not name:
            return str(column)
        return repr(name[:80]) if self.names.count(name) <= 1 else f"{column} ({name[:80]!r})"

    def columns(self, wanted: list[int]) -> list[Column]:
        """The cells of two or more columns, without empty rows and comments."""
        cells, numbers = self._plain_cells(wanted) or self._checked_cells(wanted)
        return [
            Column(self.label(column), self._bare(cells[place :: len(wanted)], column), numbers)
            for place, column in enumerate(wanted)
        ]

    def _bare(self, cells: list[str], column: int) -> list[str]:
        """Without spaces and the column's unit. Another unit stays, and so its cell is refused."""
        cells = list(map(str.strip, cells))
        if column not in self.units:
            return cells
        parts, stated = list(map(split_unit, cells)), stated_units(self.name(column))
        fitting = {unit for unit in {unit for _, unit in parts} if stated & stated_units(unit)}
        return [
            number if unit in fitting else cell for cell, (number, unit) in zip(cells, parts, strict=True)
        ]

    def _plain_cells(self, wanted: list[int]) -> tuple[list[str], Sequence[int]] | None:
        """The cells row by row and the rows' lines, quickly, if every line is just a complete row."""
        body = self.lines[self.start :]
        special = (*COMMENT_MARKS, *SEPARATORS, *(row[0] for row in self.header_rows if row[0]))
        if (
            self.separator == " "
            or self.width == 1
            or set(map(str.count, body, repeat(self.separator))) != {self.width - 1}
            or any(map(str.startswith, body, repeat(special)))
            or any(map(contains, body, repeat('"')))
        ):
            return None
        cells = np.loadtxt(body, object, comments=None, delimiter=self.separator, usecols=wanted)
        return cells.ravel().tolist(), range(self.start + 1, len(self.lines) + 1)

    def _checked_cells(self, wanted: list[int]) -> tuple[list[str], Sequence[int]]:
        pick, width = itemgetter(*wanted), self.width
        repeats = {row[0] for row in self.header_rows if row}
        cells: list[str] = []
        numbers = []
        for number, row in _rows(self.lines[self.start :], self.separator, self.start):
            # Most rows start with a digit and are complete, and skip these checks.
            if len(row) != width or not row[0][:1].isdigit() or row[0] in repeats:
                if not "".join(row).strip() or is_comment(row):
                    continue
                row = self._fitted([cell.strip() for cell in row], number)
            cells += pick(row)
            numbers.append(number)
        return cells, numbers

    def _fitted(self, row: list[str], number: int) -> list[str]:
        if row in self.header_rows:
            return [""] * self.width
        if len(row) == self.width:
            return row
        if self.separator == " " and _is_caption(row):
            return [""] * self.width
        # Whitespace leaves no trace of an empty cell, so the rest of a short row may have shifted.
        if any(row[self.width :]) or (self.separator == " " and 1 < len(row) < self.width):
            raise ValueError(
                f"line {number} has {len(row)} cells where the table has {self.width}; "
                "give each column a name and a cell, and quote cells that contain the separator"
            )
        return row + [""] * (self.width - len(row))


def find_table(document: Document, least: int) -> Table:
    """One with at least so many columns of values."""
    if document.text.count("\n") > MAX_LINES:
        raise ValueError(f"the file has more than the limit of {MAX_LINES:,} lines; split it")
    lines = document.text.split("\n")
    head = list(islice(((n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;")), SAMPLE_LINES))
    if any(len(line) > 50 * MAX_COLUMNS for _, line in head):
        raise ValueError(f"a line is longer than the limit of {50 * MAX_COLUMNS:,} characters")
    separator = document.separator or _find_separator([line for _, line in head], least)
    if separator == " " and any(_SPACE_IN_TIMESTAMP.search(line) for _, line in head):
        lines = _SPACE_IN_TIMESTAMP.sub(r"\1T", document.text).split("\n")
    while lines and not lines[-1]:
        lines.pop()
    numbered = list(_tidy_rows(lines[: head[-1][0] if head else 0], separator))
    rows = [row for _, row in numbered]
    if any(len(row) > MAX_COLUMNS for row in rows):
        raise ValueError(f"the table has more than the limit of {MAX_COLUMNS:,} columns")
    numeric = [row for row in rows if _has_values(row, least)]
    if len(numeric) < 2:
        raise ValueError(
            f"the first {SAMPLE_LINES} lines hold no table: it needs two or more rows, with a time and a speed in "
            f"columns of their own as numbers or known dates. For speeds with no times, {ask('time_step')} in seconds"
        )
    value_columns = _value_columns(numeric, least)
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    first = _first_data_row(rows, value_columns)
    names, end = find_header(rows[:first], value_columns, width, spaced=separator == " ")
    # An early row with a bad cell is data too, so that it is refused and not skipped.
    telling = value_columns if names else value_columns[:1]
    first = next((n for n in range(end, first) if _may_be_data(rows[n], telling, len(names))), first)
    named = len(names)
    if separator == "," and not any("." in cell for row in numeric for cell in row):
        # Unquoted decimal commas would spill into the unnamed columns on the right.
        named = max((column + 1 for column, name in enumerate(names) if name), default=0)
    if names and any(named <= column < width for column in value_columns):
        raise ValueError(
            f"the header has {named} names for {value_columns[-1] + 1} columns; "
            "name every column, and quote numbers that contain the separator"
        )
    if names and separator != ",":  # with commas, a cell too many may be half of a number
        names += [""] * (width - len(names))
    width = len(names) or max(width, value_columns[-1] + 1)
    value_columns = [column for column in value_columns if column < width]
    names, ends = _without_data(names, value_columns, least), [0, *(number for number, _ in numbered)]
    parts = (
        (n, split_unit(row[n])[1])
        for n in value_columns
        for row in reversed(rows[first:][:20])
        if n < len(row)
    )
    units = {n: unit for n, unit in parts if unit}
    return Table(lines, separator, ends, names, width, value_columns, rows[first:], rows[:first], units)


def _without_data(names: list[str], value_columns: list[int], least: int) -> list[str]:
    """Values that stand apart in a header belong to another table. Those after a name or an index number columns."""
    kept: list[str] = []
    for values, group in groupby(names, is_value):
        cells = list(group)
        apart = not kept or not (kept[-1] or len(kept) - 1 in value_columns)
        after = names[len(kept) + len(cells) :]
        whole = len(cells) >= least or not after or is_missing(after[0])
        kept += [""] * len(cells) if values and apart and whole else cells
    return kept


def _rows(
    lines: Iterable[str], separator: str, offset: int = 0, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its last line."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = offset
    try:
        for row in reader:
            done = offset + reader.line_num
            yield done, row
    except csv.Error as error:
        raise ValueError(f"line {done + 1} has a stray quote or an overlong cell ({error})") from None


def _tidy_rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with trimmed cells, forgiving the loose quoting of titles."""
    previous = 0
    for number, row in _rows((line + "\n" for line in lines), separator, strict=False):
        if number - previous > _MOST_LINES_IN_A_ROW:
            raise ValueError(f"line {previous + 1} opens a quote that is not closed")
        previous = number
        if "".join(row).strip():
            yield number, [cell.strip().replace("\n", " ") for cell in row]


def _is_caption(words: list[str]) -> bool:
    """Whether this is a title or a footer. Another header is not: it may change the columns or units."""
    heads_columns = any(names_speed(word) or names_time(word) for word in words)
    return words[0][:1].isalpha() and is_text(words[0]) and not heads_columns


def _has_values(row: list[str], count: int) -> bool:
    return not is_comment(row) and len(list(islice(filter(is_value, row), count))) == count


def _find_separator(lines: list[str], least: int) -> str:
    """The separator that cuts most lines into values. Commas and spaces also occur inside cells."""
    lone = sum(is_value(line.strip()) for line in lines) > len(lines) / 2
    if least == 1 and lone and not re.search(r"[^\d\s],\S", lines[0]):
        return "\t"  # one column, in which a comma is a decimal mark
    count, purity = Counter[str](), dict.fromkeys(SEPARATORS, 0.0)
    for separator in SEPARATORS:
        for line in lines:
            row = [cell.strip() for _, row in _rows([line], separator, strict=False) for cell in row[:50]]
            if _has_values(row, 2):
                values = sum(map(is_value, row))
                count[separator] += 1
                purity[separator] += values / (values + sum(map(is_text, row)))
    for separator in "\t;|":
        if count[separator] > max(count.values(), default=0) / 2:
            return separator
    return " " if purity[" "] > purity[","] and count[" "] >= count[","] else ","


def _value_columns(rows: list[list[str]], least: int) -> list[int]:
    """The columns that mostly hold values where they hold anything, past any metadata."""
    values, texts = Counter[int](), Counter[int]()
    for row in rows[min(len(rows) // 2, 100) :]:
        for column, cell in enumerate(row):
            values[column] += is_value(cell)
            texts[column] += is_text(cell)
    columns = [column for column in values if values[column] > texts[column]]
    if len(columns) < least:
        raise ValueError(
            f"too few columns hold numbers. For speeds with no times, {ask('time_step')} in seconds"
        )
    return columns


def _first_data_row(rows: list[list[str]], value_columns: list[int]) -> int:
    """The start of the first five rows of data in a row; metadata can pass for a shorter run."""
    run: list[int] = []
    longest: list[int] = []
    for index, row in enumerate(rows):
        if is_comment(row):
            continue
        cells = [row[column] for column in value_columns if column < len(row)]
        run = [*run, index] if any(map(is_value, cells)) and not any(map(is_text, cells)) else []
        if len(run) == 5:
            break
        longest = max(longest, run, key=len)
    run = max(longest, run, key=len)
    if not run:
        raise ValueError("no row holds only numbers in the columns of numbers")
    # In a file of short drives, the longest is not the first: go back to where its header first appears.
    above = rows[run[0] - 1] if run[0] else None
    return run[0] if above is None else rows.index(above) + 1


def _may_be_data(row: list[str], columns: list[int], named: int) -> bool:
    has_value = len(row) >= 2 and any(is_value(row[n]) for n in columns if n < len(row))
    return (has_value or named == 1) and not is_comment(row)
