"""A trained policy as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cra_gym.envs.origin import Origin
from cra_gym.runs.arrays import load_arrays, save_arrays
from cra_gym.typing import Control

# By torch's names.
ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ReLU": lambda x: np.maximum(x, 0),
    "Tanh": np.tanh,
    "LeakyReLU": lambda x: np.maximum(x, x / 100),
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "SiLU": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """Maps observations, one or a batch, to the actions of `model.predict(..., deterministic=True)`.

    PPO's output is clipped; SAC's and TD3's is `squashed` by tanh.
    """

    layers: tuple[np.ndarray, ...]  # each holds the weights, then the bias as its last row
    squashed: bool
    activation: str = "ReLU"
    origin: Origin | None = None  # a file of arrays does not hold it

    batched = True

    @property
    def control(self) -> Control | None:
        return self.origin.control if self.origin else None

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        values, width = np.asarray(observation, np.float32), len(self.layers[0]) - 1
        if values.shape[-1:] != (width,):
            raise ValueError(
                f"this policy was trained on observations of {width} numbers, not of shape {values.shape}"
                + (f"; {self.origin.advice_on_width()}" if self.origin else "")
            )
        for layer in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ layer[:-1] + layer[-1])
        values = values @ self.layers[-1][:-1] + self.layers[-1][-1]
        return np.tanh(values) if self.squashed else values.clip(-1, 1)

    def __repr__(self) -> str:
        return f"<Policy: {' x '.join(str(len(layer) - 1) for layer in self.layers)} x {self.actions}>"

    @property
    def actions(self) -> int:
        return self.layers[-1].shape[1]

    def save(self, path: Path) -> None:
        layers = {f"layer{i}": layer for i, layer in enumerate(self.layers)}
        save_arrays(path, {"squashed": self.squashed, "activation": self.activation, **layers})

    @staticmethod
    def load(path: Path, origin: Origin | None = None) -> Policy:
        arrays = load_arrays(path, "squashed")
        if "needs_torch" in arrays:
            raise ValueError(
                f"{path} holds no policy, since this run's network is not a plain perceptron from a vector to "
                "actions in [-1, 1]; get its model with cra_gym.training.load_model"
            )
        activation = str(arrays.pop("activation", "ReLU"))
        layers = tuple(arrays.get(f"layer{i}", np.empty(0)) for i in range(max(1, len(arrays) - 1)))
        matrices = all(a.ndim == 2 and a.dtype == np.float32 and np.isfinite(a).all() for a in layers)
        if not matrices or any(a.shape[1] + 1 != len(b) for a, b in zip(layers, layers[1:], strict=False)):
            raise ValueError(f"{path} is damaged: its arrays are not the finite layers of one network")
        if activation not in ACTIVATIONS:
            raise ValueError(f"{path} is damaged: {activation[:40]!r} is no known activation")
        return Policy(layers, bool(arrays["squashed"]), activation, origin)
