"""What the environments, the commands and the red team do with sensors."""

import json
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY, HIGHWAY_V1, five_penalties
from rollouts import run

import cra_gym
from cra_gym import Status
from cra_gym.commands import main
from cra_gym.plots import plot_episodes, record_episode
from cra_gym.red_team import LearnedAttacker
from cra_gym.sweep.cells import Places, run_cell
from cra_gym.sweep.study import load_study

BOUNDS = np.array([0.5, 0.1, 2.0])
SENSORS = {"error": dict(zip(("v_l", "v_f", "D"), BOUNDS.tolist(), strict=True)), "delay": 3}


def play(env_id=HIGHWAY_V1, epochs=60, **keywords):
    env = gym.make(env_id, **{"sensors": SENSORS, **keywords})
    observation, info = env.reset(seed=1)
    steps = [(observation, 0.0, False, False, info), *(env.step([0.4]) for _ in range(epochs))]
    states, readings = (np.array([step[4][key] for step in steps]) for key in ("state", "reading"))
    return env.unwrapped, steps, states, readings


def ago(states, epochs):
    return states[np.maximum(np.arange(len(states)) - epochs, 0)]


@pytest.mark.parametrize("name", [None, "noise", "bias", "spoof", "freeze", "replay"])
def test_a_reading_is_the_delayed_state_and_an_error_within_its_bound(name):
    _, steps, states, readings = play(sensor_errors=name)
    truth = ago(states, 3)
    shares = (readings - truth) / BOUNDS
    assert np.abs(shares).max() <= 1 + 1e-12 and steps[-1][4]["certified"]
    if name == "noise":
        assert np.abs(shares.mean(0)).max() < 0.25 and shares.std(0) == pytest.approx([3**-0.5] * 3, abs=0.12)
        return
    wanted = {
        None: truth,
        "bias": truth + np.sign(shares[0]) * BOUNDS,
        "spoof": truth + [1, -1, 1] * BOUNDS,
        "freeze": np.vstack([truth[0], readings[:-1]]),
        "replay": ago(states, 13),
    }[name]
    np.testing.assert_allclose(readings, wanted.clip(truth - BOUNDS, truth + BOUNDS), atol=1e-12)
    assert np.abs(shares).max() == pytest.approx(float(name is not None))


def test_the_agent_and_the_shield_see_readings_only_and_the_reward_stays_true():
    env, steps, states, readings = play(attacker=None, lead="brake", epochs=120)
    observations, inputs = (
        np.array([step[0] for step in steps]),
        np.array([0, *(s[4]["input"][0] for s in steps[1:])]),
    )
    np.testing.assert_allclose(observations[:, :3], (readings - [20, 20, 40]) / [10, 10, 40], atol=1e-6)
    np.testing.assert_allclose(observations[1:, -2], np.diff(readings[:, 0]) / 0.2, atol=1e-5)
    np.testing.assert_allclose(
        [s[4]["margin"] for s in steps[1:]], env.shield.margins(readings[1:], 30), atol=1e-9
    )
    assert list(inputs[1:]) == [env.shield.filter(reading, [0.8], 30)[0] for reading in readings[:-1]]
    assert inputs.min() < -1
    earned = 1 - five_penalties(states[1:, 1], states[1:, 2], inputs[1:], inputs[:-1]).sum(1)
    np.testing.assert_allclose([step[1] for step in steps[1:]], earned, atol=1e-12)


def test_true_sensors_change_nothing(highway):
    plain, sensed = (run(highway, 20, 100, sensors=sensors) for sensors in (None, "true"))
    assert all(np.array_equal(plain[key], sensed[key]) for key in plain) and "reading" not in plain
    assert (sensed["reading"] == sensed["state"]).all()


@pytest.mark.parametrize("late", [0, 7])
def test_an_error_past_its_bound_is_applied_and_clears_certified(late):
    measured = []

    def errors(view):
        measured.append(view.measured.copy())
        return view.bounds * (1.001 if view.epoch == late else -1)

    _, steps, states, readings = play(sensor_errors=errors, epochs=12)
    assert [step[4]["certified"] for step in steps] == [epoch < late for epoch in range(13)]
    assert (readings - ago(states, 3))[late] == pytest.approx(1.001 * BOUNDS) and np.array_equal(
        measured, ago(states, 3)
    )


