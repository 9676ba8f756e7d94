"""Runs with no shield neither invent a violation nor hide one. The expected values are worked out by hand."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from cra_gym import Plant

CASES = Path(__file__).parent.parent / "cases" / "simulator"


def infos(plant, start, action, epochs=1):
    plant = plant if isinstance(plant, Plant) else CASES / f"{plant}.toml"
    env = gym.make("CRA/Plant-v0", plant=plant, architecture="none", attacker=None, shield=None)
    env.reset(options={"state": start})
    result = [env.step(np.float32([action]))[4] for _ in range(epochs)]
    return result, env.unwrapped.simulation.episodes[0]["assumptions_held"]


def store(flow, low=0, epoch=0.1, **more):
    ranges = {"states": {"c": (low, low + 2)}, "inputs": {"u": (low, low + 1)}}
    return Plant(epoch=epoch, dynamics={"c": flow}, safe=[f"{low} <= c <= {low + 1.5}"], **ranges, **more)


def test_a_decay_to_a_limit_of_zero_keeps_its_sign_and_its_digits():
    steps, held = infos("decay", [0.5], -1, 600)
    levels = np.array([info["state"][0] for info in steps])
    assert held and levels.min() == 0 == min(info["min_h"] for info in steps)
    assert levels[:40] == pytest.approx(0.5 * np.exp(-3.0 * np.arange(1, 41)), rel=0.05, abs=0)


@pytest.mark.parametrize("low", [0, 0.3, -7.1, 1000.1])
@pytest.mark.parametrize("flow", ["30*(u - c)", "700*(u - c)", "3*(u - c) - 9*(c - {low})**3"])
def test_no_decay_to_any_limit_is_a_violation(flow, low):
    steps, held = infos(store(flow.format(low=f"({low})"), low), [low + 0.5], -1, 400)
    assert held and 0 <= min(info["min_h"] for info in steps) < 1e-12


@pytest.mark.parametrize("least", [0.3, 0.7, 1.1, 2.3])
def test_nor_is_a_level_of_rest_that_rounding_shifts(least):
    ranges = {"states": {"a": (0, 2), "b": (0, 2)}, "inputs": {"u": (least, 3)}}
    flows = {"a": f"7*(u - {least} - a)", "b": "3*(a - b)"}
    steps, held = infos(Plant(epoch=0.1, dynamics=flows, safe=["a", "b"], **ranges), [1, 1], -1, 300)
    assert held and min(info["min_h"] for info in steps) >= 0


def test_a_wide_domain_does_not_widen_what_counts_as_rest():
    plant = Plant(
        epoch=0.1, states={"x": (-100, 100)}, inputs={"u": (-1, 1)}, dynamics={"x": "u"}, safe=["x^8 <= 1"]
    )
    assert infos(plant, [1.001], 0)[0][0]["min_h"] == pytest.approx(1 - 1.001**8)


def test_a_decay_to_just_past_the_limit_is_one():
    assert infos(store("30*(u - c) - 3e-10"), [0.5], -1, 30)[0][-1]["min_h"] < 0


@pytest.mark.parametrize("epoch", [0.1, 0.3, 1, 7])
def test_a_map_is_evaluated_as_written(epoch):
    assert infos("copy", [0.3], -1)[0][0]["state"][0] == 0
    (info,), _ = infos(store("c*c/2 + u/4", epoch=epoch, discrete=True), [0.3], 1)
    assert info["state"][0] == 0.3 * 0.3 / 2 + 0.25 and info["cost"] == 0


def test_a_root_that_leaves_zero_and_comes_back():
    (info,), _ = infos("out_and_back", [0, 9, 0], -0.9)
    assert info["state"][2] == pytest.approx(0.27, rel=1e-6) and info["cost"] == 1


def test_so_does_one_whose_argument_has_no_early_terms():
    ranges = {"states": {"x": (-2, 2), "v": (-20, 20), "y": (-1, 1)}, "inputs": {"u": (-180, 180)}}
    plant = Plant(epoch=0.1, dynamics={"x": "v", "v": "u", "y": "sqrt(x^8)"}, safe=["y <= 1"], **ranges)
    assert infos(plant, [0, 9, 0], -1)[0][0]["state"][2] == pytest.approx(0.9**4 * 0.1 / 630, rel=1e-7)


@pytest.mark.parametrize("start", [-2.578125, *np.linspace(-4.9, -0.1, 9)])
def test_two_dips_in_a_row(start):
    assert infos("two_dips", [start], 1)[0][0]["min_h"] == pytest.approx(-(0.00045**2), rel=1e-5)
