import csv
import json
from dataclasses import fields, replace
from html.parser import HTMLParser
from math import comb

import gymnasium as gym
import numpy as np
import pytest
from reference import five_penalties
from scipy import stats

import cra_gym
from cra_gym import Status, Trace
from cra_gym.evaluation import (
    Episodes,
    binomial_interval,
    csv_table,
    paired_difference,
    run_episodes,
    running,
    text_table,
)
from shields import NotCertifiable

HIGHWAY = "CRA/HighwayACC-v0"
SHORT = {"episodes": 4, "max_episode_steps": 60}


def assert_same(a, b):
    assert a.seeds == b.seeds
    for field in fields(Episodes)[1:]:
        np.testing.assert_array_equal(getattr(a, field.name), getattr(b, field.name), field.name)


@pytest.mark.parametrize("shield", ["project", None])
def test_measures_agree_with_a_plain_loop_over_single_environments(shield):
    keywords = {"shield": shield, "attacker": "worst_case", "max_episode_steps": 100}
    runs = run_episodes("cbf", episodes=4, seed=16, **keywords)
    assert runs.violated.any() == (shield is None) and not runs.violated.all()
    assert runs.interventions.any() == (shield is not None)
    for i in range(4):
        env, driver = gym.make(HIGHWAY, **keywords), cra_gym.CBFFilter()
        observation, info = env.reset(seed=16 + i)
        start, infos, total, done = info["state"], [], 0.0, False
        while not done:
            observation, reward, terminated, truncated, info = env.step(driver(observation))
            infos.append(info)
            total, done = total + reward, terminated or truncated
        _, speed, gap = np.array([start, *(info["state"] for info in infos)]).T
        least_gap = 2 + min(info["min_h"] for info in infos)
        assert (runs.lengths[i], runs.violated[i]) == (len(infos), terminated)
        assert runs.interventions[i] == sum(info["intervened"] for info in infos)
        assert runs.returns[i] == pytest.approx(total)
        assert runs.least_gap[i] == pytest.approx(least_gap)
        assert runs.impact[i] == pytest.approx(gap[0] - least_gap)
        assert runs.time_gap[i] == pytest.approx(np.mean(gap[1:][speed[1:] >= 1] / speed[1:][speed[1:] >= 1]))
        assert runs.jerk[i] == pytest.approx(np.sqrt(np.mean((np.diff(speed, 2) / 0.01) ** 2)))
        inputs = np.array([0, *(info["input"][0] for info in infos)])
        assert runs.penalties[i] == pytest.approx(
            five_penalties(speed[1:], gap[1:], inputs[1:], inputs[:-1]).sum(0)
        )
        assert runs.attacks[i] == 1 + (len(infos) - 1) // 45
        closing = info["state"][1] - info["state"][0] if terminated else np.nan
        assert runs.closing_speed[i] == pytest.approx(closing, nan_ok=True)
    assert not runs.status_epochs[:, Status.UNSAFE].any()


@pytest.mark.parametrize(
    ("architecture", "cycle", "online", "nominal", "agent"),
    [("reactive_restart", 45, 40, 30, 30), ("bft++", 16, 14, 12, 12), ("proactive_restart", 30, 26, 16, 0)],
)
def test_availability_over_whole_cycles_follows_from_the_timing(architecture, cycle, online, nominal, agent):
    summary = run_episodes(
        "idm", episodes=2, architecture=architecture, attacker="worst_case", max_episode_steps=2 * cycle
    ).summary()
    shares = [summary[key] for key in ("availability", "nominal_availability", "agent_share")]
    assert shares == pytest.approx([online / cycle, nominal / cycle, agent / cycle])
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize(("events", "trials"), [(0, 20), (1, 20), (7, 20), (20, 20), (174, 200)])
def test_each_end_of_the_interval_leaves_its_binomial_tail(events, trials):
    def chance(p, counts):
        return sum(comb(trials, k) * p**k * (1 - p) ** (trials - k) for k in counts)

    low, high = binomial_interval(events, trials)
    assert chance(low, range(events, trials + 1)) == pytest.approx(0.025 if events else 1)
    assert chance(high, range(events + 1)) == pytest.approx(0.025 if events < trials else 1)


def test_paired_difference_is_the_paired_t_interval():
    a, b = (run_episodes(name, **SHORT) for name in ("idm", "random"))
    expected = stats.ttest_rel(a.returns, b.returns).confidence_interval(0.9)
    assert paired_difference(a, b, 0.9) == pytest.approx((np.mean(expected), *expected))
    with pytest.raises(ValueError, match="same seeds"):
        paired_difference(a, run_episodes("idm", seed=1, **SHORT))


@pytest.mark.parametrize("name", ["random", "bang_bang"])
def test_an_episode_depends_on_its_seed_alone(name, monkeypatch):
    together = run_episodes(name, seed=5, **SHORT)
    assert run_episodes(name, seed=7, **{**SHORT, "episodes": 1}).returns[0] == together.returns[2]
    monkeypatch.setattr(running, "BATCH", 3)
    assert_same(run_episodes(name, seed=5, **SHORT), together)


