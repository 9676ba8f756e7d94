"""Beginning a run, and going on with one."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack

from cra_gym import registry
from cra_gym.controllers.named import is_run_folder
from cra_gym.envs.origin import with_control
from cra_gym.evaluation.baseline import comparison, standing_of, warning
from cra_gym.extras import require_extra
from cra_gym.red_team.duel import with_target
from cra_gym.registry import DEFAULT, named_or_default
from cra_gym.runs.config import RED_TEAM_STEPS, Config
from cra_gym.runs.run import LOCK, STATE, TENSORBOARD, Run, create_run, load_run, require_unused
from cra_gym.typing import Algorithm, FilePath, TrainingKeywords
from shields.validation import choice, table

if TYPE_CHECKING:
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.callbacks import BaseCallback

Device: TypeAlias = "torch.device | str"
Callbacks: TypeAlias = (
    "BaseCallback | Callable[..., bool] | Sequence[BaseCallback | Callable[..., bool]] | None"
)
Progress: TypeAlias = bool | Literal["bar"]


def train(
    folder: FilePath,
    env_id: str = DEFAULT,
    *,
    algorithm: Algorithm = "ppo",
    steps: int | None = None,
    seed: int = 0,
    num_envs: int | None = None,
    hyperparameters: Mapping[str, object] | None = None,
    checkpoint_every: int | None = None,
    skip_uncontrolled: bool = False,
    progress: Progress = True,
    callbacks: Callbacks = (),
    policy_kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[Callable[..., object]] | Callable[..., object] = (),
    device: Device = "cpu",
    tensorboard: bool = False,
    **keywords: Unpack[TrainingKeywords],
) -> Run:
    """Train an agent with Stable-Baselines3 under attack, and keep the run in a new folder.

    Args:
        folder: A new or empty folder, for the checkpoints, the log and the certificate.
        env_id: The environment's id, or a version of the highway, such as "v1".
        algorithm: "ppo", "ppo_lagrangian", "sac" or "td3".
        steps: How long to train. By default that depends on the algorithm, the id and `control`.
        seed: Fixes the network, the exploration and the episodes, so two runs on one machine agree exactly.
        num_envs: How many episodes run side by side.
        hyperparameters: Those that differ from the defaults, as in {"gamma": 0.98}.
        checkpoint_every: The steps between checkpoints, and so between the rows of the log.
        skip_uncontrolled: Whether to ask the agent only in the time steps in which it can hold the actuator.
        progress: Whether to show a progress bar, and at the end the return beside a baseline's. "bar" shows
            only the bar.
        callbacks: One of Stable-Baselines3's callbacks, or a list of them.
        policy_kwargs: Passed to the Stable-Baselines3 policy. They override `net_arch` and `log_std_init`.
        wrappers: Gymnasium wrappers, innermost first, and `VecEnvWrapper` classes, which go outside those.
        device: Where torch runs, such as "cuda" or "auto". The CPU is faster for networks this small.
        tensorboard: Whether to write TensorBoard logs into the folder.
        **keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Returns:
        The finished run, which `evaluate` takes as a controller.

    Example:
        >>> run = train("runs/first", "CRA/HighwayACC-v1", control="rate", steps=200_000)
        >>> print(cra_gym.evaluate([run, "tuned_idm"]))
    """
    require_training(choice(tensorboard, "tensorboard (the logs go into the run's folder)", (False, True)))
    folder, hooks = Path(folder), _callbacks(callbacks)
    env_id = named_or_default(env_id, attackers=True)
    attacks = registry.attacks(env_id)
    given = with_target(env_id, keywords) if attacks else with_control(env_id, keywords)
    settings = algorithm, seed, steps, num_envs, checkpoint_every, skip_uncontrolled, hyperparameters
    config = Config.of(*settings, env_id, given.get("control", "input"))
    for name in given.keys() & {"callback", *config.hyperparameters}:
        right = "callbacks=" if name == "callback" else f"hyperparameters={{{name!r}: ...}}"
        raise ValueError(f"{name}: this is no keyword of the environment; pass {right}")
    if steps is None and attacks:
        config = replace(config, steps=min(config.steps, RED_TEAM_STEPS))
    network = policy_kwargs and dict(table(policy_kwargs, "policy_kwargs"))
    additions = {"policy_kwargs": network, "wrappers": wrappers, "tensorboard": tensorboard}
    additions = {name: value for name, value in additions.items() if value}
    require_unused(folder)
    if is_run_folder(opponent := given.get("controller")):  # a copy of its policy goes into this folder
        given["controller"] = load_run(opponent).controller
    with _one_thread():
        model = _model(env_id, given, config, additions, device)  # bad input must leave no folder behind
        shield = model.env.get_attr("settings")[0].shield
        folder.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder):
            require_unused(folder)
            run = create_run(folder, env_id, given, config, shield and shield.certificate, additions)
            _learn(run, model, progress, hooks)
    return _concluded(run, progress)


def resume(
    folder: FilePath,
    *,
    progress: Progress = True,
    callbacks: Callbacks = (),
    device: Device = "cpu",
    **objects: object,
) -> Run:
    """Go on with a run that was stopped, from its last checkpoint until it is finished.

    Args:
        folder: The run's folder.
        progress: As for `train`.
        callbacks: As for `train`. A folder does not keep them, so pass them again.
        device: As for `train`.
        **objects: object keywords of the training that were Python objects of your own, which a folder only names.
    """
    require_training()
    run, hooks = Run(folder, objects), _callbacks(callbacks)
    with _alone_in(run.folder), _one_thread():
        if not run.finished:
            require_training(run.additions.get("tensorboard", False))
            _learn(run, _untrained(run, device), progress, hooks)
    return _concluded(run, progress)


def _concluded(run: Run, progress: Progress) -> Run:
    if progress and progress != "bar" and run.checkpoints and (standing := standing_of(run)):
        print(f"Return: {comparison(standing)}. {warning(standing, run)}".strip(), file=sys.stderr)
    return run


def load_model(folder: FilePath, *, device: Device = "cpu", **objects: object) -> "BaseAlgorithm":
    """The Stable-Baselines3 model at a run's last checkpoint.

    Args:
        folder: The run's folder.
        device: Where torch runs, such as "cuda" or "auto".
        **objects: object keywords of the training that were Python objects of your own, which a folder only names.
    """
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


def _listed(given: object) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _callbacks(given: Callbacks) -> list["BaseCallback"]:
    from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback

    for callback in _listed(given):
        if isinstance(callback, type) or not (isinstance(callback, BaseCallback) or callable(callback)):
            raise ValueError(
                f"callbacks: expected instances of Stable-Baselines3's BaseCallback, got {callback!r}"
            )
    return [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in _listed(given)]


def _model(
    env_id: str, keywords: Mapping[str, Any], config: Config, additions: Mapping[str, Any], device: Device
) -> Any:
    from cra_gym.training.environments import make_envs
    from cra_gym.training.models import model_on

    if not all(map(callable, wrappers := _listed(additions.get("wrappers")))):
        raise ValueError(
            f"wrappers: expected classes or functions that take an environment, got {wrappers!r}"
        )
    envs = make_envs(env_id, keywords, config, wrappers)
    return model_on(envs, config, additions.get("policy_kwargs"), device)


def _untrained(run: Run, device: Device) -> "BaseAlgorithm":
    keywords = run.keywords | {"certificate": run.certificate}
    return _model(run.env_id, keywords, run.config, run.additions, device)


def _alone_in(folder: Path) -> AbstractContextManager[object]:
    """The system drops the lock when its process dies, so a killed run leaves none behind."""
    from filelock import FileLock, Timeout

    try:
        return FileLock(folder / LOCK, timeout=0).acquire()
    except Timeout:
        raise OSError(f"another process is training in {folder}") from None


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


def _learn(run: Run, model: "BaseAlgorithm", progress: Progress, callbacks: Sequence["BaseCallback"]) -> None:
    from stable_baselines3.common.logger import configure

    from cra_gym.training.checkpoints import Checkpointer

    with closing(Checkpointer(run, model, bool(progress))) as checkpointer:
        interval = None
        if run.additions.get("tensorboard"):
            model.set_logger(configure(str(run.folder / TENSORBOARD), ["tensorboard"]))
            interval = 1 if hasattr(model, "rollout_buffer") else run.config.num_envs  # rollouts, or episodes
        remaining = max(0, run.config.steps - model.num_timesteps)
        hooks = [checkpointer, *callbacks]
        model.learn(remaining, hooks, log_interval=interval, reset_num_timesteps=False)  # type: ignore[arg-type]
