"""Asking a controller for the action of each episode of a batch."""

import copy
import inspect
from collections.abc import Iterable

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from cra_gym.controllers.loading import Predictor
from cra_gym.controllers.rates import under_control
from cra_gym.engine.arrays import finite_array, finite_vector
from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.units import Units
from cra_gym.typing import Controller


class Drivers:
    """A controller with `reset` gets a fresh copy for each episode. A `physical` one maps readings to inputs."""

    def __init__(self, controller: Controller, core: BatchRecords) -> None:
        if isinstance(controller, Predictor):
            controller.expect_actions(Box(-1.0, 1.0, (core.inputs,), np.float32))
        controller = under_control(controller, core.settings)
        self.controller, self.core, self.inputs = controller, core, core.inputs
        self.copies, self.stateful = [controller] * core.count, callable(getattr(controller, "reset", None))
        self.units = Units(core) if getattr(controller, "physical", False) else None

    def begin(self, chosen: Iterable[int], seeds: Iterable[int]) -> None:
        for index, seed in zip(chosen, seeds, strict=True) if self.stateful else ():
            self.copies[index] = fresh_copy(self.controller, seed)

    def begin_rows(self, rows: np.ndarray) -> None:
        """Each with a seed from its episode's key."""
        self.begin(rows.tolist(), (self.core.episodes["key"][rows] % 2**32).tolist())

    def act(self, observations: np.ndarray, running: np.ndarray) -> np.ndarray:
        if self.units is None:
            return self._answers(observations, running)
        return self.units.action(self._answers(self.core.current_readings, running))

    def _answers(self, observations: np.ndarray, running: np.ndarray) -> np.ndarray:
        actions = np.zeros((len(observations), self.inputs))
        if not getattr(self.controller, "batched", False):
            for i in running.tolist():
                answer = ask(self.copies[i], observations[i])
                answer = (
                    np.ravel(answer)
                    if self.core.line_length and np.shape(answer) == (self.inputs, 1)
                    else answer
                )
                actions[i] = finite_vector(answer, "the controller's action", self.inputs)
        elif len(running):
            for group in running[:, None] if self.stateful else [running]:
                shapes = [(len(group), self.inputs), *([(len(group),)] if self.inputs == 1 else [])]
                answer = ask(self.copies[group[0]], observations[group])
                checked = finite_array(answer, "the batched controller's actions", *shapes)
                actions[group] = checked.reshape(shapes[0])
        return actions


def fresh_copy(controller: Controller, seed: int) -> Controller:
    if not callable(getattr(controller, "reset", None)):
        return controller
    try:
        own = copy.deepcopy(controller)
    except TypeError as error:
        raise ValueError(
            f"controller: it has reset(), so each episode needs a copy, but copying failed: {error}"
        ) from error
    reset = own.reset  # type: ignore[attr-defined]
    reset(**({"seed": seed} if "seed" in inspect.signature(reset).parameters else {}))
    return own


def ask(controller: Controller, observation: np.ndarray) -> ArrayLike:
    try:
        return controller(observation)
    except Exception as error:  # the user's code, or a model for another plant
        raise ValueError(
            f"the controller failed on an observation of shape {np.shape(observation)}: "
            f"{type(error).__name__}: {error}"
        ) from error


def drives_each_row(controller: Controller) -> bool:
    """Otherwise it drives a whole line, as a plain function does, or a model that was trained to."""
    if isinstance(controller, Predictor):
        return len(getattr(getattr(controller.model, "observation_space", None), "shape", None) or ()) == 1
    return any(getattr(controller, name, False) for name in ("batched", "physical", "each_car"))
