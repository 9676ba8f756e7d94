"""Sweeps: locally, on two Ray nodes, killed midway, and with cells that fail."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import cra_gym
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes
from cra_gym.sweep.cells import Places, run_cell
from cra_gym.sweep.cluster import private_cluster
from cra_gym.sweep.study import load_study

pytestmark = pytest.mark.long

STUDY = """
episodes = 3
architectures = ["reactive_restart", { name = "bft++", timing = { normal = 20 } }]
attackers = ["worst_case"]
controllers = ["idm", "mine:steady"]
seeds = [0, 1]
[environment]
lead = "brake"
max_episode_steps = 80
"""
MODULE = """
import os, pathlib, sys, time

DEADLINE = time.monotonic() + 60

def steady(observation):
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        pathlib.Path("node-" + sys.modules["ray"].get_runtime_context().get_node_id()).touch()
        # The cells are so short that one node could finish them all before the other has started.
        while len(list(pathlib.Path().glob("node-*"))) < 2 and time.monotonic() < DEADLINE:
            time.sleep(0.05)
    return [0.5]

def raises(observation):
    raise RuntimeError("out of ideas")

def dies(observation):
    os._exit(3)

def waits(observation):
    while os.path.exists("wait"):
        time.sleep(0.05)
    return [0.0]
