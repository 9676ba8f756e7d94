"""Controllers that choose an input, in an environment whose actions are rates."""

from collections.abc import Callable

import numpy as np

from cra_gym.engine.settings import CONTROLS, Settings
from cra_gym.engine.units import level_of, rate_for, unscaled
from cra_gym.envs.origin import Origin
from cra_gym.typing import Control, Controller
from shields.numeric import limits
from shields.validation import choice


def control_of(controller: object) -> Control | None:
    """What its actions mean, if it says so."""
    control = getattr(controller, "control", None)
    return choice(control, "the controller's control", CONTROLS) if isinstance(control, str) else None


def usual_control(controller: object, of_the_id: Control = "input") -> Control:
    """Under which it runs, unless the user says otherwise."""
    origin = getattr(controller, "origin", None)
    return control_of(controller) or (origin.control if isinstance(origin, Origin) else of_the_id)


def under_control(controller: Controller, settings: Settings) -> Controller:
    """The controller, with actions that mean what the environment's do."""
    if getattr(controller, "physical", False) or control_of(controller) in (None, settings.control):
        return controller
    if settings.control == "input":
        raise ValueError(
            "control: this controller's actions are rates, but the environment's are inputs; "
            "pass control='rate' (--control rate), or leave control out of an evaluation"
        )
    return RateLimited(controller, settings)


class RateLimited:
    """Moves the input towards the one that `controller` asks for, as fast as a rate can."""

    control = "rate"

    def __init__(self, controller: Controller, settings: Settings) -> None:
        self.controller, self.batched = controller, getattr(controller, "batched", False)
        self.each_car = getattr(controller, "each_car", False)
        self.low, self.high = limits(settings.system.inputs)
        self.observed = settings.task.observed_input if settings.task else None
        # The entries past the appended ones.
        self.after = len(settings.task.last_features) if settings.task else 0

    @property
    def reset(self) -> Callable[..., None]:
        """The controller's, so that one that keeps state is copied for each episode."""
        return self.controller.reset  # type: ignore[attr-defined]

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        seen = np.asarray(observation)
        if self.observed:
            last = seen[..., [self.observed[0]]].astype(np.float64) * self.observed[1]
        else:
            appended = np.arange(-len(self.low), 0) - self.after
            last, seen = unscaled(seen[..., appended], self.low, self.high), np.delete(seen, appended, -1)
        action = np.reshape(np.asarray(self.controller(seen), np.float64), last.shape)
        return rate_for(level_of(action, self.low, self.high), last, self.low, self.high).astype(np.float32)
