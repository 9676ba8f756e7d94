"""Gymnasium environments for learning to control a physical system under cyber attack."""

import importlib
from typing import Any

import gymnasium

from cra_gym.architectures import Architecture, Phase, Status
from cra_gym.attackers import Attacker, View
from cra_gym.plants import Highway, Plant
from cra_gym.traces import Trace, load_trace

_LOADED_ON_USE = {
    "IDM": "cra_gym.controllers",
    "CBFFilter": "cra_gym.controllers",
    "evaluate": "cra_gym.evaluation",
    "SB3VecEnv": "cra_gym.envs.sb3",
    "SkipUncontrolled": "cra_gym.wrappers",
    "UnderAttack": "cra_gym.envs.foreign",
    "train": "cra_gym.training",
    "resume": "cra_gym.training",
    "load_run": "cra_gym.training",
    "load_attacker": "cra_gym.red_team",
}

__all__ = ["Architecture", "Attacker", "Highway", "Phase", "Plant", "Status", "Trace", "View", "load_trace"]

# Stop-and-go ends its own episodes, so that a whole driving cycle can be one.
for _id, _name, _limit in (
    ("CRA/HighwayACC-v0", "HighwayACC", 600),
    ("CRA/StopAndGoACC-v0", "StopAndGoACC", None),
    ("CRA/PaperACC-v0", "PaperACC", 600),
    ("CRA/Plant-v0", "PlantEnv", 600),
):
    gymnasium.register(
        _id,
        entry_point=f"cra_gym.envs.single:{_name}",
        vector_entry_point=f"cra_gym.envs.vector:{_name}",
        max_episode_steps=_limit,
    )
gymnasium.register(
    "CRA/RedTeam-v0",
    entry_point="cra_gym.red_team.envs:RedTeam",
    vector_entry_point="cra_gym.red_team.envs:RedTeamVector",
    max_episode_steps=600,
)


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'cra_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)
