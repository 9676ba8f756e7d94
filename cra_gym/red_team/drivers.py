"""The fixed controller at the wheel of each episode of a batch."""

from typing import Any

import numpy as np

from cra_gym.evaluation.driving import checked_action, checked_actions, fresh_copy


class Drivers:
    """Calls a controller as an evaluation does: one with `reset` gets a fresh copy for each episode."""

    def __init__(self, controller: Any, count: int, inputs: int) -> None:
        self.controller, self.inputs, self.copies = controller, inputs, [controller] * count
        self.stateful = callable(getattr(controller, "reset", None))

    def begin(self, chosen: list[int], seeds: list[int]) -> None:
        for index, seed in zip(chosen, seeds, strict=True) if self.stateful else ():
            self.copies[index] = fresh_copy(self.controller, seed)

    def act(self, observations: np.ndarray, running: np.ndarray) -> np.ndarray:
        actions = np.zeros((len(observations), self.inputs))
        if getattr(self.controller, "batched", False) and not self.stateful and len(running):
            actions[running] = checked_actions(self.controller, observations[running], self.inputs)
        else:
            for index in running.tolist():
                actions[index] = checked_action(self.copies[index], observations[index], self.inputs)
        return actions
