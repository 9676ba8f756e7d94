"""The sets of a proof by polytopes, as a certificate holds them. A row (a, b) is the half-space a . x <= b."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

from shields.exact.cycle import Cycle
from shields.exact.system import System
from shields.validation import choice, items, record, whole

UNIT = 2**64  # of the slack, and of the numbers of a motion
MAX_STEPS, MAX_SLABS = 64, 64
SCALE = 10**9  # of a wall's row, and of the multipliers
MAX_ROWS, MAX_LIMITS, MAX_SETS, MAX_CELLS, MAX_CLAIMS = 1000, 64, 2000, 64, 500_000

Row = tuple[int, ...]

_INTEGERS = re.compile(r"(-?[0-9]{1,20}( -?[0-9]{1,20})*)?")


@dataclass(frozen=True)
class Polytopes:
    limits: tuple[Row, ...]  # they cut the enclosure down to the region that the state never leaves
    slabs: tuple[int, ...]
    steps: int
    slack: int
    sets: tuple[tuple[Row, ...], ...]  # each besides the region's rows
    set_of: tuple[int, ...]  # by moment
    multipliers: tuple[tuple[Row, ...], ...]  # by move and claim: a row's number and its weight, in turn

    def to_dict(self) -> dict[str, Any]:
        def text(numbers: Row) -> str:
            return " ".join(map(str, numbers))

        return {
            "limits": list(map(text, self.limits)),
            "slabs": text(self.slabs),
            "steps": self.steps,
            "slack": self.slack,
            "sets": [list(map(text, rows)) for rows in self.sets],
            "set_of": text(self.set_of),
            "multipliers": [list(map(text, move)) for move in self.multipliers],
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any], system: System, cycle: Cycle) -> Polytopes:
        record(data, "polytopes", Polytopes.__annotations__)
        n = len(system.states)

        def integers(text: object, key: str, least: int, most: int) -> Row:
            words = text.split() if isinstance(text, str) and _INTEGERS.fullmatch(text) else None
            if words is None or not least <= len(words) <= most:
                raise ValueError(f"polytopes.{key}: expected a text of {least} to {most} whole numbers")
            return tuple(map(int, words))

        def rows(texts: object, key: str, most: int) -> tuple[Row, ...]:
            return tuple(
                integers(text, key, n + 1, n + 1) for text in items(texts, f"polytopes.{key}", 0, most)
            )

        sets = tuple(
            rows(texts, "sets", MAX_ROWS) for texts in items(data["sets"], "polytopes.sets", 1, MAX_SETS)
        )
        slabs = integers(data["slabs"], "slabs", n, n)
        whole(
            prod(choice(count, "polytopes.slabs", (1, 2, 4, 8, 16, 32, 64)) for count in slabs),
            "cells",
            1,
            MAX_CELLS,
        )
        set_of = integers(data["set_of"], "set_of", len(cycle.moments), len(cycle.moments))
        moves = [
            items(move, "polytopes.multipliers", 0, MAX_CLAIMS)
            for move in items(data["multipliers"], "polytopes.multipliers", 1, MAX_CLAIMS)
        ]
        whole(sum(map(len, moves)), "polytopes: the number of claims", 0, MAX_CLAIMS)
        return Polytopes(
            rows(data["limits"], "limits", MAX_LIMITS),
            slabs,
            whole(data["steps"], "polytopes.steps", 1, 1 if system.discrete else MAX_STEPS),
            whole(data["slack"], "polytopes.slack", 0, UNIT),
            sets,
            tuple(whole(number, "polytopes.set_of", 0, len(sets) - 1) for number in set_of),
            tuple(tuple(integers(text, "multipliers", 0, 2 * n + 2) for text in move) for move in moves),
        )
