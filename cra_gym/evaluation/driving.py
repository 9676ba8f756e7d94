"""Drive a batch of episodes with one controller."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cra_gym.cars.leads import Replay
from cra_gym.envs.ids import KINDS
from cra_gym.runs.controllers import Controller
from cra_gym.runs.drivers import Drivers
from shields.exact.fields import choice


class Epoch(NamedTuple):
    running: np.ndarray  # the indices of the episodes that took this step; ignore the others' entries
    rewards: np.ndarray
    statuses: np.ndarray  # never UNSAFE: a violating epoch has the status that it ran in
    info: dict[str, Any]


def make_batch(env_id: str, count: int, keywords: dict[str, Any]) -> Any:
    spec = gymnasium.spec(
        choice(env_id, "environment id", KINDS)
    )  # by its name, Gymnasium would warn of a v0
    envs: Any = gymnasium.make_vec(spec, count, autoreset_mode="Disabled", **keywords).unwrapped
    limited = envs.settings.episode_epochs or isinstance(envs.settings.disturbance, Replay)
    if keywords.get("max_episode_steps", 1) in (None, -1) and not limited:
        raise ValueError("max_episode_steps: an evaluation needs episodes that end; give a number of epochs")
    return envs


def drive(envs: Any, controller: Controller, observations: np.ndarray, seeds: range) -> Iterator[Epoch]:
    """Step environments that were just reset with `seeds` until each has ended its episode."""
    simulation, running = envs.simulation, np.arange(len(seeds))
    drivers = Drivers(controller, len(seeds), simulation.inputs)
    drivers.begin(running.tolist(), seeds)
    while len(running):
        observations, rewards, terminated, truncated, info = envs.step(drivers.act(observations, running))
        yield Epoch(running, rewards, simulation.stage_statuses[simulation.episodes["stage_run"]], info)
        ended = (terminated | truncated)[running]
        # A truncated episode would run on, and call users' leads and attackers past its end.
        simulation.episodes["terminated"][running[ended]] = True
        running = running[~ended]
