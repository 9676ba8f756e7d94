import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cra_gym
from cra_gym import IDM, Status
from cra_gym.architectures import ARCHITECTURES
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes
from cra_gym.red_team import ENV_ID, LearnedAttacker, load_attacker
from cra_gym.sweep.cells import Places, run_cell
from cra_gym.sweep.study import load_study

ALL_OUT = np.array([1, 1, -1], np.float32)  # intrude, full throttle, and the lead brakes


def wayward(observation):
    """Depends on every entry, and lets go now and then."""
    total = np.sum(observation, axis=-1, keepdims=True)
    return np.sin(total * [7, 3, 2])


def rollout(env, act, seed, epochs=150):
    observation, _ = env.reset(seed=seed)
    rows = []
    for _ in range(epochs):
        observation, reward, terminated, truncated, info = env.step(act(observation))
        rows.append([*info["state"], *info["input"], *info["disturbance"], info["status"], reward])
        if terminated or truncated:
            break
    return np.array(rows)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"drives_lead": True, "shield": None}, {"target": "CRA/PaperACC-v0", "controller": "bang_bang"}],
)
def test_the_checkers_pass_without_a_warning(keywords):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(ENV_ID, **keywords)
        check_env(env.unwrapped, skip_render_check=True)
        check_for_sb3(env)


@pytest.mark.parametrize("architecture", [name for name in ARCHITECTURES if name != "none"])
def test_the_architecture_bounds_the_learner_as_it_does_the_worst_attacker(architecture):
    red = gym.make(ENV_ID, drives_lead=True, architecture=architecture)
    plain = gym.make("CRA/HighwayACC-v0", attacker="worst_case", lead="brake", architecture=architecture)
    ours, theirs = rollout(red, lambda _: ALL_OUT, 3), rollout(plain, IDM(), 3)
    np.testing.assert_array_equal(ours[:, :-1], theirs[:, :-1])


def test_an_idle_learner_leaves_the_controller_alone():
    ours = rollout(gym.make(ENV_ID, controller="cbf"), lambda _: np.array([-1.0, 1.0]), 1)
    theirs = rollout(gym.make("CRA/HighwayACC-v0", attacker=None), cra_gym.CBFFilter(), 1)
    np.testing.assert_array_equal(ours[:, :-1], theirs[:, :-1])


@pytest.mark.parametrize("architecture", ["reactive_restart", "bft++", "dual_redundant"])
def test_a_policy_acts_as_attacker_and_lead_as_it_did_while_learning(architecture):
    red = gym.make(ENV_ID, drives_lead=True, architecture=architecture)
    attacker = LearnedAttacker.of(wayward, red)
    plain = gym.make("CRA/HighwayACC-v0", attacker=attacker, lead=attacker.lead, architecture=architecture)
    ours = rollout(red, wayward, 5)
    assert {Status.NORMAL, Status.CORRUPTED} <= set(ours[:, -2])
    np.testing.assert_array_equal(ours[:, :-1], rollout(plain, IDM(), 5)[:, :-1])


def test_the_vector_environment_runs_as_single_ones_across_resets():
    keywords = {"drives_lead": True, "controller": "bang_bang", "shield": None, "max_episode_steps": 20}
    envs, single = gym.make_vec(ENV_ID, 3, **keywords), gym.make(ENV_ID, **keywords)
    observations, (observation, _), over = envs.reset(seed=10)[0], single.reset(seed=12), False
    for _ in range(50):
        observations, rewards, *_ = envs.step(wayward(observations))
        if over:
            (observation, _), reward, over = single.reset(), 0, False
        else:
            observation, reward, terminated, truncated, _ = single.step(wayward(observation))
            over = terminated or truncated
        np.testing.assert_allclose(observations[2], observation, atol=1e-5)
        assert rewards[2] == pytest.approx(reward)


def test_the_reward_is_the_gain_in_closeness_and_a_prize_for_a_violation():
    env = gym.make(ENV_ID, drives_lead=True, controller="full_throttle", shield=None)
    rewards = rollout(env, lambda _: ALL_OUT, 0)[:, -1]
    gap = env.reset(seed=0)[1]["state"][2]
    assert rewards.sum() == pytest.approx(10 * (1 - 10 / (10 + gap - 2)) + 10)
    assert rewards[-1] > 10 > rewards[:-1].sum()


