"""The calls that a newcomer makes first. Each works, or says what to do."""

import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import cra_gym
from cra_gym.commands import main
from cra_gym.drawing.curves import plot_curves
from cra_gym.evaluation import run_episodes
from cra_gym.plots import plot_learning_curves, record_episode
from cra_gym.runs.config import Config
from cra_gym.runs.groups import by_setup
from cra_gym.tasks.cars.named import TRAINED_FILE
from cra_gym.training.models import build_model
from cra_gym.training.twins import TwinBuffer

V0, V1 = "CRA/HighwayACC-v0", "CRA/HighwayACC-v1"
SMALL = "--steps 64 --num-envs 2 --set n_steps=32 batch_size=32"
BRIEF = {"steps": 64, "num_envs": 2, "hyperparameters": {"n_steps": 32, "batch_size": 32}}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def untrained(env):
    return PPO("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]}, device="cpu")


def by_a_loop(model, env):
    (observation, _), total, ended = env.reset(seed=0), 0.0, False
    while not ended:
        observation, reward, terminated, truncated, _ = env.step(
            model.predict(observation, deterministic=True)[0]
        )
        total, ended = total + reward, terminated or truncated
    return pytest.approx(total, rel=1e-4)


def first_return(report):
    return report.rows[0].episodes.returns[0]


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (V1, {"control": "rate"}),
        (V1, {"architecture": "yolo", "attacker": cra_gym.Attacker(rate=0.1), "shield": "rescale"}),
        (V0, {"control": "rate"}),
        ("CRA/StopAndGoACC-v1", {"control": "rate"}),
        ("CRA/Plant-v0", {"plant": "paper", "control": "rate"}),
    ],
)
@pytest.mark.long
def test_a_model_tells_where_it_was_trained(env_id, keywords, capsys):
    env = gym.make(env_id, **keywords)
    model = untrained(env)
    model.save("model")
    expected = by_a_loop(model, env)
    for given in (model, "model.zip", "model", PPO.load("model.zip")):
        assert first_return(cra_gym.evaluate(given, episodes=1)) == expected
    assert first_return(cra_gym.evaluate(model, env, episodes=1)) == expected
    assert run_episodes(model, episodes=1).returns[0] == expected == record_episode(model).rewards.sum()
    assert main(["evaluate", "model.zip", "--episodes", "1", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["rows"][0]["return_mean"] == expected and "default" not in printed.err


@pytest.mark.parametrize("name", ["v1", V1, f"cra_gym:{V1}", "HighwayACC-v1", "CRA/HighwayACC"])
def test_ways_to_name_v1(name):
    env = gym.make(V1, control="rate")
    report = cra_gym.evaluate(model := untrained(env), name, episodes=1)
    assert first_return(report) == by_a_loop(model, env) and report.setup["env_id"] == V1
    assert cra_gym.SB3VecEnv(name).spec.id == build_model(name).env.unwrapped.spec.id == V1
    assert cra_gym.train("run", name, progress=False, **BRIEF).env_id == V1
    assert gym.make("CRA/RedTeam-v0", target=name).unwrapped.settings.numpy_info


def test_a_report_says_what_a_trace_loses_and_an_error_what_widened_bounds_add():
    trace = cra_gym.Trace([0, 60, 70, 80, 90, 150], [20, 20, 0, 0, 20, 20], max_gap=99)
    assert "left_out 30 s of the trace" in str(cra_gym.evaluate("idm", V1, lead=trace, episodes=1))
    assert "left_out" not in str(cra_gym.evaluate("idm", V1, lead=trace, replay="limit", episodes=1))
    with pytest.raises(ValueError, match="budget of intrusions adds an entry.*replay='limit'"):
        cra_gym.evaluate(untrained(gym.make(V1)), lead=trace, widen_bounds=True, episodes=1)


def test_a_check_lists_its_assumptions(capsys):
    assert main(["synthesize", "highway", "-e", "v1", "-o", "c.json"]) == main(["check", "c.json"]) == 0
    assert "- the disturbance w stays in [-4, 4]" in capsys.readouterr().out


def test_a_version_is_one_of_the_models_own_id():
    model = untrained(gym.make("CRA/StopAndGoACC-v1"))
    assert cra_gym.evaluate(model, "v1", episodes=1).setup["env_id"] == "CRA/StopAndGoACC-v1"
    with pytest.raises(ValueError, match="evaluate it on CRA/StopAndGoACC-v1"):
        cra_gym.evaluate(model, V0, episodes=1)


def test_each_controller_runs_under_its_own_control():
    model = untrained(gym.make(V1, control="rate"))
    report = cra_gym.evaluate({"mine": model, "idm": "tuned_idm"}, episodes=2)
    assert report.setup["control"] == {"mine": "rate", "idm": "input"}
    assert (
        report["idm", "project"].returns.tolist()
        == run_episodes("tuned_idm", V1, episodes=2).returns.tolist()
    )
    report.save("report.html")  # which runs their episodes again


def test_the_shipped_agent_needs_no_id():
    report = cra_gym.evaluate(["idm", "trained_ppo"], episodes=2)
    assert report.summaries() == cra_gym.evaluate(["idm", "trained_ppo"], V1, episodes=2).summaries()


@pytest.mark.parametrize("env_id", [V0, V1, "CRA/StopAndGoACC-v0", "CRA/StopAndGoACC-v1", "CRA/PaperACC-v0"])
def test_a_model_of_an_earlier_release_is_recognised_by_its_space(env_id):
    model = untrained(gym.make(env_id))
    del model.observation_space.cra_gym_origin, model.action_space.cra_gym_origin
    assert cra_gym.evaluate(model, episodes=1).setup["env_id"] == env_id


def test_the_buffer_that_earlier_models_name_serves_one_environment():
    model = PPO("MlpPolicy", gym.make(V1), n_steps=8, batch_size=8, rollout_buffer_class=TwinBuffer)
    assert model.learn(8).num_timesteps == 8


def test_what_a_model_could_not_keep_is_asked_for():
    trace = cra_gym.Trace([0, 30], [20, 25])
    model = untrained(gym.make(V1, lead=trace, replay="limit"))
    with pytest.warns(UserWarning, match="pass lead= again"):
        assert cra_gym.evaluate(model, episodes=1).setup["lead"] == "traffic"
    assert cra_gym.evaluate(model, episodes=1, lead=trace).rows[0].episodes.lengths[0] == 300


@pytest.mark.parametrize(
    "make",
    [
        lambda **keywords: gym.make(V1, **keywords),
        lambda **keywords: gym.make_vec(V1, 2, **keywords),
        lambda **keywords: gym.make_vec(V1, 2, vectorization_mode="sync", **keywords),
        lambda **keywords: cra_gym.SB3VecEnv(V1, 2, **keywords),
        lambda **keywords: make_vec_env(V1, 2, env_kwargs=keywords),
    ],
)
def test_an_environment_stands_for_its_id_and_keywords(make):
    keywords = {"architecture": "bft++", "lead": lambda view: -1.0, "max_episode_steps": 50}
    report = cra_gym.evaluate("idm", make(shield="replace", **keywords), episodes=2)
    assert (
        report.summaries()
        == cra_gym.evaluate("idm", V1, episodes=2, shields=["replace", None], **keywords).summaries()
    )


def test_an_environment_brings_its_statistics_and_its_present_attacker():
    envs = VecNormalize(cra_gym.SB3VecEnv(V1, 2, seed=0, control="rate"))
    model = PPO("MlpPolicy", envs, n_steps=32, device="cpu").learn(64)
    model.save("model.zip")
    envs.set_attr("attacker", "worst_case")
    expected = first_return(cra_gym.evaluate(model, episodes=1, attacker="worst_case"))
    assert first_return(cra_gym.evaluate(PPO.load("model.zip"), envs, episodes=1)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.wrappers.FrameStackObservation(gym.make(V1), 2), r"wrappers=\[FrameStackObservation\]"),
        (lambda: gym.make("Pendulum-v1"), "one of our environments"),
        (lambda: gym.make("CRA/RedTeam-v0"), "on its target"),
        (lambda: "v7", "valid: CRA/HighwayACC-v0"),
    ],
)
def test_an_environment_that_cannot_be_made_again_says_what_to_do(make, message):
    with pytest.raises(ValueError, match=message):
        cra_gym.evaluate("idm", make())


