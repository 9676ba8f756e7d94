"""One sheet of an xlsx workbook as tab-separated text."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.worksheet.worksheet import Worksheet

from cra_gym.traces.cells import UNSTORED, is_value
from cra_gym.traces.units import ask, folded

MAX_UNZIPPED_BYTES = 128 * 2**20
MAX_CELLS = 10_000_000

Rows = list[list[str]]


class _Refusal(ValueError):
    """Raised here on purpose, as opposed to by a damaged file."""


def read_sheet(content: bytes, sheet: str | int | None) -> tuple[str, str]:
    """The name and text of the chosen sheet, or of the only one with a table of numbers."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile yields no more than the declared sizes, so they can be trusted.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNZIPPED_BYTES:
                limit = f"{MAX_UNZIPPED_BYTES / 2**20:g} MiB"
                raise _Refusal(f"unzipped, the workbook is larger than the limit of {limit}; save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose(book.worksheets, sheet, content)
            rows = _rows(chosen, content)
    except (_Refusal, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError(f"this is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from error
    width = max(map(len, rows), default=0)
    if width == 1:  # a text table pasted into one column
        return chosen.title, "\n".join("".join(row) for row in rows)
    _check_size(width * len(rows))
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return chosen.title, text.getvalue()


def _choose(sheets: list[Worksheet], wanted: str | int | None, content: bytes) -> Worksheet:
    if wanted is None:
        matches = [sheet for sheet in sheets if len(sheets) == 1 or _holds_numbers(sheet, content)]
        problem = "several sheets hold numbers" if matches else "no sheet starts with a table of numbers"
    else:
        matches = [sheet for sheet in sheets if folded(sheet.title) == folded(str(wanted))]
        if not matches or isinstance(wanted, int):
            matches = [sheet for index, sheet in enumerate(sheets) if str(index) == str(wanted)]
        problem = f"there is no sheet {wanted!r}"
    if len(matches) != 1:
        names = ", ".join(repr(sheet.title) for sheet in matches or sheets)
        raise _Refusal(f"{problem}: {ask('sheet')} as one of {names}")
    return matches[0]


def _holds_numbers(sheet: Worksheet, content: bytes) -> bool:
    return sum(sum(map(is_value, row)) >= 2 for row in _rows(sheet, content, last=200)) >= 2


def _rows(sheet: Worksheet, content: bytes, last: int | None = None) -> Rows:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    rows, cells, typed = [], 0, enumerate(_as_typed(content, sheet.title))
    for number, row in enumerate(sheet.iter_rows(max_row=last)):
        cells += max(len(row), 1)
        _check_size(cells)
        rows.append([_text(cell.value) for cell in row])
        # A formula that gave empty text has another type.
        blanks = [
            n for n, c in enumerate(row) if c.value is None and c is not EMPTY_CELL and c.data_type == "n"
        ]
        formulas = next(entries for at, entries in typed if at == number) if blanks else ()
        for n in blanks:
            rows[-1][n] = "" if formulas[n] is None else UNSTORED
    return rows


def _as_typed(content: bytes, title: str) -> Iterator[tuple[object, ...]]:
    """The rows with formulas in place of their values. Nothing is read until one is asked for."""
    sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[title]
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=True)


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise _Refusal(f"the sheet spans more than the limit of {MAX_CELLS:,} cells; save it as CSV")


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else " ".join(str(cell).split())
