"""An evaluation runs the experiment that the user means, or says that it had to guess."""

import json
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, PPO, SAC, TD3

import cra_gym
from cra_gym.commands import main
from cra_gym.controllers.model_memory import memory_of
from cra_gym.evaluation import get_controller, run_episodes

V1, PLATOON = "CRA/HighwayACC-v1", "CRA/PlatoonACC-v1"
BRIEF = {"episodes": 1, "max_episode_steps": 30}
TINY = {"steps": 1, "num_envs": 2, "progress": False, "hyperparameters": {"n_steps": 16, "batch_size": 16}}
REPLACE_BOTH_SPACES = [
    partial(gym.wrappers.RescaleAction, min_action=np.float32(-1), max_action=np.float32(1)),
    gym.wrappers.FlattenObservation,
]
quietly = partial(warnings.catch_warnings, action="error", category=UserWarning)


def ppo(env):
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=2, seed=0)
    model.policy.action_net.bias.data += 0.3
    return model


def by_a_loop(model, env):
    (observation, _), total = env.reset(seed=0), 0
    for _ in range(BRIEF["max_episode_steps"]):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        total += reward
    return pytest.approx(total, rel=1e-4)


@pytest.mark.parametrize(("before", "after"), [("input", "rate"), ("rate", "input")])
def test_a_fine_tuned_model_runs_in_its_present_environment(before, after, tmp_path):
    ppo(gym.make(V1, control=before)).learn(32).save(tmp_path / "first.zip")
    second = gym.make(V1, architecture="yolo", **({"control": "rate"} if after == "rate" else {}))
    model = PPO.load(tmp_path / "first.zip", env=second).learn(32)
    model.save(saved := tmp_path / "second.zip")
    expected = by_a_loop(model, second)
    with pytest.warns(UserWarning, match="the present one counts"):
        assert run_episodes(model, **BRIEF).returns[0] == expected
    with quietly():
        assert run_episodes(model, second, **BRIEF).returns[0] == expected
    with pytest.warns(UserWarning, match="only its first environment"):
        run_episodes(saved, **BRIEF)
    with pytest.warns(UserWarning, match=f"taken for control={after!r}"):
        assert run_episodes(saved, second, **BRIEF).returns[0] == expected
        assert run_episodes(saved, V1, architecture="yolo", control=after, **BRIEF).returns[0] == expected
        driver, (observation, _) = get_controller(saved, second.unwrapped.settings), second.reset(seed=0)
    assert driver(observation) == model.predict(observation, deterministic=True)[0]


@pytest.mark.parametrize(
    "make",
    [
        ppo,
        partial(A2C, "MlpPolicy"),
        partial(SAC, "MlpPolicy", learning_starts=20, batch_size=4, policy_kwargs={"net_arch": [4]}),
        partial(
            TD3,
            "MlpPolicy",
            learning_starts=7,
            train_freq=3,
            gradient_steps=2,
            batch_size=4,
            policy_kwargs={"net_arch": [4]},
        ),
    ],
)
def test_only_a_second_training_puts_a_saved_models_memory_in_doubt(make):
    model, sure = make(gym.make(V1)), []
    for _ in range(2):
        env, model.env = model.learn(33).env, None
        sure.append(memory_of(model).sure)
        model.env = env
    assert sure == [True, False]


def test_wrappers_that_replace_both_spaces_hide_nothing_in_silence(tmp_path):
    env = gym.make(V1, control="rate")
    model = ppo(REPLACE_BOTH_SPACES[1](REPLACE_BOTH_SPACES[0](env)))
    with quietly():
        assert run_episodes(model, wrappers=REPLACE_BOTH_SPACES, **BRIEF).returns[0] == by_a_loop(model, env)
    with pytest.warns(UserWarning, match="inside wrappers"):
        run_episodes(model, **BRIEF)
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="does not remember its environment"):
        run_episodes(tmp_path / "model.zip", wrappers=REPLACE_BOTH_SPACES, **BRIEF)


