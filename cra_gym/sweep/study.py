"""A study file, and the cells of its grid."""

import hashlib
import inspect
import json
import os
import re
import sys
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from importlib.machinery import PathFinder
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from cra_gym import registry
from cra_gym.architectures import get_architecture
from cra_gym.attackers import ATTACKERS
from cra_gym.engine.settings import SHIELD_MODES, with_sensors
from cra_gym.envs.catalog import (
    all_keywords,
    environment_for,
    get_plant,
    keyword_defaults,
    named_plants,
    own_plant,
    resolve,
    usual_shield,
)
from cra_gym.envs.keywords import SHAPING, controllers_in, described, from_text, keyword, with_defaults
from cra_gym.evaluation.conditions import setup_text
from cra_gym.plants import Plant
from cra_gym.registry import DEFAULT, by_default
from cra_gym.runs.config import Config
from cra_gym.runs.run import CONFIG
from cra_gym.sweep.cells import AS_REGISTERED, within
from cra_gym.traces import load_trace
from shields.files import read_text
from shields.validation import choice, items, record, table, whole

VERSION = 1
MAX_BYTES, MAX_CELLS = 2**20, 100_000
LABELS = ("architecture", "attacker", "controller", "shield")  # then any sensors, and the seed

_DEFAULTS: dict[str, Any] = {
    "version": VERSION,
    "plant": registry.ENTRIES[DEFAULT].plants[0],
    "episodes": 100,
    "architectures": None,  # these three are the id's own
    "shields": None,
    "attackers": None,
    "seeds": [0],
    "env": None,
    "sensors": None,
    "controllers": [],
    "algorithms": [],
    "training": {},
    "environment": {},
    "trace": {},
}
_SET_ELSEWHERE = (*LABELS, "plant", "timing", "sensors", "certificate", "numpy_info")
_CONFIG = ("steps", "num_envs", "checkpoint_every", "skip_uncontrolled", "hyperparameters")
_TRAINING = (*_CONFIG, "attacker", "tensorboard", *SHAPING, "control")
_ATTACKERS = ["none", *filter(None, ATTACKERS)]
_TRACE = tuple(inspect.signature(load_trace).parameters)[1:]
_IMPORT_PATH = re.compile(r"\w[\w.]*:\w[\w.]*")


@dataclass(frozen=True)
class Cell:
    labels: dict[str, Any]
    work: dict[str, Any]  # plain data that says all that the cell does; paths are relative to the study
    key: str  # changes with the work, the files that it reads, and the id's `results_since`
    training: "Cell | None" = None  # which must be finished first


def load_study(path: str | os.PathLike[str], env: str | None = None) -> list[Cell]:
    """The evaluations. `env` takes the place of the file's."""
    text = read_text(path, MAX_BYTES)
    try:
        given = {
            **record(tomllib.loads(text), "the file", (), _DEFAULTS),
            **({} if env is None else {"env": env}),
        }
        folder = Path(path).parent
        with within(folder.resolve()) if ":" in str(given.get("env")) else nullcontext():
            env_id, keywords = environment_for(given.get("plant", _DEFAULTS["plant"]), given.get("env"))
        return _cells(_DEFAULTS | _own_axes(env_id) | given, folder, env_id, keywords)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _own_axes(env_id: str) -> dict[str, Any]:
    """An axis that the study leaves out has the id's default. One that is an object stays as it is."""
    usual, axes = keyword_defaults(env_id), {"shields": [usual_shield(env_id), "none"]}
    for name in ("architecture", "attacker"):
        named = isinstance(usual[name], str | None)
        axes[f"{name}s"] = [usual[name] or "none" if named else AS_REGISTERED]
    return axes


def _environment_sources(environment: Mapping[str, Any], folder: Path) -> Iterator[str]:
    """Digests of the traces and the controllers that its keywords name."""
    for name, one in described().items():
        key = f"environment.{name}"
        if one.names:
            yield _fingerprint(environment.get(name, one.names[0]), key, (*one.names, "none"), folder)
        for driver in controllers_in(environment.get(name, ())) if one.names_controllers else ():
            yield _fingerprint(driver, key, registry.baselines(), folder)


def _id_sources(env: str | None, env_id: str, folder: Path) -> list[str]:
    """Digests of the module that registers an id, and of the files that it names."""
    module, entry = str(env).rpartition(":")[0], registry.entry(env_id)
    if not entry.base:
        return []
    if not (module and (file := _module_file(module, folder))):
        raise ValueError(
            f'env: a worker must import the module that registers this id; write "module:{env_id}"'
        )
    named = with_defaults(entry, {}).values()
    files = [folder / one for one in named if isinstance(one, str | os.PathLike) and (folder / one).is_file()]
    return [_fingerprint(str(path.resolve()), "env", (), folder) for path in (file, *files)]


