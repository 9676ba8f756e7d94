"""Stable-Baselines3's VecEnv, on the same compiled step."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, cast

import gymnasium
import numpy as np

from cra_gym.engine.branching import set_states
from cra_gym.envs.attributes import Simulated
from cra_gym.envs.catalog import simulate
from cra_gym.envs.infos import each_info
from cra_gym.envs.lines import by_episode
from cra_gym.extras import require_extra
from cra_gym.registry import DEFAULT, named_or_default, spec_of
from cra_gym.typing import EnvKeywords
from shields.validation import choice

require_extra("stable_baselines3", "train")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices  # noqa: E402


class SB3VecEnv(Simulated, VecEnv):
    """A fast `VecEnv` for Stable-Baselines3, which steps all its episodes in one compiled call.

    It resets finished episodes in the same step, and reports each as `info["episode"]`, so it needs no `Monitor`.

    Args:
        env_id: The environment's id, or a version of the highway, such as "v1".
        num_envs: How many episodes run side by side. A platoon has a row for each of its agents' cars, so that all
            share one policy. The attribute `num_envs` counts those rows.
        seed: With the seed s, environment i runs as a single one does with s + i.
        max_episode_steps: The epochs after which an episode is truncated: the id's by default, and -1 for none.
        render_mode: "rgb_array" for frames, or None.
        **keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Example:
        >>> envs = SB3VecEnv("CRA/HighwayACC-v1", 8, seed=0, control="rate")
        >>> model = PPO("MlpPolicy", envs).learn(200_000)
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"]}
    _takes_attackers = False

    def __init__(
        self,
        env_id: str = DEFAULT,
        num_envs: int = 1,
        *,
        seed: int | None = None,
        max_episode_steps: int | None = None,
        render_mode: Literal["rgb_array"] | None = None,
        **keywords: Unpack[EnvKeywords],
    ) -> None:
        spec = spec_of(named_or_default(env_id, self._takes_attackers))
        limit = spec.max_episode_steps if max_episode_steps is None else max_episode_steps
        keywords = {"numpy_info": False, **keywords}  # Stable-Baselines3 needs none, and it takes time
        simulation = simulate(spec.id, num_envs, limit, keywords)
        self.spec = replace(spec, max_episode_steps=None if limit == -1 else limit, kwargs=dict(keywords))
        self.render_mode = choice(render_mode, "render_mode", (None, "rgb_array"))
        self._width = len(simulation.agents) // num_envs  # the rows of an episode
        super().__init__(len(simulation.agents), simulation.observation_space, simulation.action_space)
        limited = {} if limit is None else {"max_episode_steps": limit}
        self._take(
            simulation, spec.id, {**keywords, **limited}
        )  # after the base class, which writes its metadata
        self._returns, self._costs = np.zeros((2, self.num_envs))  # of the running episodes
        self._created = time.time()
        if seed is not None:
            self.seed(seed)

    def reset(self) -> np.ndarray:
        simulation, options = self.simulation, self._options[:: self._width]
        starts, first = [simulation.given_starts(given, 1) for given in options], self._seeds[0] or 0
        for index, seed in enumerate(self._seeds[:: self._width]):
            simulation.take_attacker(options[index], simulation.rows_of(np.array([index])))
            if seed is not None:  # Stable-Baselines3 counts the seeds up by rows
                simulation.seed(index, first + (seed - first) // self._width)
        self._reset_seeds()
        self._reset_options()
        return np.vstack([self._begin(np.array([index]), start) for index, start in enumerate(starts)])

    def _begin(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
        """These episodes, whose rows of observations it gives."""
        rows, own = (
            self.simulation.rows_of(chosen),
            (chosen[:, None] * self._width + np.arange(self._width)).ravel(),
        )
        batch, self._returns[own], self._costs[own] = (
            self.simulation.of_agents(self.simulation.reset(rows, starts)),
            0,
            0,
        )
        for index, info in zip(own.tolist(), each_info(batch, self.settings.numpy_info), strict=True):
            self.reset_infos[index] = info
        return batch.observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        batch = self.simulation.of_agents(
            self.simulation.step(self.simulation.for_all_rows(self._actions), reset_finished=False)
        )
        infos, done = each_info(batch, self.settings.numpy_info), batch.terminated | (batch.endings > 0)
        for info in infos:
            info["TimeLimit.truncated"] = False
        self._returns += batch.rewards
        self._costs += batch.info["cost"]
        chosen = np.flatnonzero(done)
        for index in chosen.tolist():
            infos[index] |= self._ending(index, batch.observations[index].copy())
        if len(chosen):
            batch.observations[chosen] = self._begin(chosen[:: self._width] // self._width)
        return batch.observations, batch.rewards.astype(np.float32), done, infos

    def _ending(self, index: int, observation: np.ndarray) -> dict[str, Any]:
        episode, reward, cost = (
            self.simulation.episodes[self.simulation.agents[index]],
            self._returns.item(index),
            self._costs.item(index),
        )
        return {
            "terminal_observation": observation,
            "TimeLimit.truncated": not episode["terminated"],
            "episode": {
                "r": reward,
                "l": int(episode["epoch"]),
                "t": time.time() - self._created,
                "cost": cost,
            },
        }

    def get_images(self) -> Sequence[np.ndarray | None]:
        from cra_gym.drawing.renderer import Renderer

        renderer = Renderer("rgb_array", self.metadata["render_fps"])
        return [renderer.render(self.simulation, index // self._width) for index in range(self.num_envs)]

    def close(self) -> None:
        """There is nothing to release."""

    # All environments share one object, so attributes and methods are this object's. These are each one's:
    # `attacker`, `state`, `reset` and `render`.

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "attacker":
            return [
                self.simulation.players.attackers[self.simulation.agents[index]]
                for index in self._get_indices(indices)
            ]
        if attr_name == "state":
            return [self._states()[index // self._width] for index in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if attr_name == "attacker":
            return self.simulation.change_attacker(
                value, self.simulation.agents[list(self._get_indices(indices))]
            )
        if attr_name == "state":
            set_states(by_episode(self.simulation), self._episodes(indices), cast(np.ndarray, value))
            return None
        self._require_all(indices)
        if attr_name == "np_random":
            self._np_random = cast(np.random.Generator, value)
            return self._follow_generator()
        self.set_wrapper_attr(attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: object
    ) -> list[Any]:
        if method_name == "get_wrapper_attr":
            return self.get_attr(arguments[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(arguments[0], arguments[1], indices)
            return [True for _ in self._get_indices(indices)]
        if method_name == "reset":
            return self._reset_some(indices, *arguments, **keywords)  # type: ignore[arg-type]
        if method_name == "render":
            images = self.get_images()
            return [images[index] for index in self._get_indices(indices)]
        self._require_all(indices)
        return [getattr(self, method_name)(*arguments, **keywords)] * self.num_envs

    def _episodes(self, indices: VecEnvIndices) -> np.ndarray:
        return np.unique(np.arange(self.num_envs)[list(self._get_indices(indices))] // self._width)

    def _reset_some(
        self, indices: VecEnvIndices, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> list[tuple[np.ndarray, dict[str, Any]]]:
        """What each environment's own `reset` would give."""
        simulation, chosen = self.simulation, self._episodes(indices)
        if not simulation.started and len(chosen) * self._width < self.num_envs:
            raise gymnasium.error.ResetNeeded("reset every environment once before resetting some")
        starts = simulation.given_starts(options, len(chosen))
        simulation.take_attacker(options, simulation.rows_of(chosen))
        for index in chosen.tolist() if seed is not None else ():
            simulation.seed(index, cast(int, seed))
        observations = np.zeros(
            (self.num_envs // self._width, self._width, *simulation.observation_space.shape), np.float32
        )
        observations[chosen] = self._begin(chosen, starts).reshape(len(chosen), self._width, -1)
        return [
            (observations[divmod(i, self._width)], self.reset_infos[i]) for i in self._get_indices(indices)
        ]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise ValueError("the environments of a native VecEnv share one object; leave `indices` out")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # It reports episodes as Monitor does, which is what Stable-Baselines3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