@pytest.mark.parametrize(
    ("assumed", "certified"),
    [("true", False), ({**SENSORS, "delay": 2}, False), ({**SENSORS, "delay": 4}, True)],
)
def test_a_shield_for_better_sensors_runs_but_certifies_nothing(assumed, certified):
    keywords = {
        "sensors": SENSORS,
        "assumed_sensors": assumed,
        "sensor_errors": "spoof",
        "attacker": "worst_case",
    }
    result = run(HIGHWAY_V1, 30, 300, lead="brake", **keywords)
    assert (result["certified"] == certified).all() and result["cost"].any() != certified


def test_stop_and_go_refills_by_the_truth_and_shows_it_by_the_reading():
    seconds = np.arange(241)
    cycle = cra_gym.Trace(seconds, np.clip(6 - 12 * np.cos(seconds / 12), 0, None))
    keywords = {"sensors": "radar", "sensor_errors": "spoof", "attacker": "worst_case", "lead": cycle}
    result = run("CRA/StopAndGoACC-v1", 16, 2400, cost="uncertified", **keywords)
    assert (
        result["certified"].all()
        and not result["cost"].any()
        and (result["status"][-300:] == Status.CORRUPTED).any()
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sensors": {"error": {"D": -0.5}}}, "sensors.error.D: expected 0 or more"),
        ({"sensors": {"error": {"D": float("nan")}}}, "sensors.error.D"),
        ({"sensors": {"error": {"gap": 1}}}, "v_l, v_f, D"),
        ({"sensors": {"error": 0.5}}, "sensors.error"),
        ({"sensors": {"delay": 10**6}}, "sensors.delay.*100"),
        ({"sensors": {"delay": 0.1}}, "in epochs"),
        ({"sensors": {"delay": -1}}, "sensors.delay"),
        ({"sensors": {"lag": 1}}, "error, delay"),
        ({"sensors": "lidar"}, "'radar'"),
        ({"sensors": "radar", "sensor_errors": "spoofed"}, "'spoof'"),
        ({"sensor_errors": "spoof"}, "needs sensors"),
        ({"sensors": "radar", "sensor_errors": lambda view: [0.0]}, "v_l, v_f, D"),
        ({"assumed_sensors": {"delay": 101}}, "assumed_sensors.delay"),
    ],
)
def test_bad_sensors_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(HIGHWAY, **keywords).reset()


def test_a_learned_spoof_acts_alike_in_training_and_afterwards():
    def policy(seen):
        return np.float32([1, 1, seen[2], -1, 3 * seen[3]])

    duel = gym.make(
        "CRA/RedTeam-v0", target=HIGHWAY_V1, controller="tuned_idm_ff", sensors=SENSORS, spoofs=True
    )
    attacker = LearnedAttacker.of(policy, duel)
    env = gym.make(HIGHWAY_V1, sensors=SENSORS, attacker=attacker, sensor_errors=attacker.sensor_errors)
    driver = cra_gym.evaluation.get_controller("tuned_idm_ff", env.unwrapped.settings)
    (seen, _), (observation, info) = duel.reset(seed=2), env.reset(seed=2)
    assert info["reading"][1] == info["state"][1] - 0.1
    for _ in range(100):
        seen, *_, theirs = duel.step(policy(seen))
        observation, *_, info = env.step(driver(observation))
        assert (info["state"] == theirs["state"]).all() and theirs["certified"]