def _cells(study: dict[str, Any], folder: Path, env_id: str, keywords: dict[str, Any]) -> list[Cell]:
    choice(study["version"], "version", (VERSION,))
    required = ("architectures", "attackers", "shields", "seeds")
    axes = {key: items(study[key], key, 1, MAX_CELLS) for key in required}
    axes["sensors"] = [None] if study["sensors"] is None else items(study["sensors"], "sensors", 1, MAX_CELLS)
    drivers = {key: items(study[key], key, 0, MAX_CELLS) for key in ("controllers", "algorithms")}
    if not any(drivers.values()):
        raise ValueError("the file needs controllers to evaluate, or algorithms to train")
    if prod(map(len, axes.values())) * sum(map(len, drivers.values())) > MAX_CELLS:
        raise ValueError(f"the grid passes the limit of {MAX_CELLS:,} cells")
    valid = [*(name for name in all_keywords() if name not in _SET_ELSEWHERE), "max_episode_steps"]
    environment = record(study["environment"], "environment", (), valid)
    common = {
        "plant": study["plant"],
        "episodes": whole(study["episodes"], "episodes", 1, 10**7),
        "environment": environment,
        "trace": record(study["trace"], "trace", (), _TRACE),
        **({} if study["env"] is None else {"env": study["env"]}),
    }
    shared = [
        registry.entry(env_id).results_since,
        _fingerprint(study["plant"], "plant", named_plants(), folder),
    ]
    shared += [*_environment_sources(environment, folder), *_id_sources(study["env"], env_id, folder)]
    if study["env"] is None:
        by_default(env_id, '-e v1, or write env = "v1" in the study')
    source = keywords.get("plant") or own_plant(env_id)
    if isinstance(source, Mapping):  # it may hold only what differs from the id's usual plant
        plant = resolve(env_id, {"architecture": "none", "shield": None}).plant
    else:
        plant = get_plant(
            source if isinstance(source, Plant) or source in named_plants() else folder / str(source)
        )
    sensors = {setup_text(entry): entry for entry in axes["sensors"]}
    for entry in sensors.values():
        with_sensors(plant, plant.system, entry, "sensors")
    from_text(environment, lambda path: load_trace(folder / path, **study["trace"]))
    own = [AS_REGISTERED] * bool(registry.entry(env_id).base)
    attackers = {
        a: _fingerprint(a, "attackers", [*_ATTACKERS, *own], folder) for a in _texts(axes, "attackers")
    }
    training = record(study["training"], "training", (), _TRAINING)
    if training and not drivers["algorithms"]:
        raise ValueError("training: this applies only with algorithms to train")
    algorithms = dict(_algorithm(entry, training, env_id, folder) for entry in drivers["algorithms"])
    if both := algorithms.keys() & set(_texts(drivers, "controllers")):
        raise ValueError(
            f"{both.pop()!r} names both a controller and an algorithm; write the folder as ./name"
        )
    controllers = {
        c: _fingerprint(c, "controllers", registry.baselines(), folder)
        for c in _texts(drivers, "controllers")
    }
    architectures = dict(map(_architecture, axes["architectures"]))
    modes = [mode or "none" for mode in SHIELD_MODES]
    shields = dict.fromkeys(choice(mode, "shields", modes) for mode in axes["shields"])
    seeds = dict.fromkeys(whole(seed, "seeds", 0, 10**9) for seed in axes["seeds"])

    cells = []
    grid = product(architectures, attackers, [*controllers, *algorithms], shields, sensors, seeds)
    for *values, readings, seed in grid:
        labels = dict(zip(LABELS, values, strict=True))
        labels |= ({} if sensors[readings] is None else {"sensors": readings}) | {"seed": seed}
        work = {**common, **labels, **architectures[labels["architecture"]]}
        work |= {"sensors": sensors[readings]} if "sensors" in work else {}
        attacker, driver = attackers[labels["attacker"]], labels["controller"]
        if driver in controllers:
            cells.append(Cell(labels, work, _key(work, [*shared, attacker, controllers[driver]])))
        else:
            first = _training_cell(labels, work, algorithms[driver], shared)
            work["run"] = first.work["run"]
            cells.append(Cell(labels, work, _key(work, [*shared, attacker]), first))
    return cells


def _key(work: dict[str, Any], sources: list[str]) -> str:
    return hashlib.sha256(json.dumps([work, sources], sort_keys=True, default=str).encode()).hexdigest()[:24]


