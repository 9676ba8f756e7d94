"""Gymnasium environments for learning to control a physical system under cyber attack."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from cra_gym import plants
from cra_gym.architectures import Architecture, Phase, Status
from cra_gym.attackers import Attacker, View
from cra_gym.envs.ids import KINDS, RED_TEAM
from cra_gym.plants import Plant
from cra_gym.traces import Trace, load_trace

if TYPE_CHECKING:
    from cra_gym.cars.highway import Highway

_LOADED_ON_USE = {
    "Highway": "cra_gym.cars.highway",
    "PaperPlant": "cra_gym.cars.paper",
    "IDM": "cra_gym.cars.baselines",
    "CBFFilter": "cra_gym.cars.baselines",
    "RSSFilter": "cra_gym.cars.baselines",
    "evaluate": "cra_gym.evaluation",
    "SB3VecEnv": "cra_gym.envs.sb3",
    "SkipUncontrolled": "cra_gym.envs.wrappers",
    "PhysicalUnits": "cra_gym.envs.wrappers",
    "StepWithCost": "cra_gym.envs.wrappers",
    "VectorStepWithCost": "cra_gym.envs.wrappers",
    "UnderAttack": "cra_gym.envs.foreign",
    "train": "cra_gym.training",
    "resume": "cra_gym.training",
    "load_run": "cra_gym.runs.run",
    "load_attacker": "cra_gym.red_team",
}

__all__ = ["Architecture", "Attacker", "Highway", "Phase", "Plant", "Status", "Trace", "View", "load_trace"]

for _id, _kind in KINDS.items():
    gymnasium.register(
        _id,
        entry_point=f"cra_gym.envs.single:{_kind.class_name}",
        vector_entry_point=f"cra_gym.envs.vector:{_kind.class_name}",
        max_episode_steps=_kind.max_episode_steps,
    )
gymnasium.register(
    RED_TEAM,
    entry_point="cra_gym.red_team.envs:RedTeam",
    vector_entry_point="cra_gym.red_team.envs:RedTeamVector",
    max_episode_steps=600,
)


def __getattr__(name: str) -> Any:
    if name in ("evaluation", "plots", "red_team", "training"):
        return importlib.import_module(f"cra_gym.{name}")
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'cra_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)


# `cra_gym.plants` offers Highway and PaperPlant too, though it lies below the cars and cannot import them.
plants.__dict__["__getattr__"] = __getattr__
