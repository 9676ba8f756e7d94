"""Beginning a run, and going on with one."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cra_gym.envs.ids import RED_TEAM
from cra_gym.extras import require_extra
from cra_gym.runs.config import RED_TEAM_STEPS, Config
from cra_gym.runs.named import is_run_folder
from cra_gym.runs.run import LOCK, Run, create_run, load_run, require_unused


def train(
    folder: str | os.PathLike[str],
    env_id: str = "CRA/HighwayACC-v0",
    *,
    algorithm: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    num_envs: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    checkpoint_every: int | None = None,
    skip_uncontrolled: bool = False,
    progress: bool = True,
    **keywords: Any,
) -> Run:
    """Train "ppo", "sac" or "td3" on `gym.make(env_id, **keywords)`, in a new folder and on one core.

    What is None takes the algorithm's default. docs/training.md lists those, and the folder's files.
    """
    require_training()
    from cra_gym.training.models import make_envs

    folder = Path(folder)
    config = Config.of(algorithm, seed, steps, num_envs, checkpoint_every, skip_uncontrolled, hyperparameters)
    if steps is None and env_id == RED_TEAM:
        config = replace(config, steps=min(config.steps, RED_TEAM_STEPS))
    require_unused(folder)
    if is_run_folder(keywords.get("controller")):  # a copy of its policy goes into this folder
        keywords["controller"] = load_run(keywords["controller"]).controller
    envs = make_envs(env_id, keywords, config)  # bad keywords must leave no folder behind
    shield = envs.settings.shield
    folder.mkdir(parents=True, exist_ok=True)
    with _alone_in(folder):
        require_unused(folder)
        run = create_run(folder, env_id, keywords, config, shield and shield.certificate)
        _learn(run, envs, progress)
    return run


def resume(folder: str | os.PathLike[str], *, progress: bool = True, **objects: Any) -> Run:
    """Go on from the last checkpoint until the run is finished. `objects` are as for `load_run`."""
    require_training()
    from cra_gym.training.models import make_envs

    run = Run(folder, objects)
    with _alone_in(run.folder):
        if not run.finished:
            envs = make_envs(run.env_id, run.keywords | {"certificate": run.certificate}, run.config)
            _learn(run, envs, progress)
    return run


def require_training() -> None:
    for module in ("stable_baselines3", "tqdm", "filelock"):
        require_extra(module, "train")


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, so a killed run leaves none behind."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise OSError(f"another process is training in {folder}") from None
    try:
        yield
    finally:
        lock.release()


def _learn(run: Run, envs: Any, progress: bool) -> None:
    import torch

    from cra_gym.training.checkpoints import Checkpointer
    from cra_gym.training.models import model_on

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # faster on networks this small, and a seed's result cannot depend on the cores
    try:
        model = model_on(envs, run.config)
        with Checkpointer(run, model, envs.tally, progress) as checkpointer:
            remaining = run.config.steps - model.num_timesteps
            model.learn(max(0, remaining), checkpointer, log_interval=None, reset_num_timesteps=False)
    finally:
        torch.set_num_threads(threads)