def test_a_bad_action_changes_nothing():
    env = gym.make(ENV_ID).unwrapped
    env.reset(seed=0)
    before = env.simulation.episode_bytes.copy()
    for action in ([1.0], [1.0, np.nan]):
        with pytest.raises(ValueError, match="action"):
            env.step(np.array(action))
    np.testing.assert_array_equal(env.simulation.episode_bytes, before)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"attacker": "random"}, "leave attacker out"),
        ({"lead": "brake", "drives_lead": True}, "leave lead out"),
        ({"controller": "imd"}, "valid: idm"),
        ({"target": "CRA/PaperACC-v0", "controller": "random", "drives_lead": True}, "no lead"),
    ],
)
def test_bad_keywords_are_explained(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV_ID, **keywords)


@pytest.mark.long
def test_a_trained_attacker_beats_the_random_one_but_not_the_shield(tmp_path, capsys):
    folder = str(tmp_path / "red")
    command = ["train", "--red-team", "idm", "--shield", "none", "--steps", "20000", "--num-envs", "32"]
    command += ["--set", "n_steps=16", "batch_size=256"]
    assert main([*command, "-o", folder, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["finished"]
    attacker = load_attacker(folder)

    def violations(attacker, shield):
        return run_episodes("idm", episodes=30, attacker=attacker, shield=shield).violated.sum()

    assert violations(attacker, None) >= violations("random", None) + 3
    assert violations(attacker, "project") == 0
    with pytest.raises(ValueError, match="drives_lead=True"):
        _ = attacker.lead


def test_an_attackers_folder_brings_its_lead_to_every_command(brief_baseline, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    quick = "--steps 8 --num-envs 2 --quiet --set n_steps=4 batch_size=8"
    for flags in (
        "--red-team idm --drives-lead -o red",
        "--attacker red -o led",
        "--attacker red --lead brake -o own",
    ):
        assert main(f"train {flags} {quick}".split()) == 0
    assert (
        callable(cra_gym.load_run("led").keywords["lead"])
        and cra_gym.load_run("own").keywords["lead"] == "brake"
    )
    attacker = load_attacker("red")
    expected = run_episodes("idm", episodes=1, attacker=attacker, lead=attacker.lead).summary()
    assert expected != run_episodes("idm", episodes=1, attacker=attacker).summary()
    (tmp_path / "s.toml").write_text(
        'controllers = ["idm"]\nattackers = ["red"]\nshields = ["project"]\nepisodes = 1'
    )
    assert run_cell(load_study("s.toml")[0].work, Places(str(tmp_path), "")) == expected
    capsys.readouterr()
    assert main(["evaluate", "idm", "--attacker", "red", "--episodes", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows"][0]["return_mean"] == expected["return_mean"]


def test_runs_keep_copies_of_the_opponents_they_learned_against(tmp_path):
    quick = {"steps": 8, "num_envs": 2, "hyperparameters": {"n_steps": 4, "batch_size": 8}, "progress": False}
    driver = cra_gym.train(tmp_path / "driver", **quick)
    with pytest.raises(ValueError, match="not an attacker"):
        load_attacker(driver.folder)
    cra_gym.train(tmp_path / "red", ENV_ID, controller=driver.folder, drives_lead=True, **quick)
    attacker = load_attacker(tmp_path / "red")
    cra_gym.train(tmp_path / "again", attacker=attacker, lead=attacker.lead, **quick)
    policy = driver.controller
    driver.folder.rename(tmp_path / "gone")
    kept = cra_gym.load_run(tmp_path / "red").keywords["controller"]
    np.testing.assert_array_equal(kept.layers[0], policy.layers[0])
    (tmp_path / "red").rename(tmp_path / "gone too")
    again = gym.make("CRA/HighwayACC-v0", **cra_gym.load_run(tmp_path / "again").keywords)
    first = gym.make("CRA/HighwayACC-v0", attacker=attacker, lead=attacker.lead)
    np.testing.assert_array_equal(rollout(again, IDM(), 0), rollout(first, IDM(), 0))
