"""The names of the columns, among the title, comment, metadata and unit rows above a table."""

import re
from typing import NamedTuple

from cra_gym.traces.cells import is_comment, is_text
from cra_gym.traces.names import names_speed, names_time
from cra_gym.traces.units import is_unit


class Header(NamedTuple):
    names: list[str]  # with their units; empty when the table has no header
    end: int  # the number of rows up to and including the header


def find_header(rows: list[list[str]], value_columns: list[int], width: int, spaced: bool) -> Header:
    """The header among `rows`, for a table of `width` columns that is `spaced` by whitespace or not."""
    aligned = [_aligned(row, width if spaced else value_columns[-1] + 1, spaced) for row in rows]
    unit_rows = [index for index, row in enumerate(aligned) if _is_unit_row(row)]

    def merit(index: int) -> tuple[bool, bool, int, bool, int]:
        cells = [cell for column, cell in enumerate(aligned[index]) if column in value_columns]
        texts = [cell for cell in cells if is_text(cell)]
        known = any(names_time(cell) or names_speed(cell) for cell in texts)
        return len(texts) >= 2, known, len(texts), not is_comment(rows[index]), index

    def could_be_header(index: int) -> bool:
        row, (several, known, *_) = aligned[index], merit(index)
        # A lone word heads a table only beside an unnamed index or numbered columns.
        return index not in unit_rows and (several or (known and len(row) == width and all(row[1:])))

    best = max(filter(could_be_header, range(len(rows))), key=merit, default=None)

    def belongs_to_header(index: int) -> bool:
        if best is None or index > best:
            return True
        return index == best - 1 and sum(map(is_unit, aligned[index])) >= 2  # one alone is metadata

    units = next(filter(belongs_to_header, reversed(unit_rows)), None)
    if best is None:
        return Header([], 0) if units is None else Header(aligned[units], units + 1)
    if units is None:
        return Header(aligned[best], best + 1)
    names = list(aligned[best])
    for column, unit in enumerate(aligned[units][: len(names)]):
        if unit := re.sub(r"^\S+ (?=[(\[])", "", unit):  # a label or a comment's mark may lead the row
            names[column] = f"{names[column]} ({unit.strip('()[]')})".strip()
    return Header(names, max(best, units) + 1)


def _is_unit_row(row: list[str]) -> bool:
    others = [cell for cell in row if not is_unit(cell)]
    if len(others) == len(row) or any(names_time(cell) for cell in others):
        return False
    if re.match(r"(speed.)?units?\b", row[0], re.IGNORECASE):  # metadata, not in line with the columns
        return False
    return not any(names_speed(cell) for cell in others)


def _aligned(row: list[str], width: int, spaced: bool) -> list[str]:
    """The row's cells, regrouped into one for each column where the separator does not do that."""
    if is_comment(row) and (spaced or row[0] != "#"):
        row = [row[0].lstrip("#%/ "), *row[1:]]
    filled = [cell for cell in row if cell]
    if spaced:
        return filled if len(filled) == width and not _has_loose_unit(filled) else _regrouped(filled, width)
    if len(filled) == 1 and row[0]:
        names = _regrouped(filled[0].split(), width)
        return names + row[len(names) :]
    return row


def _has_loose_unit(words: list[str]) -> bool:
    return any(word[0] in "([" for word in words) and not all(word[0] in "([" for word in words)


def _regrouped(words: list[str], width: int) -> list[str]:
    """Names made of `words`, if units mark off exactly `width` of them."""
    text = re.sub(r"(?i)\bdate time\b", "Date_Time", " ".join(words[:1000]))
    attached: list[str] = []  # one word each, and its unit
    closed = [""]  # any number of words each, up to a unit
    for word in re.findall(r"\([^()]*\)|\[[^\[\]]*\]|\S+", text):
        unit = word[0] in "([" or is_unit(word)
        if unit and attached:
            attached[-1] += f" {word}"
        else:
            attached.append(word)
        closed[-1] = f"{closed[-1]} {word}".strip()
        if unit or word[-1] in ")]":
            closed.append("")
    for names in ([name for name in closed if name], attached, text.split()):
        if len(names) == width and any(map(names_time, names)) and not _has_loose_unit(names):
            return names
    return []
