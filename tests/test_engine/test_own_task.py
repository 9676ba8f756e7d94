"""A user's own `Task`."""

import gymnasium as gym
import numpy as np
import pytest

import cra_gym
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.task import Task
from shields.jit.compiling import inlined


def tank_with(task):
    plant = cra_gym.Plant(
        epoch=0.1,
        states={"x": (0, 10)},
        inputs={"u": (-1, 1)},
        dynamics={"x": "u"},
        safe=["x"],
        reward=0,
        start={"x": 5},
    )
    plant.task = task
    return gym.make("CRA/Plant-v0", plant=plant, architecture="none", shield=None, attacker=None)


def earning(bonus):
    levels = np.array([0.0, bonus])

    @inlined
    def _level():
        return levels[1]

    @inlined
    def _earn(model, tables, episode, details):
        return _level()

    class Own(Task):
        steps = steps_with(earn=_earn)

    return Own


@pytest.mark.parametrize("bonus", [1.0, 7.0])
def test_tasks_from_one_factory_earn_what_each_closes_over(bonus):
    env = tank_with(earning(bonus))
    env.reset(seed=0)
    assert env.step([0.0])[1] == bonus