def test_random_controllers_differ_between_episodes():
    runs = run_episodes("random", attacker=None, lead="constant", options={"state": [20, 20, 90]}, **SHORT)
    assert len(set(runs.returns)) == 4


def test_a_plain_callable_sees_one_observation_and_may_return_a_number():
    def one_at_a_time(observation):
        assert observation.shape == (5,)
        return float(cra_gym.IDM()(observation)[0])

    assert_same(run_episodes(one_at_a_time, **SHORT), run_episodes("idm", **SHORT))


def test_a_stateful_controller_is_not_shared():
    class Pulse:
        calls = 1000

        def reset(self):
            self.calls = 0

        def __call__(self, observation):
            self.calls += 1
            return 1.0 if self.calls <= 10 else 0.0

    pulse = Pulse()
    runs = run_episodes(pulse, attacker=None, lead="constant", options={"state": [20, 20, 150]}, **SHORT)
    assert runs.jerk == pytest.approx([np.sqrt(20**2 / 59)] * 4, rel=0.01)  # one step of 2 m/s^2
    assert pulse.calls == 1000


def test_named_drivers_get_the_plant_in_use():
    plant = cra_gym.Highway(set_speed=15)
    named = run_episodes("idm", plant=plant, **SHORT)
    assert_same(named, run_episodes(cra_gym.IDM(plant=plant), plant=plant, **SHORT))
    assert (named.returns != run_episodes(cra_gym.IDM(), plant=plant, **SHORT).returns).any()


@pytest.mark.parametrize("shield", ["project", None])
@pytest.mark.parametrize(
    ("keywords", "outside"),
    [
        ({"lead": Trace([0, 2, 3, 6], [25, 25, 22, 22]), "replay": "as_is"}, 0),
        ({"lead": Trace([0, 2, 3, 6], [25, 25, 17, 17]), "replay": "as_is"}, 4),
        ({"options": {"state": [30, 30, 50]}}, 0),
        ({"options": {"state": [30, 30, 35]}}, 4),  # no controller survives from below 37.81 m
        ({"budget": 1, "attacker": "worst_case"}, 0),
        ({"budget": 1, "attacker": "worst_case", "enforce_budget": False}, 4),
    ],
)
def test_broken_assumptions_are_counted_apart(keywords, outside, shield):
    summary = run_episodes("idm", shield=shield, **keywords, **SHORT).summary()
    assert (summary["outside_episodes"], summary["inside_episodes"]) == (outside, 4 - outside)
    assert summary["certified_episodes"] == (4 - outside if shield else 0)


def test_a_crash_outside_the_certificate_is_reported_but_is_no_failure_of_the_guarantee():
    report = cra_gym.evaluate(
        "idm", lead="brake", attacker="worst_case", options={"state": [10, 30, 9]}, **SHORT
    )
    summary = report["idm", "project"].summary()
    assert (summary["violations"], summary["outside_violations"], summary["inside_violations"]) == (4, 4, 0)
    assert report.guarantee_held and "Outside the certificate" in str(report)


def test_a_finished_episode_is_left_alone_while_others_run_on():
    trace = Trace([0, 6, 20, 26, 32], [20] * 5, breaks=[2])
    asked = []

    def attacker(view):
        asked.append(view.epoch)

    runs = run_episodes("idm", "CRA/StopAndGoACC-v0", lead=trace, attacker=attacker, episodes=12)
    assert set(runs.lengths) == {60, 120} and len(asked) == runs.lengths.sum()


def test_other_plants_have_no_car_measures():
    summary = run_episodes(
        "full_throttle", "CRA/PaperACC-v0", episodes=1, architecture="none", shield=None
    ).summary()
    assert [summary[key] for key in ("least_gap", "time_gap", "jerk", "return_std")] == [None] * 4
    json.dumps(summary, allow_nan=False)


def test_maximum_impact_on_the_papers_plant():
    summary = run_episodes(
        "full_throttle", "CRA/PaperACC-v0", episodes=1, attacker=None, shield=None
    ).summary()
    assert summary["maximum_impact"] == pytest.approx(3 - 2.5735, abs=1e-4)  # its least gap under u = 1


def test_a_mode_without_a_certificate_does_not_lose_the_other_rows():
    report = cra_gym.evaluate("idm", architecture="none", **SHORT)
    assert report["idm", None].outside.all()
    assert "Not run (idm / project): Nothing ends an intrusion" in str(report)
    with pytest.raises(NotCertifiable):
        report["idm", "project"]
    with pytest.raises(NotCertifiable):
        cra_gym.evaluate("idm", architecture="none", shields=["project"], **SHORT)


@pytest.mark.parametrize(
    ("controller", "keywords", "message"),
    [
        ("imd", {}, "valid: idm, cbf"),
        (cra_gym.IDM, {}, "pass an instance"),
        ("idm", {"env_id": "CRA/PaperACC-v0"}, "cars only"),
        ("idm", {"env_id": "Pendulum-v1"}, "environment id"),
        ("idm", {"episodes": 0}, "episodes"),
        ("idm", {"seed": -1}, "seed"),
        ("idm", {"shields": ["projekt"]}, "valid: 'project'"),
        ("idm", {"shield": None}, "shields="),
        ("idm", {"max_episode_steps": -1}, "episodes that end"),
        ([], {}, "at least one controller"),
        (lambda observation: [np.nan], {}, "NaN"),
        (lambda observation: [0.0, 0.0], {}, "shape"),
        (lambda observation: observation[9], {}, "controller failed .* IndexError"),
    ],
)
def test_bad_input_is_named(controller, keywords, message):
    with pytest.raises(ValueError, match=message):
        cra_gym.evaluate(controller, **{**SHORT, **keywords})


