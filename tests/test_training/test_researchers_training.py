"""Callbacks, policy arguments, wrappers, TensorBoard, twins, the multiplier, and learning curves."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from reference import HIGHWAY_V1
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from cra_gym import Status, load_run, resume, train
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes
from cra_gym.plots import plot_learning_curves
from cra_gym.runs.config import Config
from cra_gym.runs.policy import ACTIVATIONS
from cra_gym.training import load_model
from cra_gym.training.environments import make_envs
from cra_gym.training.models import build_model

SMALL = {"n_steps": 8, "batch_size": 32, "n_epochs": 1, "net_arch": [8]}


def quick(folder, steps=64, hyperparameters=(), **keywords):
    small = {"num_envs": 4, "hyperparameters": SMALL | dict(hyperparameters), "progress": False}
    return train(folder, HIGHWAY_V1, steps=steps, **small | keywords)


class Curriculum(BaseCallback):
    def _on_step(self):
        if self.num_timesteps == 4:
            self.training_env.set_attr("attacker", "worst_case")
        return self.num_timesteps < 96


@pytest.mark.parametrize("wrappers", [(), gym.wrappers.RecordEpisodeStatistics])
def test_a_callback_runs_a_curriculum_and_stops_a_run_that_then_resumes(tmp_path, wrappers):
    keywords = {"attacker": None, "episode_epochs": 8, "checkpoint_every": 32, "wrappers": wrappers}
    run = quick(tmp_path, 160, callbacks=Curriculum(), **keywords)
    assert [row["agent_share"] for row in run.log] == [1, 0, 0] and not run.finished
    calls = []
    again = {"wrappers": wrappers} if wrappers else {}
    assert resume(tmp_path, progress=False, callbacks=[lambda *_: calls.append(1) or True], **again).finished
    assert len(calls) == 16


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_policy_arguments_reach_the_network_and_the_stored_policy(tmp_path, activation):
    arguments = {"activation_fn": getattr(torch.nn, activation), "net_arch": {"pi": [5, 7], "vf": [3]}}
    quick(tmp_path, policy_kwargs=arguments)
    policy, model = load_run(tmp_path).controller, load_model(tmp_path, policy_kwargs=arguments)
    seen = np.random.default_rng(0).normal(0, 3, (50, 8)).astype(np.float32)
    assert repr(policy) == "<Policy: 8 x 5 x 7 x 1>"
    np.testing.assert_allclose(policy(seen), model.predict(seen, deterministic=True)[0], atol=1e-6)
    with pytest.raises(ValueError, match="pass it again"):
        load_model(tmp_path)


def test_plain_policy_arguments_are_stored(tmp_path):
    train(
        tmp_path,
        algorithm="sac",
        steps=8,
        num_envs=2,
        progress=False,
        policy_kwargs={"net_arch": [3], "n_critics": 1},
    )
    assert len(load_model(tmp_path).critic.q_networks) == 1


class Doubled(FlattenExtractor):
    def forward(self, observations):
        return 2 * observations


def test_a_network_that_is_no_plain_perceptron_is_never_stored_as_one(tmp_path):
    arguments = {"features_extractor_class": Doubled}
    run = quick(tmp_path, policy_kwargs=arguments)
    with pytest.raises(ValueError, match="load_model"):
        _ = run.controller
    model = load_model(tmp_path, policy_kwargs=arguments)
    assert (
        run.finished and model.num_timesteps == 64 and len(run_episodes(model, HIGHWAY_V1, episodes=1)) == 1
    )


def test_wrappers_of_both_kinds_stand_between_the_learner_and_the_log(tmp_path):
    wrappers = [partial(VecFrameStack, n_stack=2), partial(gym.wrappers.TransformReward, func=lambda _: 1e6)]
    run = quick(tmp_path, wrappers=wrappers, episode_epochs=4)
    assert run.controller(np.zeros(16)).shape == (1,) and run.log[0]["return"] <= 4
    assert load_model(tmp_path, wrappers=wrappers).env.ret_rms.mean > 1e6
    with pytest.raises(ValueError, match="inside wrappers"):
        run_episodes(tmp_path, HIGHWAY_V1, episodes=1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"device": "cuda:99"}, "device: torch cannot use"),
        ({"device": "abacus"}, "device: torch cannot use"),
        ({"callbacks": [Curriculum]}, "callbacks: expected"),
        ({"wrappers": ["stack"]}, "wrappers: expected"),
        ({"wrappers": [lambda env: None]}, "not an environment"),
        ({"wrappers": [lambda envs: VecFrameStack(envs, 2)]}, "functools.partial"),
        ({"learning_rate": 0.1}, "pass hyperparameters="),
        ({"wrappers": VecNormalize}, "leave VecNormalize out"),
        ({"policy_kwargs": {"net_arc": [3]}}, "policy_kwargs.*net_arc"),
        ({"policy_kwargs": [3]}, "policy_kwargs"),
        ({"tensorboard": "logs"}, "the run's folder"),
        ({"hyperparameters": {"twins": True}, "num_envs": 3}, "even number"),
    ],
)
def test_bad_arguments_leave_no_folder(tmp_path, keywords, message):
    with pytest.raises(ValueError, match=message):
        quick(tmp_path / "run", **keywords)
    assert not any(tmp_path.iterdir())


def test_tensorboard_reads_what_the_log_holds(tmp_path):
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    run = quick(tmp_path, 96, tensorboard=True, checkpoint_every=32, episode_epochs=8)
    events = reader.EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    written = [(event.step, event.value) for event in events.Scalars("cra_gym/return")]
    np.testing.assert_allclose(written, [(row["steps"], row["return"]) for row in run.log], rtol=1e-6)
    assert {"train/value_loss", "rollout/ep_rew_mean", "cra_gym/violations"} <= set(events.Tags()["scalars"])


@pytest.mark.parametrize("wrappers", [(), [gym.wrappers.RecordEpisodeStatistics]])
def test_twins_meet_the_same_episodes_though_one_crashes(wrappers):
    envs = make_envs(HIGHWAY_V1, {"shield": None}, Config.of(num_envs=4, env_id=HIGHWAY_V1), wrappers)
    envs.seed(3)
    envs.reset()
    crashes = 0
    for _ in range(400):
        _, _, dones, infos = envs.step(np.float32([[1], [-0.2], [0], [0]]))
        leads = [info["state"][0] for info in infos]
        assert leads[0] == leads[1] != leads[2] == leads[3] and dones[0] == dones[1]
        if infos[0]["status"] == Status.UNSAFE:
            crashes += 1
            assert infos[1]["TimeLimit.truncated"] and "episode" not in infos[1]
            assert infos[1]["terminal_observation"][2] == pytest.approx((infos[1]["state"][2] - 40) / 40)
    assert crashes >= 2


def test_twins_take_most_of_the_noise_out_of_the_advantages():
    def spread(twins):
        settings = {"twins": twins, "n_epochs": 1, "batch_size": 4096, "log_std_init": -3.0}
        model = build_model(HIGHWAY_V1, Config.of(num_envs=16, hyperparameters=settings, env_id=HIGHWAY_V1))
        return model.learn(1).rollout_buffer.advantages.std()

    assert spread(True) < spread(False) / 4


def test_exploration_follows_its_schedule(tmp_path):
    quick(tmp_path, 128, hyperparameters={"log_std_init": -1, "log_std_final": -5})
    assert load_model(tmp_path).policy.log_std.item() == -4  # the last rollout began at three quarters


def test_the_multiplier_charges_the_cost_and_follows_its_excess():
    def multiplier(action):
        config = Config.of(
            "ppo_lagrangian", num_envs=64, hyperparameters={"cost_limit": 0.5}, env_id=HIGHWAY_V1
        )
        keywords = {
            "shield": None,
            "attacker": None,
            "lead": "brake",
            "cost": "uncertified",
            "episode_epochs": 40,
        }
        envs = build_model(HIGHWAY_V1, config, **keywords).env.venv
        envs.reset()
        for _ in range(40):
            before, (_, rewards, _, infos) = envs.multiplier, envs.step(np.full((64, 1), action))
            for reward, info in zip(rewards, infos, strict=True):
                plain = -1000 if info["status"] == Status.UNSAFE else 1 - info["penalties"].sum()
                assert reward == pytest.approx(plain - before * info["cost"], abs=1e-3)
        return envs.multiplier

    assert multiplier(-1.0) < 2 < multiplier(1.0)


def test_the_multiplier_is_logged_and_kept(tmp_path):
    settings = {"cost_limit": 0.5, "multiplier_rate": 0.01}
    run = quick(tmp_path, 160, settings, algorithm="ppo_lagrangian", episode_epochs=2)
    assert (
        run.log[-1]["multiplier"]
        == load_model(tmp_path).env.venv.multiplier
        == pytest.approx(2 * np.exp(-0.64))
    )


@pytest.mark.long
def test_learning_curves_group_seeds_and_show_the_logs(tmp_path, capsys):
    keywords = {"lead": "brake", "checkpoint_every": 320, "episode_epochs": 60}
    runs = [
        quick(tmp_path / f"{s}{i}", 640, shield=s, seed=i, **keywords)
        for s, i in (("project", 0), (None, 0), (None, 1))
    ]
    assert main(["curves", str(tmp_path), "-o", str(tmp_path / "c.png"), "--json"]) == 0
    groups = json.loads(capsys.readouterr().out)["groups"]
    assert {name: len(group["runs"]) for name, group in groups.items()} == {
        "ppo, shield none": 2,
        "ppo, shield project": 1,
    }
    returns, violations = plot_learning_curves(runs).axes
    assert list(returns.lines[0].get_ydata()) == [row["return"] for row in runs[0].log]
    assert 2 * violations.lines[1].get_ydata()[-1] == groups["ppo, shield none"]["violations"] > 0
    quick(tmp_path / "again", 640, shield=None, callbacks=Curriculum(), **keywords)
    assert len(plot_learning_curves(tmp_path).axes[1].lines) == 4  # one seed twice is no set of seeds
    assert main(["curves", str(tmp_path / "nowhere")]) == main(["curves", str(tmp_path), "-o", "c.bmp"]) == 2


@pytest.mark.filterwarnings("ignore:.*(same type|Monitor)")
def test_an_eval_callback_takes_a_plain_environment(tmp_path):
    callback = EvalCallback(gym.make(HIGHWAY_V1, episode_epochs=5), eval_freq=8, n_eval_episodes=1, verbose=0)
    assert quick(tmp_path, callbacks=callback).finished and np.isfinite(callback.last_mean_reward)


def test_the_log_counts_the_episodes_that_a_wrapper_ends(tmp_path):
    (wrapped,) = quick(tmp_path / "a", wrappers=partial(gym.wrappers.TimeLimit, max_episode_steps=4)).log
    (native,) = quick(tmp_path / "b", max_episode_steps=4).log
    assert wrapped["episodes"] == native["episodes"] == 16 and wrapped["return"] == pytest.approx(
        native["return"]
    )
