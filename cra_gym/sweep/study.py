"""A study file, and the cells of its grid."""

import hashlib
import inspect
import json
import os
import re
import tomllib
from dataclasses import dataclass
from importlib import metadata
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from cra_gym.architectures import get_architecture
from cra_gym.attackers import ATTACKERS
from cra_gym.cars.leads import LEADS
from cra_gym.envs.catalog import PLANTS, get_plant
from cra_gym.runs.controllers import NAMES
from cra_gym.traces import load_trace
from shields.exact.fields import choice, items, record, whole
from shields.files import read_text

VERSION = 1
MAX_BYTES, MAX_CELLS = 2**20, 100_000
LABELS = ("architecture", "attacker", "controller", "shield", "seed")

_DEFAULTS: dict[str, Any] = {
    "version": VERSION,
    "plant": "highway",
    "episodes": 100,
    "architectures": ["reactive_restart"],
    "attackers": ["random"],
    "shields": ["project", "none"],
    "seeds": [0],
    "environment": {},
    "trace": {},
}
_ENVIRONMENT = (
    *("lead", "replay", "widen_bounds", "scenario", "disturbance", "offline", "restoration"),
    *("budget", "enforce_budget", "intervention_penalty", "episode_epochs", "max_episode_steps"),
)
_TRACE = tuple(inspect.signature(load_trace).parameters)[1:]
_IMPORT_PATH = re.compile(r"\w[\w.]*:\w[\w.]*")


@dataclass(frozen=True)
class Cell:
    labels: dict[str, Any]
    work: dict[str, Any]  # plain data that says all that the cell does; paths are relative to the study
    key: str  # changes with the work, the files that it reads, and the release


def load_study(path: str | os.PathLike[str]) -> list[Cell]:
    text = read_text(path, MAX_BYTES)
    try:
        return _cells(
            {**_DEFAULTS, **record(tomllib.loads(text), "the file", ("controllers",), _DEFAULTS)},
            Path(path).parent,
        )
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _cells(study: dict[str, Any], folder: Path) -> list[Cell]:
    choice(study["version"], "version", (VERSION,))
    axes = {
        key: items(study[key], key, 1, MAX_CELLS)
        for key in ("architectures", "attackers", "controllers", "shields", "seeds")
    }
    if prod(map(len, axes.values())) > MAX_CELLS:
        raise ValueError(f"the grid passes the limit of {MAX_CELLS:,} cells")
    environment = record(study["environment"], "environment", (), _ENVIRONMENT)
    common = {
        "plant": study["plant"],
        "episodes": whole(study["episodes"], "episodes", 1, 10**7),
        "environment": environment,
        "trace": record(study["trace"], "trace", (), _TRACE),
    }
    lead = environment.get("lead", LEADS[0])
    shared = [
        _fingerprint(study["plant"], "plant", PLANTS, folder),
        _fingerprint(lead, "environment.lead", LEADS, folder),
    ]
    if study["plant"] not in PLANTS:
        get_plant(folder / study["plant"])
    if lead not in LEADS:
        load_trace(folder / lead, **study["trace"])
    attackers = {
        a: _fingerprint(a, "attackers", ["none", *filter(None, ATTACKERS)], folder)
        for a in _texts(axes, "attackers")
    }
    controllers = {c: _fingerprint(c, "controllers", NAMES, folder) for c in _texts(axes, "controllers")}
    architectures = dict(map(_architecture, axes["architectures"]))
    shields = dict.fromkeys(
        choice(mode, "shields", ("project", "replace", "rescale", "none")) for mode in axes["shields"]
    )
    seeds = dict.fromkeys(whole(seed, "seeds", 0, 10**9) for seed in axes["seeds"])

    cells, release = [], metadata.version("cra-gym")
    for values in product(architectures, attackers, controllers, shields, seeds):
        labels = dict(zip(LABELS, values, strict=True))
        work = {**common, **labels, **architectures[labels["architecture"]]}
        sources = [release, *shared, attackers[labels["attacker"]], controllers[labels["controller"]]]
        text = json.dumps([work, sources], sort_keys=True, default=str)
        cells.append(Cell(labels, work, hashlib.sha256(text.encode()).hexdigest()[:24]))
    return cells


def _texts(axes: dict[str, Any], key: str) -> list[str]:
    if not all(isinstance(entry, str) for entry in axes[key]):
        raise ValueError(f"{key}: expected names in quotes")
    return list(axes[key])


def _architecture(entry: Any) -> tuple[str, dict[str, Any]]:
    """Its label, and its keywords."""
    given = record(
        {"name": entry} if isinstance(entry, str) else entry, "architectures", ("name",), ("timing",)
    )
    timing = given.get("timing", {})
    get_architecture(given["name"]).with_timing(timing)
    label = " ".join([given["name"], *(f"{status}={epochs}" for status, epochs in timing.items())])
    return label, {"architecture": given["name"], "timing": timing}


def _fingerprint(name: Any, key: str, known: Any, folder: Path) -> str:
    """A digest of what a name stands for, so that a changed file is not mistaken for a finished cell."""
    if not isinstance(name, str):
        raise ValueError(f"{key}: expected a name or a path in quotes, got {name!r}")
    if name in known:
        return name
    path = folder / name
    if key == "controllers" and not path.exists() and _IMPORT_PATH.fullmatch(name):
        path = folder / f"{name.partition(':')[0].replace('.', '/')}.py"
        if not path.exists():
            return name
    if not path.exists():
        raise ValueError(f"{key}: {name!r} is no file, folder or known name; valid: {', '.join(known)}")
    digest = hashlib.sha256(b"and its lead" if key == "attackers" else b"")  # a cell run without it is stale
    for file in (
        [path / "config.json", *sorted(path.glob("checkpoints/*.npz"))[-1:]] if path.is_dir() else [path]
    ):
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()