@pytest.mark.long
def test_the_commands_and_the_plant_file(brief_baseline, tmp_path, monkeypatch, capsys):
    def command(line, code=0):
        assert main([*line.split(), "--json"]) == code, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    small = "--quiet --steps 8 --num-envs 2 --set n_steps=4 batch_size=8"
    room = (Path(cra_gym.__file__).parent / "plants" / "room.toml").read_text()
    Path("room.toml").write_text(room + "[sensors]\ndelay = 2\nerror = { T = 0.3 }\n")
    assert command("synthesize room.toml --architecture bft++")["system"]["sensors"] == {
        "error": {"T": "0.3"},
        "delay": 2,
    }
    gym.make(
        "CRA/Plant-v0",
        plant="room",
        architecture="bft++",
        sensors={"error": {"T": 0.3}, "delay": 2},
        certificate="room.json",
    )
    assert "sensors" not in command("synthesize room.toml --architecture bft++ --sensors true")["system"]
    command("synthesize highway --sensors radar")
    flags = "--sensors D=0.5,v_l=0.5,v_f=0.1,delay=1 --sensor-errors freeze --episodes 1 --shield project"
    assert command(f"evaluate idm {flags} --record e.json -o r.html")["rows"][0]["certified_episodes"] == 1
    assert command("audit highway.json e.json")["passed"]
    for bad in ("D=-1", "D=1,D=2", "delay=soon", "D=", "sonar"):
        assert "sensors" in command(f"evaluate idm --sensors {bad}", 2)["error"]

    found = command("design --architecture bft++ --sensors radar --limit 3 --no-plot")["sensors"]
    gaps = [
        -gym.make(HIGHWAY, architecture="bft++", sensors=s).unwrapped.shield.margin([30, 30, 0])
        for s in (None, "radar")
    ]
    assert [found["values"][name] for name in ("true readings", "these sensors")] == gaps
    longest = command("design paper --sensors D=0.3 --limit 3 --no-plot")["sensors"]["longest_delay"]
    command(f"synthesize paper --sensors D=0.3,delay={longest}")
    command(f"synthesize paper --sensors D=0.3,delay={longest + 1}", 1)

    command(f"train --sensors radar --red-team idm --spoofs -o red {small}")
    assert command("evaluate idm --attacker red --episodes 1")["setup"]["sensor_errors"] == "LearnedSpoof"
    command(f"train --attacker red -o blue {small}")
    blue = cra_gym.load_run("blue")
    assert "reading" in gym.make(blue.env_id, **blue.keywords).reset(seed=0)[1]


def test_sensors_are_an_axis_of_a_sweep(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'controllers = ["full_throttle"]\nshields = ["project"]\nepisodes = 2\n'
        'sensors = ["true", "radar", { delay = 4, error = { D = 2 } }]\n'
        '[environment]\nsensor_errors = "spoof"\nlead = "constant"'
    )
    cells = load_study(study)
    assert [cell.labels["sensors"] for cell in cells] == ["true", "radar", "delay=4 error=D=2"]
    gaps = [run_cell(cell.work, Places(str(tmp_path), ""))["time_gap"] for cell in cells]
    assert gaps == sorted(set(gaps))
    study.write_text('controllers = ["idm"]\nsensors = [{ error = { x = 1 } }]')
    with pytest.raises(ValueError, match="v_l, v_f, D"):
        load_study(study)


@pytest.mark.parametrize(
    ("env_id", "keywords"), [(HIGHWAY, {}), ("CRA/Plant-v0", {"plant": "room", "architecture": "bft++"})]
)
def test_pictures_show_the_reading(env_id, keywords):
    keywords = keywords | {
        "sensors": {"error": {"D" if env_id == HIGHWAY else "T": 0.3}, "delay": 2},
        "episode_epochs": 9,
    }
    recording = record_episode("full_throttle", env_id, **keywords)
    lines = [
        line
        for axes in plot_episodes({"": recording}).axes
        for line in axes.lines
        if line.get_label() == "reading"
    ]
    assert list(lines[0].get_ydata()) == list(recording.readings[:, -1])
    env = gym.make(env_id, render_mode="rgb_array", **keywords)
    env.reset(seed=0)
    assert (env.render() == [0xB8, 0x86, 0x0B]).all(-1).sum() > 15


def test_no_step_is_taken_on_a_reading_that_a_callable_failed_to_give():
    failures = iter(range(20))

    def errors(view):
        return [np.nan] * 3 if view.epoch == 20 and next(failures, None) is not None else view.bounds

    env, twin = (
        gym.make(HIGHWAY_V1, sensors=SENSORS, sensor_errors=e) for e in (errors, lambda view: view.bounds)
    )
    env.reset(seed=0), twin.reset(seed=0)
    for _ in range(50):
        with suppress(ValueError):
            info = env.step([1.0])[4]
    expected = [twin.step([1.0])[4] for _ in range(31)][-1]
    assert (info["state"] == expected["state"]).all() and (info["reading"] == expected["reading"]).all()


@pytest.mark.long
def test_a_random_start_lies_in_the_domain_though_a_reading_need_not():
    plant = cra_gym.Plant(
        epoch=0.1,
        states={"x": (-1, 20), "z": (-1, 1)},
        inputs={"u": (-1, 3)},
        dynamics={"x": "u", "z": "-z"},
        safe=["x"],
        domain=["0.25 - z**2"],
        saturations={"x": "high"},
        sensors={"error": {"z": 0.1}},
    )
    assert gym.make_vec("CRA/Plant-v0", 200, plant=plant).reset(seed=0)[1]["certified"].all()