def test_a_models_limit_on_its_episodes_is_kept_or_missed_aloud(tmp_path):
    native = ppo(cra_gym.SB3VecEnv(V1, 1, max_episode_steps=12))
    model = ppo(gym.make(V1, max_episode_steps=12)).learn(32)
    native.save(tmp_path / "native.zip")
    model.save(tmp_path / "model.zip")
    with quietly():
        assert [run_episodes(one, episodes=1).lengths[0] for one in (model, tmp_path / "native.zip")] == [
            12,
            12,
        ]
    with pytest.warns(UserWarning, match="had 12 steps"):
        run_episodes(tmp_path / "model.zip", episodes=1)


def test_runs_from_different_settings_are_told_apart(tmp_path, capsys):
    runs = {mode: cra_gym.train(tmp_path / mode, V1, shield=mode, **TINY) for mode in ("project", "rescale")}
    with pytest.warns(UserWarning, match="trained behind 'rescale'"):
        report = cra_gym.evaluate(runs, **BRIEF)
    with quietly():
        assert report["rescale", "rescale"].returns == run_episodes(runs["rescale"], **BRIEF).returns
        assert len(cra_gym.evaluate(runs, shields=["smooth"], **BRIEF).rows) == 2
    with pytest.warns(UserWarning, match="name that mode"):
        run_episodes(runs["rescale"], V1, **BRIEF)
    with pytest.warns(UserWarning, match=r"another setting than that of its training \(architecture\)"):
        cra_gym.evaluate([runs["project"], ppo(gym.make(V1, architecture="yolo"))], **BRIEF)
    with pytest.warns(UserWarning, match="trained behind 'rescale'"):
        assert (
            main(["evaluate", *(str(run.folder) for run in runs.values()), "--episodes", "1", "--json"]) == 0
        )
    assert [row["shield"] for row in json.loads(capsys.readouterr().out)["rows"][3:]] == [
        "project",
        "rescale",
        None,
    ]


def test_a_run_folder_keeps_each_driver_with_its_control(tmp_path):
    shipped = get_controller("trained_ppo", gym.make(PLATOON).unwrapped.settings)
    drivers = {
        0: shipped,
        1: cra_gym.train(tmp_path / "own", PLATOON, cars=2, control="rate", **TINY).controller,
    }
    cra_gym.train(tmp_path / "run", PLATOON, cars=3, drivers=drivers, control="rate", **TINY)
    run = cra_gym.load_run(tmp_path / "run")
    assert run_episodes(run, **BRIEF).returns == run_episodes(run, drivers=drivers, **BRIEF).returns
    assert [driver.control for driver in run.keywords["drivers"].values()] == ["input", "rate"]
    config = json.loads((run.folder / "config.json").read_text())
    config["keywords"]["drivers"] = dict.fromkeys("01", {"type": "Policy", "file": "drivers.npz"})
    (run.folder / "config.json").write_text(json.dumps(config))
    with pytest.warns(UserWarning, match="kept only the last trained driver"):
        assert len(cra_gym.load_run(run.folder).keywords["drivers"]) == 2


@pytest.mark.parametrize("wrappers", [(), (gym.wrappers.FlattenObservation,)])
@pytest.mark.parametrize(
    ("env_id", "setting", "penalty"),
    [
        (V1, {}, {"intervention_penalty": 3}),
        (V1, {"shield": None, "lead": lambda view: -30.0}, {"violation_penalty": 5}),
        ("CRA/HighwayACC-v0", {"lead": lambda view: -30.0}, {"intervention_penalty": 3}),
    ],
)
def test_the_log_holds_the_tasks_return_without_training_penalties(
    env_id, setting, penalty, wrappers, tmp_path
):
    """One rollout, so that both runs act alike."""
    sizes = TINY | {
        "hyperparameters": {"n_steps": 128, "batch_size": 256, "n_epochs": 1},
        "wrappers": wrappers,
    }
    setting = setting | sizes | {"attacker": "worst_case", "max_episode_steps": 120}
    plain, charged = (
        cra_gym.train(tmp_path / str(i), env_id, **setting, **own).log[0]
        for i, own in enumerate(({}, penalty))
    )
    assert charged["return"] == pytest.approx(plain["return"]) and plain["charged"] == 0 != charged["charged"]
