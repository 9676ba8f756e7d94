"""Gymnasium wrappers for the environments of this package."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.vector import VectorWrapper

from cra_gym.envs.ids import KINDS
from shields.numeric import limits


def _like(number: Any, count: int) -> Any:
    return np.int64(count) if isinstance(number, np.generic) else count


class SkipUncontrolled(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Each step runs on until the agent is next, so it is asked only when its action can count.

    An intrusion that begins in that very epoch still takes the action's place, since none is announced.
    Rewards, costs and penalties add up, `min_h` is the least, `intervened` is true if it ever was, and
    `info["epochs"]` says how many epochs went by. The other keys are the last epoch's.
    """

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        return observation, {**info, "epochs": _like(info["cost"], 0)}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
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
    """The observation is the state as it is read, and the action is the input, both unscaled and in float64."""

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        inner: Any = env.unwrapped
        if getattr(inner, "env_id", None) not in KINDS or env.action_space != inner.action_space:
            raise ValueError(
                "PhysicalUnits wraps a controller's environment of cra-gym, with its own actions"
            )
        self.units = inner.units
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (len(self.units.states),), np.float64)
        self.action_space = gymnasium.spaces.Box(*limits(inner.settings.system.inputs), dtype=np.float64)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(**arguments)
        return info.get("reading", info["state"]).copy(), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = self.env.step(self.units.action(action))
        return info.get("reading", info["state"]).copy(), reward, terminated, truncated, info


class StepWithCost(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """`step` gives observation, reward, cost, terminated, truncated and info, as safe-RL libraries expect."""

    def __init__(self, env: gymnasium.Env) -> None:  # type: ignore[type-arg]
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, info["cost"], terminated, truncated, info


class VectorStepWithCost(VectorWrapper):  # type: ignore[type-arg]
    """As `StepWithCost`. It counts an episode's last epoch in every autoreset mode."""

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        costs = info["cost"] + info["final_info"]["cost"] if "final_info" in info else info["cost"]
        return observations, rewards, costs, terminated, truncated, info
