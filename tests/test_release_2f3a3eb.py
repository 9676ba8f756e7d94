"""What the release 2f3a3eb added keeps working: traffic, platoons, delays, rates, and a car in another simulator.

tests/stored/v4/release.json is what `describe_release` gave at that commit. Never write it anew.
"""

import json
import pkgutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import test_release as earlier
import test_release_e3049c6 as last
from gymnasium.envs.registration import EnvSpec

import cra_gym

TRAFFIC, PLATOON = "CRA/TrafficACC-v1", "CRA/PlatoonACC-v1"
MODULES = (
    *("cra_gym", "cra_gym.evaluation", "cra_gym.plots", "cra_gym.red_team", "cra_gym.traces"),
    *("cra_gym.training", "shields", "shields.level_set"),
)
SPECS = {
    TRAFFIC: {"cut_ins": 6, "sensor_range": 120, "control": "rate"},
    PLATOON: {"cars": 3, "attacker": cra_gym.Attacker(rate=0.1)},
}
EPISODES = [
    (TRAFFIC, {}),
    (TRAFFIC, {"cut_ins": 12, "attacker": "worst_case"}),
    (TRAFFIC, {"cut_ins": 12, "sensors": "radar", "sensor_errors": "spoof", "sensor_range": 80}),
    (TRAFFIC, {"cut_ins": 6, "shield": "smooth", "architecture": "yolo"}),
    (TRAFFIC, {"cut_ins": 6, "actuator_delay": 2, "control": "rate"}),
    (TRAFFIC, {"lead": None, "cut_ins": 0}),
    (TRAFFIC, {"lead": "trace", "shield": None}),
    (PLATOON, {}),
    (PLATOON, {"cars": 3, "attacker": "worst_case", "lead": "brake"}),
    (PLATOON, {"cars": 4, "sensors": "radar", "shield": "smooth"}),
    (PLATOON, {"cars": 3, "architecture": "bft++", "actuator_delay": 2}),
    (PLATOON, {"cars": 3, "shield": None, "attacker": "worst_case"}),
    (last.HIGHWAY, {"control": "rate", "shield": "smooth"}),
    (last.HIGHWAY, {"actuator_delay": 3, "attacker": "worst_case"}),
    ("CRA/RedTeam-v0", {"target": TRAFFIC, "controller": "idm"}),
    ("CRA/RedTeam-v0", {"target": PLATOON, "controller": "idm", "cars": 3}),
]
GUARDED = [
    {},
    {"motion": "euler", "attacker": "worst_case"},
    {"motion": "semi_implicit", "actuator_delay": 1},
]


def pushy(epoch, shape):
    turns = epoch * 37 + 11 * np.arange(np.prod(shape)).reshape(shape)
    return np.float32(1 - (turns % 101 / 70) ** 3).clip(-1, 1)


def flat(*parts):
    values = [
        value
        for part in parts
        for value in ([part[k] for k in sorted(part)] if type(part) is dict else [part])
    ]
    numbers = [np.ravel(value) for value in values if np.asarray(value).dtype.kind in "biuf"]
    return np.hstack(numbers).astype(float).clip(-1e6, 1e6)


def running_sums(rows):
    sums = np.cumsum(rows, axis=0)
    return {"sums": [*sums[::250].tolist(), sums[-1].tolist()], "epochs": len(rows)}


def episode(env_id, keywords):
    """Running sums of the observation, the reward and every number of `info`."""
    if keywords.get("lead") == "trace":
        seconds = np.arange(90)
        keywords = {
            **keywords,
            "lead": cra_gym.Trace(seconds, np.clip(8 + 12 * np.sin(seconds / 9), 0, None)),
        }
    env, rows, ended = gym.make(env_id, **keywords), [], False
    env.reset(seed=7)
    while not ended:
        result = env.step(pushy(len(rows), env.action_space.shape))
        rows.append(flat(*result))
        ended = result[2] or result[3]
    return running_sums(rows)


def guarded_drive(keywords):
    """The lead brakes and speeds up, and another takes its place. Some of these plain steps depart from the model."""
    car, rows, speed, lead_speed, gap = cra_gym.GuardedCar(**keywords), [], 20.1, 22.3, 70.7
    car.reset(seed=7)
    for epoch in range(300):
        observation = car.sense(speed, gap, lead_speed, epoch // 120)
        acceleration, info = car.act(2 * pushy(epoch, (1,))[0])
        rows.append(flat(observation, acceleration, info))
        change = 1.5 if epoch // 40 % 2 else -1.5
        gap += 0.1 * (lead_speed - speed) + 0.005 * (change - acceleration) + 9 * (epoch % 120 == 119)
        speed, lead_speed = speed + 0.1 * acceleration, lead_speed + 0.1 * change
    return running_sums(rows)


def describe_release():
    paths = [f"{module}:{name}" for module in MODULES for name in pkgutil.resolve_name(module).__all__]
    return {
        "names": {path: earlier.parameters(pkgutil.resolve_name(path)) for path in paths},
        "flags": {command: earlier.flags(command) for command in last.COMMANDS},
        "specs": {env_id: gym.make(env_id, **keywords).spec.to_json() for env_id, keywords in SPECS.items()},
        "entry_points": {
            name: [spec.entry_point, spec.vector_entry_point]
            for name, spec in gym.registry.items()
            if spec.namespace == "CRA"
        },
        "episodes": [episode(*case) for case in EPISODES],
        "guarded": [guarded_drive(keywords) for keywords in GUARDED],
    }


@pytest.fixture(scope="module")
def release():
    return json.loads((Path(__file__).parent / "stored/v4/release.json").read_text())


def test_documented_names_take_their_released_arguments(release):
    earlier.test_documented_names_take_their_released_arguments(release)


@pytest.mark.parametrize("command", last.COMMANDS)
def test_flags(command, release):
    earlier.test_flags(command, release)


@pytest.mark.parametrize("env_id", SPECS)
def test_a_saved_spec_still_makes_its_environment(env_id, release):
    expected = gym.make(env_id, **SPECS[env_id]).reset(seed=3)[0]
    np.testing.assert_array_equal(
        gym.make(EnvSpec.from_json(release["specs"][env_id])).reset(seed=3)[0], expected
    )


def test_the_entry_points_of_saved_specs_name_the_same_classes(release):
    for env_id, (single, vector) in release["entry_points"].items():
        assert pkgutil.resolve_name(single) is pkgutil.resolve_name(gym.spec(env_id).entry_point)
        assert vector is None or pkgutil.resolve_name(vector) is pkgutil.resolve_name(
            gym.spec(env_id).vector_entry_point
        )


def assert_as_recorded(now, recorded):
    assert now["epochs"] == recorded["epochs"]
    np.testing.assert_allclose(now["sums"], recorded["sums"], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("number", range(len(EPISODES)))
def test_recorded_episodes(number, release):
    assert_as_recorded(episode(*EPISODES[number]), release["episodes"][number])


@pytest.mark.parametrize("number", range(len(GUARDED)))
def test_recorded_drives_of_a_guarded_car(number, release):
    assert_as_recorded(guarded_drive(GUARDED[number]), release["guarded"][number])
