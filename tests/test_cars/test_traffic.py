"""CRA/TrafficACC-v1: the guarantee among lead changes, what can be seen, and the tools around it."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from reference import CYCLES, least_gap
from road import (
    ARCHITECTURES,
    HANDICAPS,
    MODES,
    RADAR,
    TRAFFIC,
    drive,
    hunt,
    least_h_by_a_solver,
    seconds_uncovered,
)

import cra_gym
from cra_gym import Status
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes
from cra_gym.plots import plot_certified_set, plot_episodes, record_episode
from shields import audit

QUIET = {"attacker": None, "cut_ins": 0}


def steps(env, start, count, action=1.0):
    first = env.reset(seed=0, options=start and {"state": start})[1]
    return [first, *(env.step([action])[4] for _ in range(count))]


@pytest.mark.parametrize("number", range(6))
@pytest.mark.parametrize("handicap", [0, 3])
def test_a_covered_epoch_ends_covered_and_safe(number, handicap):
    """benchmarks/traffic.py runs every combination, for a million epochs each."""
    keywords = {"architecture": ARCHITECTURES[number], **HANDICAPS[handicap]}
    for mode in ("smooth", MODES[1 + number % 3]):
        result = hunt(64, shield=mode, **keywords)
        assert not result["failed"].any() and result["covered"][result["running"]].mean() > 0.85
        assert not hunt(32, shield=mode, attacker=None, cut_ins=30, **keywords)["violated"].any()
    assert result["lead_changed"].sum() > 200 and least_h_by_a_solver(result, 0, 40) >= 0


def test_without_the_shield_the_same_agents_violate_and_are_never_covered():
    result = hunt(16, shield=None)
    assert result["violated"][::4].all() and not result["covered"].any()


def test_certified_means_covered_all_along():
    result = hunt(64)
    assert (result["certified"] == np.logical_and.accumulate(result["covered"])).all()
    assert (result["certified"] & result["lead_changed"]).any() and not result["certified"][-1].all()


@pytest.mark.parametrize("delay", [0, 3])
def test_each_new_lead_can_be_survived_and_many_land_inside(delay):
    track, _ = drive(TRAFFIC, "idm", 100, attacker=None, cut_ins=3, actuator_delay=delay)
    changed, closer = track["lead_changed"][1:], np.diff(track["state"][..., 2], axis=0) < 0
    (lead, speed, gap), reaction = track["state"][1:][changed].T, 0.35 + 0.1 * delay
    time = np.arange(0, 12, 0.01)[:, None]
    ours = np.maximum(0, speed + 2 * np.minimum(time, reaction) - 6 * np.maximum(time - reaction, 0))
    assert (gap + 0.01 * np.cumsum(np.maximum(0, lead - 6 * time) - ours, 0) >= 2).all()
    assert 200 < (changed & closer).sum() < 340 and 200 < (changed & ~closer).sum() < 340
    assert (track["margin"][1:][changed & closer] < 0).mean() > 0.25


def test_the_shipped_policy_is_mostly_covered_and_beats_the_tuned_driver():
    track, returns = drive(TRAFFIC, "trained_ppo", 100)
    assert track["covered"].mean() >= 0.95 and np.median(seconds_uncovered(track)) <= 5
    assert returns.mean() > drive(TRAFFIC, "tuned_idm", 100)[1].mean()
    simplex = [drive(TRAFFIC, name, 100, architecture="simplex")[1].mean() for name in ("trained_ppo", "idm")]
    assert simplex[0] > simplex[1]  # there it observes no budget


def test_nothing_beyond_the_range_shows():
    env = gym.make(TRAFFIC, **QUIET, lead="constant")
    views = []
    for far in ([0, 25, 400], [60, 25, 201], [10, 25, 5000]):
        for wrapped in (env, cra_gym.PhysicalUnits(env)):
            first = wrapped.reset(seed=0, options={"state": far})[0]
            views.append(np.append(first, wrapped.step([1.0])[0]).tolist())
    assert views[:2] == views[2:4] == views[4:] and views[1][:3] == [25, 25, 200]


@pytest.mark.parametrize("keywords", [{}, RADAR | {"actuator_delay": 2}])
def test_a_stopped_car_that_comes_into_range_is_covered_all_along(keywords):
    env = gym.make(TRAFFIC, attacker="worst_case", cut_ins=0, lead="constant", shield="project", **keywords)
    infos = steps(env, [0, 30, 600], 599)
    assert not infos[0]["lead_seen"] and infos[-1]["certified"] and 0 <= infos[-1]["min_h"] < 3


@pytest.mark.parametrize("start", [[46, 30, 60], [130, 30, 40], [4.9, 30, 1000], [30, 30, 199.9]])
def test_a_lead_of_any_speed_leaves_the_throttle_alone(start):
    infos = steps(gym.make(TRAFFIC, **QUIET, lead="constant"), start, 20, 0.2)
    assert infos[-1]["certified"] and not any(info["intervened"] for info in infos)


@pytest.mark.parametrize(("mode", "sensor_range"), [("project", 200), ("project", 50), ("smooth", 200)])
def test_an_empty_road_allows_what_can_be_stopped_within_the_range(mode, sensor_range):
    env = gym.make(TRAFFIC, **QUIET, lead=None, shield=mode, sensor_range=sensor_range)
    infos = steps(env, None, 599)
    assert infos[-1]["certified"] and not any(info["lead_seen"] for info in infos)
    top = infos[-1]["state"][1]
    needed = least_gap(CYCLES["bft++"], 0, top, floor=0, cycles=2, seconds=12)
    assert needed < sensor_range and (top > 36 if mode == "smooth" else needed > 0.9 * sensor_range)


def test_a_lead_past_its_bound_uncovers_only_for_a_while():
    env = gym.make(TRAFFIC, **QUIET, lead=lambda view: -9.0 if 5 <= view.epoch < 8 else 0.0)
    infos = steps(env, [30, 30, 80], 12, 0.0)
    assert [i for i, info in enumerate(infos) if not info["covered"]] == [6, 7, 8] and not infos[-1][
        "certified"
    ]


def test_shielded_and_unshielded_runs_meet_about_as_many_attacks():
    rates = []
    for mode in ("smooth", None):
        episodes = run_episodes("tuned_idm", TRAFFIC, episodes=200, shield=mode)
        rates.append(episodes.attacks.sum() / episodes.lengths.sum())
    assert rates[1] == pytest.approx(rates[0], rel=0.1)


@pytest.mark.parametrize(
    ("name", "start", "after"),
    [
        ("r157_brake_7", [2, 2, 2], [1.4, 1.97]),
        ("r157_brake_60", [60 / 3.6, 60 / 3.6, 1.6 * 60 / 3.6], [16.07, 26.64]),
        ("r157_cut_in", [60 / 3.6, 60 / 3.6], [40 / 3.6, 30]),
        ("r157_cut_out", [60 / 3.6, 60 / 3.6, 2 * 60 / 3.6], [0, 83.33]),
    ],
)
def test_the_cases_of_r157(name, start, after):
    first, second = steps(gym.make(TRAFFIC, scenario=name, attacker=None, shield=None), None, 1, 0.0)
    assert first["state"][: len(start)] == pytest.approx(start) and first["lead_seen"] == (len(start) == 3)
    assert second["state"][[0, 2]] == pytest.approx(after, abs=0.01)


@pytest.mark.parametrize(
    "keywords", [{}, RADAR | {"actuator_delay": 2}, {"architecture": "yolo", "shield": "project"}]
)
@pytest.mark.long
def test_the_audit_follows_lead_changes(keywords):
    recording = record_episode(
        "full_throttle", TRAFFIC, seed=1, cut_ins=20, max_episode_steps=120, **keywords
    )
    certificate, episode = recording.settings.shield.certificate, recording.episode
    result = audit(certificate, episode)
    assert result.passed and result.uncovered == (~recording.covered[:-1]).sum() > 0
    assert not audit(certificate, replace(episode, jumps=())).assumptions_held
    calm = min(set(range(1, 9)) - set(episode.jumps))
    (finding,) = audit(certificate, replace(episode, jumps=(calm, *episode.jumps))).findings
    assert finding.epoch == calm - 1 and "follows the equations" in finding.text
    if keywords.get("shield"):  # it rides the boundary once it is covered again, so no more throttle passes
        later = np.arange(120)[:, None] > recording.covered.argmin()
        assert not audit(
            certificate, replace(episode, inputs=np.where(later, 2, episode.inputs))
        ).inputs_admissible


def test_the_pictures_show_lead_changes():
    recording = record_episode("idm", TRAFFIC, seed=1, cut_ins=20, max_episode_steps=120, sensors="radar")
    assert "not covered" in [text.get_text() for text in plot_episodes({"idm": recording}).legends[0].texts]
    assert (
        plot_certified_set(record_episode("idm", TRAFFIC, lead=None, cut_ins=0)).axes[0].get_ylim()[1] < 300
    )
    env = gym.make(TRAFFIC, scenario="r157_cut_in", attacker=None, render_mode="rgb_array")
    env.reset(seed=0)
    orange = []
    for _ in range(20):
        orange.append((env.render() == (0xE6, 0x9F, 0)).all(-1).sum() > 100)
        env.step([0.0])
    assert orange == [False, *[True] * 16, False, False, False]


@pytest.mark.long
def test_the_commands_a_sweep_and_the_red_team(brief_baseline, tmp_path, monkeypatch, capsys):
    def command(line):
        assert main([*line.split(), "--json"]) == 0, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    assert command("synthesize traffic --actuator-delay 2")["system"]["actuator_delay"] == 2
    rows = command("evaluate idm --cut-ins 9 --actuator-delay 2 --episodes 1 --record e.json")["rows"]
    assert [row["shield"] for row in rows] == ["smooth", None] and 0.8 < rows[0]["covered_share"] < 1
    assert command("audit traffic.json e.json")["uncovered"] > 0
    assert command("evaluate idm --scenario r157_cut_out --episodes 1")["setup"]["env_id"] == TRAFFIC
    small = "--quiet --steps 8 --num-envs 2 --set n_steps=4 batch_size=8"
    command(f"train -e TrafficACC --lead none -o driver {small}")
    command(f"train --red-team driver -o red {small}")
    assert command("evaluate driver --attacker red --episodes 1")["setup"]["lead"] is None
    (tmp_path / "s.toml").write_text(
        'plant = "traffic"\ncontrollers = ["trained_ppo"]\nepisodes = 2\n[environment]\ncut_ins = 5'
    )
    assert [(row["architecture"], row["shield"]) for row in command("sweep s.toml")["rows"]] == [
        ("bft++", "smooth"),
        ("bft++", "none"),
    ]


def test_the_red_team_may_drive_the_lead_and_spoof():
    envs = gym.make_vec(
        "CRA/RedTeam-v0",
        16,
        target=TRAFFIC,
        controller="full_throttle",
        drives_lead=True,
        spoofs=True,
        sensors="radar",
        cut_ins=10,
    )
    covered, _ = envs.reset(seed=0)[1]["covered"], envs.action_space.seed(0)
    for _ in range(300):
        info = envs.step(np.sign(envs.action_space.sample() + [1, 1, -0.5, 1, -1, 1]))[4]
        assert not (
            covered & ((info["status"] == Status.UNSAFE) | ~(info["covered"] | info["lead_changed"]))
        ).any()
        covered = info["covered"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cut_ins": -1}, "cut_ins .* from 0 to 600"),
        ({"cut_ins": float("nan")}, "cut_ins"),
        ({"sensor_range": 0}, "sensor_range .* from 10"),
        ({"plant": "highway"}, "lead_speed must begin at 0"),
        ({"scenario": "r157_cut_in", "lead": None}, "its own lead"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(TRAFFIC, **keywords)
