"""From the name of a plant, or an id and its keywords, to what the engine runs."""

import inspect
import os
from collections.abc import Callable, Mapping
from functools import cache
from pkgutil import resolve_name
from typing import Any, Unpack, cast

from cra_gym import plants
from cra_gym.cars.highway import CARS, car_plant
from cra_gym.cars.paper import PaperPlant
from cra_gym.engine.settings import Settings, settle
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.ids import KINDS, family, full_id
from cra_gym.envs.origin import Origin, mark, with_limit
from cra_gym.plants import Plant
from cra_gym.typing import DisturbanceLike, PlantLike, SharedKeywords, ShieldMode
from shields.validation import choice

PLANTS: dict[str, Callable[[], Plant]] = {**CARS, "paper": PaperPlant, **plants.PLANTS}

_OWN_NAMES = {
    "highway": "HighwayACC",
    "stop_and_go": "StopAndGoACC",
    "traffic": "TrafficACC",
    "platoon": "PlatoonACC",
    "paper": "PaperACC",
}


def environment_for(plant: str | None, env: str | None = None) -> tuple[str, dict[str, Any]]:
    """The id for a plant's name or file, and the keyword that selects it. `env` is as for `full_id`."""
    name = _OWN_NAMES.get(str(plant or "highway"), "HighwayACC" if str(plant) in CARS else "Plant")
    first = min(env_id for env_id in KINDS if family(env_id) == f"CRA/{name}")
    env_id = first if env is None else full_id(env, first)
    own = own_plant(env_id)
    # The highway is the default wherever a plant is named, so it gives way to an id's own.
    return env_id, {} if plant in (None, own) or (own and plant == "highway") else {"plant": plant}


def own_plant(env_id: str) -> str | None:
    return next((plant for plant, name in _OWN_NAMES.items() if env_id.startswith(f"CRA/{name}-")), None)


def get_plant(plant: PlantLike) -> Plant:
    if isinstance(plant, Mapping):
        return car_plant(plant, "highway") if "lead_speed" in plant else Plant._of_table(plant, "plant")
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, str) and plant in PLANTS:
        return PLANTS[plant]()
    if isinstance(plant, str | os.PathLike) and os.path.exists(plant):
        return Plant.load(plant)
    raise ValueError(f"plant: {plant!r} is no Plant, no file and no known name; valid: {', '.join(PLANTS)}")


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
def keyword_defaults(env_id: str) -> dict[str, object]:
    kind, defaults = (
        resolve_name(KINDS[choice(env_id, "environment id", KINDS)].configure),
        dict[str, object](),
    )
    for function in (kind, settle):
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind == parameter.KEYWORD_ONLY:
                defaults.setdefault(name, parameter.default)
    return defaults


def usual_shield(env_id: str) -> ShieldMode:
    return cast(ShieldMode, keyword_defaults(env_id)["shield"])


def resolve(env_id: str, keywords: Mapping[str, Any]) -> Settings:
    """The settings that `gym.make(env_id, **keywords)` runs with."""
    valid = keyword_defaults(env_id)
    for name in (name for name in keywords if name not in valid):
        raise UnknownKeyword(
            f"{env_id} got an unexpected keyword argument {name[:40]!r}; valid: {', '.join(valid)}"
        )
    return resolve_name(KINDS[env_id].configure)(**keywords)


def simulate(
    env_id: str, count: int, max_episode_steps: int | None, keywords: Mapping[str, Any], /
) -> Simulation:
    settings = resolve(env_id, keywords)
    # Controllers by name lie in a layer above this one.
    kind = (
        resolve_name("cra_gym.runs.driven:Driven") if settings.task_arguments.get("drivers") else Simulation
    )
    simulation = kind(settings, count, max_episode_steps)
    mark(
        with_limit(Origin(env_id, keywords), max_episode_steps),
        simulation.observation_space,
        simulation.action_space,
    )
    return simulation
