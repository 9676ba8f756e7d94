"""From a file to the text of its table, within the size limits."""

import json
import os
import re
from typing import NamedTuple

from cra_gym.traces.units import ask

MAX_FILE_BYTES = 256 * 2**20

# Formats that are not read, by name and by how they begin, with the lines that give the times and the speeds.
_OTHERS = [
    ("MAT 7.3", rb"MATLAB 7\.3", 'import h5py; t, v = (h5py.File(path)[x][:].ravel() for x in ("t", "v"))'),
    ("MAT", rb"MATLAB \d", 'import scipy.io; t, v = (scipy.io.loadmat(path)[x].ravel() for x in ("t", "v"))'),
    ("NPY", rb"\x93NUMPY", "import numpy; t, v = numpy.load(path).T"),
    ("NPZ", rb"PK\x03\x04.{26}\w+\.npy", 'import numpy; d = numpy.load(path); t, v = d["t"], d["v"]'),
    ("Parquet", rb"PAR1", 'import pyarrow.parquet as pq; d = pq.read_table(path); t, v = d["t"], d["v"]'),
    (
        "SUMO's XML",
        rb"\W*<.*<(fcd-export|timestep)",
        'from xml.etree.ElementTree import parse; steps = parse(path).iter("timestep")\n    t, v = zip(*[(float('
        's.get("time")), float(c.get("speed"))) for s in steps for c in s if c.get("id") == "lead"])',
    ),
]


class Document(NamedTuple):
    text: str  # lines end in \n
    form: str  # the encoding or the sheet, for the report
    separator: str | None = None  # where the format fixes it


def read_document(path: str | os.PathLike[str], encoding: str | None, sheet: str | int | None) -> Document:
    with open(os.path.expanduser(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size  # which is 0 for a pipe
        content = file.read(2**14 if size > MAX_FILE_BYTES else size or MAX_FILE_BYTES + 1)
    for name, start, lines in _OTHERS:
        if re.match(start, content[: 2**14], re.DOTALL):
            lines += '\n    trace = cra_gym.Trace(t, v, unit="m/s")'
            raise ValueError(f"{name} is not read. In Python, with your own names and unit:\n    {lines}")
    if max(size, len(content)) > MAX_FILE_BYTES:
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
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Document(text.replace("\ufeff", ""), f"{encoding or 'utf-8'} text")


def _marked_encoding(content: bytes) -> str | None:
    if content[:2] in (b"\xff\xfe", b"\xfe\xff", b"\xef\xbb", b"\0\0"):  # a byte-order mark
        return json.detect_encoding(content).removesuffix("-sig")
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # digits in UTF-16 have a zero in every other byte
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
