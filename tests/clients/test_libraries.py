"""Against the real libraries of the `clients` group. `make test-clients` installs them and runs this."""

import runpy
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pyarrow.parquet
import pytest
import torch
from manual import made_by_the_errors_lines, run_section
from pettingzoo.test import parallel_api_test, parallel_seed_test
from plain_loops import by_a_loop, evaluated, one
from sb3_contrib import TQC, RecurrentPPO
from skrl.envs.wrappers.torch import wrap_env
from tensordict.nn import TensorDictModule
from tianshou.algorithm import PPO as TianshouPPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs

import cra_gym
from cra_gym import Highway, Status, Trace

pytestmark = pytest.mark.filterwarnings("ignore:`.*` is set to None")  # Minari's authors and links


@pytest.fixture(autouse=True)
def own_datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def test_torchrl_rolls_out_a_platoon_through_pettingzoo():
    env = PettingZooWrapper(cra_gym.parallel_env(cars=3), categorical_actions=False, return_state=True)
    check_env_specs(env)
    rollout = env.rollout(20)
    assert rollout["next", "car", "reward"].shape == (20, 3, 1)
    assert rollout["next", "car", "info", "certified"].all()


@pytest.mark.filterwarnings("ignore:options")  # PettingZoo's test passes one that means nothing
def test_pettingzoos_own_tests():
    parallel_api_test(cra_gym.parallel_env(), 700)
    parallel_seed_test(cra_gym.parallel_env)


def test_the_example_trains_a_shared_policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "platoon.py"))
    assert names["model"].num_timesteps >= 8000 and names["model"].n_envs == 16


def test_the_manuals_skrl():
    names = run_section("skrl")
    assert names["observations"].shape == (8, 8) and names["envs"].step(torch.zeros(8, 1))[1].shape == (8, 1)


@pytest.mark.parametrize("env_id", ["CRA/RedTeam-v0", "CRA/PaperACC-v0", "CRA/PlatoonACC-v1"])
def test_skrl_knows_every_kind_of_environment(env_id):
    for env in (gym.make(env_id), gym.make(env_id).unwrapped, gym.make_vec(env_id, 2)):
        wrapped = wrap_env(env)
        wrapped.reset()
        assert (
            len(wrapped.step(torch.zeros(wrapped.num_envs, *wrapped.action_space.shape))[1])
            == wrapped.num_envs
        )


def test_tianshous_trainer_runs_with_the_manuals_keyword():
    envs = run_section("Tianshou")["envs"]
    shapes = {"state_shape": envs.observation_space[0].shape, "hidden_sizes": [8]}
    actor = ContinuousActorProbabilistic(preprocess_net=Net(**shapes), action_shape=(1,), unbounded=True)
    policy = ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda parts: torch.distributions.Independent(torch.distributions.Normal(*parts), 1),
        action_space=envs.action_space[0],
    )
    algorithm = TianshouPPO(
        policy=policy, critic=ContinuousCritic(preprocess_net=Net(**shapes)), optim=AdamOptimizerFactory()
    )
    collector = Collector(algorithm, envs, VectorReplayBuffer(400, 2))
    plan = OnPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=400,
        collection_step_num_env_steps=200,
        batch_size=50,
    )
    assert algorithm.run_training(plan).train_episode == 6


def test_the_manuals_torchrl():
    names = run_section("TorchRL")
    assert names["costs"].tolist() == [0] * 50 and names["rollout"]["next", "certified"].all()
    assert names["rollout"]["next", "status"][:16].tolist() == [1] * 10 + [2] * 5 + [0]


