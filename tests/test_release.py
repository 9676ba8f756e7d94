"""What the release ed014c9 offered keeps working: its names, flags, entry points and episodes.

tests/stored/v1/release.json is what `describe_release` gave at that commit. Never write it anew.
"""

import argparse
import inspect
import json
import pkgutil
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import cra_gym
from cra_gym.commands import main

RELEASE = Path(__file__).parent / "stored" / "v1" / "release.json"

NAMES = {
    "cra_gym": "Architecture Attacker CBFFilter Highway IDM Phase Plant Plant.load SB3VecEnv SkipUncontrolled "
    "Status Trace Trace.duration Trace.segments UnderAttack View evaluate load_attacker load_run load_trace "
    "resume train",
    "cra_gym.commands": "main",
    "cra_gym.evaluation": "Difference Episodes Episodes.summary Report Report.guarantee_held Report.save "
    "Report.summaries Report.to_dict Row binomial_interval csv_table evaluate get_controller "
    "paired_difference run_episodes text_table",
    "cra_gym.plants": "Highway PaperPlant Plant",
    "cra_gym.plots": "Recording plot_certified_set plot_episodes record_episode",
    "cra_gym.red_team": "ENV_ID LearnedAttacker LearnedAttacker.lead LearnedAttacker.of load_attacker",
    "cra_gym.traces": "HIGHWAY_BOUNDS LeadBounds STOP_AND_GO_BOUNDS Source Trace limited load_trace "
    "share_within widened windows",
    "cra_gym.training": "Run Run.controller Run.controller_at Run.keywords Run.log load_run next_folder "
    "resume train",
    "cra_gym.training.models": "build_model",
    "shields": "Certificate Cycle InvalidCertificate NotCertifiable Shield Shield.admissible Shield.filter "
    "Shield.margin Shield.margins Shield.recovery SolverFailure Span System System.from_dict check "
    "load_certificate save_certificate synthesize",
    "shields.level_set": "LevelSetCertificate SoftConstraint check_level_set corollary_one design_level_set "
    "load_level_set save_level_set",
}
COMMANDS = ("demo", "synthesize", "check", "evaluate", "design", "paper", "train", "sweep", "trace")
HIGHWAY, STOP_AND_GO, PAPER = "CRA/HighwayACC-v0", "CRA/StopAndGoACC-v0", "CRA/PaperACC-v0"
SPECS = {HIGHWAY: {}, STOP_AND_GO: {}, PAPER: {}, "CRA/Plant-v0": {"plant": "paper"}, "CRA/RedTeam-v0": {}}
ARCHITECTURES = ("reactive_restart", "bft++", "proactive_restart", "yolo", "dual_redundant", "simplex")
INFO = ("state", "status", "input", "disturbance", "min_h", "cost", "intervened", "certified")
EPISODES = [
    *((HIGHWAY, {"architecture": name, "attacker": "worst_case"}) for name in ARCHITECTURES),
    *((STOP_AND_GO, {"architecture": name}) for name in ARCHITECTURES),
    *((PAPER, {"architecture": name}) for name in ("reactive_restart", "bft++", "yolo")),
    *((HIGHWAY, {"attacker": name}) for name in (None, "random", "ambush", "freeze", "bias", "faults")),
    *((HIGHWAY, {"lead": name}) for name in ("brake", "constant", "random", "worst_case", "trace")),
    *((HIGHWAY, {"shield": mode}) for mode in ("replace", "rescale", None)),
    (HIGHWAY, {"architecture": "none", "shield": None}),
    (HIGHWAY, {"plant": "lagged_highway"}),
    (HIGHWAY, {"offline": "hold", "intervention_penalty": 0.1}),
    (HIGHWAY, {"architecture": "bft++", "restoration": "replay", "timing": {"normal": 20}}),
    (STOP_AND_GO, {"lead": "trace", "attacker": "worst_case", "budget": 2}),
    (STOP_AND_GO, {"scenario": "ccrb_40m_6"}),
]


