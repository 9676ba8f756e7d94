"""Controllers that need more than an observation, against plain loops."""

import json
import sys
import zipfile
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from plain_loops import SCENE, by_a_loop, evaluated, one
from reference import HIGHWAY_V1
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import cra_gym
from cra_gym.commands import main
from cra_gym.evaluation import run_episodes


def lively(envs):
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)
    model.policy.action_net.weight.data *= 60
    return model


class Remembering:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        state = 1 if state is None else state + 1
        return np.full((*observation.shape[:-1], 1), np.sin(state / 5), np.float32), state


def test_a_hidden_state_is_carried_through_each_episode():
    assert evaluated(Remembering()) == by_a_loop(Remembering(), one())


@pytest.mark.filterwarnings("error:.*statistics are missing")
def test_the_statistics_of_vec_normalize(tmp_path, capsys):
    envs = VecNormalize(one(), norm_reward=False)
    model = lively(envs)
    model.save(tmp_path / "m.zip"), envs.save(tmp_path / "s.pkl")
    count, found = envs.obs_rms.count, [evaluated(model), evaluated(model, wrappers=[envs])]
    found.append(evaluated(tmp_path / "m.zip", wrappers=[tmp_path / "s.pkl"]))
    assert envs.obs_rms.count == count and envs.training and envs.venv is not None
    envs.training = False
    assert all(returns == by_a_loop(model, envs) for returns in found)
    with pytest.warns(UserWarning, match="statistics are missing"):
        assert evaluated(tmp_path / "m.zip") != by_a_loop(model, envs)

    line = f"evaluate {tmp_path}/m.zip idm -e v1 --episodes 1 --shield project --json --vec-normalize {tmp_path}/s.pkl"
    assert main(line.split()) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["return_mean"] for row in rows] == pytest.approx(
        [run_episodes(c, HIGHWAY_V1, episodes=1).returns[0] for c in (model, "idm")], rel=1e-4
    )
    for wrapper, reason in ((VecNormalize, "no statistics"), (tmp_path / "m.zip", "not a file saved by")):
        with pytest.raises(ValueError, match=reason):
            evaluated(model, wrappers=[wrapper])


@pytest.mark.filterwarnings("error:.*statistics are missing")
def test_wrappers_of_both_kinds(tmp_path):
    inner, outer = (
        partial(gym.wrappers.FrameStackObservation, stack_size=2),
        partial(VecFrameStack, n_stack=3),
    )
    model = lively(envs := outer(one(inner)))
    assert evaluated(model, wrappers=[inner, outer]) == by_a_loop(model, envs)
    with pytest.raises(ValueError, match="in the wrappers"):
        evaluated(model)
    report = cra_gym.evaluate([model, "idm"], HIGHWAY_V1, episodes=1, wrappers=[inner, outer], **SCENE)
    assert (
        report["idm", None].returns
        == run_episodes("idm", HIGHWAY_V1, episodes=1, shield=None, **SCENE).returns
    )
    report.save(tmp_path / "r.html")
    assert "VecFrameStack" in (tmp_path / "r.html").read_text()


def test_every_epoch_is_measured_beneath_the_wrappers():
    keywords = {"episodes": 3, "shield": None, "attacker": "worst_case"}
    wrappers = [cra_gym.SkipUncontrolled, partial(gym.wrappers.TransformReward, func=lambda _: 0)]
    plain = run_episodes("full_throttle", HIGHWAY_V1, **keywords).summary()
    assert (
        plain["violations"]
        and plain == run_episodes("full_throttle", HIGHWAY_V1, wrappers=wrappers, **keywords).summary()
    )


def test_a_controller_in_physical_units():
    def follow(state):
        return 0.2 * (state[2] - 40) + 0.6 * (state[0] - state[1])

    units = gym.make(HIGHWAY_V1).unwrapped.units
    expected = pytest.approx(evaluated(lambda seen: units.action(follow(units.state(seen)))), rel=1e-4)
    assert evaluated(follow, wrappers={"it": [cra_gym.PhysicalUnits]}) == expected
    follow.physical = True
    assert evaluated(follow) == expected
    with pytest.raises(ValueError, match="wrappers: unknown key 'other'"):
        evaluated(follow, wrappers={"other": []})


def test_statistics_beneath_a_stack_and_a_forgotten_action_wrapper():
    rescale, stack = (
        partial(gym.wrappers.RescaleAction, min_action=0.0, max_action=1.0),
        partial(VecFrameStack, n_stack=2),
    )
    model = lively(envs := stack(VecNormalize(one(rescale), norm_reward=False)))
    envs.venv.training = False
    assert evaluated(model, wrappers=[rescale, stack]) == by_a_loop(model, envs)
    with pytest.warns(UserWarning, match="is a wrapper missing"):
        evaluated(model, wrappers=[stack])


def test_the_rss_filter_passes_on_a_controllers_state():
    filtered = cra_gym.RSSFilter(
        cra_gym.evaluation.get_controller("bang_bang", gym.make(HIGHWAY_V1).unwrapped.settings)
    )
    few, more = (run_episodes(filtered, HIGHWAY_V1, episodes=n, **SCENE).returns for n in (1, 3))
    assert few[0] == more[0] and not hasattr(cra_gym.RSSFilter(), "reset")


def test_a_model_of_sbx_names_the_package_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sbx", None)
    with zipfile.ZipFile(tmp_path / "sbx.zip", "w") as archive:
        archive.writestr("data", '{"policy_class": {"__module__": "sbx.ppo.policies"}}')
    with pytest.raises(ImportError, match="pip install sbx-rl"):
        cra_gym.evaluate(tmp_path / "sbx.zip")
