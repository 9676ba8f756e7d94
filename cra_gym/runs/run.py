"""The run folder."""

import csv
import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict, fields
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from cra_gym.envs.origin import Origin
from cra_gym.runs.config import Config
from cra_gym.runs.keywords import (
    CERTIFICATE,
    drivers_in_doubt,
    python_objects,
    restore_keywords,
    store_keywords,
)
from cra_gym.runs.policy import Policy
from cra_gym.typing import FilePath
from shields import Certificate, load_certificate, save_certificate
from shields.files import read_text, write_atomically
from shields.validation import record, table

FORMAT, VERSION = "cra-gym run", 2
CONFIG, LOG, STATE, CHECKPOINTS, LOCK = "config.json", "log.csv", "state.pt", "checkpoints", ".lock"
TENSORBOARD = "tensorboard"

_ADDITIONS = ("policy_kwargs", "wrappers", "tensorboard")
_PACKAGES = ("cra-gym", "stable-baselines3", "torch", "gymnasium", "numpy")


class Run:
    """A training run's folder, finished or not. `train` and `load_run` give one, and it serves as its own path.

    It has the attributes `folder`, `env_id` and `config`. It trains on `gym.make(run.env_id, **run.keywords)`.

    Args:
        folder: The run's folder.
        objects: The Python objects that the folder could only name, by their keywords.
    """

    def __init__(self, folder: FilePath, objects: Mapping[str, object]) -> None:
        self.folder = Path(folder)
        path = self.folder / CONFIG
        if not path.is_file():
            raise ValueError(f"{folder} is no run folder: it holds no {CONFIG}")
        try:
            data = table(json.loads(read_text(path, 2**24)), "the file")
            if data.get("format") != FORMAT:
                raise ValueError(f"format: expected {FORMAT!r}, got {data.get('format')!r}")
            if data.get("version") not in (1, VERSION):
                raise ValueError(f"this release reads versions 1 and {VERSION}, not {data.get('version')!r}")
            required = ("format", "version", "env_id", "keywords", "training")
            record(data, "the file", required, ("packages", "additions"))
            self.env_id, self._stored = str(data["env_id"]), table(data["keywords"], "keywords")
            if ":" in self.env_id:
                raise ValueError("env_id: a folder may not name a module to import")
            training = record(data["training"], "training", [f.name for f in fields(Config)])
            self.config = Config.of(**training, env_id=self.env_id)
            self._additions = record(data.get("additions", {}), "additions", (), _ADDITIONS)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path}: {error}") from None
        if unknown := objects.keys() - python_objects(self.stored_setup):
            raise ValueError(f"{folder} has its own settings; leave out {', '.join(sorted(unknown))}")
        self._objects = objects

    @cached_property
    def keywords(self) -> dict[str, Any]:
        """The keywords of the environment that it trains on."""
        return self.some_keywords(*self._stored)

    @cached_property
    def additions(self) -> dict[str, Any]:
        """Those of `policy_kwargs`, `wrappers` and `tensorboard` that `train` was given."""
        named = {name: self._additions[name] for name in python_objects(self._additions)}
        return {**self._additions, **restore_keywords(named, self.folder, self._objects)}

    @property
    def stored_setup(self) -> dict[str, Any]:
        """The keywords and additions as the folder holds them, with Python objects only named."""
        return {**self._stored, **self._additions}

    def some_keywords(self, *names: str) -> dict[str, Any]:
        """Some of `keywords`, for when the others are Python objects that are not at hand.

        Args:
            *names: The keywords that are wanted. Those that the run lacks are left out.
        """
        stored = {name: value for name, value in self._stored.items() if name in names}
        if "drivers" in stored and drivers_in_doubt(self._stored):
            warnings.warn(
                f"{self.folder} is from a release that kept only the last trained driver, and not its control; "
                "pass drivers= again wherever you use its keywords",
                stacklevel=2,
            )
        return restore_keywords(stored, self.folder, self._objects)

    @cached_property
    def origin(self) -> Origin:
        """The id, the keywords that are at hand, and the names of those that are not."""
        missing = tuple(name for name in python_objects(self._stored) if name not in self._objects)
        return Origin(self.env_id, self.some_keywords(*self._stored.keys() - set(missing)), missing)

    @property
    def certificate(self) -> Certificate | None:
        """The shield's certificate, or None if the architecture has none."""
        path = self.folder / CERTIFICATE
        return load_certificate(path) if path.exists() else None

    @property
    def checkpoints(self) -> list[int]:
        """The numbers of steps after which a policy was saved."""
        files = (self.folder / CHECKPOINTS).glob("*.npz")
        return sorted(int(file.stem) for file in files if file.stem.isdecimal())

    @property
    def finished(self) -> bool:
        """Whether it has done all its steps."""
        return max(self.checkpoints, default=0) >= self.config.steps

    @cached_property
    def controller(self) -> Policy:
        """The latest policy, as a function from observations to actions. It needs no torch."""
        if not self.checkpoints:
            raise ValueError(f"{self.folder} has no checkpoint yet; run cra-gym train --resume {self.folder}")
        return self.controller_at(self.checkpoints[-1])

    def controller_at(self, steps: int) -> Policy:
        """An earlier policy.

        Args:
            steps: One of `checkpoints`.
        """
        if steps not in self.checkpoints:
            raise ValueError(f"{self.folder} has no checkpoint at {steps!r} steps; valid: {self.checkpoints}")
        return Policy.load(checkpoint_path(self.folder, steps), self.origin)

    @property
    def log(self) -> list[dict[str, float]]:
        """A row for each checkpoint; NaN where there was nothing to average."""
        if not (self.folder / LOG).exists():
            return []
        rows = list(csv.DictReader(read_text(self.folder / LOG, 2**30).splitlines()))
        penalised = any(self._stored.get(name) for name in ("intervention_penalty", "violation_penalty"))
        if penalised and any(row.get("return") and not row.get("charged") for row in rows):
            warnings.warn(
                f"{self.folder} is from a release whose logged returns include the training's own penalties, so they "
                "cannot be compared with those of other runs",
                stacklevel=2,
            )
        return [{name: float(cell or "nan") for name, cell in row.items()} for row in rows]

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        done = max(self.checkpoints, default=0)
        return f"<Run {self.folder}: {self.config.algorithm} on {self.env_id}, {done:,} steps>"


