"""Plants as textbooks give them: with a state that nothing depends on, a wide domain, or several rest points."""

import json
import logging
from dataclasses import replace
from fractions import Fraction
from functools import cache
from hashlib import sha256

import gymnasium as gym
import pytest
from agreement import compare
from published import CURVED, PLATOON, REFUSED, TEXTBOOK
from rollouts import STORED, edge_starts, judged_by_epoch, run

from cra_gym import Plant
from cra_gym.architectures import get_architecture
from cra_gym.commands import main
from cra_gym.commands.verdicts import describe
from cra_gym.engine.certificates import certify
from cra_gym.envs.catalog import get_plant
from cra_gym.plots import record_episode
from shields import (
    Certificate,
    InvalidCertificate,
    NotCertifiable,
    Shield,
    SolverFailure,
    audit,
    check,
    load_certificate,
    save_certificate,
    synthesize,
)
from shields.synthesis.polytopes.places import Places
from shields.synthesis.progress import Progress
from shields.synthesis.sos import solve

pytestmark = pytest.mark.long

ANY_PLANT = "CRA/Plant-v0"
BFT = get_architecture("bft++")


def cycle_of(*timing):
    return BFT.with_timing(dict(zip(BFT.timing, timing, strict=True))).cycle(None, False)


@pytest.mark.parametrize("case", TEXTBOOK, ids=str)
def test_it_is_certified_as_typed_and_safe_by_an_independent_solver(case):
    certificate = synthesize(get_plant(case.plant).system, cycle_of(*case.timing))
    result = run(
        ANY_PLANT,
        64,
        300,
        starts=edge_starts,
        certificate=certificate,
        attacker="worst_case",
        **case.keywords,
    )
    assert Shield(certificate).share > 0.12 and result["certified"].all() and result["intervened"].any()
    assert (
        result["min_h"].min() >= 0
        and judged_by_epoch(result, result["min_h"][:60].min(0).argmin(), case.flow, 60) >= 0
    )


def test_five_states_and_three_inputs_fit_with_a_briefer_recovery():
    _, trial = Places(get_plant(PLATOON.plant).system, Progress()).first(cycle_of(*PLATOON.timing))
    assert trial.share > 0.7


def test_a_design_that_takes_long_to_find_is_still_found():
    assert Places(get_plant(REFUSED[1].plant).system, Progress()).first(cycle_of(2, 2, 100))


def test_a_domain_that_is_far_too_wide_costs_no_certified_state():
    system = get_plant(CURVED[0].plant).system
    usual, wide = (
        Shield(synthesize(system.within({"omega": (Fraction(-limit), Fraction(limit))}), cycle_of(1, 0, 12)))
        for limit in (8, 8000)
    )
    assert 1000 * wide.share > 0.9 * usual.share


def cart(odometer, flow="2 + cos(s)*atan(v)", **more):
    states, dynamics = {"s": odometer, "p": (-5, 5), "v": (-5, 5)}, {"s": flow, "p": "v", "v": "u"}
    return Plant(
        epoch=0.1, states=states, inputs={"u": (-1, 1)}, dynamics=dynamics, safe=["abs(p) <= 4"], **more
    )


@cache
def certificate_of(odometer):
    return gym.make(ANY_PLANT, plant=cart(odometer), architecture="bft++").unwrapped.certificate


@pytest.mark.parametrize("odometer", [(None, None), (0, None), (0, 3)])
def test_a_state_that_nothing_depends_on_is_simulated_but_left_out(odometer, tmp_path, capsys):
    certificate = certificate_of(odometer)
    keywords = {"plant": cart(odometer), "architecture": "bft++", "attacker": "worst_case"}
    result = run(ANY_PLANT, 16, 100, starts=edge_starts, **keywords)
    assert result["certified"].all() and (result["state"][-1, :, 0] - result["start"][:, 0] > 4).all()
    assert (result["input"][-20:] == 1).any() and (result["input"][-20:] == -1).any()
    assert audit(
        certificate, record_episode("random", ANY_PLANT, episode_epochs=40, **keywords).episode
    ).passed
    tally = compare(certificate, result["state"][-1], 100)
    assert tally.total() > 50 and not any(count for name, count in tally.items() if "generous" in name)
    (tmp_path / "cart.json").write_text(json.dumps(certificate.to_dict()))
    assert main(["check", str(tmp_path / "cart.json")]) == 0 and "left out  s" in capsys.readouterr().out
    assert Shield(certificate).margin([-1e9, 0, 0]) == Shield(certificate).margin([1, 0, 0]) > 0


