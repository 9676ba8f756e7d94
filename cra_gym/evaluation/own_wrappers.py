"""The `wrappers` that users bring: applying them, and running an episode inside them while watching beneath."""

import os
import pickle
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsFloat

import gymnasium
import numpy as np

from cra_gym.controllers.calling import ask, fresh_copy
from cra_gym.controllers.loading import Predictor
from cra_gym.controllers.named import load_controller
from cra_gym.controllers.rates import control_of
from cra_gym.engine.simulation import ONLY
from cra_gym.envs.specs import object_name
from cra_gym.envs.vector import ResilientVectorEnv
from cra_gym.evaluation.watching import Epoch, Watcher
from cra_gym.extras import require_extra
from cra_gym.typing import Controller, ControllerLike
from shields.validation import items

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_Env = gymnasium.Env[Any, Any]


def is_a(wrapper: object, name: str) -> bool:
    """Whether it is a class of Stable-Baselines3's vec_env, or a functools.partial of one. This imports nothing."""
    made = wrapper.func if isinstance(wrapper, partial) else wrapper
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(made, type) and issubclass(made, getattr(module, name))


def wrapped(env: Any, wrapper: Any) -> Any:
    hint = "A VecEnvWrapper goes in as its class, or a functools.partial of that"
    try:
        result = wrapper(env)
    except (AttributeError, TypeError) as error:
        raise ValueError(f"wrappers: {object_name(wrapper)} failed ({error}). {hint}") from error
    single = isinstance(env, gymnasium.Env)
    if not (isinstance(result, gymnasium.Env) if single else is_a(type(result), "VecEnv")):
        raise ValueError(f"wrappers: {object_name(wrapper)} gave {result!r}, not an environment. {hint}")
    return result


class Wrapped(NamedTuple):
    controller: Controller
    inner: tuple[Any, ...]  # Gymnasium's wrappers
    outer: tuple[Any, ...]  # Stable-Baselines3's


def with_wrappers(
    name: ControllerLike | Wrapped, envs: ResilientVectorEnv, wrappers: Sequence[object]
) -> Controller | Wrapped:
    """`envs` are like those that it will run in."""
    if isinstance(name, Wrapped):
        return name
    given = [_loaded(wrapper) for wrapper in items(wrappers, "wrappers", 0, 100)]
    controller = load_controller(name, envs.settings, wrapped=bool(given))
    if isinstance(controller, Predictor) and not any(map(_holds_statistics, given)):
        controller.expect_raw_observations()
    if not given:
        if isinstance(controller, Predictor):
            controller.expect_no_wrappers(envs.simulation.rows.observation_space)
        return controller
    if getattr(controller, "physical", False):
        raise ValueError(
            "wrappers: a physical controller sees no observation; put PhysicalUnits among them instead"
        )
    if isinstance(controller, Predictor) and (statistics := controller.statistics) is not None:
        controller = replace(controller, statistics=None)
        if not any(map(_holds_statistics, given)):  # it goes where it stood, among the model's own wrappers
            beneath = len(_chain(statistics.venv))
            places = [i for i, wrapper in enumerate(given) if is_a(wrapper, "VecEnvWrapper")]
            given.insert(places[beneath] if beneath < len(places) else len(given), statistics)
    outer = tuple(w for w in given if is_a(w, "VecEnvWrapper") or _holds_statistics(w))
    return Wrapped(controller, tuple(w for w in given if w not in outer), outer)


def _chain(envs: "VecEnv") -> list["VecEnv"]:
    """The VecEnvWrappers from this one down."""
    return [envs, *_chain(vars(envs)["venv"])] if is_a(type(envs), "VecEnvWrapper") else []


def _holds_statistics(wrapper: object) -> bool:
    return is_a(type(wrapper), "VecNormalize")


