"""Make a batch of environments, and run it with one controller."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium
import numpy as np

from cra_gym.cars.replay import Replay
from cra_gym.envs.ids import KINDS
from cra_gym.evaluation.own_wrappers import Wrapped, drive_wrapped, with_wrappers
from cra_gym.evaluation.remaking import unwrap
from cra_gym.evaluation.watching import Epoch, Watcher
from cra_gym.runs.asking import drivers_for
from cra_gym.runs.choosing import choose_environment
from cra_gym.runs.rates import control_of
from cra_gym.typing import Control, Controller, ControllerLike
from shields.validation import choice, items

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Environment: TypeAlias = "str | gymnasium.Env[Any, Any] | gymnasium.vector.VectorEnv[Any, Any, Any] | VecEnv"


def environment_of(
    controllers: Iterable[ControllerLike | Wrapped], env: Environment, given: Mapping[str, Any]
) -> tuple[str, dict[str, Any], list[object]]:
    """The id, the keywords, and any wrappers that the environment brings."""
    if not isinstance(env, str):
        env_id, keywords, wrappers = unwrap(env)
        return env_id, {**keywords, **given}, wrappers
    bare = [c.controller if isinstance(c, Wrapped) else c for c in controllers]
    return *choose_environment(bare, env, given), []


def prepared(
    controller: ControllerLike | Wrapped,
    env: Environment,
    wrappers: Sequence[object],
    given: Mapping[str, Any],
) -> tuple[Controller | Wrapped, str, dict[str, Any]]:
    """The loaded controller, and the id and the keywords to run it with."""
    env_id, keywords, brought = environment_of([controller], env, given)
    settings = make_batch(env_id, 1, keywords).settings
    driver = with_wrappers(controller, settings, [*items(wrappers, "wrappers", 0, 100), *brought])
    return driver, env_id, {"control": own_control(driver), **keywords}


def own_control(driver: Controller | Wrapped) -> Control:
    """Under which it runs, unless the user says otherwise."""
    return control_of(driver.controller if isinstance(driver, Wrapped) else driver) or "input"


def make_batch(env_id: str, count: int | None, keywords: dict[str, Any]) -> Any:
    """With no count, a single environment, as wrappers need."""
    # By its name, Gymnasium would warn of a v0.
    spec = gymnasium.spec(choice(env_id, "environment id", KINDS))
    if count is None:
        envs: Any = gymnasium.make(spec, disable_env_checker=True, **keywords)
    else:
        envs = gymnasium.make_vec(spec, count, autoreset_mode="Disabled", **keywords).unwrapped
    settings = envs.unwrapped.settings
    limited = settings.episode_epochs or isinstance(settings.disturbance, Replay)
    if keywords.get("max_episode_steps", 1) in (None, -1) and not limited:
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
    simulation, running = envs.simulation.rows, np.arange(len(seeds))
    watcher.begin(simulation)
    drivers = drivers_for(controller, envs.simulation)
    drivers.begin(running.tolist(), seeds)
    while len(running):
        observations, rewards, terminated, truncated, info = envs.step(drivers.act(observations, running))
        watcher.add(Epoch.of(simulation, running, rewards, info))
        ended = (terminated | truncated)[running]
        # So a truncated episode stands still too, while the others go on.
        simulation.episodes["terminated"][simulation.rows_of(running[ended])] = True
        running = running[~ended]
