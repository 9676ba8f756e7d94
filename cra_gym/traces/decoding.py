"""From a file to the text of its table, within the size limits."""

import codecs
import os
from typing import NamedTuple

from cra_gym.traces.units import ask

MAX_FILE_BYTES = 256 * 2**20

_MARKS = {  # UTF-32 comes first, as its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Document(NamedTuple):
    text: str  # lines end in \n
    form: str  # the encoding or the sheet, for the report
    separator: str | None = None  # where the format fixes it


def read_document(path: str | os.PathLike[str], encoding: str | None, sheet: str | int | None) -> Document:
    with open(os.path.expanduser(path), "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
        content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)  # a pipe states no size
    if too_large or len(content) > MAX_FILE_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_FILE_BYTES / 2**20:g} MiB; split it")
    if content.startswith(b"PK\x03\x04"):
        from cra_gym.traces.workbook import read_sheet  # openpyxl is slow to import

        name, text = read_sheet(content, sheet)
        return Document(text, f"xlsx, sheet {name!r}", "\t" if "\t" in text else None)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    if sheet is not None:
        raise ValueError("sheet= (--sheet) is for xlsx workbooks, and this file is none")
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"byte {error.start} is not {encoding}: {ask('encoding')}") from None
        # Code pages agree on digits and separators, so a wrong one can garble only names.
        encoding, text = "cp1252", content.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")  # the end-of-file marks of DOS and of loggers
    if "\0" in text:
        raise ValueError(f"this is neither text nor xlsx; unpack it, save it as CSV or {ask('encoding')}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Document(text.replace("\ufeff", ""), f"{encoding or 'utf-8'} text")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # digits in UTF-16 have a zero in every other byte
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
