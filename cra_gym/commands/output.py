"""What a subcommand hands back to be printed."""

from typing import Any, NamedTuple

INTERRUPTED = 130  # the exit code after Ctrl-C


class Outcome(NamedTuple):
    data: dict[str, Any]  # printed with --json
    text: str  # printed otherwise
    code: int = 0
