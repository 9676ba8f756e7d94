"""control="rate", against an environment under control="input" that is given the same inputs by hand."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import cra_gym
from cra_gym.controllers.blind import BLIND
from cra_gym.evaluation import get_controller, run_episodes
from cra_gym.plots import record_episode
from cra_gym.tasks.cars.named import ONE_CAR

V0, V1 = "CRA/HighwayACC-v0", "CRA/HighwayACC-v1"
CASES = [
    (V1, {"attacker": "worst_case"}),
    (V1, {"offline": -1, "shield": None}),
    (V0, {"sensors": "radar"}),
    ("CRA/StopAndGoACC-v0", {}),
    ("CRA/StopAndGoACC-v1", {}),
    ("CRA/PaperACC-v0", {}),
    ("CRA/Plant-v0", {"plant": "two_tanks"}),
]


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_a_rate_adds_a_sixteenth_of_the_range_to_the_last_applied_input(env_id, keywords):
    by_rate, by_input = (gym.make(env_id, control=control, **keywords) for control in ("rate", "input"))
    low, high = np.array(list(by_rate.unwrapped.settings.system.inputs.values()), float).T
    rng, to_action = np.random.default_rng(0), by_input.unwrapped.units.action
    (observation, info), (plain, _) = by_rate.reset(seed=1), by_input.reset(seed=1)
    for _ in range(300):
        assert observation in by_rate.observation_space
        if env_id.endswith("v1"):
            assert observation[-3] == pytest.approx(info["input"][0] / 2, abs=1e-6)
        else:
            np.testing.assert_allclose(observation, [*plain, *to_action(info["input"])], atol=1e-6)
        action = rng.uniform(-1, 1.3, len(low))
        wanted = np.clip(info["input"] + action.clip(-1, 1) / 16 * (high - low), low, high)
        np.testing.assert_allclose(by_rate.unwrapped.units.input(action), wanted)
        observation, reward, terminated, truncated, info = by_rate.step(action)
        plain, expected, *_, other = by_input.step(to_action(wanted))
        np.testing.assert_allclose([reward, *info["input"]], [expected, *other["input"]], atol=1e-6)
        if terminated or truncated:
            break


def test_the_action_in_info_asks_for_what_was_applied():
    env = gym.make(V1, control="rate", offline=-1)
    before, seen = env.reset(seed=0)[1]["input"], set()
    for _ in range(300):
        info = env.step([0.5])[4]
        assert info["action"] == pytest.approx(np.clip((info["input"] - before) * 2, -1, 1), abs=1e-6)
        before, seen = info["input"], seen | {info["action"].item()}
    assert {0.5, -1.0} <= seen


@pytest.mark.parametrize("env_id", [V0, V1])
def test_batches_agree_with_single_environments(env_id):
    envs, single = gym.make_vec(env_id, 3, control="rate"), gym.make(env_id, control="rate")
    envs.reset(seed=0), single.reset(seed=2)
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 3, 1)):
        asked = envs.unwrapped.units.input(actions)
        np.testing.assert_array_equal(asked[2], single.unwrapped.units.input(actions[2]))
        np.testing.assert_array_equal(envs.step(actions)[0][2], single.step(actions[2])[0])


@pytest.mark.parametrize(
    ("env_id", "name"), [(V1, name) for name in (*ONE_CAR, *BLIND)] + [(V0, "idm"), (V0, "rss")]
)
def test_a_named_controller_moves_towards_the_input_that_it_would_choose(env_id, name):
    env, usual = gym.make(env_id, control="rate", shield=None), gym.make(env_id).unwrapped
    driver, original = (get_controller(name, one.settings) for one in (env.unwrapped, usual))
    observation, info = env.reset(seed=0)
    for _ in range(40):
        wanted = usual.units.input(original(observation[: usual.observation_space.shape[0]]))
        expected = np.clip(wanted, info["input"] - 0.5, info["input"] + 0.5)
        observation, *_, info = env.step(driver(observation))
        assert info["status"] != cra_gym.Status.NORMAL or info["input"] == pytest.approx(expected, abs=1e-4)


def test_controllers_in_physical_units_drive_as_the_named_ones_do():
    def throttle(state):
        return 2.0

    throttle.physical = True
    named = record_episode("full_throttle", V1, control="rate")
    assert named.inputs[:5, 0].tolist() == [0.5, 1, 1.5, 2, 2]
    np.testing.assert_allclose(record_episode(throttle, V1, control="rate").inputs, named.inputs, atol=1e-4)
    env = copy.deepcopy(cra_gym.PhysicalUnits(gym.make(V1, control="rate")))
    env.reset(seed=0)
    np.testing.assert_allclose([env.step([2.0])[4]["input"] for _ in range(50)], named.inputs[:50], atol=1e-4)


def test_a_reckless_rate_has_no_violation():
    episodes = run_episodes(
        lambda seen: [1.0], V1, control="rate", attacker="worst_case", lead="brake", episodes=20
    )
    assert episodes.certified.all() and not episodes.violated.any() and episodes.interventions.all()


def test_a_function_may_say_what_its_actions_mean():
    def half(observation):
        return [0.5]

    unsaid = record_episode(half, V1, control="rate").inputs[:6, 0].tolist()
    half.control = "rate"
    assert record_episode(half, V1).inputs[:6, 0].tolist() == unsaid == [0.25, 0.5, 0.75, 1, 1.25, 1.5]
    with pytest.raises(ValueError, match="actions are rates"):
        record_episode(half, V1, control="input")
    with pytest.raises(ValueError, match="actions are rates"):
        cra_gym.RSSFilter(half)
    half.control = "input"
    assert record_episode(half, V1, control="rate").inputs[:4, 0].tolist() == [0.5, 1, 1, 1]


def test_feedforward_does_not_take_an_appended_input_for_the_leads_acceleration():
    cars = cra_gym.Highway(lag=0.5)
    observation = gym.make(V0, plant=cars, budget=1, control="rate").reset(seed=0)[0]
    with pytest.raises(ValueError, match="only the v1"):
        cra_gym.IDM(plant=cars, feedforward=0.3)(observation)


def test_bad_input():
    with pytest.raises(ValueError, match="control: unknown value 'jerk'; valid: 'input', 'rate'"):
        gym.make(V1, control="jerk")
    with pytest.raises(ValueError, match="keeps its own actions"):
        cra_gym.UnderAttack(gym.make("Pendulum-v1"), "gym_pendulum", np.array, control="rate")


@pytest.mark.parametrize("control", ["input", "rate"])
def test_units_are_light_to_copy_and_follow_a_copy_of_their_environment(control):
    env = cra_gym.PhysicalUnits(gym.make("CRA/HighwayACC-v1", control=control, attacker=None))
    env.reset(seed=0)
    assert len(pickle.dumps(env.units)) < 10_000
    twin = copy.deepcopy(env)
    twin.step([-0.5])
    assert (env.units.input([0.0]), twin.units.input([0.0])) == (0, -0.5 * (control == "rate"))


def test_the_units_of_an_idle_environment_say_that_they_do_not_know_the_last_input():
    with pytest.warns(UserWarning, match="has not been reset"):
        gym.make("CRA/HighwayACC-v1", control="rate").unwrapped.units.action([1.0])
