import json
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import pytest
from PIL import Image

import cra_gym
from cra_gym.commands import main
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.origin import Origin
from cra_gym.evaluation import get_controller, run_episodes
from shields import Shield, load_certificate


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def evaluate(capsys, line, code=0):
    assert main(["evaluate", "--episodes", "3", "--json", *line.split()]) == code
    return json.loads(capsys.readouterr().out)


def test_flags_reach_the_environment_and_files_are_written(capsys, tmp_path):
    data = evaluate(
        capsys,
        "full_throttle --architecture bft++ --lead brake --seed 4 --shield rescale,none "
        "-o out/r.json -o r.csv --plot p.png --certified-set c.svg --axes v_l D",
    )
    assert [(row["shield"], row["violations"]) for row in data["rows"]] == [("rescale", 0), (None, 3)]
    direct = run_episodes(
        "full_throttle", episodes=3, seed=4, architecture="bft++", lead="brake", shield="rescale"
    )
    assert data["rows"][0]["return_mean"] == direct.returns.mean()
    assert json.loads((tmp_path / "out/r.json").read_text()) == data
    assert Image.open("p.png").format == "PNG" and "lead's speed" in (tmp_path / "c.svg").read_text()


def test_a_trace_replayed_past_the_bounds_is_outside_the_certificate(capsys, tmp_path):
    (tmp_path / "lead.csv").write_text("time (s),speed (m/s)\n0,25\n3,25\n4,17\n7,17\n10,17\n")
    for replay, outside in (("as_is", 3), ("limit", 0)):
        data = evaluate(capsys, f"idm --lead lead.csv --replay {replay}")
        assert [row["outside_episodes"] for row in data["rows"]] == [outside] * 2


def test_a_violation_in_a_certified_episode_exits_1(capsys, monkeypatch):
    step = Simulation.step

    def teleport(self, *arguments):
        self.episodes["state"][:, 2] = 1.0
        return step(self, *arguments)

    monkeypatch.setattr(Simulation, "step", teleport)
    assert evaluate(capsys, "idm", code=1)["guarantee_held"] is False
    assert evaluate(capsys, "idm --shield none")["rows"][0]["violations"] == 3


def test_a_controller_in_the_current_folder(capsys, tmp_path):
    (tmp_path / "my_driver.py").write_text("def floor_it(observation):\n    return [1.0]\n")
    mine, named = evaluate(capsys, "my_driver:floor_it full_throttle --shield project")["rows"]
    assert mine == named | {"controller": "my_driver:floor_it"}


@pytest.mark.parametrize("algorithm", ["PPO", "SAC", "TD3"])
def test_a_saved_model_drives_as_it_predicts(capsys, algorithm):
    library = pytest.importorskip("stable_baselines3")
    small = {"policy_kwargs": {"net_arch": [4]}} | ({} if algorithm == "PPO" else {"buffer_size": 10})
    model = getattr(library, algorithm)("MlpPolicy", gym.make("CRA/PaperACC-v0"), seed=0, **small)
    model.save("model.zip")
    direct = run_episodes(
        lambda seen: model.predict(seen, deterministic=True)[0], "CRA/PaperACC-v0", episodes=3
    )
    data = evaluate(capsys, "model.zip --plant paper")
    assert data["rows"][0]["return_mean"] == pytest.approx(direct.returns.mean(), rel=1e-5)
    assert evaluate(capsys, "model.zip") == data
    assert (
        "CRA/PaperACC-v0 that it was trained on"
        in evaluate(capsys, "model.zip -e HighwayACC", code=2)["error"]
    )


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {"architecture": "bft++", "lead": "brake", "normal": 20, "corrupted": 2}),
        ("--lead constant --timing corrupted=1", {"lead": "constant", "normal": 20, "corrupted": 1}),
        ("--architecture yolo", {"architecture": "yolo", "normal": 40, "lead": "brake"}),
        ("--plant stop_and_go", {"env_id": "CRA/StopAndGoACC-v0", "lead": "traffic", "normal": 20}),
        ("--env v1", {"env_id": "CRA/HighwayACC-v1", "lead": "brake", "normal": 20}),
        ("-e StopAndGoACC-v1", {"env_id": "CRA/StopAndGoACC-v1", "lead": "traffic"}),
    ],
)
def test_a_run_gives_the_defaults_and_flags_override_them(capsys, tmp_path, monkeypatch, flags, expected):
    keywords = {"architecture": "bft++", "timing": {"normal": 20}, "lead": "brake", "shield": "replace"}
    run = SimpleNamespace(
        env_id="CRA/HighwayACC-v0", keywords=keywords | {"episode_epochs": 20}, controller=cra_gym.IDM()
    )
    run.stored_setup, run.origin = run.keywords, Origin(run.env_id, run.keywords)
    monkeypatch.setattr("cra_gym.controllers.named.load_run", lambda folder: run)
    (tmp_path / "run").mkdir()
    data = evaluate(capsys, f"run {flags}")
    assert expected.items() <= (data["setup"] | data["setup"]["timing"]).items()
    assert [row["shield"] for row in data["rows"]] == ["replace", None]
    assert [row["epochs"] for row in data["rows"]] == [60, 60]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nobody", "valid: idm"),
        ("idm --env v2", "CRA/HighwayACC-v1"),
        ("random --env v1 --plant room", "CRA/Plant-v0"),
        ("trained_ppo --env v0", "--env v1"),
        ("trained_ppo --plant stop_and_go", "HighwayACC-v1 only"),
        ("no_such_module:f", "cannot load"),
        ("math:pi", "not a callable"),
        ("math:sqrt", "controller failed"),
        ("junk.zip", "not a model"),
        ("idm -o r.txt", ".html"),
        ("idm --plot p.bmp", "png"),
        ("idm --axes v_f D", "--certified-set"),
        ("idm --shield off", "valid: 'project'"),
        ("idm --attacker nobody", "worst_case"),
        ("idm --architecture none --certified-set c.png", "no certificate"),
        ("idm --certified-set c.png --axes v_f x", "valid: 'v_l'"),
    ],
)
def test_bad_input_exits_2(capsys, tmp_path, line, message):
    (tmp_path / "junk.zip").write_text("junk")
    assert message in evaluate(capsys, line, code=2)["error"]


