"""From the name of a plant, or an id and its keywords, to what the engine runs."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Unpack, cast

from cra_gym import registry
from cra_gym.engine.settings import Settings, settle
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.keywords import with_defaults
from cra_gym.envs.origin import Origin, mark, with_limit
from cra_gym.envs.specs import records
from cra_gym.plants import Plant
from cra_gym.registry import ANY_PLANT, DEFAULT, family, full_id
from cra_gym.typing import DisturbanceLike, PlantLike, SharedKeywords, ShieldMode
from shields.validation import choice, record


def named_plants() -> dict[str, Callable[[], Plant]]:
    return {name: make for some in registry.of_all("named_plants") for name, make in some.items()}


def environment_for(plant: str | None, env: str | None = None) -> tuple[str, dict[str, Any]]:
    """The id for a plant's name or file, and the keyword that selects it. `env` is as for `full_id`."""
    usual = registry.ENTRIES[DEFAULT].plants[0]
    first = next((one.id for one in registry.ENTRIES.values() if (plant or usual) in one.plants), ANY_PLANT)
    env_id = first if env is None else full_id(env, first)
    own = own_plant(env_id)
    # The usual plant is the default wherever one is named, so it gives way to an id's own.
    return env_id, {} if plant in (None, own) or (own and plant == usual) else {"plant": plant}


def own_plant(env_id: str) -> PlantLike | None:
    entry = registry.entry(env_id)
    return with_defaults(entry, {}).get("plant") or next(iter(entry.plants), None)


def plant_name(env_id: str, keywords: Mapping[str, Any]) -> str:
    """For a title or a file's name."""
    plant = keywords.get("plant") or own_plant(env_id)
    return Path(plant if isinstance(plant, str | os.PathLike) else family(env_id)).stem


def get_plant(plant: PlantLike) -> Plant:
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, Mapping):
        for kind in records().values():
            if issubclass(kind, Plant) and kind._told_by in plant:
                return kind(**record(plant, "plant", (), inspect.signature(kind).parameters))
        return Plant._of_table(plant, "plant")
    if isinstance(plant, str) and plant in named_plants():
        return named_plants()[plant]()
    if isinstance(plant, str | os.PathLike) and os.path.exists(plant):
        return Plant.load(plant)
    raise ValueError(
        f"plant: {plant!r} is no Plant, no file and no known name; valid: {', '.join(named_plants())}"
    )


def any_plant(
    *,
    plant: PlantLike | None = None,
    disturbance: DisturbanceLike = "random",
    **shared: Unpack[SharedKeywords],
) -> Settings:
    """Any plant.

    - Action: one number in [-1, 1] for each input.
    - Observation: the plant's (by default the state, with its domain scaled to [-1, 1]), then the up-time.
    - Reward: the plant's; by default 1 less half the mean squared input, as a share of its limit.
    - Start: a certified draw from the plant's start, by default from its domain.
    - End: terminated on a violation; truncated after 600 epochs, or if the state diverges.
    """
    if plant is None:
        raise ValueError(
            "CRA/Plant-v0 needs plant=: a Plant, the path of a TOML file, or a name such as 'pendulum'"
        )
    if not callable(disturbance):
        choice(disturbance, "disturbance (or a callable)", (None, "random", "worst_case"))
    return settle(get_plant(plant), disturbance, **shared)


class UnknownKeyword(TypeError, ValueError):
    """Libraries probe for Python's TypeError and its wording, and programs may catch either."""


@cache
def _signature_defaults(configure: str) -> dict[str, object]:
    defaults = dict[str, object]()
    for function in (registry.loaded(configure), settle):
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind == parameter.KEYWORD_ONLY:
                defaults.setdefault(name, parameter.default)
    return defaults


def _controlled(env_id: str) -> registry.Entry:
    if (entry := registry.entry(env_id)).attacks:
        raise ValueError(f"environment id: in {env_id} the agent attacks; name its target instead")
    return entry


def keyword_defaults(env_id: str) -> dict[str, Any]:
    entry = _controlled(env_id)
    own = with_defaults(entry, {})
    return {name: own.get(name, default) for name, default in _signature_defaults(entry.configure).items()}


def all_keywords() -> list[str]:
    return list(
        dict.fromkeys(
            name
            for one in registry.ENTRIES.values()
            if not one.attacks
            for name in _signature_defaults(one.configure)
        )
    )


def usual_shield(env_id: str) -> ShieldMode:
    return cast(ShieldMode, keyword_defaults(env_id)["shield"] or "project")


def resolve(env_id: str, keywords: Mapping[str, Any]) -> Settings:
    """The settings that `gym.make(env_id, **keywords)` runs with."""
    entry = _controlled(env_id)
    valid, keywords = _signature_defaults(entry.configure), with_defaults(entry, keywords)
    for name in (name for name in keywords if name not in valid):
        raise UnknownKeyword(
            f"{env_id} got an unexpected keyword argument {name[:40]!r}; valid: {', '.join(valid)}"
        )
    return replace(registry.loaded(entry.configure)(**keywords), env_id=env_id)


def plain_simulation(env_id: str, count: int, limit: int | None, keywords: Mapping[str, Any]) -> Simulation:
    return Simulation(resolve(env_id, keywords), count, limit)


def simulate(
    env_id: str, count: int, max_episode_steps: int | None, keywords: Mapping[str, Any], /
) -> Simulation:
    entry = registry.entry(env_id)
    simulation: Simulation = registry.loaded(entry.simulation)(env_id, count, max_episode_steps, keywords)
    origin = (
        Origin(entry.base or env_id)
        if entry.attacks
        else with_limit(Origin(env_id, keywords), max_episode_steps)
    )
    mark(origin, simulation.observation_space, simulation.action_space)
    return simulation
