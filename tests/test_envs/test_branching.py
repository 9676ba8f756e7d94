"""New randomness and a new state within an episode, and batches that do not run on."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.wrappers import TransformAction
from manual import run_section
from scipy import stats
from stable_baselines3 import PPO

import cra_gym
from cra_gym import Attacker, Trace

V1, PLATOON = "CRA/HighwayACC-v1", "CRA/PlatoonACC-v1"


def future(env, seed=None, epochs=300, key="state"):
    branch = copy.deepcopy(env)
    if seed is not None:
        branch.np_random = np.random.default_rng(seed)
    return np.array([branch.step(np.zeros(env.action_space.shape))[4][key] for _ in range(epochs)])


def begun(env, epochs=10, seed=0):
    env.reset(seed=seed)
    for _ in range(epochs):
        env.step(np.zeros(env.action_space.shape))
    return env


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("CRA/HighwayACC-v0"),
        lambda: gym.make("CRA/TrafficACC-v1"),
        lambda: gym.make(PLATOON, cars=2),
        lambda: gym.make(V1, attacker=None, lead=lambda view: view.rng.uniform(-1, 1, 1)),
        lambda: gym.make_vec(V1, 2),
    ],
)
def test_a_new_generator_gives_a_new_future_that_it_alone_decides(make):
    env = begun(make())
    true, first = future(env), future(env, 1)
    assert (future(env) == true).all() and (future(env, 1) == first).all()
    assert (first != true).any() and (first != future(env, 2)).any()


def test_a_branch_does_not_know_when_the_lead_or_the_intruder_will_stop():
    env = begun(gym.make(V1, attacker=None), seed=1)
    true = future(env, epochs=200, key="disturbance")[:, 0]
    partings = [(future(env, seed, 200, "disturbance")[:, 0] != true).argmax() for seed in range(12)]
    assert min(partings) > 0 and len(set(partings)) > 2  # the manoeuvre goes on, for different times
    attacker = Attacker(when="schedule", schedule=[0], length="random")
    env = begun(gym.make(V1, attacker=attacker, timing={"corrupted": 20}, shield=None), 1, seed=2)
    assert len({future(env, seed, 25, "status").tobytes() for seed in range(4)}) > 1


def test_the_wait_for_a_cut_out_is_drawn_anew_from_its_distribution():
    envs = gym.make_vec("CRA/TrafficACC-v1", 400, attacker=None, cut_ins=30)
    envs.reset(seed=[0] * 400)
    envs.step(np.zeros((400, 1)))
    envs.np_random = np.random.default_rng(0)
    changed = np.array([envs.step(np.zeros((400, 1)))[4]["lead_changed"] for _ in range(10)]).any(0)
    least, most = stats.binom(400, 1 - np.exp([-0.5, -1])).ppf([0.001, 0.999])  # not every cut-in finds room
    assert least <= changed.sum() <= most


def test_reading_the_generator_changes_nothing():
    envs = begun(gym.make_vec(V1, 2), seed=[3, 4])
    true = future(envs)
    envs.np_random.random()
    assert (future(envs) == true).all()


@pytest.mark.parametrize(("env_id", "state"), [(V1, [20, 25, 90]), (PLATOON, [[20, 21, 40], [21, 22, 3]])])
def test_a_state_set_at_the_start_is_a_start(env_id, state):
    env, other = (gym.make(env_id, **({"cars": 2} if env_id == PLATOON else {})) for _ in range(2))
    (expected, info), _ = other.reset(seed=0, options={"state": state}), env.reset(seed=0)
    observation, own = env.unwrapped.set_state(state)
    assert (observation == expected).all() and (own["certified"] == info["certified"]).all()
    assert (future(env) == future(other)).all()


def test_the_plant_goes_on_from_a_state_that_was_set():
    env = begun(gym.make(V1, lead="constant", attacker=None))
    env.unwrapped.state = [20, 25, 150]
    observation, *_, info = env.step([0])
    assert (
        info["state"] == pytest.approx([20, 25, 149.5], abs=0.02)
        and info["certified"]
        and observation[6] == 0
    )
    assert (env.unwrapped.state == info["state"]).all()
    with pytest.raises(ValueError, match="read-only"):
        env.unwrapped.state[2] = 3
    with pytest.raises(ValueError, match="'v_l high' of the domain"):
        env.unwrapped.state = [50, 25, 150]
    info = env.unwrapped.set_state([20, 25, 2.1])[1]
    assert not info["certified"] and info["min_h"] == pytest.approx(0.1) and env.step([0])[2]
    with pytest.raises(ResetNeeded):
        env.unwrapped.state = [20, 25, 150]


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (V1, {"lead": "brake"}),
        (V1, {"lead": "brake", "actuator_delay": 2}),
        (V1, {"lead": "brake", "sensors": {"error": {"D": 1}}}),
        (V1, {"lead": "brake", "architecture": "simplex"}),
        ("CRA/StopAndGoACC-v1", {"lead": "brake"}),
        ("CRA/Plant-v0", {"plant": "pendulum", "architecture": "bft++"}),
    ],
)
@pytest.mark.parametrize("epoch", [1, 3, 30])
def test_no_state_that_stays_certified_leads_to_a_violation(env_id, keywords, epoch):
    envs, random = (
        gym.make_vec(env_id, 1000, attacker="worst_case", autoreset_mode="Disabled", **keywords),
        np.random.default_rng(0),
    )
    begun(envs, epoch)
    ranges = envs.settings.system.states.values()
    low, high = ([5, 0, 2], [45, 45, 200]) if len(ranges) == 3 else np.array([*ranges], float).T
    envs.state = random.uniform(low, high, (1000, len(low)))
    certified = envs.simulation.episodes["certified"].copy()
    *_, last = (envs.step(np.ones((1000, 1))) for _ in range(200))
    assert certified.sum() > 30 and last[2].any() and not last[2][certified].any()


def test_a_pettingzoo_platoon_branches_too():
    def ending(seed):
        branch = copy.deepcopy(env)
        branch.np_random = np.random.default_rng(seed)
        for _ in range(250):
            branch.step({"car_0": [0.0]})
        return branch.state().tolist()

    env = cra_gym.parallel_env(cars=1)
    env.reset(seed=0)
    assert env.set_state([[20, 20, 90]])[1]["car_0"]["state"].tolist() == [20, 20, 90]
    assert ending(1) == ending(1) != ending(2)


def test_the_manuals_branch():
    names = run_section("Branch an episode for a planner")
    assert (
        names["info"]["certified"]
        and names["env"].unwrapped.state[2] != names["branch"].unwrapped.state[2] == 90
    )


@pytest.mark.parametrize("env_id", ["CRA/StopAndGoACC-v1", PLATOON, "CRA/RedTeam-v0"])
def test_without_autoreset_a_truncated_episode_stands_still(env_id):
    two_drives = Trace(np.r_[0:2, 100:104], np.full(6, 10.0), breaks=[2])
    envs = gym.make_vec(env_id, 8, autoreset_mode="Disabled", lead=two_drives)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(35)]
    observations, rewards, terminated, truncated = (np.array([step[i] for step in steps]) for i in range(4))
    lengths = 1 + truncated.argmax(0)
    assert set(lengths) == {10, 30} and not terminated.any()
    for i, length in enumerate(lengths):
        assert truncated[length:, i].all() and not rewards[length:, i].any()
        assert (observations[length:, i] == observations[length - 1, i]).all()
    envs.reset(options={"reset_mask": np.arange(8) == 0})
    assert envs.step(np.zeros(envs.action_space.shape))[3].tolist() == [False, *[True] * 7]


def test_stable_baselines_reaches_each_environment_by_itself():
    envs, env = cra_gym.SB3VecEnv(V1, 3, seed=0), gym.make(V1)
    assert [observation.shape for observation, _ in envs.env_method("reset")] == [(8,)] * 3
    before, ((observation, info),) = envs.get_attr("state"), envs.env_method("reset", seed=7, indices=1)
    assert (observation == env.reset(seed=7)[0]).all() and (info["state"] == env.unwrapped.state).all()
    envs.set_attr("state", [20, 20, 80], 2)
    assert np.array_equal(envs.get_attr("state"), [before[0], info["state"], [20, 20, 80]])
    assert envs.env_method("seed", 7) == [[7, 8, 9]] * 3  # the batch's own methods are passed on
    assert (envs.reset()[0] == observation).all() and envs.env_method("step", np.zeros((3, 1)))[0][
        1
    ].shape == (3,)


def test_a_model_with_other_actions_is_refused():
    def levels(env, count=3):
        return TransformAction(env, lambda index: np.array([index - 1.0]), Discrete(count))

    model = PPO("MlpPolicy", levels(gym.make(V1)), seed=0)
    assert cra_gym.evaluate(model, V1, episodes=1, wrappers=[levels]).rows
    for wrappers in ([], [lambda env: levels(env, 5)]):
        with pytest.raises(ValueError, match=r"acts in Discrete\(3\).*wrappers"):
            cra_gym.evaluate(model, V1, episodes=1, wrappers=wrappers)