def _training_cell(
    labels: dict[str, Any], work: dict[str, Any], algorithm: "_Algorithm", sources: list[str]
) -> Cell:
    """One run serves every attacker that it is evaluated under, and any number of episodes."""
    work = {key: value for key, value in work.items() if key not in ("episodes", "controller")}
    work |= {"attacker": algorithm.attacker, "training": algorithm.arguments}
    key = _key(work, [*sources, algorithm.fingerprint])
    parts = [algorithm.arguments["algorithm"], work["architecture"], work["shield"], work["seed"], key[:8]]
    work["run"] = f"runs/{'-'.join(map(str, parts))}"
    return Cell({name: value for name, value in labels.items() if name != "attacker"}, work, key)


class _Algorithm(NamedTuple):
    arguments: dict[str, Any]  # of `train`
    attacker: str  # that it trains under
    fingerprint: str  # of that attacker


def _algorithm(
    entry: object, training: Mapping[str, Any], env_id: str, folder: Path
) -> tuple[str, _Algorithm]:
    """With its label. A table's own settings go before those of [training]."""
    own = _named(entry, "algorithms", _TRAINING)
    name, tuned = own.pop("name"), table(own.pop("hyperparameters", {}), "hyperparameters")
    hyperparameters = {**table(training.get("hyperparameters", {}), "hyperparameters"), **tuned}
    arguments = {**training, **own, "algorithm": name, "hyperparameters": hyperparameters}
    Config.of(name, env_id=env_id, **{key: arguments[key] for key in _CONFIG if key in arguments})
    attacker = arguments.pop("attacker", usual := _own_axes(env_id)["attackers"][0])
    label = " ".join([name, *(f"{key}={value}" for key, value in {**own, **tuned}.items())])
    return label, _Algorithm(
        arguments,
        attacker,
        _fingerprint(attacker, "attackers", [*_ATTACKERS, *[usual] * (usual not in _ATTACKERS)], folder),
    )


def _named(entry: object, key: str, optional: Collection[str]) -> dict[str, Any]:
    """A table with a name, or a name alone."""
    return dict(record({"name": entry} if isinstance(entry, str) else entry, key, ("name",), optional))


def _texts(axes: dict[str, Any], key: str) -> list[str]:
    if not all(isinstance(entry, str) for entry in axes[key]):
        raise ValueError(f"{key}: expected names in quotes")
    return list(axes[key])


def _architecture(entry: object) -> tuple[str, dict[str, Any]]:
    """Its label, and its keywords."""
    if entry == AS_REGISTERED:
        return AS_REGISTERED, {"architecture": AS_REGISTERED}
    given = _named(entry, "architectures", ("timing",))
    timing = given.get("timing", {})
    get_architecture(given["name"]).with_timing(timing)
    label = " ".join([given["name"], *(f"{status}={epochs}" for status, epochs in timing.items())])
    return label, {"architecture": given["name"], "timing": timing}


def _module_file(module: str, folder: Path) -> Path | None:
    """Where a cell would import it from, found without running it."""
    places, origin = [*sys.path, str(folder.resolve())], None
    for name in module.split("."):
        PathFinder.invalidate_caches()
        if (spec := PathFinder.find_spec(name, places)) is None:
            return None
        places, origin = list(spec.submodule_search_locations or ()), spec.origin
    return Path(origin) if origin and os.path.isfile(origin) else None


def _fingerprint(name: object, key: str, known: Collection[str], folder: Path) -> str:
    """A digest of what a name stands for, so that a changed file is not mistaken for a finished cell."""
    if not isinstance(name, str):
        raise ValueError(f"{key}: expected a name or a path in quotes, got {name!r}")
    path = folder / name
    drives = key == "controllers" or keyword(key.removeprefix("environment.")).names_controllers
    if name in known and not (
        drives and not registry.baselines()[name].before_folders and (path / CONFIG).is_file()
    ):
        return name
    if drives and not path.exists() and _IMPORT_PATH.fullmatch(name):
        if (source := _module_file(name.partition(":")[0], folder)) is None:
            return name
        path = source
    elif drives and not path.exists() and (zipped := Path(f"{path}.zip")).is_file():
        path = zipped
    takes_run = drives or key == "attackers"
    if not (path.is_file() or (takes_run and (path / CONFIG).is_file())):
        kinds = "file, run folder" if takes_run else "file"
        raise ValueError(f"{key}: {name!r} is no {kinds} or known name; valid: {', '.join(known)}")
    digest = hashlib.sha256(b"and its lead" if key == "attackers" else b"")  # a cell run without it is stale
    for file in [path / CONFIG, *sorted(path.glob("checkpoints/*.npz"))[-1:]] if path.is_dir() else [path]:
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()
