"""The shipped plants, by name."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cra_gym.plants.cars import Highway, PaperPlant
from cra_gym.plants.plant import Plant

_FOLDER = Path(__file__).parent

PLANTS: dict[str, Callable[[], Plant]] = {
    "highway": Highway,
    "stop_and_go": partial(Highway, lead_speed=(0, 45)),
    "lagged_highway": partial(Highway, lag=0.5),
    "paper": PaperPlant,
    **{path.stem: partial(Plant.load, path) for path in sorted(_FOLDER.glob("*.toml"))},
}


def get_plant(plant: Plant | str | os.PathLike[str]) -> Plant:
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, str) and plant in PLANTS:
        return PLANTS[plant]()
    if isinstance(plant, str | os.PathLike) and os.path.exists(plant):
        return Plant.load(plant)
    raise ValueError(f"plant: {plant!r} is no Plant, no file and no known name; valid: {', '.join(PLANTS)}")
