"""Numbers with either decimal mark, and with or without digit grouping."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from cra_gym.traces.cells import is_missing, split_unit
from cra_gym.traces.table import Column
from cra_gym.traces.units import Floats, ask

_OTHER_MARK = {".": ",", ",": "."}
_NUMERAL = {
    mark: re.compile(
        rf"[-+−]?(?:[1-9]\d{{0,2}}(?:[{other} \u00a0\u202f'’]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PLAIN = {
    mark: str.maketrans(f"{mark}−", ".-", f"{other} \u00a0\u202f'’") for mark, other in _OTHER_MARK.items()
}
_PLAIN_BYTES = b"0123456789+-eE\n"


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way; 1,234 can in two."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, numeral in _NUMERAL.items() if numeral.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def decimal_mark(column: Column, neighbours: Iterable[str]) -> str:
    """The mark that the column shows, or else the one that the cells around it show."""
    if mark := shown_mark(column.cells) or shown_mark(neighbours):
        return mark
    # 1.234 is taken as it stands, unless the column counts 999, 1.000, 1.001.
    hundreds = any(len(cell) == 3 and cell.isdigit() for cell in column.cells)
    for row, cell in enumerate(column.cells):
        if ("," in cell or (hundreds and "." in cell)) and _NUMERAL["."].fullmatch(cell):
            raise column.refusal(row, f"has a decimal or a thousands mark: {ask('decimal')} as '.' or ','")
    return "."


def read_numbers(column: Column, mark: str) -> tuple[Floats, list[str]]:
    """The values, with NaN where they are missing, and their exact digits as Python spells them."""
    values = None
    text = "\n".join(column.cells)
    if not text.encode(errors="replace").translate(None, _PLAIN_BYTES + mark.encode()):
        digits = column.cells if mark == "." else text.replace(mark, ".").split("\n")
        digits = [cell or "nan" for cell in digits] if "" in digits else digits
        with suppress(ValueError):  # the slower way finds the cell
            values = np.fromiter(map(float, digits), np.float64)
    if values is None:
        digits = [_plain(column, row, mark) for row in range(len(column.cells))]
        values = np.array(digits, dtype=np.float64)
    for row in np.flatnonzero(np.abs(values) > 1e30).tolist():
        raise column.refusal(row, "is too large")
    return values, digits


def _plain(column: Column, row: int, mark: str) -> str:
    cell = column.cells[row]
    if _NUMERAL[mark].fullmatch(cell):
        return cell.translate(_TO_PLAIN[mark])
    if is_missing(cell):
        return "nan"
    if split_unit(cell)[1]:
        raise column.refusal(row, "has another unit than the column's header or its first cells")
    raise column.refusal(row, f"is not a number with the decimal mark {mark!r}; correct it or leave it empty")
