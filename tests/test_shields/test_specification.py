"""The fast filter admits nothing that its specification refuses. benchmarks/specification.py runs far more."""

from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from agreement import compare, compare_on
from reference import CYCLES, HIGHWAY, least_gap
from rollouts import ELLIPSOID, PENDULUM, TANK_BARRIERS

from cra_gym.engine.certificates import with_tolerance
from shields import Shield, Specification
from shields.runtime import rounding
from shields.runtime.barriers import tables

CASES = [
    *((HIGHWAY, {"architecture": name}) for name in (*CYCLES, "simplex")),
    (HIGHWAY, {"plant": "lagged_highway"}),
    ("CRA/StopAndGoACC-v0", {}),
    ("CRA/HighwayACC-v1", {"architecture": "bft++"}),
    ("CRA/StopAndGoACC-v1", {"architecture": "bft++", "budget": 1}),
    ("CRA/PaperACC-v0", {}),
    ("CRA/Plant-v0", {"plant": "room"}),
    ("CRA/Plant-v0", {"plant": "two_tanks"}),
    ("CRA/Plant-v0", TANK_BARRIERS),
    ("CRA/Plant-v0", ELLIPSOID),
    ("CRA/Plant-v0", PENDULUM),
]
ANCHORS = np.array([[25.0, 25, 150], [8, 3, 60], [40, 44, 400]])


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    CASES,
    ids=[f"{i[4:]} {[getattr(v, 'name', v) for v in k.values()]}" for i, k in CASES],
)
def test_the_fast_filter_is_never_more_generous(env_id, keywords):
    tally = compare_on(env_id, keywords, 60)
    assert tally["states"] >= 60 and tally["admitted"] > 5 and tally["too generous"] == 0


def test_nor_is_it_under_a_tolerance():
    errors = {"v_l": Fraction("0.01"), "v_f": Fraction("0.01"), "D": Fraction("0.05")}
    tally = compare(
        with_tolerance(gym.make(HIGHWAY).unwrapped.certificate, errors, search=False), ANCHORS, 80
    )
    assert tally["cut short"] > 5 and tally["too generous"] == 0


def test_the_comparison_catches_a_filter_that_is_a_micrometre_too_generous(monkeypatch):
    certificate = gym.make(HIGHWAY).unwrapped.certificate
    monkeypatch.setattr(tables, "least_buffer", lambda *_: -1e-6)
    monkeypatch.setattr(rounding.Losses, "of_margin", lambda self, *_: self.errors["D"] * 0 - 1)
    assert compare(certificate, ANCHORS, 80)["too generous"] > 0


@pytest.mark.parametrize("architecture", CYCLES)
def test_the_specification_against_the_least_possible_gap(architecture):
    specification = Specification(gym.make(HIGHWAY, architecture=architecture).unwrapped.certificate)
    start, leads, followers = specification.cycle.start, [30, 20, 10, 5], [30, 30, 10, 20]
    for *speeds, gap in zip(
        leads, followers, least_gap(CYCLES[architecture], leads, followers, substeps=5), strict=True
    ):
        assert not specification.passes([*speeds, gap], start) and specification.passes(
            [*speeds, gap + 10], start
        )


def test_the_fast_filter_gives_away_only_its_buffer():
    shield = Shield(gym.make(HIGHWAY).unwrapped.certificate)
    specification, state = Specification(shield.certificate), [25.0, 27.0, 200.0]
    state[2] -= shield.margin(state) - 1
    start, (most,) = specification.cycle.start, shield.admissible(state).high
    assert specification.admits(state, [most], start) and not specification.admits(
        state, [most + 1e-4], start
    )
    assert not specification.admits(state, [-6.001], start) and not specification.admits(
        [4.9, 0, 900], [0], start
    )
