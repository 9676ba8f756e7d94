"""A user's own `Task`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import cra_gym
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.settings import Coupling, settle
from cra_gym.engine.simulation import Simulation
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


def test_a_task_in_numpy_gives_its_start_its_observation_and_its_reward():
    class Filling(Task):
        def __init__(self, core):
            super().__init__(core)
            self.added_features = 1

        def draw_starts(self, chosen):
            self.core.episodes["state"][chosen, 0] = 2.0

        def observe(self, chosen, compiled):
            return np.hstack([self.core.current_states[chosen] / 2, compiled], dtype=np.float32)

        def add_rewards(self, rewards):
            rewards += self.core.current_states[:, 0] * self.core.episodes["moved"]

    env = tank_with(Filling)
    assert env.reset(seed=0)[0][0] == 1 and env.observation_space.shape == (3,)
    observation, reward, *_ = env.step([1.0])
    assert (observation[0], reward) == pytest.approx((1.05, 2.1))


def test_rows_read_the_rows_that_their_coupling_names():
    """Three tanks watch the first: each one's `seen` is its level, and changes by its input."""
    plant = cra_gym.Plant(
        epoch=0.1,
        states={"level": (0, 10), "seen": (0, 10)},
        inputs={"u": (-1, 1)},
        disturbances={"w": (-1, 1)},
        dynamics={"level": "u", "seen": "w"},
        safe=["level"],
    )
    row = settle(plant, None, architecture="none", shield=None, attacker=None)
    row = replace(row, coupling=Coupling(states={1: 0}, inputs={0: 0}, sources=[0, 0, 0]))
    star = Simulation(replace(row, line=(row,) * 4), 5)
    star.reset(star.everyone, np.full((20, 2), 5.0))
    actions = np.random.default_rng(0).uniform(-1, 1, (20, 1))
    info = star.step(actions, False).info
    firsts, others = np.arange(20) // 4 * 4, np.arange(20) % 4 > 0
    np.testing.assert_allclose(info["state"][:, 0], 5 + 0.1 * actions[:, 0])
    assert (info["state"][:, 1] == info["state"][firsts, 0])[others].all()
    assert (info["disturbance"] == info["input"][firsts])[others].all()
    with pytest.raises(ValueError, match="must read an earlier one"):
        Simulation(replace(row, coupling=Coupling(sources=[1]), line=(row,) * 2))