def _loaded(wrapper: object) -> object:
    if is_a(wrapper, "VecNormalize"):
        raise ValueError(
            "wrappers: a new VecNormalize has no statistics; give the trained one, or the file it saved"
        )
    if not isinstance(wrapper, str | os.PathLike):
        return wrapper
    require_extra("stable_baselines3", "train")

    with open(wrapper, "rb") as file:
        try:
            statistics = pickle.load(file)  # as VecNormalize.load does, which wants an environment already
        except Exception:  # unpickling can raise anything
            statistics = None
    if not _holds_statistics(statistics):
        raise ValueError(f"wrappers: {wrapper} is not a file saved by VecNormalize")
    return statistics


class _Tap(gymnasium.Wrapper):  # type: ignore[type-arg]
    """Shows each epoch to the watcher as a batch of one, before a wrapper can change or skip it."""

    def __init__(self, env: _Env, watcher: Watcher) -> None:
        super().__init__(env)
        self.watcher, self.simulation = watcher, env.get_wrapper_attr("simulation")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.watcher.begin(self.simulation.rows)
        return observation, info

    def step(self, action: np.ndarray) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        batched = {key: np.array([value]) for key, value in result[4].items()}
        self.watcher.add(Epoch.of(self.simulation, ONLY, np.array([result[1]]), batched))
        return result


class _OneEpisode(gymnasium.Wrapper):  # type: ignore[type-arg]
    """A VecEnv resets at once, which would wipe out how the episode ended."""

    start: tuple[Any, dict[str, Any]] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self.start = self.start or self.env.reset(seed=seed, options=options)
        return self.start


def _outer(envs: "VecEnv", wrapper: Any) -> "VecEnv":
    if not _holds_statistics(wrapper):
        return wrapped(envs, wrapper)
    if wrapper.observation_space.shape != envs.observation_space.shape:
        shapes = f"{wrapper.observation_space.shape}, not {envs.observation_space.shape}"
        raise ValueError(f"wrappers: the VecNormalize is for observations of shape {shapes}")
    kept = {key: vars(wrapper).get(key) for key in ("norm_obs", "norm_obs_keys", "clip_obs", "epsilon")}
    frozen = type(wrapper)(envs, training=False, norm_reward=False, **kept)
    frozen.obs_rms = vars(wrapper).get("obs_rms")
    return frozen


class _Unbatched:
    """Stable-Baselines3's wrappers around one environment, with Gymnasium's calls."""

    def __init__(self, env: _Env, wrappers: tuple[Any, ...]) -> None:
        from stable_baselines3.common.vec_env import DummyVecEnv

        innermost: VecEnv = DummyVecEnv([lambda: _OneEpisode(env)])
        self.envs = reduce(_outer, wrappers, innermost)
        self.action_space = self.envs.action_space

    def reset(self, seed: int, options: dict[str, Any] | None) -> tuple[Any, dict[str, Any]]:
        self.envs.seed(seed)
        self.envs.set_options(options)
        return _first(self.envs.reset()), {}

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observations, rewards, dones, infos = self.envs.step(action[None])
        return _first(observations), rewards[0], dones[0], False, infos[0]


def _first(batch: np.ndarray | dict[str, np.ndarray] | tuple[np.ndarray, ...]) -> object:
    return {key: rows[0] for key, rows in batch.items()} if isinstance(batch, dict) else batch[0]


def drive_wrapped(
    single: _Env, driver: Wrapped, seed: int, options: dict[str, Any] | None, watcher: Watcher
) -> None:
    """The wrappers are new in each episode, so that it depends on its seed alone."""
    if control_of(driver.controller) not in (None, single.get_wrapper_attr("settings").control):
        raise ValueError("control: inside wrappers, a controller runs only under its own; leave control out")
    env: Any = reduce(wrapped, driver.inner, _Tap(single, watcher))
    env = _Unbatched(env, driver.outer) if driver.outer else env
    controller, ended = fresh_copy(driver.controller, seed), False
    if isinstance(controller, Predictor):
        controller.expect_actions(env.action_space)
    observation, _ = env.reset(seed=seed, options=options)
    batched = getattr(controller, "batched", False) and isinstance(observation, np.ndarray)
    while not ended:
        answer = ask(controller, observation[None] if batched else observation)
        observation, _, terminated, truncated, _ = env.step(np.reshape(answer, env.action_space.shape))
        ended = terminated or truncated
