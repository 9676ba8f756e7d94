"""Drive a batch of episodes with one controller."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cra_gym.architectures import Status
from cra_gym.evaluation.named import Controller
from cra_gym.hooks import finite_array
from cra_gym.leads import Replay
from cra_gym.settings import KINDS
from shields.exact.fields import choice


class Epoch(NamedTuple):
    running: np.ndarray  # the indices of the episodes that took this step; ignore the others' entries
    rewards: np.ndarray
    statuses: np.ndarray  # never UNSAFE: a violating epoch has the status that it ran in
    info: dict[str, Any]


def make_batch(env_id: str, count: int, keywords: dict[str, Any]) -> Any:
    envs: Any = gymnasium.make_vec(
        choice(env_id, "environment id", KINDS), count, autoreset_mode="Disabled", **keywords
    ).unwrapped
    limited = envs.settings.episode_epochs or isinstance(envs.settings.disturbance, Replay)
    if keywords.get("max_episode_steps", 1) in (None, -1) and not limited:
        raise ValueError("max_episode_steps: an evaluation needs episodes that end; give a number of epochs")
    return envs


def fresh_copy(controller: Any, seed: int) -> Controller:
    try:
        own = copy.deepcopy(controller)
    except TypeError as error:
        raise ValueError(
            f"controller: it has reset(), so each episode needs a copy, but copying failed: {error}"
        ) from error
    own.reset(**({"seed": seed} if "seed" in inspect.signature(own.reset).parameters else {}))
    return own


def _ask(controller: Controller, observation: np.ndarray) -> Any:
    try:
        return controller(observation)
    except Exception as error:  # the user's code, or a model for another plant
        raise ValueError(
            f"the controller failed on an observation of shape {observation.shape}: "
            f"{type(error).__name__}: {error}"
        ) from error


def checked_action(controller: Controller, observation: np.ndarray, inputs: int) -> np.ndarray:
    if getattr(controller, "batched", False):
        return checked_actions(controller, observation[None], inputs)[0]
    shapes: list[tuple[int, ...]] = [(inputs,), ()] if inputs == 1 else [(inputs,)]
    return finite_array(_ask(controller, observation), "the controller's action", *shapes)


def checked_actions(controller: Controller, observations: np.ndarray, inputs: int) -> np.ndarray:
    count = len(observations)
    shapes: list[tuple[int, ...]] = [(count, 1), (count,)] if inputs == 1 else [(count, inputs)]
    actions = finite_array(_ask(controller, observations), "the batched controller's actions", *shapes)
    return actions.reshape(count, inputs)


def drive(envs: Any, controller: Controller, observations: np.ndarray, seeds: range) -> Iterator[Epoch]:
    """Step environments that were just reset with `seeds` until each has ended its episode."""
    simulation, running = envs.simulation, np.arange(len(seeds))
    stateful = callable(getattr(controller, "reset", None))
    controllers = [fresh_copy(controller, seed) if stateful else controller for seed in seeds]
    actions = np.zeros((len(seeds), simulation.inputs))
    while len(running):
        if getattr(controller, "batched", False) and not stateful:
            actions[running] = checked_actions(controller, observations[running], simulation.inputs)
        else:
            for index in running.tolist():
                actions[index] = checked_action(controllers[index], observations[index], simulation.inputs)
        observations, rewards, terminated, truncated, info = envs.step(actions)
        statuses = info["status"].copy()
        for index in running[statuses[running] == Status.UNSAFE].tolist():
            statuses[index] = simulation.stage_status(int(simulation.episodes["stage"][index]))
        yield Epoch(running, rewards, statuses, info)
        ended = (terminated | truncated)[running]
        # A truncated episode would run on, and call users' leads and attackers past its end.
        simulation.episodes["terminated"][running[ended]] = True
        running = running[~ended]
