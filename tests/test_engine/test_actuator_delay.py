"""Commands that reach the plant late."""

from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY_V1
from road import TRAFFIC
from rollouts import ELLIPSOID, full_throttle, judged_by_epoch, run

import cra_gym
from cra_gym import Status
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.catalog import resolve
from cra_gym.plots import record_episode
from shields import InvalidCertificate, Shield, audit, check


def test_every_command_arrives_so_much_later():
    """Unshielded, no command depends on the state, so the same ones are given with and without the delay."""
    keywords = {
        "shield": None,
        "attacker": "faults",
        "offline": -1,
        "control": "rate",
        "starts": [30, 10, 5000],
    }
    prompt, late = (run(HIGHWAY_V1, 8, 200, actuator_delay=delay, **keywords) for delay in (0, 3))
    assert (late["input"][3:] == prompt["input"][:-3]).all() and (late["input"][:3] == -1).all()
    assert (late["status"] == prompt["status"]).all() and (late["action"] == prompt["action"]).all()
    assert {Status.CORRUPTED, Status.RESTART} < set(late["status"].flat) and judged_by_epoch(
        late, 3, epochs=20
    ) > 0


def test_a_restoration_replays_commands():
    keywords = {"shield": None, "architecture": "bft++", "restoration": "replay", "starts": [30, 10, 5000]}
    prompt, late = (run(HIGHWAY_V1, 8, 100, actuator_delay=d, attacker="faults", **keywords) for d in (0, 1))
    assert (late["input"][1:] == prompt["input"][:-1]).all() and Status.RESTORATION in late["status"]


def test_the_gap_that_two_epochs_cost():
    shield = gym.make(HIGHWAY_V1, actuator_delay=2).unwrapped.shield
    assert 44 < -shield.margin([30, 30, 0], 30) <= 48 and any(
        "an intruder's too" in a for a in shield.assumptions
    )


@pytest.mark.parametrize("env_id", [HIGHWAY_V1, TRAFFIC])
@pytest.mark.parametrize("assumed", [2, 1])
def test_a_shield_that_assumes_one_epoch_less_fails(env_id, assumed):
    keywords = {"attacker": "worst_case", "lead": "brake", "shield": "project"} | (
        {"cut_ins": 0} if env_id == TRAFFIC else {}
    )
    settings = resolve(env_id, keywords | {"actuator_delay": assumed, "attacker": "ambush"})
    simulation = Simulation(replace(settings, system=replace(settings.system, actuator_delay=2)), 64)
    for index in range(64):
        simulation.seed(index, index)
    certified = simulation.reset(simulation.everyone).info["certified"]
    violated = [simulation.step(np.ones((64, 1)), False).terminated for _ in range(300)][-1]
    assert certified.all() == (assumed == 2) == (not violated.any())


@pytest.mark.parametrize(
    "keywords",
    [{"plant": "room", "architecture": "bft++"}, {"plant": "two_tanks", "architecture": "simplex"}],
)
@pytest.mark.parametrize("mode", ["project", "smooth"])
def test_other_plants_stay_safe_and_in_their_sets(keywords, mode):
    keywords = keywords | {"attacker": "worst_case", "disturbance": "worst_case", "cost": "uncertified"}
    result = run("CRA/Plant-v0", 32, 300, actuator_delay=2, shield=mode, **keywords)
    assert (
        result["certified"].all() and not result["cost"].any() and judged_by_epoch(result, 0, epochs=20) >= 0
    )


def test_a_long_stop_behind_a_stopped_lead_stays_certified():
    result = run(
        "CRA/StopAndGoACC-v1",
        4,
        600,
        agent=full_throttle,
        lead="brake",
        attacker="worst_case",
        actuator_delay=3,
        cost="uncertified",
    )
    assert result["certified"].all() and not result["cost"].any() and (result["input"][-150:] == -6).all()


def test_the_certificate_holds_the_delay(tmp_path):
    certificate = gym.make(HIGHWAY_V1, actuator_delay=2).unwrapped.certificate
    assert check(certificate).certificate.to_dict()["version"] == 4
    for delay in (0, 3):
        with pytest.raises(InvalidCertificate, match=f"actuator_delay is 2, not {delay}"):
            gym.make(HIGHWAY_V1, actuator_delay=delay, certificate=certificate)
    ellipsoid = gym.make("CRA/Plant-v0", **ELLIPSOID).unwrapped.certificate
    with pytest.raises(InvalidCertificate):  # its policy feeds back, and was not proved for a delay
        Shield(
            replace(
                ellipsoid,
                bounds=replace(ellipsoid.bounds, system=replace(ellipsoid.system, actuator_delay=9)),
            )
        )
    room = (Path(cra_gym.__file__).parent / "plants" / "room.toml").read_text()
    (tmp_path / "room.toml").write_text("actuator_delay = 2\n" + room)
    assert (
        gym.make(
            "CRA/Plant-v0", plant=tmp_path / "room.toml", architecture="bft++"
        ).unwrapped.certificate.system.actuator_delay
        == 2
    )


def test_the_audit_judges_each_command_on_the_state_that_it_was_given_in():
    keywords = {"attacker": "worst_case", "lead": "brake", "max_episode_steps": 100}
    late, prompt = (record_episode("full_throttle", HIGHWAY_V1, actuator_delay=d, **keywords) for d in (2, 0))
    certificate = late.settings.shield.certificate
    assert audit(certificate, late.episode).passed
    findings = audit(certificate, prompt.episode).findings
    assert "no command can have arrived" in findings[0].text and "input" in {
        finding.kind for finding in findings
    }


@pytest.mark.parametrize("delay", [-1, 0.2, True, 101, "2"])
def test_a_bad_delay(delay):
    with pytest.raises(
        ValueError, match=r"actuator_delay \(in epochs\): expected a whole number from 0 to 100"
    ):
        gym.make(HIGHWAY_V1, actuator_delay=delay)