@pytest.mark.parametrize(
    ("line", "env_id"),
    [
        ("idm", "CRA/HighwayACC-v0"),
        ("trained_ppo idm", "CRA/HighwayACC-v1"),
        ("rss -e v1 --plant lagged_highway -o r.html", "CRA/HighwayACC-v1"),
        ("tuned_idm_ff --scenario ccrb_40m_2 --plot p.png --certified-set c.png", "CRA/StopAndGoACC-v1"),
        ("random --env CRA/PaperACC-v0", "CRA/PaperACC-v0"),
    ],
)
def test_one_flag_selects_the_id(capsys, line, env_id):
    assert evaluate(capsys, line)["setup"]["env_id"] == env_id


@pytest.mark.long
def test_v1_from_synthesis_through_a_red_team_to_an_audit(capsys, tmp_path):
    small = "--steps 8 --num-envs 2 --quiet --set n_steps=4 batch_size=8"
    for line in (
        "synthesize -e StopAndGoACC-v1 --architecture bft++ --budget 1",
        f"train -e v1 -o rss {small}",
        f"train -e v1 --red-team trained_ppo --drives-lead -o red {small}",
        "evaluate rss --attacker red --episodes 1 -o report.json",
        "synthesize -e v1",
        "evaluate trained_ppo --episodes 1 --lead short.csv --record episode.json",
        "audit highway.json episode.json",
        "design -e v1 --architecture bft++ --limit 4 --no-plot",
    ):
        (tmp_path / "short.csv").write_text("time (s),speed (m/s)\n0,20\n1,21\n2,20\n")
        assert main(line.split()) == 0, line
    assert json.loads((tmp_path / "report.json").read_text())["setup"]["env_id"] == "CRA/HighwayACC-v1"
    assert cra_gym.load_run("red").keywords["target"] == "CRA/HighwayACC-v1"
    assert get_controller("rss", None).layers  # the folder goes before the newer name
    gym.make("CRA/StopAndGoACC-v1", architecture="bft++", budget=1, certificate="stop_and_go.json")
    assert 100 - Shield(load_certificate("highway.json")).margin([30, 30, 100]) == pytest.approx(
        38.15, abs=0.01
    )


def test_a_plant_with_one_version_is_not_asked_for_v1(capsys):
    assert "needs what v1 observes" in evaluate(capsys, "trained_ppo --plant room", code=2)["error"]


def test_a_warning_is_one_line_and_comes_once(tmp_path):
    (tmp_path / "lead.csv").write_text(
        "time,speed [m/s]\n" + "".join(f"{t},{20 * (t < 12)}\n" for t in range(41))
    )
    program = "from cra_gym.commands import main; main('evaluate idm --episodes 1 --lead lead.csv'.split())"
    errors = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stderr
    assert errors.count("cra-gym: warning: lead: only") == 1 and ".py" not in errors
