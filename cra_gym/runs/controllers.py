"""Controllers by name, by import path and from files."""

import copy
import importlib
import importlib.util
import inspect
import json
import os
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium.spaces import Box, Space

from cra_gym.cars.baselines import BASELINES, baseline
from cra_gym.cars.cooperative import COOPERATIVE
from cra_gym.cars.traffic import Traffic
from cra_gym.engine.settings import Settings
from cra_gym.envs.ids import PLATOON, TRAFFIC
from cra_gym.envs.origin import Origin, origin_in
from cra_gym.extras import require_extra
from cra_gym.runs.model_memory import ModelMemory, memory_of
from cra_gym.runs.policy import Policy
from cra_gym.typing import Control, Controller, ControllerLike, FilePath, TrainedModel

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize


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


BLIND_DRIVERS: dict[str, Callable[[int], Controller]] = {
    "full_throttle": FullThrottle,
    "bang_bang": BangBang,
    "random": Uniform,
}
TRAINED = "trained_ppo"  # by benchmarks/results, benchmarks/traffic.py and benchmarks/platoons.py
TRAINED_FILE = Path(__file__).with_name(f"{TRAINED}.npz")
TRAFFIC_FILE, PLATOON_FILE = (TRAINED_FILE.with_name(f"{name}_ppo.npz") for name in ("traffic", "platoon"))
NAMES = (*BASELINES, *COOPERATIVE, TRAINED, *BLIND_DRIVERS)
# A run folder of the same name goes before any other, since it may be older than the name.
FIRST_NAMES = ("idm", "cbf", *BLIND_DRIVERS)
NEED_V1, ON_V1 = ("tuned_idm_ff", TRAINED), Origin("CRA/HighwayACC-v1")
_ALGORITHMS = ("SAC", "TD3", "RecurrentPPO", "TQC", "CrossQ", "ARS")
_LIBRARIES = {
    "sb3_contrib": "sb3-contrib",
    "sbx": "sbx-rl",
}  # that save as Stable-Baselines3 does, and their packages


def object_name(thing: object) -> str:
    if isinstance(thing, dict):
        return ", ".join(f"{key}={getattr(value, '__name__', value)}" for key, value in thing.items())[:200]
    if isinstance(thing, str | os.PathLike):
        return os.fspath(thing)
    if isinstance(thing, list | tuple):
        return ", ".join(map(object_name, thing))
    return getattr(thing.func if isinstance(thing, partial) else thing, "__name__", type(thing).__name__)


def _trained(settings: Settings) -> Policy:
    """The highway, traffic and platoons each have their own."""
    if settings.line:
        return Policy.load(PLATOON_FILE, Origin(PLATOON))
    in_traffic = settings.task is not None and issubclass(settings.task, Traffic)
    if len(settings.system.states) != 3 or (settings.budget is not None and not in_traffic):
        raise ValueError(
            f"controller: {TRAINED} drives CRA/HighwayACC-v1 only with no budget, or traffic or a platoon; and no lag"
        )
    return Policy.load(TRAFFIC_FILE, Origin(TRAFFIC)) if in_traffic else Policy.load(TRAINED_FILE, ON_V1)


def built_in_controller(name: str, settings: Settings) -> Controller:
    if name in BLIND_DRIVERS:
        return BLIND_DRIVERS[name](len(settings.system.inputs))
    if name in NEED_V1 and not (settings.task and settings.task.last_features):
        raise ValueError(
            f"controller: {name} needs what v1 observes; use CRA/HighwayACC-v1, or the flag --env v1"
        )
    if name == TRAINED:
        return _trained(settings)
    if name in COOPERATIVE:
        if not settings.line:
            raise ValueError(f"controller: {name} drives the cars of {PLATOON} only")
        return COOPERATIVE[name](plant=settings.plant)
    if driver := baseline(name, settings.plant):
        return driver
    raise ValueError(f"controller: {name} drives cars only; any plant takes {', '.join(BLIND_DRIVERS)}")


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
        f"'package.module:attribute' or known name; valid: {', '.join(NAMES)}"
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
