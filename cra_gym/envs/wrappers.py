"""Gymnasium wrappers for the environments of this package."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.vector import VectorWrapper
from numpy.typing import ArrayLike

from cra_gym import registry
from cra_gym.envs.single import ResilientEnv
from shields.numeric import limits


def _like(number: object, count: int) -> int | np.int64:
    return np.int64(count) if isinstance(number, np.generic) else count


def _refuse_lines(wrapper: gymnasium.Wrapper) -> None:  # type: ignore[type-arg]
    if isinstance(wrapper.unwrapped, ResilientEnv) and wrapper.unwrapped.simulation.line_length:
        raise ValueError(f"{type(wrapper).__name__} is for one controller, and cannot wrap a platoon")


class SkipUncontrolled(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Each step runs on until the agent is next, so it is asked only when its action can count.

    An intrusion that begins in that very epoch still takes the action's place, since none is announced.
    Rewards, costs and penalties add up, `min_h` is the least, `intervened` is true if it ever was, and
    `info["epochs"]` says how many epochs went by. The other keys are the last epoch's.

    Args:
        env: An environment of cra-gym, or one under `UnderAttack`.
    """

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        _refuse_lines(self)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "epochs": _like(info["cost"], 0)}

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        total, epochs, least_h, intervened = 0.0, 0, float("inf"), False
        sums: dict[str, Any] = {}
        while True:
            observation, reward, terminated, truncated, info = self.env.step(action)
            total, epochs = total + float(reward), epochs + 1
            sums = {key: sums.get(key, 0) + info[key] for key in ("cost", "penalties") if key in info}
            least_h, intervened = min(least_h, info["min_h"]), intervened or info["intervened"]
            if terminated or truncated or self.env.get_wrapper_attr("agent_is_next"):
                info = {
                    **info,
                    **sums,
                    "min_h": least_h,
                    "intervened": intervened,
                    "epochs": _like(info["cost"], epochs),
                }
                return observation, total, terminated, truncated, info


class PhysicalUnits(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """The observation is the state as it is read, and the action is the input, both unscaled and in float64.

    Args:
        env: An environment of cra-gym. Under `control="rate"`, the input moves towards the action as fast as it may.

    Example:
        >>> env = PhysicalUnits(gym.make("CRA/HighwayACC-v1"))
        >>> (lead_speed, speed, gap), info = env.reset(seed=0)
        >>> state, reward, terminated, truncated, info = env.step([-1.5])  # m/s^2
    """

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        _refuse_lines(self)
        inner = env.unwrapped
        if not (
            isinstance(inner, ResilientEnv)
            and not registry.attacks(inner.env_id)
            and env.action_space == inner.action_space
        ):
            raise ValueError(
                "PhysicalUnits wraps a controller's environment of cra-gym, with its own actions"
            )
        self.units, self._task = inner.units, inner.simulation.task
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (len(self.units.states),), np.float64)
        self.action_space = gymnasium.spaces.Box(*limits(inner.settings.system.inputs), dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        return self._task.seen(info.get("reading", info["state"])).copy(), info

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = self.env.step(self.units.action(action))
        return self._task.seen(info.get("reading", info["state"])).copy(), reward, terminated, truncated, info


class StepWithCost(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """`step` gives observation, reward, cost, terminated, truncated and info, as safe-RL libraries expect.

    Args:
        env: An environment whose `info` has a "cost". This wrapper goes outermost.
    """

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, float, bool, bool, dict[str, Any]]:  # type: ignore[override]
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, info["cost"], terminated, truncated, info


class VectorStepWithCost(VectorWrapper):  # type: ignore[type-arg]
    """As `StepWithCost`, for a vector environment. It counts an episode's last epoch in every autoreset mode.

    Args:
        env: A vector environment whose `info` has a "cost". This wrapper goes outermost.
    """

    def step(self, actions: ArrayLike) -> tuple[Any, ...]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        costs = info["cost"] + info["final_info"]["cost"] if "final_info" in info else info["cost"]
        return observations, rewards, costs, terminated, truncated, info
