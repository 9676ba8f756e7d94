"""Replaying traces, and stop-and-go under a budget of intrusions."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import CYCLES, HIGHWAY, highway_flow, least_gap
from rollouts import boundary_starts, full_throttle, judged_again, run

from cra_gym import Attacker, Status, Trace, load_trace
from cra_gym.tasks.cars.scenarios import SCENARIOS
from shields import NotCertifiable

STOP_AND_GO = "CRA/StopAndGoACC-v0"
SHARED = Path(__file__).parents[3] / "shared" / "traces"
real = pytest.mark.skipif(not SHARED.is_dir(), reason="the public traces are not beside the project")
FILES = {
    "fastsim_hwfet.csv": {},
    "fastsim_wltc_3b.csv": {},
    "epa_us06col.txt": {},
    "epa_hwycol_noheader.txt": {"unit": "mph"},
    "psi_wltc_artemis.csv": {"speed": "CADC Motorway", "unit": "km/h"},
    "openacc_dynamic_part23.csv": {"speed": "Speed1", "unit": "m/s"},
    "ngsim_pairs.csv": {},
    "i24_circles.csv": {"unit": "km/h"},
}
# Steady for 6 s, a drop of 6 m/s in the next second, then steady for 8 s.
HARD_STOP = Trace(np.arange(16), [20] * 7 + [14] * 9)


@pytest.fixture(params=[STOP_AND_GO, "CRA/StopAndGoACC-v1"], ids=["v0", "v1"])
def stop_and_go(request):
    return request.param


def whole_episode(env, seed=0):
    infos = [env.reset(seed=seed)[1]]
    while True:
        _, _, terminated, truncated, info = env.step(np.ones(1, np.float32))
        infos.append(info)
        if terminated or truncated:
            return infos


def lead_speeds(infos):
    return np.array([info["state"][0] for info in infos])


def test_windows_avoid_the_breach():
    env = gym.make(HIGHWAY, lead=HARD_STOP)
    episodes = [whole_episode(env, seed) for seed in range(12)]
    assert {(len(infos) - 1, *set(lead_speeds(infos))) for infos in episodes} == {(60, 20), (80, 14)}
    assert all(
        infos[-1]["certified"] and infos[-1]["truncation_reason"] == "the trace ended" for infos in episodes
    )


def test_limiting_keeps_the_whole_trace_inside_the_bounds():
    infos = whole_episode(gym.make(HIGHWAY, lead=HARD_STOP, replay="limit"))
    assert infos[-1]["certified"] and lead_speeds(infos)[[60, 70, 80, 150]] == pytest.approx([20, 16, 14, 14])


@pytest.mark.parametrize(("trace", "breach"), [(HARD_STOP, 61), (Trace([0, 1, 2, 3], [7, 6, 4, 4]), 16)])
def test_replayed_as_it_is_certified_turns_false_in_the_epoch_of_the_breach(trace, breach):
    infos = whole_episode(gym.make(HIGHWAY, lead=trace, replay="as_is", attacker=None))
    assert lead_speeds(infos)[::10] == pytest.approx(trace.speed)
    assert [info["certified"] for info in infos] == [True] * breach + [False] * (len(infos) - breach)


def test_widened_bounds_bring_a_new_certificate():
    env = gym.make(HIGHWAY, lead=HARD_STOP, widen_bounds=True, attacker="worst_case")
    infos = whole_episode(env)
    assert env.unwrapped.certificate.system.disturbances["w"] == (-6, 4)
    assert len(infos) == 151 and infos[-1]["certified"] and infos[-1]["cost"] == 0


def test_a_trace_with_no_window_says_what_to_do():
    with pytest.raises(ValueError, match="replay='limit'"):
        gym.make(HIGHWAY, lead=Trace([0, 1, 2], [1, 2, 1]))


def test_a_path_is_a_lead_and_a_long_cycle_is_one_episode(stop_and_go, tmp_path):
    speeds = np.clip(12 * np.sin(np.arange(200) / 8), 0, None)
    (tmp_path / "cycle.csv").write_text(
        "time (s),speed (m/s)\n" + "".join(f"{t},{v}\n" for t, v in enumerate(speeds))
    )
    infos = whole_episode(gym.make(stop_and_go, lead=str(tmp_path / "cycle.csv"), attacker="ambush"))
    assert lead_speeds(infos)[::10] == pytest.approx(speeds, abs=1e-9) and infos[-1]["certified"]
    assert min(info["state"][1] for info in infos) == 0


def near_rest(shield, count):
    speeds = np.random.default_rng(0).uniform(-8, 15, (count, 2)).clip(0)
    return boundary_starts(shield, np.c_[speeds, np.full(count, 900)], np.c_[speeds, np.zeros(count)])


@pytest.mark.parametrize("architecture", [*CYCLES, "simplex"])
def test_no_violation_within_the_budget(stop_and_go, architecture):
    for attacker, lead in [
        ("worst_case", "brake"),
        (Attacker(rate=0.02), "brake"),
        ("ambush", "traffic"),
        ("random", "traffic"),
    ]:
        result = run(
            stop_and_go, 100, 600, starts=near_rest, architecture=architecture, attacker=attacker, lead=lead
        )
        assert (
            result["certified"].all() and result["min_h"].min() >= 0 and result["state"][..., :2].min() == 0
        )
        if attacker == "worst_case":
            assert result["min_h"].min() < 0.4
            assert judged_again(result, result["min_h"].min(0).argmin(), highway_flow, 270) >= 0


@pytest.mark.parametrize("budget", [1, 3, 10])
def test_the_gap_at_rest_is_what_the_intrusions_can_creep(stop_and_go, budget):
    shield = gym.make(stop_and_go, budget=budget).unwrapped.shield
    least = least_gap(CYCLES["reactive_restart"], 0, 0, floor=0, cycles=budget, seconds=50)
    assert least <= 100 - shield.margin([0, 0, 100]) <= least + 0.06 * budget


def test_the_shield_counts_recoveries_and_spends_its_reserve():
    env = gym.make(STOP_AND_GO, budget=2, attacker="worst_case", lead="brake")
    env.reset(options={"state": [0, 0, 8]})
    results = [env.step(np.ones(1, np.float32)) for _ in range(400)]
    assert sum(result[4]["status"] == Status.CORRUPTED for result in results) == 20
    assert [results[epoch][0][-1] for epoch in (9, 13, 14, 58, 59)] == [1, 1, 0.5, 0.5, 0]
    assert results[-1][4]["certified"] and 0 <= results[-1][4]["min_h"] < 0.05


def test_an_intrusion_past_the_budget_clears_certified_and_then_crashes(stop_and_go):
    result = run(
        stop_and_go,
        1,
        300,
        starts=[0, 0, 8],
        agent=full_throttle,
        budget=2,
        enforce_budget=False,
        attacker="worst_case",
        lead="brake",
    )
    assert list(result["certified"][89:91, 0]) == [True, False] and result["cost"][-1, 0] == 1


def test_no_shield_survives_unboundedly_many_attacks_behind_a_stopped_lead(stop_and_go):
    with pytest.raises(NotCertifiable, match="budget"):
        gym.make(stop_and_go, budget=None)


@pytest.mark.parametrize("scenario", [name for name in SCENARIOS if name.startswith("ccrb")])
@pytest.mark.parametrize("architecture", CYCLES)
def test_euro_ncap_cases_are_certified_only_where_they_can_be_survived(scenario, architecture):
    _, gap, braking, _ = SCENARIOS[scenario]
    result = run(
        STOP_AND_GO,
        1,
        300,
        agent=full_throttle,
        scenario=scenario,
        architecture=architecture,
        budget=1,
        attacker="worst_case",
    )
    least = least_gap(
        CYCLES[architecture], 50 / 3.6, 50 / 3.6, floor=0, braking=braking, cycles=1, seconds=12, substeps=10
    )
    assert (
        result["start"][0] == pytest.approx([50 / 3.6, 50 / 3.6, gap])
        and result["disturbance"].min() == -braking
    )
    certified = result["certified"].all()
    assert (
        least <= gap and not result["cost"].any()
        if certified
        else least > gap - 1 or architecture in ("yolo", "dual_redundant", "proactive_restart")
    )


@real
@pytest.mark.parametrize("name", FILES)
def test_no_violation_behind_real_traffic(stop_and_go, name):
    trace = load_trace(SHARED / name, **FILES[name])
    infos = whole_episode(gym.make(stop_and_go, lead=trace, attacker="worst_case"))
    assert infos[-1]["certified"] and min(info["min_h"] for info in infos[1:]) >= 0
    if name != "ngsim_pairs.csv":
        assert len(infos) - 1 == round(trace.duration * 10) and lead_speeds(infos)[-1] == pytest.approx(
            trace.speed[-1], abs=1e-4
        )
    result = run(
        HIGHWAY[:-1] + stop_and_go[-1], 32, 600, agent=full_throttle, lead=trace, attacker="worst_case"
    )
    assert result["certified"].all() and not result["cost"].any()


@real
def test_ngsim_as_it_is_lies_outside_the_certificate():
    env = gym.make(STOP_AND_GO, lead=SHARED / "ngsim_pairs.csv", replay="as_is", attacker="worst_case")
    assert not any(whole_episode(env, seed)[-1]["certified"] for seed in range(10))