def load_run(folder: FilePath, **objects: object) -> Run:
    """Open a run folder. This needs no torch, and runs no code from the folder.

    Args:
        folder: A folder that `train` or `cra-gym train` wrote.
        **objects: Any keywords of the training that were Python objects of your own, which a folder only names.

    Example:
        >>> run = load_run("runs/ppo-1")
        >>> env = gym.make(run.env_id, **run.keywords)
        >>> action = run.controller(env.reset(seed=0)[0])
    """
    return Run(folder, objects)


def checkpoint_path(folder: Path, steps: int) -> Path:
    return folder / CHECKPOINTS / f"{steps:09d}.npz"


def require_unused(folder: Path) -> None:
    if (folder / CONFIG).exists():
        raise FileExistsError(
            f"{folder} holds a run already; choose another folder, or go on with it: "
            f"cra-gym train --resume {folder}"
        )
    if folder.exists() and (not folder.is_dir() or any(file.name != LOCK for file in folder.iterdir())):
        raise FileExistsError(f"{folder} is in the way; a run needs a new or an empty folder")


def create_run(
    folder: Path,
    env_id: str,
    keywords: Mapping[str, Any],
    config: Config,
    certificate: Certificate | None,
    additions: Mapping[str, Any],
) -> Run:
    if certificate is not None:
        save_certificate(certificate, folder / CERTIFICATE)
    stored, added = store_keywords(keywords, folder), store_keywords(additions, folder)
    data = {
        "format": FORMAT,
        "version": VERSION,
        "env_id": env_id,
        "keywords": stored,
        "training": asdict(config),
        "additions": added,
        "packages": {name: metadata.version(name) for name in _PACKAGES},
    }
    write_atomically(folder / CONFIG, json.dumps(data, indent=1) + "\n")  # last: it makes the folder a run
    return Run(folder, {name: {**keywords, **additions}[name] for name in python_objects(stored | added)})
