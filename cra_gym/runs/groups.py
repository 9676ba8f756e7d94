"""Runs that differ in nothing but their seed."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from cra_gym.runs.run import CONFIG, Run, load_run

_USUAL = {
    "shield": "project",
    "attacker": "random",
    "architecture": "reactive_restart",
    "cost": "violation",
    "control": "input",
}


def find_runs(given: object) -> list[Run]:
    """From a run, its folder, a folder of runs, a sweep's output, or a list of those."""
    if isinstance(given, list | tuple):
        return [run for entry in given for run in find_runs(entry)]
    if isinstance(given, Run):
        return [given]
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"runs: expected runs or their folders, got {given!r}")
    for pattern in (CONFIG, f"*/{CONFIG}", f"runs/*/{CONFIG}"):
        if files := sorted(Path(given).glob(pattern)):
            return [load_run(file.parent) for file in files]
    raise ValueError(f"{given} is no run folder, and holds none")


def by_setup(given: object) -> dict[str, list[Run]]:
    """Each group is named by its algorithm and what tells it from the others. A mapping keeps its own names."""
    if isinstance(given, Mapping):
        return {str(name): find_runs(entry) for name, entry in given.items()}
    runs = find_runs(given)
    setups = [_setup(run) for run in runs]
    names = dict.fromkeys(name for setup in setups for name in setup)
    groups: dict[str, list[Run]] = {}
    for run, setup in zip(runs, setups, strict=True):
        telling = []
        # These three choose the default settings of a training, so across them the settings tell nothing new.
        peers = [s for s in setups if all(s[key] == setup[key] for key in ("algorithm", "env", "control"))]
        for name in names:
            rivals = peers if name in run.config.hyperparameters or name == "num_envs" else setups
            differs = name in setup and any(rival.get(name) != setup[name] for rival in rivals)
            if differs and name != "algorithm":
                telling.append(f"{name} {setup[name]}")
        groups.setdefault(", ".join([setup["algorithm"], *telling]), []).append(run)
    apart: dict[str, list[Run]] = {}
    for name, group in groups.items():
        if len({run.config.seed for run in group}) == len(group):
            apart[name] = group
        else:  # they differ in what a folder cannot hold, such as a callback
            apart |= {f"{name} ({run.folder})": [run] for run in group}
    return apart


def _text(value: object) -> str:
    if isinstance(value, dict) and value.get("type") == "python":
        return str(value.get("name"))
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def _setup(run: Run) -> dict[str, str]:
    training = asdict(run.config)
    setup = {"env": run.env_id, **_USUAL, **run.stored_setup, **training.pop("hyperparameters"), **training}
    ignored = ("seed", "checkpoint_every", "certificate", "tensorboard")
    return {name: _text(value) for name, value in setup.items() if name not in ignored}
