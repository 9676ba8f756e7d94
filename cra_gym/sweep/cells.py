"""The work of one cell. It is the same function in a local process and on a Ray worker."""

import shutil
import sys
from contextlib import AbstractContextManager, chdir
from pathlib import Path
from typing import Any, NamedTuple

from cra_gym.controllers.named import with_learned_attacker
from cra_gym.envs.catalog import environment_for
from cra_gym.envs.keywords import from_text
from cra_gym.evaluation import run_episodes
from cra_gym.runs.run import CONFIG
from cra_gym.traces import load_trace
from cra_gym.training import resume, train
from cra_gym.typing import FilePath

AS_REGISTERED = "as-registered"  # an axis's label for an id's default that has no name
Result = dict[str, Any]  # a summary, or {"note": why the cell failed}


class Places(NamedTuple):
    study: str  # the folder that the study's paths start from
    output: str


def within(folder: FilePath) -> AbstractContextManager[None]:
    """A study's paths and modules are found from its folder."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    return chdir(folder)


def run_cell(work: dict[str, Any], places: Places) -> Result:
    try:
        with within(places.study):
            if "run" not in work:
                return _evaluate(work, work["controller"])
            if not Path(places.output, "cells").is_dir():
                raise FileNotFoundError(
                    f"this node does not see {places.output}; training needs a shared folder"
                )
            folder = Path(places.output, work["run"])
            return _train(work, folder) if "training" in work else _evaluate(work, folder)
    except (Exception, SystemExit) as error:  # a user's controller may raise anything; the other cells go on
        return {"note": f"{type(error).__name__}: {error}"}


def _environment(work: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    env_id, keywords = environment_for(work["plant"], work.get("env"))
    keywords |= work["environment"]
    axes = ("architecture", "timing", "attacker", "shield", "sensors")
    keywords |= {key: work[key] for key in axes if key in work and work[key] != AS_REGISTERED}
    keywords = from_text(keywords, lambda path: load_trace(path, **work["trace"]))
    return env_id, with_learned_attacker(env_id, keywords)


def _evaluate(work: dict[str, Any], controller: FilePath) -> Result:
    """Seed s runs the episodes s * episodes and on, so that different seeds share none."""
    (env_id, keywords), count = _environment(work), work["episodes"]
    return run_episodes(controller, env_id, episodes=count, seed=work["seed"] * count, **keywords).summary()


def _train(work: dict[str, Any], folder: Path) -> Result:
    if (folder / CONFIG).exists():
        resume(folder, progress=False)
    else:
        shutil.rmtree(folder, ignore_errors=True)  # it was killed before it became a run
        env_id, keywords = _environment(work)
        train(folder, env_id, seed=work["seed"], progress=False, **keywords | work["training"])
    return {}
