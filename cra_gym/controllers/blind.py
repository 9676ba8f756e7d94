"""Controllers that look at nothing, and so drive any plant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cra_gym.registry import Baseline
from cra_gym.typing import Controller


@dataclass(frozen=True)
class FullThrottle:
    inputs: int
    batched, control = True, "input"

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return np.ones((*np.shape(observation)[:-1], self.inputs), np.float32)


class Uniform:
    """A fresh action in each epoch."""

    control, each_car = "input", True

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.reset()

    def reset(self, seed: int = 0) -> None:
        self.rng = np.random.default_rng([seed, 1])  # not the environment's stream

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return (2 * self.rng.random((*np.shape(observation)[:-1], self.inputs)) - 1).astype(np.float32)


class BangBang(Uniform):
    """Each input at one of its limits, and flipped after ten epochs on average."""

    def reset(self, seed: int = 0) -> None:
        super().reset(seed)
        self.action = self.rng.choice(np.array([-1, 1], np.float32), self.inputs)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        self.action = np.where(self.rng.random(self.inputs) < 0.1, -self.action, self.action)
        return self.action


def _baseline(kind: Callable[[int], Controller]) -> Baseline:
    return Baseline(lambda settings: kind(len(settings.system.inputs)), before_folders=True)


BLIND = {
    "full_throttle": _baseline(FullThrottle),
    "bang_bang": _baseline(BangBang),
    "random": _baseline(Uniform),
}