@pytest.mark.parametrize("keywords", [{}, {"numpy_info": True}, {"frame_skip": 2}])
def test_torchrl_on_v0(keywords):
    env = GymEnv("CRA/HighwayACC-v0", **keywords)
    env = env.auto_register_info_dict() if "numpy_info" in keywords else env
    check_env_specs(env)
    env.set_seed(3)
    rollout, plain = (
        env.rollout(5, TensorDictModule(lambda _: torch.ones(1), ["observation"], ["action"])),
        gym.make("CRA/HighwayACC-v0"),
    )
    plain.reset(seed=3), plain.reset()  # set_seed resets once, and the rollout again
    rewards = [plain.step([1.0])[1] for _ in range(5 * keywords.get("frame_skip", 1))]
    assert float(rollout["next", "reward"].sum()) == pytest.approx(sum(rewards), rel=1e-5)


def test_the_manuals_minari():
    names = run_section("Minari")
    assert names["costs"].tolist() == [0] * 601 and names["again"].unwrapped.attacker.rate == 0.1


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("CRA/HighwayACC-v0", {"plant": Highway(set_speed=25), "shield": None}),
        ("CRA/StopAndGoACC-v1", {"lead": Trace([0, 3], [5, 2]), "sensors": "radar"}),
    ],
)
def test_a_dataset_replays_in_its_recovered_environment(env_id, keywords):
    env = minari.DataCollector(gym.make(env_id, attacker="worst_case", **keywords), record_infos=True)
    env.reset(seed=4)
    while not any(env.step(np.ones(1, np.float32))[2:4]):
        pass
    env.create_dataset("cra/test-v0")
    dataset = minari.load_dataset("cra/test-v0")
    episode, again = dataset[0], dataset.recover_environment()
    infos = [again.reset(seed=4)[1], *(again.step(action)[4] for action in episode.actions)]
    assert episode.infos.keys() == infos[0].keys() and Status.CORRUPTED in episode.infos["status"]
    for key, values in episode.infos.items():
        assert np.array_equal(values, [info[key] for info in infos]), key


def test_a_recurrent_model_keeps_its_hidden_state(tmp_path):
    model = RecurrentPPO("MlpLstmPolicy", one(), seed=0, device="cpu", policy_kwargs={"lstm_hidden_size": 16})
    model.policy.action_net.weight.data *= 300
    model.save(tmp_path / "m.zip")
    expected = by_a_loop(model, one())
    assert evaluated(model) == expected and evaluated(tmp_path / "m.zip") == expected
    assert evaluated(lambda seen: model.predict(seen, deterministic=True)[0]) != expected
    duel = gym.make("CRA/RedTeam-v0", target="CRA/HighwayACC-v1", controller=model)
    plain, state = gym.make("CRA/HighwayACC-v1", attacker=None), None
    (seen, _), _ = plain.reset(seed=0), duel.reset(seed=0)
    for _ in range(10):
        action, state = model.predict(seen, state=state, deterministic=True)
        seen, *_, info = plain.step(action)
        assert duel.step([-1.0, 0.0])[4]["input"] == pytest.approx(info["input"], abs=1e-5)


def test_another_model_of_sb3_contrib_loads(tmp_path):
    model = TQC("MlpPolicy", one(), buffer_size=10, seed=0, device="cpu")
    model.save(tmp_path / "m.zip")
    assert evaluated(tmp_path / "m.zip") == by_a_loop(model, one())


def test_the_lines_for_parquet_and_matlabs_hdf5(tmp_path):
    import h5py

    columns = {"t": [0, 0.5, 1], "v": [3.0, 4, 6]}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "a.parquet")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.update({name: [values] for name, values in columns.items()})
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name, suffix in (("Parquet", "parquet"), ("MAT 7.3", "mat")):
        assert made_by_the_errors_lines(tmp_path / f"a.{suffix}", name) == cra_gym.Trace(*columns.values())


def test_the_manuals_supersuit_keeps_each_violations_cost():
    envs, violations, cost = run_section("Several agents")["envs"], 0, 0
    envs.reset()
    for _ in range(400):
        _, rewards, _, infos = envs.step(np.ones((envs.num_envs, 1), np.float32))
        violations, cost = violations + (rewards <= -1000).sum(), cost + sum(info["cost"] for info in infos)
    assert cost == violations > 3
