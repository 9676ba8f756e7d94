"""Specs whose keywords are objects, as JSON. Each object becomes the table that its keyword also takes."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from enum import Enum
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cra_gym import registry
from cra_gym.architectures import Architecture, Phase
from cra_gym.attackers import Attacker
from cra_gym.plants import Plant
from cra_gym.traces import Trace
from shields import Certificate


def plain(value: object, simplify: Callable[[Any], object]) -> Any:
    """A keyword's value in lists, tables, texts and numbers. Each format says how to `simplify` other objects."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry, simplify) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry, simplify) for entry in value]
    simple = value is None or (isinstance(value, str | int | float) and not isinstance(value, Enum))
    return value if simple else plain(simplify(value), simplify)


def records() -> dict[str, type]:
    """By name, the classes that their arguments stand for."""
    kinds = (Attacker, Architecture, Phase, *(kind for some in registry.of_all("records") for kind in some))
    return {kind.__name__: kind for kind in kinds}


def arguments_of(value: Any) -> dict[str, Any]:
    """Those that make a plant with `settings`, or a dataclass, again."""
    return (
        value.settings
        if isinstance(value, Plant)
        else {f.name: getattr(value, f.name) for f in fields(value)}
    )


def object_name(thing: object) -> str:
    if isinstance(thing, dict):
        return ", ".join(f"{key}={getattr(value, '__name__', value)}" for key, value in thing.items())[:200]
    if isinstance(thing, str | os.PathLike):
        return os.fspath(thing)
    if isinstance(thing, list | tuple):
        return ", ".join(map(object_name, thing))
    return getattr(thing.func if isinstance(thing, partial) else thing, "__name__", type(thing).__name__)


def _as_argument(value: object) -> object:
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Fraction | os.PathLike):
        return str(value)
    if isinstance(value, Certificate):
        return value.to_dict()
    if isinstance(value, Trace):
        breaks, longest = np.flatnonzero(~value.joined) + 1, np.diff(value.time).max()
        return {"time": value.time, "speed": value.speed, "breaks": breaks, "max_gap": 2 * longest}
    if isinstance(value, Attacker | Architecture | Phase):
        return arguments_of(value)
    if isinstance(value, Plant):
        return arguments_of(value) if type(value) in records().values() else value._as_argument()
    raise TypeError(f"it holds a {type(value).__name__}, which only its own code can stand for")


def as_json(value: object) -> object:
    """A plain value that the keyword takes too, or a TypeError."""
    return plain(value, _as_argument)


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
