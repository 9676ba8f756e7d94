"""Drive a batch of episodes with one controller."""

from typing import Any

import gymnasium
import numpy as np

from cra_gym.cars.replay import Replay
from cra_gym.envs.ids import KINDS
from cra_gym.evaluation.watching import Epoch, Watcher
from cra_gym.evaluation.wrapped import Wrapped, drive_wrapped
from cra_gym.runs.controllers import Controller
from cra_gym.runs.drivers import Drivers
from shields.exact.fields import choice


def make_batch(env_id: str, count: int | None, keywords: dict[str, Any]) -> Any:
    """With no count, a single environment, as wrappers need."""
    # By its name, Gymnasium would warn of a v0.
    spec = gymnasium.spec(choice(env_id, "environment id", KINDS))
    envs: Any = (
        gymnasium.make(spec, disable_env_checker=True, **keywords)
        if count is None
        else gymnasium.make_vec(spec, count, autoreset_mode="Disabled", **keywords).unwrapped
    )
    settings = envs.unwrapped.settings
    limited = settings.episode_epochs or isinstance(settings.disturbance, Replay)
    if keywords.get("max_episode_steps", 1) in (None, -1) and not limited:
        raise ValueError("max_episode_steps: an evaluation needs episodes that end; give a number of epochs")
    return envs


def drive(
    envs: Any,
    controller: Controller | Wrapped,
    seeds: range,
    options: dict[str, Any] | None,
    watcher: Watcher,
) -> None:
    """Reset the environments with `seeds`, and step them until each has ended its episode."""
    if isinstance(controller, Wrapped):
        return drive_wrapped(envs, controller, seeds.start, options, watcher)
    observations, _ = envs.reset(seed=seeds.start, options=options)
    simulation, running = envs.simulation, np.arange(len(seeds))
    watcher.begin(simulation)
    drivers = Drivers(controller, simulation)
    drivers.begin(running.tolist(), seeds)
    while len(running):
        observations, rewards, terminated, truncated, info = envs.step(drivers.act(observations, running))
        watcher.add(Epoch.of(simulation, running, rewards, info))
        ended = (terminated | truncated)[running]
        # A truncated episode would run on, and call users' leads and attackers past its end.
        simulation.episodes["terminated"][running[ended]] = True
        running = running[~ended]
