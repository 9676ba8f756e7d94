"""Controllers by import path, and from models and their files."""

import copy
import importlib
import importlib.util
import inspect
import json
import os
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium.spaces import Box, Space

from cra_gym import registry
from cra_gym.controllers.model_memory import ModelMemory, memory_of
from cra_gym.envs.origin import Origin, origin_in
from cra_gym.extras import require_extra
from cra_gym.typing import Control, Controller, ControllerLike, FilePath, TrainedModel

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize


@dataclass
class Predictor:
    """A Stable-Baselines3 model, run deterministically, behind the VecNormalize that it has."""

    model: TrainedModel
    statistics: "VecNormalize | None" = None
    memory: ModelMemory = ModelMemory()
    batched = True

    @property
    def origin(self) -> Origin | None:
        return self.memory.origin

    @property
    def control(self) -> Control | None:
        """None if it is in doubt. Its actions then mean what the environment's do."""
        return self.origin.control if self.origin and self.memory.sure else None

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return self.predict(observation)[0]

    def expect_actions(self, wanted: Space[Any]) -> None:
        """Other limits are only doubtful, since actions are clipped. Another kind or size of action is wrong."""
        space = getattr(self.model, "action_space", None)
        if isinstance(space, Box) and isinstance(wanted, Box) and space.low.size == wanted.low.size:
            if not np.array_equal(np.ravel([space.low, space.high]), np.ravel([wanted.low, wanted.high])):
                warnings.warn(
                    f"the model acts in {space}, unlike this environment; is a wrapper missing?", stacklevel=2
                )
        elif isinstance(space, Space) and space != wanted:
            raise ValueError(
                f"the model acts in {space}, but this environment in {wanted}; "
                "if it was trained inside wrappers, give them as `wrappers`"
            )

    def expect_no_wrappers(self, observed: Space[Any]) -> None:
        """Observations of another shape are refused when they come."""
        space = getattr(self.model, "observation_space", None)
        rescaled = isinstance(space, Box) and space.shape == observed.shape and space != observed
        if self.memory.wrapped or (rescaled and origin_in(space) is None):
            warnings.warn(
                "the model seems to have been trained inside wrappers that change its observations or actions; "
                "give them as `wrappers`",
                stacklevel=2,
            )

    def expect_raw_observations(self) -> None:
        # An on-policy model keeps this only under VecNormalize. An off-policy one leaves no such sign.
        kept = getattr(self.model, "_last_original_obs", None)
        if self.statistics is None and kept is not None and hasattr(self.model, "rollout_buffer"):
            warnings.warn(
                "the model was trained under VecNormalize, whose statistics are missing; "
                "give their file in `wrappers`, or with --vec-normalize",
                stacklevel=2,
            )

    def predict(self, observation: np.ndarray, **memory: Any) -> tuple[np.ndarray, object]:
        shape = getattr(getattr(self.model, "observation_space", None), "shape", None)
        if shape and shape != np.shape(observation)[-len(shape) :]:
            home = self.origin or Origin("the plant and version (v0 or v1)")
            raise ValueError(
                f"the model takes observations of shape {shape}, but this environment gives "
                f"{np.shape(observation)[-1:]}; {home.advice_on_width()}"
            )
        seen = observation if self.statistics is None else self.statistics.normalize_obs(observation)
        return self.model.predict(cast(np.ndarray, seen), deterministic=True, **memory)


@dataclass
class Recurrent(Predictor):
    """It carries the model's hidden state from one call to the next, until `reset`."""

    state: object = None

    def reset(self) -> None:
        self.state = None

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        action, self.state = self.predict(observation, state=self.state)
        return action

    def __deepcopy__(self, memo: object) -> "Recurrent":
        return replace(self)  # episodes can share the model


def _predictor(model: TrainedModel) -> Predictor:
    statistics = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    return (Recurrent if _has_memory(model) else Predictor)(model, statistics, memory_of(model))


def _has_memory(model: TrainedModel) -> bool:
    if "state" not in inspect.signature(model.predict).parameters:
        return False
    space = copy.deepcopy(getattr(model, "observation_space", None))  # so that its own draws stay as they are
    return space is None or model.predict(space.sample(), deterministic=True)[1] is not None


_ALGORITHMS = ("SAC", "TD3", "RecurrentPPO", "TQC", "CrossQ", "ARS")
_LIBRARIES = {
    "sb3_contrib": "sb3-contrib",
    "sbx": "sbx-rl",
}  # that save as Stable-Baselines3 does, and their packages


def users_controller(name: ControllerLike) -> Controller:
    """The callable for "package.module:attribute", a model or its .zip."""
    if hasattr(name, "predict") and not isinstance(name, Predictor):
        return _predictor(cast(TrainedModel, name))
    if isinstance(name, type):
        raise ValueError(f"controller: {name.__name__} is a class; pass an instance, as in {name.__name__}()")
    if callable(name):
        return name
    if isinstance(name, str | os.PathLike) and os.path.isfile(name):
        return _predictor(_load_model(name))
    if isinstance(name, str | os.PathLike) and os.path.isfile(zipped := f"{os.fspath(name)}.zip"):
        return _predictor(_load_model(zipped))  # `model.save` adds the suffix by itself
    if isinstance(name, str) and re.fullmatch(r"\w[\w.]*:\w[\w.]*", name):
        return users_controller(_imported(name))
    raise ValueError(
        f"controller: {str(name)[:200]!r} is no callable, model, run folder, .zip file, "
        f"'package.module:attribute' or known name; valid: {', '.join(registry.baselines())}"
    )


def _imported(name: str) -> ControllerLike:
    module, attribute = name.split(":")
    try:
        found: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
        found = found() if isinstance(found, type) else found
    except Exception as error:  # importing runs the user's code
        raise ValueError(f"controller: cannot load {name}: {error}") from error
    if not (callable(found) or hasattr(found, "predict")):
        raise ValueError(f"controller: {name} is a {type(found).__name__}, not a callable or a model")
    return found


def _load_model(path: FilePath) -> TrainedModel:
    try:
        with zipfile.ZipFile(path) as archive:
            policy = json.loads(archive.read("data"))["policy_class"]["__module__"].split(".")
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise ValueError(
            f"controller: {path} is not a model saved by Stable-Baselines3; for a run of cra-gym, give its folder"
        ) from None
    require_extra("stable_baselines3", "train")
    library = policy[0] if policy[0] in _LIBRARIES else "stable_baselines3"
    if importlib.util.find_spec(library) is None:
        raise ImportError(
            f"controller: {path} needs {_LIBRARIES[library]}; run pip install {_LIBRARIES[library]}"
        )
    # The policy's module is named after the algorithm, as "sac" or "recurrent".
    name = next((name for name in _ALGORITHMS if name.removesuffix("PPO").lower() in policy), "PPO")
    home = "stable_baselines3" if (name, library) == ("PPO", "sb3_contrib") else library
    algorithm = getattr(importlib.import_module(home), name)
    try:
        return algorithm.load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise ValueError(
            f"controller: cannot load {path} as {home}.{name} ({type(error).__name__}: {error}). If another class "
            "saved it, load it with that, and pass the model itself"
        ) from error
