"""What the release e3049c6 offered keeps working: its names, keywords, flags, entry points and episodes.

tests/stored/v3/release.json is what `describe_release` gave at that commit. Never write it anew.
"""

import json
import pkgutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import test_release as earlier
from gymnasium.envs.registration import EnvSpec

import cra_gym

STORED = Path(__file__).parent / "stored"

NAMES = {
    "cra_gym": "PaperPlant PhysicalUnits RSSFilter StepWithCost VectorStepWithCost",
    "cra_gym.plots": "plot_learning_curves",
    "cra_gym.red_team": "LearnedAttacker.sensor_errors",
    "cra_gym.training": "Run.additions Run.certificate Run.checkpoints Run.finished load_model",
    "shields": "Cycle.possible_moments Episode Episode.load Episode.save OutsideDomain Shield.broken_limits "
    "Shield.share Specification Specification.admits Specification.passes Specification.recovery audit",
}
COMMANDS = (*earlier.COMMANDS, "audit", "curves")
HIGHWAY, STOP_AND_GO, PLANT = "CRA/HighwayACC-v1", "CRA/StopAndGoACC-v1", "CRA/Plant-v0"
SPECS = {
    HIGHWAY: {"attacker": cra_gym.Attacker(rate=0.1), "plant": cra_gym.Highway(set_speed=25)},
    STOP_AND_GO: {"lead": cra_gym.Trace([0, 5, 10], [3, 6, 0])},
    "CRA/RedTeam-v0": {"target": HIGHWAY, "sensors": "radar", "spoofs": True},
}
ROOM = {"plant": STORED / "v1/room.toml", "architecture": "bft++", "certificate": STORED / "v1/room.json"}
PENDULUM = {
    "plant": STORED / "v1/gym_pendulum.toml",
    "architecture": "bft++",
    "timing": {"corrupted": 1, "restoration": 0},
    "certificate": STORED / "v3/gym_pendulum.json",
}
EPISODES = [
    *((HIGHWAY, {"architecture": name, "attacker": "worst_case"}) for name in earlier.ARCHITECTURES),
    *((STOP_AND_GO, {"architecture": name, "attacker": "worst_case"}) for name in ("bft++", "yolo")),
    *((HIGHWAY, {"attacker": name}) for name in (None, "random", "ambush", "freeze", "bias", "faults")),
    *((HIGHWAY, {"lead": name}) for name in ("brake", "constant", "random", "trace")),
    *((HIGHWAY, {"shield": mode}) for mode in ("replace", "rescale", None)),
    *(
        (HIGHWAY, {"sensors": "radar", "sensor_errors": errors})
        for errors in ("noise", "bias", "spoof", "freeze", "replay", None)
    ),
    (HIGHWAY, {"sensors": "radar", "assumed_sensors": "true", "attacker": "worst_case"}),
    (HIGHWAY, {"architecture": "none", "shield": None, "violation_penalty": 50}),
    (HIGHWAY, {"plant": "lagged_highway"}),
    (HIGHWAY, {"offline": -1, "intervention_penalty": 0.1, "numpy_info": False}),
    (HIGHWAY, {"shield": None, "cost": "uncertified"}),
    (STOP_AND_GO, {}),
    (STOP_AND_GO, {"lead": "trace", "attacker": "worst_case", "budget": 2}),
    (STOP_AND_GO, {"scenario": "ccrb_40m_6", "episode_epochs": 200}),
    ("CRA/HighwayACC-v0", {"sensors": "radar", "numpy_info": True}),
    (PLANT, ROOM),
    (PLANT, {**ROOM, "attacker": "worst_case", "disturbance": "worst_case"}),
    (PLANT, PENDULUM),
]


def episode(env_id, keywords):
    """A pushy agent's episode, with every key of `info`. Running sums let every epoch count."""
    if keywords.get("lead") == "trace":
        seconds = np.arange(90)
        speeds = np.clip(8 + 12 * np.sin(seconds / 9), 0, None)
        keywords = {**keywords, "lead": cra_gym.Trace(seconds, speeds)}

    def numbers(info):
        values = (info[key] for key in sorted(info) if not isinstance(info[key], str))
        return np.hstack(list(values)).astype(float).clip(-1e6, 1e6)

    env = gym.make(env_id, **keywords)
    observation, info = env.reset(seed=7)
    start, rows, ended = np.hstack([observation, numbers(info)]), [], False
    while not ended:
        action = np.float32([1 - (len(rows) * 37 % 101 / 70) ** 3]).clip(-1, 1)
        observation, reward, terminated, truncated, info = env.step(action)
        rows.append(np.hstack([observation, reward, terminated, truncated, numbers(info)]))
        ended = terminated or truncated
    sums = np.cumsum(rows, axis=0)
    return {
        "start": start.tolist(),
        "sums": [*sums[49::250].tolist(), sums[-1].tolist()],
        "epochs": len(rows),
        "types": {key: type(value).__name__ for key, value in info.items()},
        "space": [env.observation_space.low.tolist(), env.observation_space.high.tolist()],
    }


def evaluation():
    return cra_gym.evaluate(["trained_ppo", "tuned_idm", "rss"], HIGHWAY, episodes=4).summaries()


def describe_release():
    every = [*earlier.NAMES.items(), *NAMES.items()]
    paths = [f"{module}:{name}" for module, names in every for name in names.split()]
    return {
        "names": {path: earlier.parameters(pkgutil.resolve_name(path)) for path in paths},
        "flags": {command: earlier.flags(command) for command in COMMANDS},
        "specs": {env_id: gym.make(env_id, **keywords).spec.to_json() for env_id, keywords in SPECS.items()},
        "episodes": [episode(*case) for case in EPISODES],
        "evaluation": evaluation(),
    }


@pytest.fixture(scope="module")
def release():
    return json.loads((STORED / "v3" / "release.json").read_text())


def test_documented_names_take_their_released_arguments(release):
    earlier.test_documented_names_take_their_released_arguments(release)


@pytest.mark.parametrize("command", COMMANDS)
def test_flags(command, release):
    earlier.test_flags(command, release)


@pytest.mark.parametrize("env_id", SPECS)
def test_a_saved_spec_still_makes_its_environment(env_id, release):
    spec = EnvSpec.from_json(release["specs"][env_id])
    assert spec.max_episode_steps == gym.spec(env_id).max_episode_steps
    expected = gym.make(env_id, **SPECS[env_id]).reset(seed=3)[0]
    np.testing.assert_array_equal(gym.make(spec).reset(seed=3)[0], expected)
    envs = gym.make_vec(spec, num_envs=2, vectorization_mode="vector_entry_point")
    np.testing.assert_array_equal(envs.reset(seed=3)[0][0], expected)


@pytest.mark.parametrize("number", range(len(EPISODES)))
def test_recorded_episodes(number, release):
    recorded, now = release["episodes"][number], episode(*EPISODES[number])
    for key in ("epochs", "types", "space"):
        assert now[key] == recorded[key], EPISODES[number]
    for key in ("start", "sums"):
        np.testing.assert_allclose(now[key], recorded[key], rtol=1e-10, atol=1e-10)


def test_a_recorded_evaluation(release):
    for now, recorded in zip(evaluation(), release["evaluation"], strict=True):
        for key, value in recorded.items():
            # The shipped network runs in float32, whose sums depend on the processor.
            assert now[key] == (pytest.approx(value, rel=1e-2, abs=1e-2) if type(value) is float else value)
