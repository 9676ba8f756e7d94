"""The vector environment that a run trains on, which counts what happens in it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from cra_gym import registry
from cra_gym.architectures import Status
from cra_gym.envs.sb3 import SB3VecEnv
from cra_gym.envs.wrappers import SkipUncontrolled
from cra_gym.evaluation.episodes import ONLINE
from cra_gym.evaluation.own_wrappers import is_a, wrapped
from cra_gym.runs.config import Config
from cra_gym.training.line_rewards import LineRewards
from cra_gym.training.twins import Twins

_Env = gymnasium.Env[Any, Any]
_Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


class Tally:
    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self.statuses: Counter[Status] = Counter()
        self.interventions = 0
        self.cost = 0.0
        self.returns: list[float] = []  # without the training's own penalties
        self.charged = 0.0  # by those

    def add(self, infos: list[dict[str, Any]]) -> None:
        """Count one epoch for each info."""
        self.statuses.update([info["status"] for info in infos])
        self.interventions += sum([info["intervened"] for info in infos])
        self.cost += sum([info["cost"] for info in infos])

    def end_episode(self, earned: float, charged: float) -> None:
        """The learner has `earned` the task's return less what the training has `charged`."""
        self.returns.append(earned + charged)
        self.charged += charged

    def take(self) -> dict[str, Any]:
        """The counts so far, which then begin anew."""
        epochs = self.statuses.total()
        row = {
            "epochs": epochs,
            "episodes": len(self.returns),
            "return": sum(self.returns) / len(self.returns) if self.returns else None,
            "violations": self.statuses[Status.UNSAFE],
            "interventions": int(self.interventions),
            "availability": sum(self.statuses[status] for status in ONLINE) / epochs,
            "agent_share": self.statuses[Status.NORMAL] / epochs,
            "cost": float(self.cost),
            "charged": self.charged / len(self.returns) if self.returns else None,
        }
        self._clear()
        return row


class _Native(SB3VecEnv):
    _takes_attackers = True

    def __init__(self, env_id: str, count: int, keywords: Mapping[str, Any]) -> None:
        super().__init__(env_id, count, **keywords)
        self.tally = Tally()

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        result = super().step_wait()
        self.tally.add(result[3])
        return result

    def _ending(self, index: int, observation: np.ndarray) -> dict[str, Any]:
        charged = self.simulation.episodes["charged"].item(self.simulation.agents[index])
        self.tally.end_episode(self._returns.item(index), charged)
        return super()._ending(index, observation)

    def restart(self, index: int) -> np.ndarray:
        """The observations of a new episode in place of this one."""
        return self._begin(np.array([index]))


class _Innermost(gymnasium.Wrapper):  # type: ignore[type-arg]
    """Counts the epochs and their rewards, before a wrapper can change them."""

    def __init__(self, env: _Env, tally: Tally) -> None:
        super().__init__(env)
        self.tally, self.earned = tally, 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self.earned = 0.0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: np.ndarray) -> _Step:
        result = self.env.step(action)
        self.tally.add([result[4]])
        self.earned += float(result[1])
        return result


class _Outermost(Monitor):  # type: ignore[type-arg]
    """Counts the episodes, which a wrapper may end."""

    def __init__(self, env: _Env, innermost: _Innermost) -> None:
        super().__init__(env)
        self.innermost = innermost

    def step(self, action: np.ndarray) -> _Step:
        result = super().step(action)
        if result[2] or result[3]:
            charged = self.get_wrapper_attr("simulation").episodes["charged"].item(0)
            self.innermost.tally.end_episode(self.innermost.earned, charged)
        return result


class _Singles(DummyVecEnv):
    """A Gymnasium wrapper needs an environment of its own."""

    def __init__(self, env_id: str, keywords: Mapping[str, Any], count: int, wrappers: Sequence[Any]) -> None:
        self.tally = Tally()

        def make() -> _Env:
            env = gymnasium.make(registry.spec_of(env_id), disable_env_checker=True, **keywords)
            innermost = _Innermost(env, self.tally)
            return _Outermost(reduce(wrapped, wrappers, innermost), innermost)

        super().__init__([make] * count)
        self.settings = self.get_attr("settings", 0)[0]

    def restart(self, index: int) -> object:
        return self.envs[index].reset()[0]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Where the attribute lives, and not on the outermost wrapper."""
        for index in self._get_indices(indices):
            self.envs[index].set_wrapper_attr(attr_name, value)


def make_envs(
    env_id: str, keywords: Mapping[str, Any], config: Config, wrappers: Sequence[Any] = ()
) -> VecEnv:
    """A VecEnv whose `unwrapped` has a `tally` and `settings`."""
    controlled = registry.entry(registry.full_id(keywords["target"]) if "target" in keywords else env_id)
    if any(is_a(wrapper, "VecNormalize") for wrapper in wrappers):
        raise ValueError(
            "wrappers: leave VecNormalize out. The observations are scaled already, and PPO's rewards are normalized"
        )
    outer = [wrapper for wrapper in wrappers if is_a(wrapper, "VecEnvWrapper")]
    inner = [SkipUncontrolled] * config.skip_uncontrolled + [w for w in wrappers if w not in outer]
    if inner and controlled.line:
        raise ValueError(
            "wrappers: the agents of a line train as rows of one VecEnv, so only a VecEnvWrapper fits"
        )
    if inner:
        envs: VecEnv = _Singles(env_id, keywords, config.num_envs, inner)
    else:
        envs = _Native(env_id, config.num_envs, keywords)
    width = envs.num_envs // config.num_envs
    if config.hyperparameters.get("twins"):
        envs = Twins(envs, width)
    share, charge = (
        config.hyperparameters.get(name, 0.0) for name in ("followers_share", "overruled_charge")
    )
    if share or charge:
        envs = LineRewards(envs, width, share, charge)
    return reduce(wrapped, outer, envs)
