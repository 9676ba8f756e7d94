"""What a subcommand hands back to be printed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

INTERRUPTED = 130  # the exit code after Ctrl-C


class Outcome(NamedTuple):
    data: dict[str, Any]  # printed with --json
    text: str  # printed otherwise
    code: int = 0


def aligned(rows: Sequence[Sequence[object]]) -> str:
    texts = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    lines = ("   ".join(map(str.ljust, row, widths)) for row in texts)
    return "\n".join(f"  {line}".rstrip() for line in lines)
