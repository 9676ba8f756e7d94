"""Recorded episodes against a certificate."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY, solve_epoch

from cra_gym import Architecture, Highway, Phase, Status
from cra_gym.commands import main
from cra_gym.plots import record_episode
from shields import Cycle, Episode, System, audit, save_certificate, synthesize
from shields.auditing.surroundings import surrounding_states

TWO_RESTARTS = Architecture(
    "twice",
    corrupted=4,
    phases=(
        Phase(Status.RESTART, 2, name="cold"),
        Phase(Status.SC, 6),
        Phase(Status.RESTART, 3, name="warm"),
    ),
    normal=10,
)


def recorded(env_id=HIGHWAY, controller="full_throttle", **keywords):
    keywords = {"attacker": "worst_case", "max_episode_steps": 120, **keywords}
    recording = record_episode(controller, env_id, **keywords)
    return recording.settings.shield.certificate, recording.episode


@pytest.fixture(scope="module")
def highway():
    return recorded(lead="brake")


def changed(episode, key, index, value):
    rows = list(episode.statuses) if key == "statuses" else getattr(episode, key).copy()
    rows[index] = value
    return replace(episode, **{key: rows})


@pytest.mark.parametrize(
    "keywords",
    [
        *({"architecture": name} for name in ("bft++", "yolo", "proactive_restart", "simplex", TWO_RESTARTS)),
        {"architecture": "dual_redundant", "attacker": "random", "shield": "rescale", "offline": "hold"},
        {"env_id": "CRA/StopAndGoACC-v0", "architecture": "yolo", "lead": "brake", "budget": 2},
        {"env_id": "CRA/Plant-v0", "plant": "room", "shield": "replace", "disturbance": "worst_case"},
    ],
    ids=lambda keywords: str(list(keywords.values()))[:40],
)
def test_a_shielded_episode_passes(keywords):
    result = audit(*recorded(**keywords))
    assert result.findings == () and result.admitted + result.recovering == result.healthy_epochs > 20


def test_without_the_disturbances_a_step_is_held_against_their_extremes(highway):
    certificate, episode = highway[0], replace(highway[1], disturbances=None)
    assert audit(certificate, episode).passed
    faster = changed(episode, "states", (1, 0), episode.states[0, 0] + 0.41)
    assert "v_l departs" in audit(certificate, faster).findings[0].text


def test_an_input_just_past_the_admissible_ones_is_found(highway):
    certificate, episode = highway
    epoch = next(i for i, (u,) in enumerate(episode.inputs) if episode.statuses[i] == "normal" and -5 < u < 1)
    result = audit(certificate, changed(episode, "inputs", epoch, episode.inputs[epoch] + 1e-3))
    assert [f.epoch for f in result.findings if f.kind == "input"] == [epoch] and not result.inputs_admissible


def test_an_unshielded_crash_is_put_down_to_its_inputs():
    result = audit(*recorded(shield=None, lead="brake"))
    assert (result.inputs_admissible, result.assumptions_held, result.safe) == (False, True, False)


@pytest.mark.parametrize(
    ("key", "index", "value", "epoch", "words"),
    [
        ("statuses", 10, "corrupted", 10, "does not admit corrupted"),
        ("statuses", 44, "corrupted", 44, "does not admit corrupted"),
        ("statuses", 15, "restart", 15, "does not admit restart"),
        ("inputs", 12, -1.0, 12, "not the offline input"),
        ("inputs", 3, 2.5, 3, "u = 2.5 is outside [-6, 2]"),
        ("disturbances", 5, -4.01, 5, "w = -4.01 is outside"),
        ("states", (0, 2), 10.0, 0, "start is not certified"),
        ("states", (100, 0), 4.99999, 99, "domain at v_l low"),
        ("states", (100, 1), 30.0, 99, "v_f departs from the equations"),
    ],
)
def test_each_broken_assumption_is_named(highway, key, index, value, epoch, words):
    certificate, episode = highway
    result = audit(certificate, changed(episode, key, index, value))
    assert not result.assumptions_held and result.findings[0].epoch == epoch
    assert any(words in finding.text and finding.epoch == epoch for finding in result.findings)


def test_the_status_unsafe_is_no_way_around_the_audit(highway):
    certificate, episode = highway
    assert not audit(certificate, replace(episode, statuses=["unsafe"] * len(episode.inputs))).safe


def test_an_intrusion_past_the_budget_is_found():
    result = audit(*recorded("CRA/StopAndGoACC-v0", budget=1, enforce_budget=False))
    assert result.findings[0] == (45, "assumption", "the timing or the budget does not admit corrupted here")


def test_an_episode_from_the_infos_of_a_dip_between_samples():
    env = gym.make(HIGHWAY, lead="constant", attacker=None)
    start = env.reset(options={"state": [20, 20.3, 2.005]})[1]["state"]
    info = env.step([-1.0])[4]
    episode = Episode([start, info["state"]], [info["input"]], [info["status"]], [info["disturbance"]])
    assert info["state"][2] > 2 and not audit(env.unwrapped.certificate, episode).safe


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["synthesize", "--architecture", "bft++"]) == 0
    evaluate = "evaluate full_throttle --architecture bft++ --episodes 2 --record"
    for name, shield, code in (("good.json", "project", 0), ("bad.json", "none", 1)):
        assert main([*evaluate.split(), name, "--shield", shield]) == 0
        capsys.readouterr()
        assert main(["audit", "highway.json", name]) == code
        assert capsys.readouterr().out.startswith(("Passed", "Failed")[code])
    assert main(["audit", "highway.json", "bad.json", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["findings"][0]["kind"] == "input"
    assert main(["audit", "good.json", "good.json"]) == 1
    assert main(["audit", "highway.json", "highway.json"]) == 2


def test_a_file_keeps_every_bit(highway, tmp_path):
    highway[1].save(tmp_path / "e.json")
    again = Episode.load(tmp_path / "e.json")
    assert all(np.array_equal(value, getattr(again, key)) for key, value in vars(highway[1]).items())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": [[25, 25, 90]]}, "states: expected 2 rows"),
        ({"states": [[25, 25], [25, 25]]}, "v_l, v_f, D"),
        ({"states": [[25, 25, 90], [25, 25]]}, "all of one length"),
        ({"inputs": [[None]]}, r"inputs\[0\]: expected finite"),
        ({"inputs": [["__import__('os')"]]}, "rows of numbers"),
        ({"statuses": ["nromal"]}, "valid: 'normal', 'corrupted', 'restart'"),
        ({"statuses": [0]}, "a name such as"),
        ({"statuses": "normal"}, "statuses: expected a list"),
        ({"version": 3}, "version"),
        ({"extra": 1}, "unknown key"),
    ],
)
def test_bad_episodes(highway, changes, message, tmp_path):
    data = {
        "format": "cra-gym episode",
        "version": 1,
        "states": [[25, 25, 90]] * 2,
        "inputs": [0],
        "statuses": ["normal"],
    }
    (tmp_path / "e.json").write_text(json.dumps(data | changes))
    with pytest.raises(ValueError, match=message):
        audit(highway[0], Episode.load(tmp_path / "e.json"))


def test_wild_numbers_fail_without_a_crash(highway):
    episode = Episode([[25, 1e200, 1e308], [-1e308, 1e300, -1e308]], [1e308], ["normal"], [-1e308])
    assert not audit(highway[0], episode).assumptions_held


@pytest.fixture(scope="module")
def tanks():
    """The disturbance only moves water between them."""
    system = {
        "epoch": "0.1",
        "states": {"a": [0, 10], "b": [0, 10]},
        "inputs": {"u": [-1, 1]},
        "disturbances": {"w": [-3, 3]},
        "dynamics": {"a": "u + w + (b - a)", "b": "-w - (b - a)"},
        "safe": ["a + b - 8"],
    }
    return synthesize(System.from_dict(system), Cycle(normal=10, corrupted=2))


def test_one_disturbance_must_explain_all_states(tanks):
    leak = Episode([[5, 5], [4.8, 4.8]], [[0]], ["normal"])
    assert audit(tanks, leak).findings == ((0, "assumption", "no one disturbance explains a and b"),)
    assert audit(tanks, Episode([[5, 5], [4.8, 5.2]], [[0]], ["normal"])).passed


@pytest.mark.parametrize("switch", [0.013, 0.037, 0.056])
def test_a_disturbance_that_switches_within_an_epoch_is_found_but_nothing_beyond(highway, switch):
    """A lead that brakes fully and then speeds up fully ends as far back as any can that ends at its speed."""
    system, state = highway[0].system, [25, 25, 90]
    for seconds, lead in ((switch, -4), (0.1 - switch, 4)):
        state, _ = solve_epoch(replace(system, epoch=seconds), state, [0], [lead])
    assert audit(highway[0], Episode([[25, 25, 90], state], [0], ["normal"])).passed
    result = audit(highway[0], Episode([[25, 25, 90], state - [0, 0, 1e-3]], [0], ["normal"]))
    assert not result.assumptions_held


def test_only_the_surroundings_may_jump(highway, tanks):
    stopped = Episode([[30, 30, 90], [30, 0, 90]], [-6], ["normal"], [0], jumps=[1])
    assert "v_f departs" in audit(highway[0], stopped).findings[0].text
    assert audit(highway[0], stopped, may_jump=["v_f", "D"]).passed
    assert not audit(tanks, Episode([[5, 5], [5, 6]], [0], ["normal"], [0], jumps=[1])).passed
    with pytest.raises(ValueError, match="may_jump: unknown value 'gap'"):
        audit(highway[0], stopped, may_jump=["gap"])
    assert surrounding_states(Highway(lag=0.5).system) == ["v_l", "D"]


def test_an_episode_that_is_mostly_unjudged_does_not_pass(tmp_path, capsys):
    def tailgate(state):
        return (
            np.clip(0.3 * (state[2] - 7) + 1.5 * (state[0] - state[1]) + 0.23, -6, 0.3)
            if state[2] != 45
            else -6
        )

    tailgate.physical = True
    keywords = {"shield": None, "attacker": None, "lead": "constant", "options": {"state": [30, 30, 45]}}
    certificate, episode = recorded(controller=tailgate, **keywords)
    nudged = replace(changed(episode, "states", np.s_[1:, 2], episode.states[1:, 2] - 10), jumps=[1])
    result = audit(certificate, nudged)
    assert [finding.kind for finding in result.findings] == ["unjudged"] and not result.passed
    save_certificate(certificate, tmp_path / "c.json")
    nudged.save(tmp_path / "e.json")
    assert main(["audit", str(tmp_path / "c.json"), str(tmp_path / "e.json")]) == 1
    assert capsys.readouterr().out.startswith("Inconclusive")


def test_a_car_ahead_may_pass_the_top_speed_but_not_slow_down_unexplained():
    start = {"state": [[44, 44, 400], [44, 30, 300]]}
    car = record_episode(
        "full_throttle", "CRA/PlatoonACC-v1", cars=2, options=start, max_episode_steps=30
    ).cars[1]
    certificate = car.settings.shield.certificate
    assert car.states[-1, 0] > 47 and audit(certificate, car.episode).passed
    for column, level in ((0, 44.0), (2, car.states[-1, 2] - 0.5)):
        assert not audit(certificate, changed(car.episode, "states", (-1, column), level)).assumptions_held


def test_an_empty_road_passes_as_its_info_reads_it():
    env = gym.make("CRA/TrafficACC-v1", sensors="radar", lead=None, cut_ins=0)
    infos = [env.reset(seed=0)[1], *(env.step([0.0])[4] for _ in range(20))]
    states, inputs, statuses, readings = (
        [info[key] for info in infos] for key in ("state", "input", "status", "reading")
    )
    episode = Episode(states, inputs[1:], statuses[1:], readings=readings)
    assert audit(env.unwrapped.certificate, episode).passed
    assert not audit(env.unwrapped.certificate, changed(episode, "readings", (5, 1), 3.0)).assumptions_held


def test_the_highest_reading_is_not_always_the_end_of_a_range():
    env = gym.make(HIGHWAY, sensors="radar", attacker=None)
    infos = [env.reset(seed=0, options={"state": [20, 25, 90]})[1], *(env.step([0.0])[4] for _ in range(10))]
    states, inputs, statuses, readings = (
        np.array([info[key] for info in infos]) for key in ("state", "input", "status", "reading")
    )
    certificate, statuses = env.unwrapped.certificate, [Status(status) for status in statuses[1:]]
    episode = Episode(states, inputs[1:], statuses, readings=readings)
    assert audit(certificate, episode).passed
    assert not audit(certificate, changed(episode, "readings", (readings[:, 2].argmax(), 0), 44)).passed
    assert not audit(certificate, changed(episode, "readings", np.s_[:, 2], 0.0)).passed


def test_an_episode_names_its_certificate(highway, tmp_path):
    delayed, episode = recorded(controller="idm", actuator_delay=2, attacker=None, max_episode_steps=10)
    episode.save(tmp_path / "e.json")
    assert audit(delayed, Episode.load(tmp_path / "e.json")).passed
    (finding,) = audit(highway[0], Episode.load(tmp_path / "e.json")).findings
    assert finding.text.endswith("another certificate: its actuator_delay is 2, not 0")
    with_drag = recorded("CRA/HighwayACC-v1", lead="brake")[1]
    assert any("another proof" in finding.text for finding in audit(highway[0], with_drag).findings)
