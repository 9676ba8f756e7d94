"""Make a batch of environments, and run it with one controller."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium
import numpy as np

from cra_gym.controllers.calling import Drivers, drives_each_row
from cra_gym.controllers.loading import Predictor
from cra_gym.controllers.rates import usual_control
from cra_gym.controllers.training_environment import choose_environment, opened, shield_modes
from cra_gym.envs.catalog import keyword_defaults, usual_shield
from cra_gym.envs.keywords import keyword
from cra_gym.envs.lines import Act
from cra_gym.envs.origin import Origin
from cra_gym.envs.vector import ResilientVectorEnv
from cra_gym.evaluation.own_wrappers import Wrapped, drive_wrapped, with_wrappers
from cra_gym.evaluation.remaking import unwrap
from cra_gym.evaluation.watching import Epoch, Watcher
from cra_gym.registry import DEFAULT, imported, spec_of
from cra_gym.traces.replay import Replay
from cra_gym.typing import Controller, ControllerLike
from shields.validation import items

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Environment: TypeAlias = "str | gymnasium.Env[Any, Any] | gymnasium.vector.VectorEnv[Any, Any, Any] | VecEnv"


def with_its_module(env: Environment) -> None:
    """Before any controller is opened, since an id's module also brings its baselines."""
    if isinstance(env, str):
        imported(env)


def environment_of(
    controllers: Sequence[ControllerLike], env: Environment, given: Mapping[str, Any]
) -> tuple[str, dict[str, Any], list[object]]:
    """The id, the keywords, and any wrappers that the environment brings. The controllers are `opened`."""
    models, told = [c for c in controllers if isinstance(c, Predictor)], given.get("control")
    if isinstance(env, str):
        (env_id, keywords), wrappers = choose_environment(controllers, env, given), list[object]()
    else:
        env_id, keywords, wrappers = unwrap(env)
        keywords = {**keywords, **given}
        told = Origin(env_id, keywords).control
        keywords |= {} if all(model.memory.sure for model in models) else {"control": told}
    for model in models:
        model.memory.warn_of_guesses(told, keywords, env is DEFAULT)
    return env_id, keywords, wrappers


def prepared(
    controller: ControllerLike | Wrapped,
    env: Environment,
    wrappers: Sequence[object],
    given: Mapping[str, Any],
) -> tuple[Controller | Wrapped, str, dict[str, Any]]:
    """The loaded controller, and the id and the keywords to run it with."""
    with_its_module(env)
    bare = controller.controller if isinstance(controller, Wrapped) else (controller := opened(controller))
    env_id, keywords, brought = environment_of([bare], env, given)
    envs = sample_batch(env_id, keywords)
    if "shield" not in keywords:
        shield_modes([bare], usual_shield(env_id), add_own=False)
    driver = with_wrappers(controller, envs, [*items(wrappers, "wrappers", 0, 100), *brought])
    return driver, env_id, with_own_control(driver, env_id, keywords)


def with_own_control(
    driver: Controller | Wrapped, env_id: str, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    return {
        "control": usual_control(
            driver.controller if isinstance(driver, Wrapped) else driver, Origin(env_id).control
        ),
        **keywords,
    }


def sample_batch(env_id: str, keywords: Mapping[str, Any]) -> ResilientVectorEnv:
    """For its settings and spaces. It has no drivers, since the control that those need is not yet settled."""
    drivers = [name for name in keyword_defaults(env_id) if keyword(name).names_controllers]
    return make_batch(env_id, 1, {**keywords, **dict.fromkeys(drivers)})


def make_batch(env_id: str, count: int | None, keywords: dict[str, Any]) -> Any:
    """With no count, a single environment, as wrappers need."""
    spec = spec_of(env_id)
    if count is None:
        envs: Any = gymnasium.make(spec, disable_env_checker=True, **keywords)
    else:
        envs = gymnasium.make_vec(spec, count, autoreset_mode="Disabled", **keywords).unwrapped
    settings = envs.unwrapped.settings
    limited = settings.episode_epochs or isinstance(settings.disturbance, Replay)
    if keywords.get("max_episode_steps", spec.max_episode_steps) in (None, -1) and not limited:
        raise ValueError("max_episode_steps: an evaluation needs episodes that end; give a number of epochs")
    return envs


def drive(
    envs: Any,
    controller: Controller | Wrapped,
    seeds: range,
    options: dict[str, Any] | None,
    watcher: Watcher,
) -> None:
    """Reset the environments with `seeds`, and step them until each has ended its episode."""
    if isinstance(controller, Wrapped):
        return drive_wrapped(envs, controller, seeds.start, options, watcher)
    observations, _ = envs.reset(seed=seeds.start, options=options)
    simulation, running = envs.simulation, np.arange(len(seeds))
    watcher.begin(simulation.rows)
    if simulation.line_length and drives_each_row(controller):
        (drivers := Drivers(controller, simulation.rows)).begin_rows(simulation.rows.agents)
        act: Act = partial(simulation.ask_each_row, drivers.act)
    else:
        (drivers := Drivers(controller, simulation)).begin(running.tolist(), seeds)
        act = drivers.act
    while len(running):
        observations, rewards, terminated, truncated, info = envs.step(act(observations, running))
        watcher.add(Epoch.of(simulation, running, rewards, info))
        running = running[~(terminated | truncated)[running]]
