"""From physical units to the agent's and back."""

import warnings
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT, RATE_EPOCHS
from cra_gym.engine.kernel.records import EPISODE
from cra_gym.plants import Plant
from shields.numeric import evaluate, limits


def _rest(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    return np.where(np.less(low, 0) & np.greater(high, 0), 0, np.add(low, high) / 2)


def unscaled(share: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From the scale on which an input's limits are -1 and 1."""
    rest = _rest(low, high)
    return rest + share * np.where(share > 0, high - rest, rest - low)


def level_of(action: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """As `agent.read_action` under control="input", for arrays."""
    return unscaled(action.clip(-1, 1), low, high).clip(low, high)


def action_for(level: np.ndarray, low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
    """As `agent.action_of` under control="input", for arrays."""
    rest = _rest(low, high)
    return np.clip((level - rest) / np.where(level > rest, high - rest, rest - low), -1, 1)


def rate_for(level: np.ndarray, last: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The same under control="rate"."""
    return np.clip((level.clip(low, high) - last) * RATE_EPOCHS / (high - low), -1, 1)


def affine_observation(plant: Plant) -> np.ndarray | None:
    """The matrix from the state to the plant's features, with their offsets as its last row, if there is one."""
    features = plant.observation
    if not (isinstance(features, tuple) and all(feature.degree <= 1 for feature in features)):
        return None
    terms = [*((name,) for name in plant.system.states), ()]
    return np.array([[float(feature.terms.get(term, 0)) for feature in features] for term in terms])


class Units:
    """Converts between physical units and the agent's. It is `env.unwrapped.units`.

    Each method takes one vector, or a batch along the leading axes. The attributes `states` and `inputs` name the
    entries of those vectors.

    Args:
        core: The running episodes, whose last inputs are where rates start from.
    """

    def __init__(self, core: BatchRecords) -> None:
        self._plant, self._by_rate = core.settings.plant, core.settings.control == "rate"
        self._limits = limits(self._plant.system.inputs)
        # A controller that keeps this object is copied for each episode, so it holds no more than it must.
        self._episode_bytes = core.episode_bytes if self._by_rate else core.episode_bytes[:0].copy()
        self.states, self.inputs = tuple(self._plant.system.states), tuple(self._plant.system.inputs)

    def input(self, action: ArrayLike, last: ArrayLike | None = None) -> np.ndarray:
        """The physical input that an action asks for.

        Args:
            action: A number in [-1, 1] for each input.
            last: Under `control="rate"`, the input applied before. By default it is the environment's own.
        """
        actions, (low, high) = _rows(action, "action", len(self.inputs)), self._limits
        if self._by_rate:
            return (self._last(last) + actions.clip(-1, 1) * (high - low) / RATE_EPOCHS).clip(low, high)
        return level_of(actions, low, high)

    def action(self, input: ArrayLike, last: ArrayLike | None = None) -> np.ndarray:
        """The action that asks for a physical input, or for the nearest one that can be asked for.

        Args:
            input: A number for each input, in its own unit.
            last: Under `control="rate"`, the input applied before. By default it is the environment's own.
        """
        levels = _rows(input, "input", len(self.inputs))
        if self._by_rate:
            return rate_for(levels, self._last(last), *self._limits)
        return action_for(levels, *self._limits)

    def _last(self, given: ArrayLike | None) -> np.ndarray:
        if given is not None:
            return _rows(given, "last", len(self.inputs))
        episodes = self._episode_bytes.view(EPISODE)
        if not episodes["key"][0]:
            warnings.warn(
                "units: a rate starts from the last input of their own environment, which has not been reset. For "
                "another environment, pass last=, or give the controller the attribute physical = True.",
                stacklevel=3,
            )
        applied = episodes["command"][:, : len(self.inputs)]
        return applied[0] if len(applied) == 1 else applied

    def observation(self, state: ArrayLike) -> np.ndarray:
        """The entries of an observation that depend on the state alone. They come first, before the timers.

        Args:
            state: A number for each state, in its own unit.
        """
        states, features = _rows(state, "state", len(self.states)), self._plant.observation
        if callable(features):
            seen = np.apply_along_axis(lambda x: np.ravel(features(x)), -1, states)
        else:
            seen = np.stack([evaluate(feature, self.states, states) for feature in features], axis=-1)
        return seen.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)

    def state(self, observation: ArrayLike) -> np.ndarray:
        """The reading behind an observation, to float32's precision and as far as that was not clipped.

        Args:
            observation: An observation of this environment. The plant's entries in it must be affine in the state.
        """
        used, offsets, inverse = self._inverse
        seen = np.asarray(observation, np.float64)
        if seen.ndim == 0 or seen.shape[-1] <= used[-1]:
            raise ValueError(
                f"observation: expected {used[-1] + 1} numbers or more, got the shape {seen.shape}"
            )
        return (seen[..., used] - offsets) @ inverse

    @cached_property
    def _inverse(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Of the first features that tell the state, so that a later one's clipping does no harm."""
        matrix, used = affine_observation(self._plant), list[int]()
        if matrix is not None:
            balanced = matrix[:-1] / np.abs(matrix[:-1]).max(1, keepdims=True, initial=1e-300)
            for feature in range(matrix.shape[1]):
                if np.linalg.matrix_rank(balanced[:, [*used, feature]]) > len(used):
                    used.append(feature)
        if matrix is None or len(used) < len(self.states):
            raise ValueError(
                "this plant's observation is not affine in all its states; use cra_gym.PhysicalUnits, or info['state']"
            )
        return used, matrix[-1, used], np.linalg.inv(matrix[:-1, used])


def _rows(values: ArrayLike, name: str, width: int) -> np.ndarray:
    array = np.atleast_1d(np.asarray(values, np.float64))
    if array.shape[-1] != width:
        raise ValueError(f"{name}: expected a last axis of length {width}, got the shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}: expected finite numbers, got NaN or an infinite one")
    return array
