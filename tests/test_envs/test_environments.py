"""One suite of API, determinism and copying tests over every id."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from reference import HIGHWAY, HIGHWAY_V1
from rollouts import full_throttle, run

from cra_gym import IDM, CBFFilter, Status

CASES = [
    (HIGHWAY, {}),
    (HIGHWAY, {"architecture": "simplex", "shield": None, "attacker": "faults"}),
    (HIGHWAY, {"architecture": "bft++", "restoration": "replay", "shield": "rescale", "attacker": "ambush"}),
    ("CRA/StopAndGoACC-v0", {}),
    (HIGHWAY_V1, {}),
    (HIGHWAY_V1, {"architecture": "none", "shield": None}),
    ("CRA/StopAndGoACC-v1", {"architecture": "proactive_restart", "cost": "uncertified", "budget": 2}),
    (HIGHWAY_V1, {"sensors": "radar"}),
    ("CRA/PaperACC-v0", {}),
    ("CRA/Plant-v0", {"plant": "two_tanks"}),
]
every_id = pytest.mark.parametrize(("env_id", "keywords"), CASES)


def play(env, epochs, seed=0):
    random, results = np.random.default_rng(seed), []
    for _ in range(epochs):
        results.append(env.step(random.uniform(-1, 1, env.action_space.shape).astype(np.float32)))
        if any(results[-1][2:4]):
            results.append(env.reset())
    return results


@every_id
def test_both_checkers_pass_without_a_warning(env_id, keywords):
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings(
            "ignore", ".*v0 is out of date"
        )  # Gymnasium says so of any id with a later version
        check_env(gym.make(env_id, **keywords).unwrapped)
        sb3.check_env(gym.make(env_id, **keywords))


@every_id
def test_seeds_reproduce_and_the_spec_round_trips(env_id, keywords):
    first = gym.make(env_id, **keywords)
    second = gym.make(gym.envs.registration.EnvSpec.from_json(first.spec.to_json()))
    assert gym.make(first.spec).spec == first.spec
    assert data_equivalence(first.reset(seed=3), second.reset(seed=3), exact=True)
    results = play(first, 700)
    assert data_equivalence(results, play(second, 700), exact=True)
    assert all(result[0] in first.observation_space for result in results)
    second.reset(seed=4)
    assert not data_equivalence(results[:200], play(second, 200)[:200])


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_identically(env_id, keywords, clone):
    env = gym.make(env_id, **keywords)
    env.reset(seed=1)
    play(env, 17)
    twin = clone(env)
    assert data_equivalence(play(env, 700), play(twin, 700), exact=True)


@pytest.mark.parametrize(
    "bad", [[np.nan], np.float32([np.inf]), np.zeros(2), np.zeros((1, 1)), 0.5, "1", None, [1j], [[1], []]]
)
def test_a_bad_action_is_refused_and_changes_nothing(highway, bad):
    env, twin = gym.make(highway, attacker="worst_case"), gym.make(highway, attacker="worst_case")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action: expected"):
        env.unwrapped.step(bad)
    assert data_equivalence(play(env, 60), play(twin, 60), exact=True)


@pytest.mark.parametrize(
    ("action", "applied"), [(-7, -6), (-1, -6), (-0.5, -3), (0, 0), (0.5, 1), (1, 2), (1e30, 2)]
)
def test_actions_map_to_inputs_and_are_clipped(highway, action, applied):
    env = gym.make(highway, attacker=None, shield=None)
    env.reset(seed=0)
    assert env.step([action])[4]["input"][0] == applied


def test_the_types_in_info(highway):
    env = gym.make(highway, **{"numpy_info": False} if highway == HIGHWAY_V1 else {})
    env.reset(seed=0)
    _, reward, terminated, truncated, info = env.step(env.action_space.sample())
    kinds = {"status": Status, "min_h": float, "cost": float, "intervened": bool, "certified": bool}
    if highway == HIGHWAY_V1:
        kinds |= {"penalties": np.ndarray, "margin": float, "action": np.ndarray}
    assert {key: type(value) for key, value in info.items()} == kinds | dict.fromkeys(
        ["state", "input", "disturbance"], np.ndarray
    )
    assert (type(reward), type(terminated), type(truncated), info["state"].dtype) == (
        float,
        bool,
        bool,
        np.float64,
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"architecture": "bft"}, "'bft\\+\\+', 'proactive_restart'"),
        ({"attacker": "worst"}, "'worst_case'"),
        ({"lead": "breaks"}, "traffic, brake"),
        ({"shield": "projection"}, "'project', 'replace', 'rescale', 'smooth', None"),
        ({"timing": {"sc": 3}}, "corrupted, restart, normal"),
        ({"timing": {"normal": -1}}, "timing.normal"),
        ({"timing": {"restart": 1.5}}, "timing.restart"),
        ({"timing": {"corrupted": 10**9}}, "timing.corrupted"),
        ({"atacker": None}, "attacker"),
        ({"plant": {"weight": 3}}, "mass"),
        ({"plant": {"mass": 0}}, "mass"),
        ({"offline": 9}, "outside the range"),
        ({"replay": "as_is"}, "trace"),
        ({"cost": "dense"}, "'violation', 'uncertified'"),
        ({"violation_penalty": -1}, "violation_penalty"),
    ],
)
def test_a_mistyped_keyword_lists_the_valid_ones(highway, keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(highway, **keywords)


@pytest.mark.parametrize("state", [[1, 2], [20, np.nan, 30], "far"])
def test_a_bad_start_is_refused(highway, state):
    with pytest.raises(ValueError, match="v_l, v_f, D"):
        gym.make(highway).reset(options={"state": state})


@pytest.mark.parametrize(
    ("state", "certified"),
    [([25, 25, 40], True), ([25, 25, 10], False), ([3, 0, 40], False), ([9, -1, 40], False)],
)
def test_a_given_start_is_taken_as_it_is(highway, state, certified):
    info = gym.make(highway).reset(options={"state": state})[1]
    assert list(info["state"]) == state and info["certified"] == certified


@pytest.mark.parametrize("architecture", ["reactive_restart", "yolo", "bft++"])
def test_runs_pair_up_with_and_without_the_shield(highway, architecture):
    on, off = (
        run(highway, 64, 300, architecture=architecture, shield=shield) for shield in ("project", None)
    )
    alive = off["cost"] == 0
    attacked = alive & (on["status"] == Status.CORRUPTED)
    assert on["certified"].all() and (on["start"] == off["start"]).all() and attacked.sum() > 100
    assert all((on[key] == off[key])[alive].all() for key in ("status", "disturbance"))
    assert (on["state"] == off["state"])[alive, 0].all()
    assert (on["input"] == off["input"])[attacked].all() and (on["input"] != off["input"])[alive].any()


@pytest.mark.parametrize("architecture", ["reactive_restart", "yolo", "simplex"])
def test_the_observation_does_not_announce_an_intrusion(highway, architecture):
    quiet, attacked = (
        gym.make(highway, architecture=architecture, attacker=a) for a in (None, lambda view: 0.0)
    )
    for env in (quiet, attacked):
        env.reset(seed=0, options={"state": [25, 25, 90]})
    for _ in range(9):
        ours, theirs = quiet.step([0.0]), attacked.step([0.0])
        assert theirs[4]["status"] == Status.CORRUPTED and (ours[0] == theirs[0]).all()


def first_reward(state, action=0.0, **keywords):
    env = gym.make(HIGHWAY, attacker=None, lead="constant", **{"shield": None, **keywords})
    env.reset(options={"state": state})
    return env.step([action])[1]


def test_the_reward_prefers_close_smooth_following_up_to_the_set_speed():
    assert first_reward([20, 20, 18]) == 1 > first_reward([20, 20, 40]) > first_reward([20, 20, 90]) > 0
    assert first_reward([20, 20, 18], -0.5) == pytest.approx(0.5)
    assert first_reward([40, 30, 300]) > 0.99 > 0.2 > first_reward([40, 36, 20])
    shielded = [first_reward([20, 20, 5], 1.0, shield="project", intervention_penalty=p) for p in (0, 3)]
    assert shielded[0] - shielded[1] == pytest.approx(3)


@pytest.mark.parametrize("penalty", [0, 2])
def test_crashing_never_pays(penalty):
    crash = first_reward([5, 30, 2.1], intervention_penalty=penalty)
    envs = gym.make_vec(HIGHWAY, num_envs=50, intervention_penalty=penalty, lead="brake")
    envs.reset(seed=0)
    rewards = np.array([envs.step(np.ones((50, 1)))[1] for _ in range(600)])
    assert rewards.min() > -penalty and crash < np.cumsum(rewards[::-1], axis=0).min()


def test_traffic_cruises_waves_and_brakes_within_its_bounds(highway):
    result = run(highway, 100, 600, agent=full_throttle)
    lead, speeds = result["disturbance"][..., 0], result["state"][..., 0]
    assert 0.02 < np.mean(lead == -4) < 0.2 and np.mean(np.abs(lead) < 0.1) > 0.05 and lead.max() <= 4
    assert speeds.min() == 5 and 30 < speeds.max() <= 45


def test_a_python_lead_outside_its_bounds_clears_certified_for_good(highway):
    env = gym.make(highway, lead=lambda view: -4.5 if view.epoch == 3 else view.rng.uniform(-1, 1))
    env.reset(seed=0)
    infos = [env.step([0.0])[4] for _ in range(6)]
    assert [info["certified"] for info in infos] == [True] * 3 + [False] * 3 and infos[3][
        "disturbance"
    ] == -4.5
    assert env.reset(seed=0)[1]["certified"] and env.step([0.0])[4]["disturbance"] == infos[0]["disturbance"]


@pytest.mark.parametrize("controller", [IDM(), CBFFilter()])
def test_the_baselines_are_safe_until_they_are_attacked(highway, controller):
    def crashes(**keywords):
        envs = gym.make_vec(highway, num_envs=100, lead="brake", autoreset_mode="Disabled", **keywords)
        observations = envs.reset(seed=0)[0]
        for _ in range(600):
            observations, _, crashed, _, _ = envs.step(controller(observations))
        return crashed.sum()

    assert crashes(attacker=None, shield=None) == 0 == crashes(attacker="worst_case")
    assert crashes(attacker="worst_case", shield=None) > 30


def test_the_papers_plant_truncates_outside_x_and_says_why():
    env = gym.make("CRA/PaperACC-v0", architecture="none", shield=None, attacker=None)
    assert list(env.reset(seed=5)[1]["state"]) == [0, 0, 3]
    results = [env.step([1.0]) for _ in range(38)]
    assert [result[3] for result in results] == [False] * 37 + [True]
    assert "domain" in results[-1][4]["truncation_reason"] and np.sum(results[-1][4]["state"] ** 2) > 10


@pytest.mark.parametrize(
    "architecture", ["reactive_restart", "bft++", "yolo", "dual_redundant", "proactive_restart", "simplex"]
)
def test_the_papers_plant_is_safe_while_certified(architecture):
    result = run("CRA/PaperACC-v0", 40, 100, architecture=architecture, attacker="worst_case")
    assert result["certified"][0].all() and not result["certified"][-1].any()
    assert (result["min_h"][result["certified"]] >= 0).all()


def test_a_default_make_loads_nothing_heavy():
    program = (
        "import sys, gymnasium, cra_gym; assert 'numba' not in sys.modules;"
        "[gymnasium.make(f'CRA/{name}ACC-v0') for name in ('Highway', 'StopAndGo', 'Paper')];"
        "[gymnasium.make(f'CRA/{name}ACC-v1') for name in ('Highway', 'StopAndGo')];"
        "print({'torch', 'cvxpy', 'sympy', 'matplotlib', 'ray'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
        == "set()\n"
    )