DEFAULTED = {
    "evaluate": lambda *env: cra_gym.evaluate("idm", *env, episodes=1),
    "run_episodes": lambda *env: run_episodes("idm", *env, episodes=1),
    "record_episode": lambda *env: record_episode("idm", *env),
    "train": lambda *env: cra_gym.train(f"run{len(env)}", *env, progress=False, **BRIEF),
    "build_model": build_model,
    "SB3VecEnv": cra_gym.SB3VecEnv,
    "red team": lambda *env: gym.make("CRA/RedTeam-v0", **dict.fromkeys(["target"] * len(env), V0)),
    **{
        line: lambda *env, line=line: main([*line.split(), *["-e", "v0"] * len(env)])
        for line in (
            "evaluate idm --episodes 1",
            "synthesize",
            f"train --quiet {SMALL}",
            f"train --red-team idm --quiet {SMALL}",
        )
    },
}


@pytest.mark.parametrize("call", DEFAULTED)
def test_v0_by_default_is_said_in_one_line(call, capsys):
    DEFAULTED[call](V0)
    assert "by default" not in capsys.readouterr().err
    DEFAULTED[call]()
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{V0} by default" in line and ("-e v1" in line or V1 in line)


def test_v0s_table_says_whose_penalties_it_shows():
    old, new = (str(cra_gym.evaluate("idm", env_id, episodes=1)) for env_id in (V0, V1))
    assert "(v1)" in old and "not part of this return" in old and "(v1)" not in new and "penalty" in new


