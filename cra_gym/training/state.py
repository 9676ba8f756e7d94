"""All that a learner has gathered, as one file of tensors and numbers."""

import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import unwrap_vec_normalize, unwrap_vec_wrapper

from cra_gym.training.lagrangian import Lagrangian
from shields.files import write_atomically

_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_DAMAGE = (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError, TypeError, ValueError)


def lagrangian_of(model: BaseAlgorithm) -> Lagrangian | None:
    return unwrap_vec_wrapper(model.env, Lagrangian) if model.env else None


def save_state(path: Path, model: Any, log: list[dict[str, Any]]) -> None:
    state = {"steps": model.num_timesteps, "updates": model._n_updates, "log": log}
    state["parameters"] = model.get_parameters()
    if (scale := unwrap_vec_normalize(model.env)) is not None:
        state["reward_scale"] = {name: float(value) for name, value in vars(scale.ret_rms).items()}
    if hasattr(model, "log_ent_coef"):
        state["log_ent_coef"] = model.log_ent_coef.detach()
    if lagrangian := lagrangian_of(model):
        state["multiplier"] = lagrangian.multiplier
    if (buffer := getattr(model, "replay_buffer", None)) is not None:
        state["buffer"] = {name: torch.from_numpy(getattr(buffer, name)[: buffer.size()]) for name in _BUFFER}
        state["buffer_position"] = (buffer.pos, buffer.full)
    content = io.BytesIO()
    torch.save(state, content)
    write_atomically(path, content.getvalue())


def restore_state(path: Path, model: Any) -> list[dict[str, Any]]:
    """Put the state into a model built with the same configuration, and give the log."""
    try:
        state = torch.load(path, "cpu", weights_only=True)
        model.set_parameters(state["parameters"])
        model.num_timesteps, model._n_updates = int(state["steps"]), int(state["updates"])
        if (scale := unwrap_vec_normalize(model.env)) is not None:
            for name in vars(scale.ret_rms):
                setattr(scale.ret_rms, name, np.float64(state["reward_scale"][name]))
        if hasattr(model, "log_ent_coef"):
            model.log_ent_coef.data.copy_(state["log_ent_coef"])
        if lagrangian := lagrangian_of(model):
            lagrangian.multiplier = float(state["multiplier"])
        if (buffer := getattr(model, "replay_buffer", None)) is not None:
            buffer.pos, buffer.full = state["buffer_position"]
            for name in _BUFFER:
                getattr(buffer, name)[: buffer.size()] = state["buffer"][name].numpy()
        return list(state["log"])
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged, or belongs to another configuration") from error
