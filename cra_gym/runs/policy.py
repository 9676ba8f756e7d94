"""A trained policy as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cra_gym.runs.arrays import load_arrays, save_arrays


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """Maps observations, one or a batch, to the actions of `model.predict(..., deterministic=True)`.

    The hidden units are ReLUs. PPO's output is clipped; SAC's and TD3's is `squashed` by tanh.
    """

    layers: tuple[np.ndarray, ...]  # each holds the weights, then the bias as its last row
    squashed: bool

    batched = True

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        values, width = np.asarray(observation, np.float32), len(self.layers[0]) - 1
        if values.shape[-1:] != (width,):
            raise ValueError(
                f"this policy was trained on observations of {width} numbers, not of shape {values.shape}"
            )
        for layer in self.layers[:-1]:
            values = np.maximum(values @ layer[:-1] + layer[-1], 0)
        values = values @ self.layers[-1][:-1] + self.layers[-1][-1]
        return np.tanh(values) if self.squashed else values.clip(-1, 1)

    def __repr__(self) -> str:
        return f"<Policy: {' x '.join(str(len(layer) - 1) for layer in self.layers)} x {self.actions}>"

    @property
    def actions(self) -> int:
        return self.layers[-1].shape[1]

    @staticmethod
    def of(model: Any) -> Policy:
        """A copy of the actor of a model from `build_model`."""
        policy, squashed = model.policy, hasattr(model, "actor")
        if squashed:
            parts = [getattr(policy.actor, name, None) for name in ("latent_pi", "mu")]
        else:
            parts = [policy.mlp_extractor.policy_net, policy.action_net]
        linear = [m for part in parts if part is not None for m in part.modules() if hasattr(m, "weight")]
        layers = (np.vstack([m.weight.detach().numpy().T, m.bias.detach().numpy()]) for m in linear)
        return Policy(tuple(np.ascontiguousarray(layer) for layer in layers), squashed)

    def save(self, path: Path) -> None:
        save_arrays(path, {"squashed": self.squashed} | {f"layer{i}": a for i, a in enumerate(self.layers)})

    @staticmethod
    def load(path: Path) -> Policy:
        arrays = load_arrays(path, "squashed", "layer0")
        layers = tuple(arrays.get(f"layer{i}", np.empty(0)) for i in range(len(arrays) - 1))
        matrices = all(a.ndim == 2 and a.dtype == np.float32 and np.isfinite(a).all() for a in layers)
        if not matrices or any(a.shape[1] + 1 != len(b) for a, b in zip(layers, layers[1:], strict=False)):
            raise ValueError(f"{path} is damaged: its arrays are not the finite layers of one network")
        return Policy(layers, bool(arrays["squashed"]))
