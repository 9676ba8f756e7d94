"""One epoch of the compiled step against SciPy's solver."""

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY, highway_flow, solve_epoch
from rollouts import run

from cra_gym import Highway, Plant

BARE = {"architecture": "none", "attacker": None, "shield": None}


@pytest.mark.parametrize(
    ("start", "action", "end"),
    [((25, 25, 40), 1, (24.6, 25.1828513, 39.9708558)), ((5.1, 0.2, 10), -1, (5, 0, 10.4979169))],
)
def test_known_epochs(start, action, end):
    env = gym.make(HIGHWAY, lead="brake", **BARE)
    env.reset(options={"state": start})
    assert env.step(np.float32([action]))[4]["state"] == pytest.approx(end, abs=6e-8)


def compare(env_id, starts, flow=None, **keywords):
    def agent(random, _, count, inputs):
        return random.uniform(-1, 1, (count, inputs))

    result = run(env_id, len(starts), 1, starts=starts, agent=agent, **BARE, **keywords)
    for i, start in enumerate(starts):
        state, least = solve_epoch(
            result["system"], start, result["input"][0, i], result["disturbance"][0, i], flow, 2001
        )
        assert result["state"][0, i] == pytest.approx(state, abs=1e-9)
        assert least - 1e-5 <= result["min_h"][0, i] <= least + 1e-9
    return result


def test_saturations_inside_an_epoch():
    random = np.random.default_rng(0)
    starts = np.c_[
        random.choice([5, 5.1, 20, 44.9, 45], 120),
        random.choice([0, 0.1, 0.3, 20.1, 90], 120),
        np.full(120, 30),
    ]
    result = compare(HIGHWAY, starts, highway_flow, lead="random")
    assert {0, 5, 45} <= set(result["state"][0, :, :2].ravel())


def test_a_lagging_car_stops_and_pulls_away_inside_an_epoch():
    random = np.random.default_rng(0)
    starts = np.c_[
        np.full(150, 9),
        random.choice([0, 0.0005, 0.02], 150),
        np.full(150, 30),
        random.uniform(-0.4, 0.4, 150),
    ]
    result = compare(HIGHWAY, starts, plant=Highway(lag=0.2), lead="constant")
    assert ((starts[:, 1] == 0) & (starts[:, 3] < 0) & (result["state"][0, :, 1] > 0)).any()


def test_a_dip_between_samples_is_a_violation():
    env = gym.make(HIGHWAY, lead="constant", **BARE)
    env.reset(options={"state": [20, 20.3, 2.005]})
    _, _, terminated, _, info = env.step(np.float32([-1]))
    assert (
        terminated
        and info["state"][2] > 2
        and info["min_h"] == pytest.approx(0.005 - 0.3**2 / 2 / 6.12, abs=1e-5)
    )


@pytest.mark.parametrize(
    "dynamics",
    [
        {"x": "y", "y": "-400*x - x**3 + u"},  # several swings in an epoch
        {"x": "-300*x + y*u", "y": "-y**3"},  # stiff
        {"x": "1 + 0*u", "y": "x**8"},  # a series with a long run of zeros from x = 0
    ],
)
def test_fast_stiff_and_sparse_plants(dynamics):
    plant = Plant(
        epoch=0.5,
        states={"x": (-2, 2), "y": (-40, 40)},
        inputs={"u": (-1, 1)},
        dynamics=dynamics,
        safe=["9 - x**2", "y + 99"],
    )
    compare("CRA/Plant-v0", np.array([[0, 0], [1, 0], [0.3, -2], [-1, 1.5]]), plant=plant)


def test_a_state_that_diverges_truncates_and_says_so():
    plant = Plant(
        epoch=1, states={"x": (-9, 9)}, inputs={"u": (-1, 1)}, dynamics={"x": "x**2 + u"}, safe=["x + 9"]
    )
    env = gym.make("CRA/Plant-v0", plant=plant, **BARE)
    env.reset(options={"state": [3]})
    observation, reward, terminated, truncated, info = env.step(np.float32([0]))
    assert truncated and not terminated and "diverged" in info["truncation_reason"]
    assert observation in env.observation_space and np.isfinite(reward)


def line(safe, limits, flow="u", **more):
    return Plant(
        epoch=0.1, states={"x": limits}, inputs={"u": (-1, 1)}, dynamics={"x": flow}, safe=safe, **more
    )


def test_resting_on_a_saturation_that_is_also_a_constraint_is_no_violation():
    plant = line(["x"], (0, 9), saturations={"x": "low"})
    result = run(
        "CRA/Plant-v0",
        50,
        9,
        starts=np.linspace(0, 0.7, 50)[:, None],
        agent=lambda *_: -np.ones((50, 1)),
        plant=plant,
        **BARE,
    )
    assert (result["state"][-1] == 0).all() and result["min_h"].min() == 0


def test_a_range_far_from_zero_loses_no_digits():
    near, far = (
        run(
            "CRA/Plant-v0",
            4,
            20,
            starts=[at + 0.25],
            plant=line([f"4 - (x - {at})**4"], (at - 2, at + 2), f"u - (x - {at})**3"),
            **BARE,
        )
        for at in (0, 10**5)
    )
    assert far["state"] - 10**5 == pytest.approx(near["state"], abs=1e-9) and far["min_h"] == pytest.approx(
        near["min_h"], abs=1e-9
    )


def test_the_watch_on_the_domain_does_not_loosen_with_its_size():
    env = gym.make("CRA/Plant-v0", plant=line(["x + 9"], (0, 1e12)), **BARE)
    env.reset(options={"state": [0.0999]})
    env.step([-1.0])
    assert not env.unwrapped.simulation.episodes["assumptions_held"][0]
