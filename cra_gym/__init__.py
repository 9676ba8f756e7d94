"""Gymnasium environments for learning to control a physical system under cyber attack.

Importing this package registers the ids, such as CRA/HighwayACC-v1, for `gymnasium.make`.
"""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING

from cra_gym import plants
from cra_gym import tasks as tasks  # which adds the ids
from cra_gym.architectures import Architecture, Phase, Status
from cra_gym.attackers import Attacker, LineView, View
from cra_gym.plants import Plant
from cra_gym.registry import register
from cra_gym.traces import Trace, load_trace

__version__ = "0.4.0"
importlib.import_module("cra_gym.aliases")  # once the ids are there

if TYPE_CHECKING:
    from cra_gym import evaluation as evaluation
    from cra_gym import plots as plots
    from cra_gym import red_team as red_team
    from cra_gym import training as training
    from cra_gym import typing as typing
    from cra_gym.envs.pettingzoo import parallel_env as parallel_env
    from cra_gym.envs.sb3 import SB3VecEnv as SB3VecEnv
    from cra_gym.envs.under_attack import UnderAttack
    from cra_gym.envs.wrappers import PhysicalUnits, SkipUncontrolled, StepWithCost, VectorStepWithCost
    from cra_gym.evaluation import evaluate
    from cra_gym.red_team import load_attacker
    from cra_gym.tasks.cars.baselines import IDM, CBFFilter, RSSFilter
    from cra_gym.tasks.cars.highway import Highway
    from cra_gym.tasks.cars.paper import PaperPlant
    from cra_gym.tasks.cars.platoon.baselines import LinearCACC
    from cra_gym.tasks.cars.traffic.guarded_car import GuardedCar
    from cra_gym.training import load_run, resume, train

_SUBMODULES = ("evaluation", "plots", "red_team", "training", "typing")
_LOADED_ON_USE = {
    "Highway": "cra_gym.tasks.cars.highway",
    "PaperPlant": "cra_gym.tasks.cars.paper",
    "IDM": "cra_gym.tasks.cars.baselines",
    "CBFFilter": "cra_gym.tasks.cars.baselines",
    "RSSFilter": "cra_gym.tasks.cars.baselines",
    "LinearCACC": "cra_gym.tasks.cars.platoon.baselines",
    "parallel_env": "cra_gym.envs.pettingzoo",
    "evaluate": "cra_gym.evaluation",
    "SB3VecEnv": "cra_gym.envs.sb3",
    "SkipUncontrolled": "cra_gym.envs.wrappers",
    "PhysicalUnits": "cra_gym.envs.wrappers",
    "StepWithCost": "cra_gym.envs.wrappers",
    "VectorStepWithCost": "cra_gym.envs.wrappers",
    "GuardedCar": "cra_gym.tasks.cars.traffic.guarded_car",
    "UnderAttack": "cra_gym.envs.under_attack",
    "train": "cra_gym.training",
    "resume": "cra_gym.training",
    "load_run": "cra_gym.runs.run",
    "load_attacker": "cra_gym.red_team",
}

_NEEDING = {"SB3VecEnv": "stable_baselines3", "parallel_env": "pettingzoo"}

# Those two are left out, since `import *` must work without the extras.
__all__ = [
    "IDM",
    "Architecture",
    "Attacker",
    "CBFFilter",
    "GuardedCar",
    "Highway",
    "LineView",
    "LinearCACC",
    "PaperPlant",
    "Phase",
    "PhysicalUnits",
    "Plant",
    "RSSFilter",
    "SkipUncontrolled",
    "Status",
    "StepWithCost",
    "Trace",
    "UnderAttack",
    "VectorStepWithCost",
    "View",
    "evaluate",
    "load_attacker",
    "load_run",
    "load_trace",
    "register",
    "resume",
    "train",
]


def _load(name: str) -> object:
    if name in _SUBMODULES:
        return importlib.import_module(f"cra_gym.{name}")
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'cra_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)


def __dir__() -> list[str]:
    needing_extras = [
        name for name, module in _NEEDING.items() if find_spec(module)
    ]  # `help` loads every name
    return sorted({*globals(), *__all__, *_SUBMODULES, *needing_extras})


if not TYPE_CHECKING:  # a type checker would take any name for one that loads on use
    __getattr__ = _load
    # `cra_gym.plants` offers Highway and PaperPlant too, though it lies below the cars and cannot import them.
    plants.__getattr__ = _load