def parameters(thing):
    """Each parameter's name, whether it can be given by position, and its default where that is plain."""
    if not callable(thing) or (isinstance(thing, type) and issubclass(thing, Exception | int)):
        return []
    return [
        [p.name, p.kind == p.POSITIONAL_OR_KEYWORD, default_of(p)]
        for p in inspect.signature(thing).parameters.values()
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def default_of(parameter):
    plain = isinstance(parameter.default, str | int | float | tuple | None)
    return (
        "required" if parameter.default is parameter.empty else repr(parameter.default) if plain else "given"
    )


def flags(command):
    """By flag or positional argument: how many values it takes, its default, and its choices."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        pytest.raises(SystemExit),
    ):
        main([command, "--help"])
    return {
        name: [action.nargs, None if action.dest == "workers" else action.default, list(action.choices or ())]
        for action in print_help.call_args.args[0]._actions
        for name in action.option_strings or [action.dest]
    }


def episode(env_id, keywords):
    """A pushy agent's episode. Running sums let every epoch count, though only some are kept."""
    if keywords.get("lead") == "trace":
        seconds = np.arange(90)
        keywords = {
            **keywords,
            "lead": cra_gym.Trace(seconds, np.clip(8 + 12 * np.sin(seconds / 9), 0, None)),
        }
    env = gym.make(env_id, **keywords)
    observation, info = env.reset(seed=7)
    rows, ended = [], False
    start = [*observation, *info["state"], info["certified"]]
    while not ended:
        action = np.float32([1 - (len(rows) * 37 % 101 / 70) ** 3])
        observation, reward, terminated, truncated, info = env.step(action.clip(-1, 1))
        rows.append(np.hstack([observation, reward, terminated, truncated, *(info[key] for key in INFO)]))
        ended = terminated or truncated
    sums = np.cumsum(rows, axis=0)
    return {
        "start": [float(value) for value in start],
        "sums": [*sums[49::250].tolist(), sums[-1].tolist()],
        "epochs": len(rows),
        "types": {key: type(value).__name__ for key, value in info.items()},
    }


def describe_release():
    paths = [f"{module}:{name}" for module, names in NAMES.items() for name in names.split()]
    return {
        "names": {path: parameters(pkgutil.resolve_name(path)) for path in paths},
        "flags": {command: flags(command) for command in COMMANDS},
        "specs": {env_id: gym.make(env_id, **keywords).spec.to_json() for env_id, keywords in SPECS.items()},
        "episodes": [episode(*case) for case in EPISODES],
    }


@pytest.fixture(scope="module")
def release():
    return json.loads(RELEASE.read_text())


def test_documented_names_take_their_released_arguments(release):
    for path, released in release["names"].items():
        now = parameters(pkgutil.resolve_name(path))
        by_position = [parameter for parameter in released if parameter[1]]
        assert now[: len(by_position)] == by_position, path
        defaults = {name: default for name, _, default in now}
        assert {name: defaults.pop(name, None) for name, *_ in released} == {n: d for n, _, d in released}, (
            path
        )
        assert "required" not in defaults.values(), path


@pytest.mark.parametrize("command", COMMANDS)
def test_flags(command, release):
    now = flags(command)
    for name, (count, default, choices) in release["flags"][command].items():
        assert now[name][:2] == [count, default], name
        assert not now[name][2] or (choices and set(choices) <= set(now[name][2])), name


@pytest.mark.parametrize("env_id", SPECS)
def test_a_saved_spec_still_makes_its_environment(env_id, release):
    spec = EnvSpec.from_json(release["specs"][env_id])
    assert spec.max_episode_steps == gym.spec(env_id).max_episode_steps
    expected = gym.make(env_id, **SPECS[env_id]).reset(seed=3)[0]
    np.testing.assert_array_equal(gym.make(spec).reset(seed=3)[0], expected)
    envs = gym.make_vec(spec, num_envs=2, vectorization_mode="vector_entry_point")
    np.testing.assert_array_equal(envs.reset(seed=3)[0][0], expected)


@pytest.mark.parametrize("number", range(len(EPISODES)), ids=[f"{i[4:]} {k}" for i, k in EPISODES])
def test_recorded_episodes(number, release):
    recorded, now = release["episodes"][number], episode(*EPISODES[number])
    assert (now["epochs"], now["types"]) == (recorded["epochs"], recorded["types"])
    for key in ("start", "sums"):
        np.testing.assert_allclose(now[key], recorded[key], rtol=1e-10, atol=1e-10)
