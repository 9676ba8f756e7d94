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
from cra_gym.engine.simulation import Simulation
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


class CarDrivers:
    """One controller for each of the agents' cars, behind the interface of `Drivers` for whole lines."""

    def __init__(self, controller: Controller, rows: Simulation) -> None:
        self.rows, self.drivers = rows, Drivers(controller, rows)
        self.agents = rows.agents.reshape(rows.count // rows.line_length, -1)

    def begin(self, chosen: Iterable[int], seeds: Iterable[int]) -> None:
        rows = self.agents[list(chosen)].ravel()
        self.drivers.begin(rows.tolist(), (self.rows.episodes["key"][rows] % 2**32).tolist())

    def act(self, observations: np.ndarray, running: np.ndarray) -> np.ndarray:
        seen = np.zeros((self.rows.count, observations.shape[-1]), observations.dtype)
        seen[self.agents] = observations
        return self.drivers.act(seen, self.agents[running].ravel())[self.agents]


def drivers_for(controller: Controller, simulation: Simulation) -> Drivers | CarDrivers:
    """In a platoon, a plain function drives the whole line, as does a model that was trained to."""
    if isinstance(controller, Predictor):
        each_car = (
            len(getattr(getattr(controller.model, "observation_space", None), "shape", None) or ()) == 1
        )
    else:
        each_car = any(getattr(controller, name, False) for name in ("batched", "physical", "each_car"))
    return (
        CarDrivers(controller, simulation.rows)
        if simulation.line_length and each_car
        else Drivers(controller, simulation)
    )
