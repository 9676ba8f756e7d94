"""What an audit can find."""

from typing import NamedTuple

INPUT, ASSUMPTION, VIOLATION, UNJUDGED = "input", "assumption", "violation", "unjudged"
ROUNDING = 1e-13  # of a number's size


class Finding(NamedTuple):
    epoch: int  # from 0
    kind: str  # one of the four above
    text: str


def vector_text(values: list[float]) -> str:
    return f"({', '.join(f'{value:.10g}' for value in values)})"
