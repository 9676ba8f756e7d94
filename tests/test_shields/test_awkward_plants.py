"""A few of the generated plants. benchmarks/awkward_plants.py hunts through hundreds."""

import pytest
from awkward import (
    FAMILIES,
    FOR_POLYTOPES,
    UNSHIELDED,
    closest_call,
    generate,
    hunt,
    judged_by_solver,
    unshielded_verdicts,
)

from cra_gym.engine import settings
from shields.runtime import rounding

QUICK = {"count": 16, "long": 1000, "short": 240, "rounds": 2}


# 30 and 37 count up to huge numbers. In 44 a state dwindles onto a wall, past which it would run away.
@pytest.mark.parametrize(
    ("seed", "families"),
    [
        *((seed, FAMILIES) for seed in (3, 4, 9, 30, 37, 44)),
        *((seed, FOR_POLYTOPES) for seed in (0, 1, 2, 3, 4, 9)),
    ],
)
def test_no_violation_while_certified(seed, families):
    runs = hunt(generate(seed, families)[1], **QUICK)
    assert sum(result["certified"].sum() for result in runs) > 10_000
    closest = min(runs, key=lambda result: closest_call(result)[0])
    assert closest_call(closest)[0] >= 0 and judged_by_solver(closest) >= 0


@pytest.mark.parametrize("seed", [*range(len(UNSHIELDED)), 21, 23])
def test_unshielded_runs_neither_invent_nor_hide_a_violation(seed):
    tally = unshielded_verdicts(generate(seed, UNSHIELDED)[1]["plant"], count=8)
    assert tally["invented"] == tally["hidden"] == 0 and tally.total() > 2


def test_the_hunt_finds_a_buffer_that_ignores_the_states_size(monkeypatch):
    monkeypatch.setattr(rounding.Losses, "of_margin", lambda self, *_: self.errors["made"] * 0)
    monkeypatch.setattr(settings, "_find_shield", settings._find_shield.__wrapped__)
    assert min(closest_call(result)[0] for result in hunt(generate(37)[1], **QUICK)) < 0
