"""The native vector environment."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, Unpack

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cra_gym.engine.branching import set_states
from cra_gym.engine.kernel.records import Ending
from cra_gym.engine.simulation import TRUNCATION_REASONS
from cra_gym.envs.attributes import Simulated
from cra_gym.envs.catalog import simulate
from cra_gym.envs.classes import class_named, document
from cra_gym.envs.infos import REASON_CODES
from cra_gym.envs.lines import by_episode
from cra_gym.registry import ANY_PLANT
from cra_gym.typing import EnvKeywords
from shields.validation import choice, whole


class ResilientVectorEnv(Simulated, VectorEnv):  # type: ignore[type-arg]
    """Many episodes in one compiled call. This is what `gym.make_vec` gives.

    Args:
        num_envs: How many episodes run side by side.
        max_episode_steps: The epochs after which an episode is truncated, or None for no such limit.
        autoreset_mode: Gymnasium's "NextStep", "SameStep" or "Disabled".
        render_mode: "rgb_array" for frames from `render`, or None.
        **keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.
    """

    env_id: str
    metadata: dict[str, Any] = {
        "render_modes": ["rgb_array"],
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        document(cls, ResilientVectorEnv)

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: Literal["rgb_array"] | None = None,
        **keywords: Unpack[EnvKeywords],
    ) -> None:
        modes: dict[Any, AutoresetMode] = {key: mode for mode in AutoresetMode for key in (mode, mode.value)}
        self.autoreset_mode = modes[choice(autoreset_mode, "autoreset_mode", modes)]
        self.render_mode = choice(render_mode, "render_mode", (None, "rgb_array"))
        limit = {} if max_episode_steps is None else {"max_episode_steps": max_episode_steps}
        simulation = by_episode(simulate(self.env_id, num_envs, max_episode_steps, keywords))
        self._take(simulation, self.env_id, {**keywords, **limit})
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self.num_envs, self._all = num_envs, np.ones(num_envs, np.bool_)
        self._seeded_by = self.np_random  # now, or merely reading it would count as setting it
        self.single_observation_space = self.simulation.observation_space
        self.single_action_space = self.simulation.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    @property
    def state(self) -> np.ndarray:
        """The true state of each environment. Assigning to it does for each what a single one's `set_state` does."""
        return self._states()

    @state.setter
    def state(self, states: ArrayLike) -> None:
        set_states(self.simulation, self.simulation.everyone, states)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin new episodes, and give their first observations and `info`.

        Args:
            seed: With the seed s, environment i runs as a single one does with s + i. A list gives each its own.
            options: "state" and "attacker" are as for a single environment. "reset_mask" chooses whom to reset.
        """
        simulation, count = self.simulation, self.num_envs
        mask = np.array((options or {}).get("reset_mask", np.ones(count, np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (count,):
            raise ValueError(
                f"options['reset_mask']: expected {count} booleans, got {mask.dtype} of shape {mask.shape}"
            )
        if not simulation.started and not mask.all():
            raise gymnasium.error.ResetNeeded("reset every environment once before using reset_mask")
        starts = simulation.given_starts(options, count)
        self._follow_generator()
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(seed)
        elif seed is None:
            seeds = [None] * count
        else:
            first = whole(seed, "seed", 0, 2**999)
            super().reset(seed=first)
            self._seeded_by = self._np_random
            seeds = list(range(first, first + count))
        if len(seeds) != count:
            raise ValueError(f"seed: expected one number or {count}, got {len(seeds)}")
        chosen = np.flatnonzero(mask)
        simulation.take_attacker(options, chosen)
        for index in chosen.tolist():
            if (own := seeds[index]) is not None:
                simulation.seed(index, own)
        simulation.reset(chosen, None if starts is None else starts[chosen])
        batch = simulation.observe(simulation.everyone)
        return batch.observations, self._with_masks(batch.info, mask, np.zeros(count, np.int64))

    def _with_masks(self, info: dict[str, Any], present: np.ndarray, endings: np.ndarray) -> dict[str, Any]:
        """And with the reasons for truncations."""
        explained = np.count_nonzero(endings) and endings.max() > Ending.TIME_IS_UP
        if self.settings.numpy_info:
            info["truncation_reason"] = (
                REASON_CODES[endings] if explained else np.zeros(len(endings), np.int64)
            )
        elif explained:
            reasons = np.array([*map(TRUNCATION_REASONS.get, endings.tolist())], object)
            return _masked(info, present) | {
                "truncation_reason": reasons,
                "_truncation_reason": reasons.astype(bool),
            }
        return _masked(info, present)

    def step(
        self, actions: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one epoch of every environment.

        Args:
            actions: A row for each environment, with a number in [-1, 1] for each input.
        """
        self._follow_generator()
        if self.autoreset_mode is AutoresetMode.DISABLED:
            self.simulation.rows.hold_truncated()
        reset_first = self.autoreset_mode is AutoresetMode.NEXT_STEP
        observations, rewards, terminated, endings, info = self.simulation.step(actions, reset_first)
        truncated, info = endings > 0, self._with_masks(info, self._all, endings)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (done := terminated | truncated).any():
            self._reset_finished(done, observations, info)
        return observations, rewards, terminated, truncated, info

    def _reset_finished(self, done: np.ndarray, observations: np.ndarray, info: dict[str, Any]) -> None:
        """Move what the finished episodes gave to `final_obs` and `final_info`, and put their new starts in."""
        chosen, final_info = np.flatnonzero(done), {}
        final_observations = np.full(self.num_envs, None, object)
        for index in chosen:
            final_observations[index] = observations[index].copy()
        for key, values in info.items():
            final_info[key] = np.full_like(values, None if values.dtype == object else 0)
            final_info[key][chosen] = values[chosen]
            if key == "truncation_reason" or (key == "_truncation_reason" and not self.settings.numpy_info):
                values[chosen] = None if values.dtype == object else 0
        observations[chosen], *_, starts = self.simulation.reset(chosen)
        for key, values in starts.items():
            info[key][chosen] = values
        info |= {
            "final_obs": final_observations,
            "_final_obs": done,
            "final_info": final_info,
            "_final_info": done.copy(),
        }

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        from cra_gym.drawing.renderer import Renderer

        renderer = Renderer(self.render_mode, self.metadata["render_fps"])
        return tuple(renderer.render(self.simulation, index) for index in range(self.num_envs))


def _masked(info: dict[str, Any], present: np.ndarray) -> dict[str, Any]:
    """Add Gymnasium's masks: `_key` says which environments have `key`."""
    for key in _mask_keys(*info):
        info[key] = present.copy()
    return info


@cache
def _mask_keys(*keys: str) -> list[str]:
    return [f"_{key}" for key in keys]


class PlantEnv(ResilientVectorEnv, VectorEnv[Any, Any, Any]):
    env_id = ANY_PLANT


def __getattr__(name: str) -> type:
    return class_named(name, ResilientVectorEnv)
