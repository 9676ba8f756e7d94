"""From the name of a plant, or an id and its keywords, to what the engine runs."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any

from cra_gym import plants
from cra_gym.cars.highway import CARS, car_plant
from cra_gym.cars.paper import PaperPlant
from cra_gym.engine.settings import Settings, settle
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.ids import KINDS
from cra_gym.plants import Plant
from shields.exact.fields import choice

PLANTS: dict[str, Callable[[], Plant]] = {**CARS, "paper": PaperPlant, **plants.PLANTS}

_OWN_NAMES = {"highway": "HighwayACC", "stop_and_go": "StopAndGoACC", "paper": "PaperACC"}


def in_version(env_id: str, env: Any) -> str:
    """`env` is a version of that id, such as v1, or another id, with or without its CRA/."""
    if isinstance(env, str) and re.fullmatch(r"v\d+", env):
        env = f"{env_id.rpartition('-')[0]}-{env}"
    return choice(f"CRA/{str(env).removeprefix('CRA/')}", "env (a version, such as v1, or an id)", KINDS)


def environment_for(plant: str | None, env: str | None = None) -> tuple[str, dict[str, Any]]:
    """The id for a plant's name or file, and the keyword that selects it. `env` is as for `in_version`."""
    name = _OWN_NAMES.get(plant or "highway", "HighwayACC" if plant in CARS else "Plant")
    env_id = in_version(f"CRA/{name}-v0", "v0" if env is None else env)
    own = own_plant(env_id)
    # The highway is the default wherever a plant is named, so it gives way to an id's own.
    return env_id, {} if plant in (None, own) or (own and plant == "highway") else {"plant": plant}


def own_plant(env_id: str) -> str | None:
    return next((plant for plant, name in _OWN_NAMES.items() if env_id.startswith(f"CRA/{name}-")), None)


def get_plant(plant: Plant | Mapping[str, Any] | str | os.PathLike[str]) -> Plant:
    if isinstance(plant, Mapping):
        return car_plant(plant, "highway") if "lead_speed" in plant else Plant._of_table(plant, "plant")
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, str) and plant in PLANTS:
        return PLANTS[plant]()
    if isinstance(plant, str | os.PathLike) and os.path.exists(plant):
        return Plant.load(plant)
    raise ValueError(f"plant: {plant!r} is no Plant, no file and no known name; valid: {', '.join(PLANTS)}")


def any_plant(*, plant: Any = None, disturbance: Any = "random", **shared: Any) -> Settings:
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


def keyword_names(env_id: str) -> list[str]:
    kind = resolve_name(KINDS[choice(env_id, "environment id", KINDS)].settle)
    parameters = [p for function in (kind, settle) for p in inspect.signature(function).parameters.values()]
    return list(dict.fromkeys(p.name for p in parameters if p.kind == p.KEYWORD_ONLY))


def resolve(env_id: str, keywords: Mapping[str, Any]) -> Settings:
    """The settings that `gym.make(env_id, **keywords)` runs with."""
    valid = keyword_names(env_id)
    for name in (name for name in keywords if name not in valid):
        raise UnknownKeyword(
            f"{env_id} got an unexpected keyword argument {name[:40]!r}; valid: {', '.join(valid)}"
        )
    return resolve_name(KINDS[env_id].settle)(**keywords)


def classes_by_id(base: type) -> dict[str, type]:
    """A subclass for each id, to be an entry point in the module of `base`."""
    return {
        kind.class_name: type(
            kind.class_name,
            (base,),
            {"env_id": env_id, "__module__": base.__module__, "__doc__": resolve_name(kind.settle).__doc__},
        )
        for env_id, kind in KINDS.items()
    }


def simulate(env_id: str, count: int, max_episode_steps: int | None, /, **keywords: Any) -> Simulation:
    return Simulation(resolve(env_id, keywords), count, max_episode_steps)
