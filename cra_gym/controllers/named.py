"""Controllers and attackers by the names that commands take, run folders among them."""

import os
from typing import Any, TypeGuard

from cra_gym import registry
from cra_gym.attackers import ATTACKERS
from cra_gym.controllers.attacker_spaces import POWERS, Interface
from cra_gym.controllers.learned_attacker import LearnedAttacker
from cra_gym.controllers.loading import Predictor, users_controller
from cra_gym.controllers.rates import under_control
from cra_gym.engine.settings import Settings
from cra_gym.envs.catalog import resolve
from cra_gym.registry import DEFAULT
from cra_gym.runs.run import CONFIG, Run, load_run
from cra_gym.typing import Controller, ControllerLike, FilePath


def is_run_folder(name: object) -> TypeGuard[FilePath]:
    if not isinstance(name, str | os.PathLike):
        return False
    if isinstance(name, str) and (baseline := registry.baselines().get(name)):
        return not baseline.before_folders and os.path.isfile(os.path.join(name, CONFIG))
    return os.path.isdir(name)


def is_built_in(name: object) -> TypeGuard[str]:
    return isinstance(name, str) and name in registry.baselines() and not is_run_folder(name)


def load_controller_run(folder: FilePath, wrapped: bool = False) -> Run:
    run = folder if isinstance(folder, Run) else load_run(folder)
    if registry.attacks(run.env_id):
        raise ValueError(f"{folder} holds an attacker, not a controller; give it as the attacker")
    if "wrappers" in run.stored_setup and not wrapped:
        raise ValueError(
            f"{folder} was trained inside wrappers, which a folder cannot hold; pass them again, as "
            "cra_gym.evaluate(folder, wrappers=[...])"
        )
    return run


def built_in_controller(name: str, settings: Settings) -> Controller:
    """The id's own baseline of that name, or else that of another id."""
    entry = registry.find(settings.env_id)
    if (baseline := (registry.loaded(entry.baselines) if entry else {}).get(name)) is None:
        baseline = registry.baselines()[name]
        if baseline.only_at_home:
            raise ValueError(f"controller: {name} drives {baseline.home} only")
    made = baseline.make(settings)
    if isinstance(made, str) and made in registry.baselines():  # a user's baseline may be one of ours
        made = registry.baselines()[made].make(settings)
    return load_controller_run(made).controller if is_run_folder(made) else users_controller(made)


def load_controller(name: ControllerLike, settings: Settings, wrapped: bool = False) -> Controller:
    """With actions that mean what they did where it was made."""
    if is_run_folder(name):
        return load_controller_run(name, wrapped).controller
    return built_in_controller(name, settings) if is_built_in(name) else users_controller(name)


def load_for(name: ControllerLike, settings: Settings, wrapped: bool = False) -> Controller:
    """For an environment whose control is settled, whatever a model remembers."""
    controller = load_controller(name, settings, wrapped)
    if isinstance(controller, Predictor):
        controller.memory.warn_of_guesses(settings.control, {"control": settings.control})
    return controller


def get_controller(name: ControllerLike, settings: Settings, *, wrapped: bool = False) -> Controller:
    """A function from an environment's observations to its actions, under either `control`.

    Args:
        name: Anything that `evaluate` takes as a controller.
        settings: The environment's `env.unwrapped.settings`.
        wrapped: Whether you will put back the wrappers that a run was trained in.

    Example:
        >>> env = gym.make("CRA/HighwayACC-v1", control="rate")
        >>> driver = get_controller("tuned_idm", env.unwrapped.settings)
    """
    if not settings:  # a folder opens with None too
        return load_controller(name, settings, wrapped)
    return under_control(load_for(name, settings, wrapped), settings)


def load_attacker(folder: FilePath, **objects: object) -> LearnedAttacker:
    """The latest policy of a run on CRA/RedTeam-v0, to pass as `attacker=`.

    Args:
        folder: The run's folder.
        **objects: The `plant`, if that was a Python object of your own.
    """
    run = load_run(folder, **objects)
    if not registry.attacks(run.env_id):
        raise ValueError(f"{folder} holds a controller, not an attacker; train one with --red-team")
    keywords = run.some_keywords("target", *POWERS, "plant", "architecture", "timing", "scenario", "sensors")
    target, powers = keywords.pop("target", DEFAULT), [keywords.pop(name, False) for name in POWERS]
    settings = resolve(target, keywords | {"shield": None})
    return LearnedAttacker(run.controller, Interface.of(settings, *powers))


def with_learned_attacker(env_id: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Load an `attacker` that names a folder. It brings any lead and spoof that it learned, as defaults."""
    folder, place = keywords.get("attacker"), registry.entry(env_id).disturbance
    if not isinstance(folder, str) or folder in ATTACKERS or not os.path.isdir(folder):
        return keywords
    attacker = load_attacker(folder)
    brought: dict[str, Any] = {}
    if place and attacker.drives_lead and "scenario" not in keywords:
        brought[place] = attacker.lead
    if attacker.interface.spoofs:
        brought |= {"sensor_errors": attacker.sensor_errors, **load_run(folder).some_keywords("sensors")}
    return brought | keywords | {"attacker": attacker}
