"""Specs whose keywords are objects, as JSON. Each object becomes the table that its keyword also takes."""

import json
import os
from dataclasses import fields, replace
from enum import Enum
from fractions import Fraction

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cra_gym.architectures import Architecture, Phase
from cra_gym.attackers import Attacker
from cra_gym.cars.highway import Highway
from cra_gym.cars.paper import PaperPlant
from cra_gym.plants import Plant
from cra_gym.traces import Trace
from shields import Certificate


def _plain(value: object) -> object:
    if isinstance(value, Attacker | Architecture | Phase):
        return vars(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Fraction | os.PathLike):
        return str(value)
    if isinstance(value, Certificate):
        return value.to_dict()
    if isinstance(value, Trace):
        breaks, longest = np.flatnonzero(~value.joined) + 1, np.diff(value.time).max()
        return {"time": value.time, "speed": value.speed, "breaks": breaks, "max_gap": 2 * longest}
    if type(value) is Highway:
        return value.settings
    if type(value) is PaperPlant:
        return "paper"
    if type(value) is Plant:
        reward, features = value.reward, value.observation
        texts = {
            "reward": reward if callable(reward) else str(reward),
            "observation": features if callable(features) else list(map(str, features)),
        }
        return {**value.system.to_dict(), **texts, "start": value.start}
    raise TypeError(f"it holds a {type(value).__name__}, which only its own code can stand for")


def as_json(value: object) -> object:
    """A keyword's value in lists, tables, texts and numbers, or a TypeError."""
    return json.loads(json.dumps(value, default=_plain))


class _Spec(EnvSpec):
    def to_json(self) -> str:
        keywords = {}
        for name, value in self.kwargs.items():
            try:
                keywords[name] = as_json(value)
            except TypeError as error:
                raise TypeError(f"{name} cannot be saved as JSON: {error}") from None
        return EnvSpec.to_json(replace(self, kwargs=keywords))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def savable(spec: EnvSpec | None) -> EnvSpec | None:
    try:
        json.dumps(spec and spec.kwargs)
    except TypeError:
        return _Spec(**{field.name: getattr(spec, field.name) for field in fields(EnvSpec) if field.init})
    return spec
