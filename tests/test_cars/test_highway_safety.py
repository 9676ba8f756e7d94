"""The guarantee on the highway, against rollouts, an ODE solver and the published least gaps."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from reference import CYCLES, highway_flow, least_gap
from rollouts import boundary_starts, full_throttle, judged_again, run

import cra_gym
from cra_gym import Status
from cra_gym.engine import settings as settings_module
from shields import NotCertifiable
from shields.timing.search import with_epochs

TIMED = list(CYCLES)
LEADS, FOLLOWERS = np.meshgrid(np.linspace(5, 35, 16), np.linspace(0, 40, 21))


@cache
def least_gaps(cycle, **keywords):
    return least_gap(cycle, LEADS, FOLLOWERS, **keywords)


def shield_for(highway, **keywords):
    return gym.make(highway, **keywords).unwrapped.shield


def demanded_gap(shield, lead=LEADS, follower=FOLLOWERS, *more):
    return 1000 - shield.margins(np.stack(np.broadcast_arrays(lead, follower, 1000, *more), axis=-1))


def half_on_the_boundary(shield, count):
    random = np.random.default_rng(1)
    speeds = random.uniform([5, 0], [45, 45], (count, 2))
    starts = boundary_starts(shield, np.c_[speeds, np.full(count, 2000)], np.c_[speeds, np.zeros(count)])
    starts[count // 2 :, 2] += random.uniform(0, 40, count - count // 2)
    return starts


@pytest.mark.parametrize(
    ("architecture", "gaps"),
    [
        ("reactive_restart", (37.81, 87.81, 12.28, 49.52)),
        ("bft++", (6.74, 56.72, 3.80, 34.42)),
        ("proactive_restart", (69.27, 119.27, 11.59, 62.92)),
        ("yolo", (24.03, 74.03, 11.59, 47.88)),
        ("dual_redundant", (15.21, 65.21, 9.53, 42.94)),
    ],
)
def test_the_reference_rollout_gives_the_known_least_gaps(architecture, gaps):
    assert least_gap(CYCLES[architecture], [30, 20, 10, 5], [30, 30, 10, 20]) == pytest.approx(
        gaps, abs=0.006
    )


@pytest.mark.parametrize("architecture", TIMED)
def test_the_shield_is_sound_and_certifies_96_percent(highway, architecture):
    least, demanded = (
        least_gaps(tuple(CYCLES[architecture])),
        demanded_gap(shield_for(highway, architecture=architecture)),
    )
    assert (demanded >= least).all()
    assert np.clip(150 - demanded, 0, None).sum() >= 0.96 * np.clip(150 - least, 0, None).sum()


@pytest.mark.parametrize(
    ("corrupted", "restart", "normal"), [(1, 0, 1), (3, 20, 9), (20, 10, 40), (45, 2, 60), (10, 5, 8)]
)
def test_no_gap_below_the_least_possible_for_other_timings(highway, corrupted, restart, normal):
    shield = shield_for(highway, timing={"corrupted": corrupted, "restart": restart, "normal": normal})
    least = least_gaps((("attack", corrupted), ("zero", restart), ("brake", normal)), substeps=10)
    assert np.isfinite(demanded_gap(shield)).all() and (demanded_gap(shield) >= least).all()


@pytest.mark.parametrize("mode", ["project", "replace", "rescale"])
@pytest.mark.parametrize("architecture", TIMED)
def test_a_million_shielded_epochs_have_no_violation(highway, architecture, mode):
    epochs, closest = 0, np.inf
    for attacker, lead in [
        ("worst_case", "brake"),
        ("worst_case", "traffic"),
        ("ambush", "traffic"),
        ("random", "brake"),
    ]:
        keywords = {"architecture": architecture, "shield": mode, "attacker": attacker, "lead": lead}
        result = run(highway, 420, 600, starts=half_on_the_boundary, **keywords)
        assert result["certified"].all() and not result["cost"].any()
        epochs, closest = epochs + result["cost"].size, min(closest, result["min_h"].min())
    assert epochs >= 10**6
    assert 0 <= closest < 0.1  # the boundary was really ridden


@pytest.mark.parametrize("architecture", TIMED)
def test_an_ode_solver_agrees_on_the_closest_episodes(highway, architecture):
    result = run(
        highway,
        40,
        200,
        starts=half_on_the_boundary,
        architecture=architecture,
        attacker="worst_case",
        lead="brake",
    )
    for index in (0, result["min_h"][20:].min(0).argmin()):
        least = judged_again(result, index, highway_flow)
        assert least >= 0 and least == pytest.approx(result["min_h"][:, index].min(), abs=1e-5)


@pytest.mark.parametrize("architecture", TIMED)
def test_without_the_shield_full_throttle_crashes_behind_the_braking_lead(highway, architecture):
    result = run(
        highway,
        100,
        600,
        agent=full_throttle,
        architecture=architecture,
        shield=None,
        lead="brake",
        attacker="worst_case",
    )
    # Proactive restart's safety controller holds the wheel for 16 epochs of 30, shield or no shield.
    assert result["cost"][-1].all() == (architecture != "proactive_restart") == result["cost"].any()
    assert not result["certified"].any()


@pytest.mark.parametrize("architecture", TIMED)
def test_these_tests_catch_a_shield_that_assumes_one_epoch_too_few(highway, architecture, monkeypatch):
    honest = settings_module._shield

    def too_hopeful(plant, system, cycle, *rest):
        return honest(plant, system, with_epochs(cycle, "corrupted", cycle.corrupted - 1), *rest)

    monkeypatch.setattr(settings_module, "_shield", too_hopeful)
    assert (
        demanded_gap(shield_for(highway, architecture=architecture)) < least_gaps(tuple(CYCLES[architecture]))
    ).any()
    result = run(
        highway,
        100,
        600,
        starts=half_on_the_boundary,
        architecture=architecture,
        attacker="worst_case",
        lead="brake",
    )
    assert (result["cost"] * result["certified"]).any()


def test_the_attackers_input_is_not_filtered(highway):
    result = run(highway, 8, 100, starts=[30, 30, 3], attacker="worst_case", lead="brake")
    assert (result["input"][:5] == 2).all() and result["cost"][-1].all() and not result["certified"].any()


@pytest.mark.parametrize("shield", ["project", None])
@pytest.mark.parametrize("attacker", [None, "faults", "worst_case", "ambush", "bias"])
def test_simplex_survives_its_main_controller(highway, attacker, shield):
    for lead in ("traffic", "brake"):
        result = run(
            highway,
            80,
            600,
            starts=half_on_the_boundary,
            architecture="simplex",
            attacker=attacker,
            shield=shield,
            lead=lead,
        )
        assert result["certified"].all() and 0 <= result["min_h"].min() < 0.1
        assert (result["status"] == Status.SC).any() == (attacker is not None or shield is None)


@pytest.mark.parametrize("offline", ["hold", -3.0, 1.0])
def test_offline_inputs_are_in_the_proof(highway, offline):
    result = run(
        highway, 200, 400, starts=half_on_the_boundary, offline=offline, attacker="worst_case", lead="brake"
    )
    assert result["certified"].all() and not result["cost"].any()
    assert (
        result["input"][result["status"] == Status.RESTART] == (2 if offline == "hold" else offline)
    ).all()


@pytest.mark.long
def test_riding_the_boundary_for_hours_does_not_use_up_the_margin(highway):
    result = run(highway, 4, 50_000, agent=full_throttle, architecture="simplex", attacker=None, lead="brake")
    assert result["min_h"].min() > 0
    assert result["min_h"][-1000:].min() == pytest.approx(result["min_h"][5000:6000].min(), abs=1e-3)


def test_an_impossible_timing_names_one_that_works(highway):
    timing = {"corrupted": 5, "restart": 5, "normal": 0}
    with pytest.raises(NotCertifiable, match="loses more than") as refusal:
        gym.make(highway, architecture="yolo", timing=timing)
    advice = str(refusal.value).split("This timing works: ")[1].rstrip(".")
    suggested = {name: int(epochs) for name, epochs in (entry.split("=") for entry in advice.split(", "))}
    assert gym.make(highway, architecture="yolo", timing=suggested).reset(seed=0)[1]["certified"]
    assert not gym.make(highway, architecture="yolo", timing=timing, shield=None).reset(seed=0)[1][
        "certified"
    ]
    with pytest.raises(NotCertifiable, match="shield=None"):
        gym.make(highway, architecture="none")


@pytest.mark.parametrize("architecture", TIMED)
def test_actuator_lag_is_sound_and_tight(highway, architecture):
    plant = cra_gym.Highway(lag=0.5)
    least = least_gaps(tuple(CYCLES[architecture]), lag=0.5, substeps=10)
    demanded = demanded_gap(shield_for(highway, plant=plant, architecture=architecture), LEADS, FOLLOWERS, 0)
    assert (demanded >= least).all()
    assert np.clip(150 - demanded, 0, None).sum() >= 0.96 * np.clip(150 - least, 0, None).sum()


def test_an_adjusted_plant_gets_its_own_certificate(highway):
    plant = {"mass": 2200, "acceleration": (-5, 1.5), "lead_acceleration": (-5, 2), "drag": (0, 0, 0)}
    result = run(highway, 200, 600, plant=plant, attacker="worst_case", lead="brake")
    assert result["certified"].all() and 0 <= result["min_h"].min() < 0.1
    assert result["input"].min() == -5 and result["disturbance"].min() == -5
