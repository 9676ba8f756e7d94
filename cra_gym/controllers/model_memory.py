"""What a Stable-Baselines3 model tells of the environment that it was last trained in, and how surely."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from math import ceil
from typing import Any, NamedTuple

from gymnasium import ActionWrapper, ObservationWrapper

from cra_gym import registry
from cra_gym.architectures import EPISODE_EPOCHS
from cra_gym.envs.keywords import keyword
from cra_gym.envs.origin import Origin, from_mark, origin_in, with_limit
from cra_gym.typing import Control

_CHANGEABLE = ("attacker", "max_episode_steps")  # these may differ from the spaces' mark in one environment


class ModelMemory(NamedTuple):
    origin: Origin | None = None
    sure: bool = True  # that its actions mean what they do in `origin`
    doubt: str = ""  # why the user should look at what was chosen
    wrapped: bool = False  # its environment has a wrapper that changes observations or actions
    episode_length: int | None = None  # at which its episodes were cut, if only their lengths tell

    def warn_of_guesses(
        self, told: Control | None, keywords: Mapping[str, Any], inherited: bool = False
    ) -> None:
        """`told` is the control of the user's keywords or environment. With `inherited`, the models chose the id."""
        remembered, notes = self.origin.control if self.origin else "input", []
        control = keywords.get("control", remembered)
        taken = remembered if self.sure else control
        refused = (taken, control) == ("rate", "input")  # with an error that says more
        if self.doubt and (inherited or told is None):
            way_out = "pass the environment" + " or control=" * (not inherited)
            notes.append(f"{self.doubt}. Its actions are taken for control={taken!r}; to be sure, {way_out}")
        elif self.origin and told not in (None, remembered) and not refused:
            notes.append(
                f"the model remembers control={remembered!r}, but you have given {told!r}. Its actions are taken for "
                f"control={taken!r}{', and turned into rates' * (taken != control)}"
            )
        entry = registry.find(self.origin and self.origin.env_id)
        usual = keywords.get("episode_epochs") or (entry and entry.max_episode_steps) or EPISODE_EPOCHS
        traced = self.origin and any(
            keyword(name).names for name in (*self.origin.missing, *self.origin.keywords)
        )
        if (
            inherited
            and self.episode_length not in (None, usual)
            and not (traced or "max_episode_steps" in keywords)
        ):
            notes.append(
                f"the model's training episodes had {self.episode_length} steps, but a saved model does not remember "
                "max_episode_steps; pass it again"
            )
        for note in notes:
            warnings.warn(note, stacklevel=4)


def memory_of(model: Any) -> ModelMemory:
    """The spaces keep the mark of the first environment, even if the model was then trained in another."""
    first = origin_in(*(getattr(model, name, None) for name in ("observation_space", "action_space")))
    if not hasattr(model, "num_timesteps"):  # it is not Stable-Baselines3's
        return ModelMemory(first)
    with suppress(AttributeError, OSError, EOFError):  # it has no environment, or the processes have ended
        envs = model.env
        if envs.has_attr("_present_mark") and (present := from_mark(envs.get_attr("_present_mark", 0)[0])):
            present = with_limit(present, getattr(envs.get_attr("spec", 0)[0], "max_episode_steps", None))
            wrapped = any(envs.env_is_wrapped(kind, 0)[0] for kind in (ObservationWrapper, ActionWrapper))
            moved = first is not None and _fixed(first) != _fixed(present)
            doubt = (
                "the model was made in another environment than its present one, and the present one counts"
            )
            return ModelMemory(present, True, doubt * moved, wrapped)
    if first is None:
        return ModelMemory(
            None, False, "the model does not remember its environment, as when wrappers replace both spaces"
        )
    again = _learned_again(model)
    doubt = "the model was trained by several calls of learn(), but remembers only its first environment"
    return ModelMemory(first, not again, doubt * again, False, _episode_length(model))


def _fixed(origin: Origin) -> tuple[object, ...]:
    keywords = {name: value for name, value in origin.keywords.items() if name not in _CHANGEABLE}
    return origin.env_id, keywords, set(origin.missing) - set(_CHANGEABLE)


def _learned_again(model: Any) -> bool:
    """By default `learn` counts the steps anew but not the updates, so there are then too many of those."""
    if getattr(model, "_num_timesteps_at_start", 0):
        return True
    steps = model.num_timesteps / model.n_envs  # of each environment
    if hasattr(model, "n_steps") and not hasattr(model, "train_freq"):
        return bool(model._n_updates > ceil(steps / model.n_steps) * getattr(model, "n_epochs", 1))
    if hasattr(model, "train_freq") and model.train_freq.unit.value == "step":
        every = model.train_freq.frequency
        rounds = ceil(steps / every) - min(model.learning_starts, model.num_timesteps) // (
            every * model.n_envs
        )
        return bool(
            model._n_updates
            > rounds * (model.gradient_steps if model.gradient_steps >= 0 else every * model.n_envs)
        )
    return False


def _episode_length(model: Any) -> int | None:
    lengths = [episode["l"] for episode in getattr(model, "ep_info_buffer", None) or ()]
    return max(lengths) if lengths and lengths.count(max(lengths)) >= max(2, len(lengths) / 4) else None
