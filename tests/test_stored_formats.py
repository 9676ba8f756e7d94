"""Files written in each released format keep opening. Never write the files in tests/stored anew."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import cra_gym
from cra_gym.commands import main

STORED = Path(__file__).parent / "stored" / "v1"


@pytest.mark.parametrize(
    "name",
    [
        "pendulum_ellipsoid.json",
        "two_tanks.json",
        "room.json",
        "stop_and_go.json",
        "curved_domain.json",
        "level_set.json",
        "run/certificate.json",
    ],
)
def test_certificates(name):
    assert main(["check", str(STORED / name)]) == 0


def test_a_plant_file_with_its_certificate():
    env = gym.make(
        "CRA/Plant-v0", plant=STORED / "room.toml", architecture="bft++", certificate=STORED / "room.json"
    )
    assert env.reset(seed=0)[1]["certified"]


def test_a_run_folder(tmp_path):
    run = cra_gym.load_run(shutil.copytree(STORED / "run", tmp_path / "run"))
    env = gym.make(run.env_id, **run.keywords)
    assert run.finished and run.log[-1]["steps"] == 256
    assert env.step(run.controller(env.reset(seed=0)[0]))[4]["certified"]


def test_a_certificate_with_a_tolerance():
    path = STORED.parent / "v2" / "highway_tolerance.json"
    assert main(["check", str(path)]) == 0
    assert gym.make("CRA/HighwayACC-v0", architecture="bft++", certificate=path).reset(seed=0)[1]["certified"]


def test_an_episode():
    assert main(["audit", str(STORED / "run" / "certificate.json"), str(STORED / "episode.json")]) == 0


def test_a_run_folder_of_version_2(tmp_path):
    run = cra_gym.load_run(shutil.copytree(STORED.parent / "v2" / "run", tmp_path / "run"))
    env = gym.make(run.env_id, **run.keywords)
    assert run.additions == {"policy_kwargs": {"net_arch": [4]}} and run.log[-1]["multiplier"] == 100
    assert env.step(run.controller(env.reset(seed=0)[0]))[4]["certified"]


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_stored_run_trains_on(tmp_path, version):
    folder = shutil.copytree(STORED.parent / version / "run", tmp_path / "run")
    config = json.loads((folder / "config.json").read_text())
    config["training"]["steps"] *= 2
    (folder / "config.json").write_text(json.dumps(config))
    before = cra_gym.load_run(folder).log
    assert main(["train", "--resume", str(folder), "--quiet"]) == 0
    after = cra_gym.load_run(folder).log
    assert len(after) > len(before) and after[0]["seconds"] == before[0]["seconds"] and after[-1]["cost"] == 0


def test_a_certificate_with_sensors_and_its_episode():
    certificate, episode = STORED.parent / "v2" / "highway_radar.json", STORED / "episode_with_readings.json"
    assert main(["check", str(certificate)]) == main(["audit", str(certificate), str(episode)]) == 0
    gym.make("CRA/HighwayACC-v1", architecture="bft++", sensors="radar", certificate=certificate)


def test_a_certificate_of_polytopes_for_a_discrete_plant_with_a_function():
    certificate, timing = STORED.parent / "v3" / "gym_pendulum.json", {"corrupted": 1, "restoration": 0}
    keywords = {"plant": STORED / "gym_pendulum.toml", "architecture": "bft++", "timing": timing}
    assert main(["check", str(certificate)]) == 0
    assert gym.make("CRA/Plant-v0", certificate=certificate, **keywords).reset(seed=0)[1]["certified"]


def test_a_certificate_that_leaves_a_state_out_and_holds_a_logarithm():
    assert main(["check", str(STORED.parent / "v4" / "left_out.json")]) == 0


def test_a_certificate_with_an_actuator_delay_and_an_episode_with_jumps():
    certificate, episode = STORED.parent / "v4" / "traffic_delay.json", STORED.parent / "v2" / "episode.json"
    assert main(["check", str(certificate)]) == main(["audit", str(certificate), str(episode)]) == 0
    gym.make("CRA/TrafficACC-v1", actuator_delay=2, certificate=certificate)


def test_an_episode_that_names_its_certificate():
    episode = STORED.parent / "v3" / "episode.json"
    assert main(["audit", str(STORED.parent / "v4" / "traffic_delay.json"), str(episode)]) == 0
    assert main(["audit", str(STORED / "stop_and_go.json"), str(episode)]) == 1