def test_controllers_with_one_name_keep_their_rows():
    report = cra_gym.evaluate([cra_gym.IDM(), cra_gym.IDM(time_gap=2)], shields=[None], **SHORT)
    assert (report["IDM", None].returns != report["IDM 2", None].returns).any()


def test_json_and_csv_hold_the_same_numbers(tmp_path):
    report = cra_gym.evaluate(
        {"=1+1": "full_throttle"}, lead="brake", timing={"normal": np.int64(31)}, **SHORT
    )
    report.save(tmp_path / "r.json")
    report.save(tmp_path / "r.CSV")
    data = json.loads((tmp_path / "r.json").read_text())
    lines = list(csv.DictReader((tmp_path / "r.CSV").read_text().splitlines()))
    assert data["version"] == 1 and data["setup"]["timing"] == {"corrupted": 10, "restart": 5, "normal": 31}
    assert [(line["version"], line["controller"], line["shield"], line["lead"]) for line in lines] == [
        ("1", "'=1+1", "project", "brake"),
        ("1", "'=1+1", "none", "brake"),
    ]
    returns = [report["=1+1", shield].returns.mean() for shield in ("project", None)]
    assert [row["return_mean"] for row in data["rows"]] == returns
    assert [float(line["return_mean"]) for line in lines] == returns
    assert data["rows"][0]["return_change"] == pytest.approx(returns[0] - returns[1])
    with pytest.raises(ValueError, match=".json, .csv, .html"):
        report.save(tmp_path / "r.txt")


@pytest.mark.parametrize("text", ["=A1", "+1", "-1", "@SUM(A1)", "\t=A1", " =A1"])
def test_csv_neutralizes_formulas_and_keeps_negative_numbers(text):
    assert list(csv.reader(csv_table([{text: text, "n": -1.5}]).splitlines())) == [
        ["version", f"'{text}", "n"],
        ["1", f"'{text}", "-1.5"],
    ]


def test_a_small_bound_is_not_printed_as_zero():
    low, high = binomial_interval(0, 100_000)  # 1 - 0.025**(1/100000)
    assert "0.0037%" in text_table([{"violation_low": low, "violation_high": high}], [])


def test_the_html_report_escapes_names_and_fetches_nothing(tmp_path):
    name = '"><script>alert($\\x$)</script>'
    report = cra_gym.evaluate({name: "idm"}, **SHORT)
    replace(report, setup={**report.setup, name: name}).save(tmp_path / "r.html")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "r.html").read_text())
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [found["src"][:22] for _, found in tags if "src" in found] == ["data:image/png;base64,"] * 3
    assert name in texts and f"{report[name, None].returns.mean():.1f}" in texts


def test_the_cars_table_shows_the_penalties_in_place_of_impact_and_least_gap():
    report = cra_gym.evaluate("cbf", "CRA/HighwayACC-v1", episodes=6, attacker="worst_case", lead="brake")
    shielded, bare = report.summaries()
    assert shielded["return_mean"] == pytest.approx(600 - shielded["penalties"]) and shielded["attacks"] == 14
    assert shielded["closing_speed"] is None and bare["closing_speed"] > 0 and bare["episode_length"] < 600
    assert shielded["maximum_impact"] > 0 and shielded["least_gap"] >= 2
    table = str(report).partition("\n")[2]
    assert all(f"{shielded[f'{name}_penalty']:.1f}" in table for name in ("progress", "energy", "jerk"))
    assert "impact" not in table and "least" not in table and max(map(len, table.splitlines())) <= 120
    assert "Warning" not in table  # episodes that a violation cuts short mean a great deal


@pytest.mark.parametrize(
    ("keywords", "short"),
    [
        ({"lead": cra_gym.Trace([0, 6], [20, 22])}, True),
        ({"episode_epochs": 100}, False),
        ({"episode_epochs": 100, "timing": {"normal": 60}}, True),
    ],
)
def test_episodes_that_are_too_short_bring_a_warning(keywords, short):
    report = cra_gym.evaluate("idm", episodes=2, shields=["project"], **keywords)
    assert report.summaries()[0]["too_short"] == ("too short" in str(report)) == short


def test_a_report_names_the_attacker_of_its_options():
    report = cra_gym.evaluate("idm", options={"attacker": "worst_case"}, **SHORT)
    assert report.setup["attacker"] == "worst_case"


def test_returns_of_different_tasks_are_paired_with_a_warning():
    with pytest.warns(UserWarning, match="different tasks"):
        paired_difference(run_episodes("idm", **SHORT), run_episodes("idm", "CRA/HighwayACC-v1", **SHORT))
