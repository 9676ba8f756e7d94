"""`gym.make` keywords as JSON, with copies of the files that they need.

What JSON cannot hold becomes {"type": ..., ...}. A Python object of the user's is only named, never pickled.
"""

import os
from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cra_gym import registry
from cra_gym.architectures import Status
from cra_gym.engine.settings import CONTROLS
from cra_gym.envs.catalog import named_plants
from cra_gym.envs.keywords import controllers_in, keyword
from cra_gym.envs.origin import Origin
from cra_gym.envs.specs import arguments_of, object_name, plain, records
from cra_gym.runs.arrays import load_arrays, save_arrays
from cra_gym.runs.policy import Policy
from cra_gym.traces import Trace
from shields.files import write_atomically
from shields.validation import choice

CERTIFICATE = "certificate.json"


class _PythonObject(Exception):
    """A value that only its own code can stand for."""


def store_keywords(keywords: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    stored = {}
    for name, value in keywords.items():
        try:
            stored[name] = _store_keyword(name, value, folder)
        except _PythonObject:
            stored[name] = {"type": "python", "name": value if isinstance(value, str) else object_name(value)}
    return stored


def _store_keyword(name: str, value: object, folder: Path) -> object:
    if name == "certificate" and value is not None:
        return {"type": "file", "file": CERTIFICATE}
    if _loads_code(name, value):
        raise _PythonObject
    if name == "plant" and isinstance(value, str | os.PathLike) and value not in named_plants():
        write_atomically(folder / "plant.toml", Path(value).read_bytes())
        return {"type": "file", "file": "plant.toml"}
    value = read(value) if (read := keyword(name).read) and value is not None else value
    return plain(value, partial(_tagged, folder / name, {}))


def _loads_code(name: str, value: object) -> bool:
    """Whether it names a module or a pickled model, which only the user may ask to load."""
    if name == "target":
        return ":" in str(value)
    named = controllers_in(value) if keyword(name).names_controllers else []
    return any(isinstance(one, str | os.PathLike) and one not in registry.baselines() for one in named)


def _tagged(stem: Path, files: dict[int, Path], value: Any) -> dict[str, object]:
    """`files` has those of this keyword's objects so far, by their ids."""
    kind, file = type(value).__name__, stem.with_name(f"{stem.name}{len(files) + 1 if files else ''}.npz")
    file = files.setdefault(id(value), file) if isinstance(value, Trace | Policy) else file
    if isinstance(value, Status | Fraction):
        return {"type": kind, "value": value.name if isinstance(value, Status) else str(value)}
    if isinstance(value, Trace):
        save_arrays(file, {"time": value.time, "speed": value.speed, "joined": value.joined})
        return {"type": "Trace", "file": file.name}
    if isinstance(value, Policy):
        value.save(file)
        env_id = value.origin and value.origin.env_id
        return {"type": "Policy", "file": file.name, "env_id": env_id, "control": value.control}
    if records().get(kind) is not type(value):
        raise _PythonObject
    return {"type": kind, **arguments_of(value)}


def restore_keywords(stored: Mapping[str, Any], folder: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` holds the Python objects that the folder could only name."""
    keywords = {}
    for name, value in stored.items():
        if name in python_objects(stored):
            if name not in given:
                raise ValueError(
                    f"{folder} was trained with a Python object as {name} ({value.get('name')}), which a run "
                    f"folder cannot hold; pass it again, as {name}=... to load_run, resume or load_model"
                )
            keywords[name] = given[name]
            continue
        try:
            keywords[name] = _restore(value, folder)
            if _loads_code(name, keywords[name]):
                raise ValueError(
                    f"{folder}: the stored {name} may only be built-in ones, or those of an id that is registered; "
                    f"valid: {', '.join(registry.baselines())}"
                )
        except (KeyError, TypeError, ZeroDivisionError) as error:
            raise ValueError(f"{folder}: the stored keyword {name} is damaged ({error})") from None
    return keywords


def drivers_in_doubt(stored: Mapping[str, Any]) -> bool:
    """Before release 0.4, a folder kept one policy for all cars, without its control."""
    drivers = stored.get("drivers") or ()
    entries = drivers.values() if isinstance(drivers, dict) else drivers if isinstance(drivers, list) else ()
    policies = [entry for entry in entries if isinstance(entry, dict) and entry.get("type") == "Policy"]
    return sum("control" not in policy for policy in policies) > (stored.get("control") != "rate")


def python_objects(stored: Mapping[str, Any]) -> list[str]:
    return [
        name for name, value in stored.items() if isinstance(value, dict) and value.get("type") == "python"
    ]


def _restore(value: object, folder: Path) -> Any:
    if isinstance(value, list):
        return tuple(_restore(entry, folder) for entry in value)
    if not isinstance(value, dict):
        return value
    fields = {key: _restore(entry, folder) for key, entry in value.items()}
    kind = fields.pop("type", None)
    file = folder / Path(fields.get("file", "")).name  # never one outside the folder
    match kind:
        case None:
            return fields
        case "Status":
            return Status[fields["value"]]
        case "Fraction":
            return Fraction(fields["value"])
        case "file":
            return str(file.absolute())
        case "Policy":
            if fields.get("control") is None:
                return Policy.load(file)
            control = choice(fields["control"], f"{folder}: a stored policy's control", CONTROLS)
            return Policy.load(file, Origin(str(fields["env_id"]), {"control": control}))
        case "Trace":
            arrays = load_arrays(file, "time", "speed", "joined")
            breaks = np.flatnonzero(~arrays["joined"]) + 1
            longest = float(np.diff(arrays["time"]).max())
            return Trace(arrays["time"], arrays["speed"], breaks=breaks, max_gap=2 * longest)
    return records()[kind](**fields)
