"""The shipped plants, by name."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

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
