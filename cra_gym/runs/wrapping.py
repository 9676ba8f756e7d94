"""The `wrappers` of a training or an evaluation."""

import sys
from functools import partial
from typing import Any

import gymnasium

from cra_gym.runs.controllers import object_name


def is_a(wrapper: object, name: str) -> bool:
    """Whether it is a class of Stable-Baselines3's vec_env, or a functools.partial of one. This imports nothing."""
    made = wrapper.func if isinstance(wrapper, partial) else wrapper
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(made, type) and issubclass(made, getattr(module, name))


def wrapped(env: Any, wrapper: Any) -> Any:
    hint = "A VecEnvWrapper goes in as its class, or a functools.partial of that"
    try:
        result = wrapper(env)
    except (AttributeError, TypeError) as error:
        raise ValueError(f"wrappers: {object_name(wrapper)} failed ({error}). {hint}") from error
    if not (
        isinstance(result, gymnasium.Env) if isinstance(env, gymnasium.Env) else is_a(type(result), "VecEnv")
    ):
        raise ValueError(f"wrappers: {object_name(wrapper)} gave {result!r}, not an environment. {hint}")
    return result