def test_a_run_is_a_controller_and_an_opponent():
    run = cra_gym.train(
        "run", V1, control="rate", architecture="bft++", attacker=None, progress=False, **BRIEF
    )
    expected = run_episodes(lambda seen: run.controller(seen), V1, episodes=1, **run.keywords).returns[0]
    for given in (run, run.controller, "run"):
        assert first_return(cra_gym.evaluate(given, episodes=1)) == pytest.approx(expected)
    red = cra_gym.train("red", "CRA/RedTeam-v0", controller=run, progress=False, **BRIEF)
    assert {"target": V1, "control": "rate", "architecture": "bft++"}.items() <= red.keywords.items()
    assert main(f"train --red-team run -o again --quiet {SMALL}".split()) == 0
    assert {"target": V1, "control": "rate"}.items() <= cra_gym.load_run("again").keywords.items()


def test_a_training_ends_beside_a_baseline_and_says_when_it_is_far_below(capsys):
    assert main(f"train -e v1 -o run --quiet {SMALL}".split()) == 0
    text = capsys.readouterr().out
    own, rival = (run_episodes(name, V1).returns.mean() for name in ("run", "tuned_idm"))
    assert f"{own:.1f} over 100 episodes" in text and f"{rival:.1f} for tuned_idm" in text
    assert "far below" in text and "too short" in text and "--control rate" in text
    Path("run/checkpoints/000000064.npz").write_bytes(TRAINED_FILE.read_bytes())
    cra_gym.resume("run")
    text = capsys.readouterr().err
    assert f"{rival:.1f} for tuned_idm" in text and "far below" not in text


def test_curves_name_their_id_and_a_baseline():
    run = cra_gym.train("run", V1, progress=False, max_episode_steps=20, **BRIEF)
    figure, level = (
        plot_learning_curves(run),
        run_episodes("tuned_idm", V1, max_episode_steps=20).returns.mean(),
    )
    (line,) = (line for line in figure.axes[0].lines if "tuned_idm" in line.get_label())
    assert figure.get_suptitle() == V1 and line.get_ydata()[0] == pytest.approx(level)


def test_curves_are_not_named_by_the_defaults_that_follow_from_their_setting():
    runs = [
        cra_gym.train(control, V1, control=control, progress=False, **BRIEF) for control in ("input", "rate")
    ]
    assert list(by_setup(runs)) == ["ppo, control input", "ppo, control rate"]


@pytest.mark.parametrize("first", [183, -300, -5000])
def test_curves_cut_nothing_off_and_leave_room_for_the_rise(first):
    returns = [first, 183, 300, *np.linspace(385, 390, 37)]
    log = [{"steps": 1000 * (i + 1), "return": value, "violations": 0} for i, value in enumerate(returns)]
    panel = plot_curves({"ppo": [log]}, {"ppo": ("tuned_idm", 400.0)}, V1, None).axes[0]
    heights = (panel.transData - panel.transAxes).transform([(1000, y) for y in (first, 183, 390, 400)])[:, 1]
    assert heights[0] >= 0 and heights[3] <= 1 and heights[2] - heights[1] > 0.15


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_built_model_is_saved_loaded_and_trained_on(count):
    model = build_model(V1, Config.of(env_id=V1, **BRIEF)).learn(64)
    model.save("model.zip")
    with warnings.catch_warnings(action="error"):
        reports = [cra_gym.evaluate(given, episodes=1) for given in (model, "model.zip")]
    assert first_return(reports[0]) == first_return(reports[1])
    loaded = PPO.load("model.zip", make_vec_env(V1, count)).learn(32)
    assert loaded.rollout_buffer.advantages.sum() != 0  # which is what pairs add up to
    assert model.rollout_buffer.advantages.sum() == pytest.approx(0, abs=1e-4)
