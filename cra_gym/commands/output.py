"""What a subcommand hands back to be printed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

INTERRUPTED = 130  # the exit code after Ctrl-C


class Outcome(NamedTuple):
    data: dict[str, Any]  # printed with --json
    text: str  # printed otherwise
    code: int = 0


def aligned(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = (
        "   ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)
