"""From the name of a plant, or an id and its keywords, to what the engine runs."""

import inspect
import os
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any

from cra_gym import plants
from cra_gym.cars.highway import CARS
from cra_gym.cars.paper import PaperPlant
from cra_gym.engine.settings import Settings, settle
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.ids import KINDS
from cra_gym.plants import Plant
from shields.exact.fields import choice, record

PLANTS: dict[str, Callable[[], Plant]] = {**CARS, "paper": PaperPlant, **plants.PLANTS}

_OWN_IDS = {"highway": "CRA/HighwayACC-v0", "stop_and_go": "CRA/StopAndGoACC-v0", "paper": "CRA/PaperACC-v0"}


def environment_for(plant: str) -> tuple[str, dict[str, Any]]:
    """The environment id for a plant's name or file, and the keyword that selects it."""
    if plant in _OWN_IDS:
        return _OWN_IDS[plant], {}
    return _OWN_IDS["highway"] if plant == "lagged_highway" else "CRA/Plant-v0", {"plant": plant}


def get_plant(plant: Plant | str | os.PathLike[str]) -> Plant:
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, str) and plant in PLANTS:
        return PLANTS[plant]()
    if isinstance(plant, str | os.PathLike) and os.path.exists(plant):
        return Plant.load(plant)
    raise ValueError(f"plant: {plant!r} is no Plant, no file and no known name; valid: {', '.join(PLANTS)}")


def any_plant(*, plant: Any = None, disturbance: Any = "random", **shared: Any) -> Settings:
    """Any polynomial plant.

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


def resolve(env_id: str, keywords: Mapping[str, Any]) -> Settings:
    """The settings that `gym.make(env_id, **keywords)` runs with."""
    kind = resolve_name(KINDS[choice(env_id, "environment id", KINDS)].settle)
    parameters = [p for function in (kind, settle) for p in inspect.signature(function).parameters.values()]
    valid = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    return kind(**record(keywords, env_id, (), valid))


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
