"""Changing the attacker between episodes."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from reference import HIGHWAY_V1
from stable_baselines3.common.env_util import make_vec_env

import cra_gym
from cra_gym import Attacker, Status

ATTACKERS = [
    "worst_case",
    None,
    Attacker(when="schedule", schedule=[3, 60], inject="noise"),
    lambda view: [-1.0] if view.rng.random() < 0.2 else None,
    Attacker(when="schedule", schedule=[9]),
    "random",
]


def episode(env, **arguments):
    return [env.reset(seed=5, **arguments), *(env.step([0.2]) for _ in range(80))]


def test_an_attacker_given_at_reset_acts_as_one_given_to_make_and_stays(highway):
    env, other = gym.make(highway), gym.make(highway)
    for attacker in ATTACKERS:
        expected = episode(gym.make(highway, attacker=attacker))
        other.set_wrapper_attr("attacker", attacker)
        for played in (episode(env, options={"attacker": attacker}), episode(env), episode(other)):
            assert data_equivalence(played, expected, exact=True)


def attacked(statuses):
    return (np.array(statuses) == Status.CORRUPTED).any(0).tolist()


def test_running_episodes_keep_their_attacker():
    envs, actions = gym.make_vec(HIGHWAY_V1, 3, attacker=None, max_episode_steps=20), np.zeros((3, 1))
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.array([False, True, False]), "attacker": "worst_case"})
    envs.attacker = lambda view: [0.0]
    assert attacked([envs.step(actions)[4]["status"] for _ in range(20)]) == [False, True, False]
    infos = [envs.step(actions)[4] for _ in range(5)]
    assert attacked([info["status"] for info in infos]) == [True] * 3 and not infos[-1]["input"].any()


def test_stable_baselines_sets_it_by_options_or_as_an_attribute():
    envs, actions = cra_gym.SB3VecEnv(HIGHWAY_V1, 3, attacker=None, max_episode_steps=5), np.zeros((3, 1))
    envs.set_options([{"attacker": "worst_case"}, {}, {}])
    envs.reset()
    envs.set_attr("attacker", "worst_case", indices=2)
    for expected in ([True, False, False], [True, False, True]):
        assert attacked([[info["status"] for info in envs.step(actions)[3]] for _ in range(5)]) == expected
    assert [attacker.when for attacker in envs.get_attr("attacker")] == ["always", "never", "always"]


def test_a_bad_attacker_is_refused_and_changes_nothing():
    env = gym.make(HIGHWAY_V1)
    before = episode(env)
    with pytest.raises(ValueError, match="'worst_case'"):
        env.reset(options={"attacker": "worst"})
    assert data_equivalence(episode(env), before, exact=True)
    with pytest.raises(ValueError, match="the learner takes the place"):
        gym.make("CRA/RedTeam-v0").reset(options={"attacker": None})


def test_the_manuals_ways_for_other_vector_environments():
    sync = gym.make_vec(HIGHWAY_V1, 2, vectorization_mode="sync", attacker=None)
    dummy = make_vec_env(lambda: gym.make(HIGHWAY_V1, attacker=None), 2)
    sync.set_attr("attacker", "worst_case")
    dummy.env_method("set_wrapper_attr", "attacker", "worst_case")
    sync.reset(), dummy.reset()
    statuses = [
        *sync.step(np.zeros((2, 1)))[4]["status"],
        *(i["status"] for i in dummy.step(np.zeros((2, 1)))[3]),
    ]
    assert statuses == [Status.CORRUPTED] * 4
