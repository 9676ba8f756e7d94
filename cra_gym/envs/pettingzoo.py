"""A platoon as PettingZoo's parallel environment."""

import copy
from collections.abc import Mapping
from typing import Any, Literal, Unpack

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from cra_gym import registry
from cra_gym.engine.arrays import finite_vector
from cra_gym.extras import require_extra
from cra_gym.typing import EpisodeKeywords
from shields.validation import choice

require_extra("pettingzoo", "multiagent")

from pettingzoo import ParallelEnv  # noqa: E402

_ByAgent = dict[str, Any]


class ParallelPlatoon(ParallelEnv):  # type: ignore[type-arg]
    """What `parallel_env` gives. Each car that has no driver is an agent, and all end their episodes together."""

    def __init__(self, env: gymnasium.Env[Any, Any], flat_state: bool = False) -> None:
        self._env, self._rows = env, env.get_wrapper_attr("simulation").rows
        self.metadata = {**env.metadata, "name": "cra_platoon_v1", "is_parallelizable": True}
        self.render_mode, self.settings = env.render_mode, self._rows.settings
        self._cars = {f"car_{car}": car for car in self._rows.agents.tolist()}
        self.possible_agents, self.agents = list(self._cars), list[str]()
        self.observation_spaces = {agent: copy.deepcopy(self._rows.observation_space) for agent in self._cars}
        self.action_spaces = {agent: copy.deepcopy(self._rows.action_space) for agent in self._cars}
        shape, kind = (
            ((3 * self._rows.line_length,), np.float32)
            if flat_state
            else ((self._rows.line_length, 3), np.float64)
        )
        self.state_space = gymnasium.spaces.Box(-np.inf, np.inf, shape, kind)

    def observation_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.observation_spaces[agent]  # type: ignore[return-value]

    def action_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.action_spaces[agent]  # type: ignore[return-value]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_ByAgent, _ByAgent]:
        observations, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return dict(zip(self.agents, observations, strict=True)), self._infos(info)

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[_ByAgent, _ByAgent, _ByAgent, _ByAgent, _ByAgent]:
        if not (agents := self.agents):
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after an episode has ended")
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions: expected a dict with the keys {', '.join(agents[:3])} and so on")
        if actions.keys() != self._cars.keys():
            odd = sorted(map(str, actions.keys() ^ self._cars.keys()))[0]
            raise ValueError(f"actions: expected one for each agent and no other, which fails for {odd}")
        given = np.hstack([finite_vector(actions[agent], f"the action of {agent}", 1) for agent in agents])
        observations, _, terminated, truncated, info = self._env.step(given)
        self.agents = [] if terminated or truncated else agents
        rewards = {agent: info["rewards"].item(car) for agent, car in self._cars.items()}
        endings = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return dict(zip(agents, observations, strict=True)), rewards, *endings, self._infos(info)

    def _infos(self, info: Mapping[str, Any]) -> _ByAgent:
        own = {key: rows for key, rows in info.items() if np.ndim(rows) and key != "rewards"}
        own["cost"] = self._rows.episodes["costly"].astype(np.float64)
        shared = {key: info[key] for key in info.keys() & {"truncation_reason"}}
        return {
            agent: {key: rows[car, ...] for key, rows in own.items()} | shared
            for agent, car in self._cars.items()
        }

    def state(self) -> np.ndarray:
        """The true state of every car, drivers' too: the speed ahead, its own, and the gap."""
        return self._rows.current_states.reshape(self.state_space.shape).astype(self.state_space.dtype)

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a new generator draws the rest of the episode anew."""
        return self._env.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._env.np_random = generator

    def set_state(self, state: ArrayLike) -> tuple[_ByAgent, _ByAgent]:
        """Put the cars into new states within the episode, and give the observations and the infos.

        Args:
            state: A row for each car, or what `state()` gives.
        """
        if len(self.state_space.shape) == 1 and np.shape(state) == self.state_space.shape:
            state = np.reshape(state, (-1, 3))
        observations, info = self._env.get_wrapper_attr("set_state")(state)
        return dict(zip(self.agents, observations, strict=True)), self._infos(info)

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


def parallel_env(
    env_id: str = "CRA/PlatoonACC-v1",
    render_mode: Literal["rgb_array", "human"] | None = None,
    *,
    flat_state: bool = False,
    **keywords: Unpack[EpisodeKeywords],
) -> ParallelPlatoon:
    """A platoon as a PettingZoo `ParallelEnv`, with the agents "car_0", "car_1" and so on. Each has its own reward.

    Args:
        env_id: "CRA/PlatoonACC-v1", or an id that is derived from it.
        render_mode: "rgb_array" for frames from `render`, "human" for a window, or None.
        flat_state: Whether `state()` is one vector of float32, as a centralised critic such as BenchMARL's MAPPO
            needs. By default it has a row of float64 for each car.
        **keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Example:
        >>> env = parallel_env("CRA/PlatoonACC-v1", cars=4, drivers={0: "ploeg"})
        >>> observations, infos = env.reset(seed=0)
    """
    with_agents = [entry.id for entry in registry.ENTRIES.values() if entry.line]
    name = registry.full_id(env_id, with_agents[0])
    if not registry.entry(name).line:
        raise ValueError(f"environment id: {name} has one agent; valid: {', '.join(with_agents)}")
    flat = choice(flat_state, "flat_state", (False, True))
    return ParallelPlatoon(
        gymnasium.make(name, render_mode=render_mode, disable_env_checker=True, **keywords), flat
    )
