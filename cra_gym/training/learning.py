"""Beginning a run, and going on with one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cra_gym.envs.ids import RED_TEAM
from cra_gym.extras import require_extra
from cra_gym.runs.config import RED_TEAM_STEPS, Config
from cra_gym.runs.named import is_run_folder
from cra_gym.runs.run import LOCK, STATE, TENSORBOARD, Run, create_run, load_run, require_unused
from shields.exact.fields import choice, table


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
    callbacks: Any = (),
    policy_kwargs: Mapping[str, Any] | None = None,
    wrappers: Any = (),
    device: Any = "cpu",
    tensorboard: bool = False,
    **keywords: Any,
) -> Run:
    """Train "ppo", "ppo_lagrangian", "sac" or "td3" on `gym.make(env_id, **keywords)`, in a new folder.

    What is None takes the algorithm's default. docs/training.md lists those, and the folder's files.
    """
    require_training(choice(tensorboard, "tensorboard (the logs go into the run's folder)", (False, True)))
    folder, callbacks = Path(folder), _callbacks(callbacks)
    config = Config.of(
        algorithm, seed, steps, num_envs, checkpoint_every, skip_uncontrolled, hyperparameters, env_id
    )
    for name in keywords.keys() & {"callback", *config.hyperparameters}:
        right = "callbacks=" if name == "callback" else f"hyperparameters={{{name!r}: ...}}"
        raise ValueError(f"{name}: this is no keyword of the environment; pass {right}")
    if steps is None and env_id == RED_TEAM:
        config = replace(config, steps=min(config.steps, RED_TEAM_STEPS))
    additions = {
        "policy_kwargs": policy_kwargs and dict(table(policy_kwargs, "policy_kwargs")),
        "wrappers": wrappers,
        "tensorboard": tensorboard,
    }
    additions = {name: value for name, value in additions.items() if value}
    require_unused(folder)
    if is_run_folder(keywords.get("controller")):  # a copy of its policy goes into this folder
        keywords["controller"] = load_run(keywords["controller"]).controller
    with _one_thread():
        model = _model(env_id, keywords, config, additions, device)  # bad input must leave no folder behind
        shield = model.env.unwrapped.settings.shield
        folder.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder):
            require_unused(folder)
            run = create_run(folder, env_id, keywords, config, shield and shield.certificate, additions)
            _learn(run, model, progress, callbacks)
    return run


def resume(
    folder: str | os.PathLike[str],
    *,
    progress: bool = True,
    callbacks: Any = (),
    device: Any = "cpu",
    **objects: Any,
) -> Run:
    """Go on from the last checkpoint until the run is finished. `objects` are as for `load_run`."""
    require_training()
    run, callbacks = Run(folder, objects), _callbacks(callbacks)
    with _alone_in(run.folder), _one_thread():
        if not run.finished:
            require_training(run.additions.get("tensorboard", False))
            _learn(run, _untrained(run, device), progress, callbacks)
    return run


def load_model(folder: str | os.PathLike[str], *, device: Any = "cpu", **objects: Any) -> Any:
    """Stable-Baselines3's model at the run's last checkpoint. `objects` are as for `load_run`."""
    require_training()
    from cra_gym.training.state import restore_state

    run = Run(folder, objects)
    if not (run.folder / STATE).exists():
        raise ValueError(f"{folder} has no {STATE}; run cra-gym train --resume {folder}")
    model = _untrained(run, device)
    restore_state(run.folder / STATE, model)
    return model


def require_training(tensorboard: bool = False) -> None:
    for module in ("stable_baselines3", "tqdm", "filelock"):
        require_extra(module, "train")
    if tensorboard:
        require_extra("tensorboard", "tensorboard")


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _callbacks(given: Any) -> list[Any]:
    from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback

    for callback in _listed(given):
        if isinstance(callback, type) or not (isinstance(callback, BaseCallback) or callable(callback)):
            raise ValueError(
                f"callbacks: expected instances of Stable-Baselines3's BaseCallback, got {callback!r}"
            )
    return [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in _listed(given)]


def _model(
    env_id: str, keywords: Mapping[str, Any], config: Config, additions: Mapping[str, Any], device: Any
) -> Any:
    from cra_gym.training.environments import make_envs
    from cra_gym.training.models import model_on

    if not all(map(callable, wrappers := _listed(additions.get("wrappers")))):
        raise ValueError(
            f"wrappers: expected classes or functions that take an environment, got {wrappers!r}"
        )
    return model_on(
        make_envs(env_id, keywords, config, wrappers), config, additions.get("policy_kwargs"), device
    )


def _untrained(run: Run, device: Any) -> Any:
    return _model(
        run.env_id, run.keywords | {"certificate": run.certificate}, run.config, run.additions, device
    )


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


@contextmanager
def _one_thread() -> Iterator[None]:
    """It is faster on networks this small, and a seed's result cannot depend on the cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _learn(run: Run, model: Any, progress: bool, callbacks: Sequence[Any]) -> None:
    from stable_baselines3.common.logger import configure

    from cra_gym.training.checkpoints import Checkpointer

    with Checkpointer(run, model, progress) as checkpointer:
        interval = None
        if run.additions.get("tensorboard"):
            model.set_logger(configure(str(run.folder / TENSORBOARD), ["tensorboard"]))
            interval = 1 if hasattr(model, "rollout_buffer") else run.config.num_envs  # rollouts, or episodes
        remaining = max(0, run.config.steps - model.num_timesteps)
        model.learn(remaining, [checkpointer, *callbacks], log_interval=interval, reset_num_timesteps=False)
