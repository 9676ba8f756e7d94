"""Figures as files."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from shields.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def figure_format(path: str | os.PathLike[str]) -> str:
    file_format = Path(path).suffix[1:].lower()
    if file_format not in FORMATS:
        raise ValueError(f"the plot's name must end in one of {', '.join(FORMATS)}, unlike {path}")
    return file_format


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=figure_format(path), dpi=110)
    write_atomically(path, content.getvalue())