"""


@pytest.fixture
def study(tmp_path):
    envs = gym.make_vec("CRA/HighwayACC-v0")  # compiled once here, so that the workers find it
    envs.reset(), envs.step(np.zeros((1, 1)))
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def sweep(capsys, study, *flags):
    code = main(["sweep", str(study), "--json", *flags])
    return code, json.loads(capsys.readouterr().out)


def listening_addresses():
    """Of this process's children, as /proc prints them."""
    sockets = set()
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if int((process / "stat").read_text().rpartition(")")[2].split()[1]) == os.getpid():
                sockets |= {os.readlink(descriptor) for descriptor in (process / "fd").iterdir()}
        except OSError:
            continue
    rows = [
        line.split()
        for table in Path("/proc/net").glob("tcp*")
        for line in table.read_text().splitlines()[1:]
    ]
    return {row[1].partition(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets}


def test_two_ray_nodes_give_what_local_processes_give(study, capsys):
    code, local = sweep(capsys, study, "--workers", "2")
    assert (code, local["ran"], len(local["rows"])) == (0, 16, 16)
    direct = run_episodes(
        "idm", episodes=3, seed=3, attacker="worst_case", lead="brake", max_episode_steps=80
    ).summary()
    assert direct.items() <= local["rows"][1].items()
    assert sweep(capsys, study)[1] == local | {"ran": 0, "reused": 16}

    pytest.importorskip("ray")
    with private_cluster([1, 1]) as address:
        if sys.platform == "linux":
            assert {host[-8:] for host in listening_addresses()} == {"0100007F"}  # 127.0.0.1
        assert sweep(capsys, study, "--ray", address, "-o", str(study.parent / "on-ray")) == (0, local)
        study.write_text(TRAINING.replace('"ppo", ', ""))
        code, report = sweep(capsys, study, "--ray", address)
        assert (code, report["trained"], report["ran"]) == (0, 1, 4)
    assert len(list(study.parent.glob("node-*"))) == 2


@pytest.mark.parametrize("name", ["ray_constants.ENABLE_RAY_CLUSTER", "node.Node.start_api_server"])
def test_a_ray_that_cannot_be_kept_private_is_not_started(name, study, monkeypatch, capsys):
    pytest.importorskip("ray")
    monkeypatch.setattr("ray.cluster_utils.Cluster", None)  # so that nothing starts even if the guard fails
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.delattr(f"ray._private.{name}")
    code, report = sweep(capsys, study, "--ray")
    assert code == 2 and f"this Ray has no ray._private.{name}" in report["error"]


def test_failed_cells_are_reported_and_the_rest_is_kept(study, capsys):
    controllers = 'controllers = ["mine:raises", "mine:dies", "idm"]\nshields = ["project"]\nepisodes = 2'
    study.write_text(controllers)
    code, report = sweep(capsys, study, "--workers", "1")
    raised, died, fine = report["rows"]
    assert code == 1 and "out of ideas" in raised["note"] and "died" in died["note"] and fine["episodes"] == 2
    assert "out of ideas" in (study.parent / "study-results" / "results.csv").read_text()
    (study.parent / "mine.py").write_text(MODULE + "raises = dies = steady\n")
    code, report = sweep(capsys, study, "--workers", "1")
    assert (code, report["ran"], report["reused"]) == (0, 2, 1)


def test_a_killed_sweep_resumes_with_nothing_finished_lost(study, capsys):
    study.write_text('controllers = ["idm", "mine:waits"]\nepisodes = 2')
    (study.parent / "wait").touch()
    program = "import sys; from cra_gym.commands import main; sys.exit(main())"
    process = subprocess.Popen([sys.executable, "-c", program, "sweep", study, "--workers", "1"])
    cells = study.parent / "study-results" / "cells"
    while len(list(cells.glob("*.json"))) < 2:
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(signal.SIGKILL)
    process.wait()
    written = {path: path.stat().st_mtime_ns for path in cells.glob("*.json")}
    (study.parent / "wait").unlink()
    code, report = sweep(capsys, study, "--workers", "1")
    assert (code, report["reused"], report["ran"]) == (0, 2, 2)
    assert written == {path: path.stat().st_mtime_ns for path in written}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"idm"', '"idn"', "valid: idm"),
        ('"worst_case"', "3", "attackers"),
        ("normal = 20", "sc = 2", "timing of bft++"),
        ("seeds", "seed", "unknown key 'seed'"),
        ("[0, 1]", "[]", "seeds"),
        ('"brake"', '"gone.csv"', "gone.csv"),
        ("episodes = 3", "version = 2", "version"),
        ("episodes = 3", "episodes = ", "line 2"),
        ("episodes = 3", 'env = "v7"', "CRA/HighwayACC-v1"),
        ("episodes = 3", 'algorithms = ["dqn"]', "ppo_lagrangian"),
        ("episodes = 3", 'algorithms = [{ name = "sac", hyperparameters = { twins = true } }]', "twins"),
        ("episodes = 3", "training = { steps = 5 }", "only with algorithms"),
        ('controllers = ["idm", "mine:steady"]', "", "needs controllers"),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(old, new, message, study, capsys):
    study.write_text(STUDY.replace(old, new))
    code, report = sweep(capsys, study)
    assert code == 2 and message in report["error"] and not (study.parent / "study-results").exists()


def test_a_folder_with_other_files_is_left_alone(study, capsys):
    code, report = sweep(capsys, study, "-o", str(study.parent))
    assert code == 2 and "other files" in report["error"] and not (study.parent / "cells").exists()


TRAINING = """
env = "v1"
episodes = 2
controllers = ["tuned_idm"]
algorithms = ["ppo", { name = "ppo_lagrangian", cost = "uncertified", hyperparameters = { cost_limit = 1.0 } }]
attackers = ["none", "worst_case"]
shields = ["none"]
[training]
steps = 64
num_envs = 4
checkpoint_every = 32
hyperparameters = { n_steps = 8, batch_size = 32, net_arch = [8] }
[environment]
max_episode_steps = 30
"""


def test_a_study_trains_evaluates_and_resumes(study, capsys):
    study.write_text(TRAINING)
    code, report = sweep(capsys, study, "--workers", "1")
    assert (code, report["trained"], report["ran"]) == (0, 2, 6)
    output, row = study.parent / "study-results", report["rows"][-1]
    run = cra_gym.load_run(output / row["run"])
    assert (
        row["controller"] == "ppo_lagrangian cost=uncertified cost_limit=1.0"
        and row["attacker"] == "worst_case"
    )
    assert (run.keywords["attacker"], run.keywords["cost"], run.keywords["shield"]) == (
        "random",
        "uncertified",
        None,
    )
    keywords = {"attacker": "worst_case", "shield": None, "max_episode_steps": 30}
    assert (
        run_episodes(run.controller, "CRA/HighwayACC-v1", episodes=2, **keywords).summary().items()
        <= row.items()
    )
    assert sweep(capsys, study)[1] == report | {"ran": 0, "reused": 6, "trained": 0}
    assert main(["curves", str(output), "-o", str(study.parent / "c.svg")]) == 0

    # One run was stopped half way, and the other before it had a configuration.
    first, second = (cell.training for cell in load_study(study)[1:3])
    shutil.rmtree(output / first.work["run"])
    half = lambda variables, _: variables["self"].num_timesteps <= 32  # noqa: E731
    arguments = first.work["training"] | {"shield": None, "callbacks": half, "progress": False}
    stopped = cra_gym.train(output / first.work["run"], "CRA/HighwayACC-v1", **arguments)
    (output / second.work["run"] / "config.json").unlink()
    kept = stopped.log
    for cell in (first, second):
        assert run_cell(cell.work, Places(str(study.parent), str(output))) == {}
    assert (
        stopped.finished and len(stopped.log) > len(kept) and stopped.log[0]["seconds"] == kept[0]["seconds"]
    )
    assert cra_gym.load_run(run.folder).finished
    assert (
        "shared folder"
        in run_cell(first.work, Places(str(study.parent), str(study.parent / "unseen")))["note"]
    )


def test_the_cells_of_the_first_release_are_reused(tmp_path, capsys):
    stored = shutil.copytree(Path(__file__).parent.parent / "stored" / "v1" / "sweep", tmp_path / "sweep")
    assert main(["sweep", str(stored / "study.toml")]) == 0
    assert "0 ran, 2 reused" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ('drivers = { 0 = "own:drive" }', "own.py"),
        ('drivers = ["ploeg", "own.inner:drive", "ploeg"]', "own/inner/__init__.py"),
        ('drivers = { 0 = "model" }', "model.zip"),
        ('drivers = { 0 = "run" }', "run/config.json"),
    ],
)
def test_a_cell_runs_again_when_a_drivers_file_has_changed(entry, file, tmp_path):
    study, keys = tmp_path / "study.toml", []
    study.write_text(f'plant = "platoon"\ncontrollers = ["ploeg"]\n[environment]\ncars = 3\n{entry}\n')
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    for content in ("first", "first", "second"):
        (tmp_path / file).write_text(content)
        keys.append(load_study(study)[0].key)
    assert keys[0] == keys[1] != keys[2]