def test_a_left_out_state_keeps_its_start_and_only_the_limit_at_which_it_saturates():
    plant = cart((0, 3), saturations={"s": "low"}, start={"s": 2, "p": (4.5, 5)})
    keywords = {"plant": plant, "architecture": "simplex", "episode_epochs": 40}
    recording = record_episode("random", ANY_PLANT, **keywords)
    assert recording.states[0, 0] == 2 and recording.states[-1, 0] > 3
    assert audit(recording.settings.shield.certificate, recording.episode).passed


def test_its_range_is_still_kept_where_that_can_be_done():
    system = cart((-2, 2), "v/4 - s").system
    assert "s" in synthesize(system, cycle_of(2, 2, 12)).bounds.enclosure


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("dynamics", {"v": "u + 1e-9*s"}),
        ("dynamics", {"v": "u + 1e-9*sin(cos(s))"}),
        ("safe", ["4 - p", "4 + p + 1e-9*s"]),
        ("domain", ["100 - s"]),
        ("policy", {"u": "s - p - v"}),
    ],
)
def test_the_checker_lets_no_state_be_left_out_that_something_depends_on(part, change):
    data = certificate_of((None, None)).to_dict()
    owner = data if part == "policy" else data["system"]
    owner[part] = owner[part] | change if isinstance(change, dict) else change
    with pytest.raises(ValueError, match="unknown name 's'"):
        check(Certificate.from_dict(data))


def test_nor_a_certificate_that_is_built_in_python():
    certificate = certificate_of((None, None))
    system = certificate.system
    leaning = replace(system, dynamics=system.dynamics | {"v": system.dynamics["v"] + system.dynamics["s"]})
    with pytest.raises(InvalidCertificate, match="unknown name 's'"):
        check(replace(certificate, bounds=replace(certificate.bounds, system=leaning)))


@pytest.mark.parametrize("case", REFUSED, ids=str)
def test_the_verdict_comes_before_the_advice_which_works(case, caplog):
    system = get_plant(case.plant).system
    with caplog.at_level(logging.WARNING, "shields.synthesis"), pytest.raises(NotCertifiable) as refusal:
        synthesize(system, cycle_of(*case.timing))
    lines = [
        line for line in caplog.messages if "No certificate found" in line or "looking for a timing" in line
    ]
    assert "No certificate found" in lines[0] and "This timing works" not in lines[0]
    advised = [
        int(part.split("=")[1]) for part in str(refusal.value).rpartition(": ")[2].rstrip(".").split(", ")
    ]
    assert check(synthesize(system, cycle_of(*advised), advise=False))


def test_a_design_that_only_the_thorough_search_finds():
    bicycle = Plant(
        epoch=0.02,
        states={"y": [-2, 2], "psi": [-0.5, 0.5], "de": [-0.4, 0.4]},
        inputs={"r": [-0.6, 0.6]},
        dynamics={"y": "10*sin(psi)", "psi": "10/2.7*de", "de": "r"},
        safe=["abs(y) <= 1.5"],
    )
    assert Shield(synthesize(bicycle.system, cycle_of(2, 2, 10), advise=False)).share > 0.14


def test_an_earlier_releases_cached_certificate_serves_before_a_refusal(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise NotCertifiable("none found")

    stored = load_certificate(STORED / "v3" / "gym_pendulum.json")
    monkeypatch.setenv("CRA_GYM_CACHE", str(tmp_path))
    monkeypatch.setattr("shields.synthesis.synthesize", refuse)
    with pytest.raises(NotCertifiable):
        certify(stored.system, stored.cycle, direct=False, advise=False)
    name = sha256(json.dumps([stored.system.to_dict(), [stored.cycle.to_dict(), 4]]).encode()).hexdigest()[
        :32
    ]
    save_certificate(stored, tmp_path / f"{name}.json")
    assert certify(stored.system, stored.cycle, direct=False, advise=False).to_dict() == stored.to_dict()


@pytest.mark.parametrize(
    ("flow", "escapes"),
    [("1 + s**2", True), ("exp(s)", True), ("1/p", True), ("s*v + sin(s**2) + 1/(p + 9)", False)],
)
def test_a_left_out_state_that_may_reach_infinity_is_watched(flow, escapes):
    data = certificate_of((None, None)).to_dict()
    data["system"]["dynamics"]["s"] = flow
    verdict = check(Certificate.from_dict(data))
    assert list(verdict.watched) == ["s finite"] * escapes
    assert ("at all times" not in describe(verdict.certificate).text) == escapes


def test_a_panic_of_the_solver_is_its_failure(monkeypatch):
    def panic(*_, **__):
        raise type("PanicException", (BaseException,), {})("Eigval error")

    monkeypatch.setattr("cvxpy.Problem.solve", panic)
    with pytest.raises(SolverFailure, match="Eigval error"):
        solve(0, [])
