"""Stable-Baselines3's models, on environments that count what happens in them."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecNormalize
from torch.nn import ReLU

from cra_gym.envs.ids import KINDS, RED_TEAM
from cra_gym.envs.sb3 import SB3VecEnv
from cra_gym.envs.wrappers import SkipUncontrolled
from cra_gym.red_team.duel import duel
from cra_gym.runs.config import Config
from cra_gym.training.tally import Tally
from shields.exact.fields import choice


class _RedTeamVecEnv(SB3VecEnv):
    ids, simulate = (RED_TEAM,), staticmethod(duel)


class _Counted(VecEnvWrapper):
    def __init__(self, envs: SB3VecEnv) -> None:
        super().__init__(envs)
        self.tally = Tally()

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        result = self.venv.step_wait()
        self.tally.add(result[3])
        return result


class _CountedSingle(gymnasium.Wrapper):  # type: ignore[type-arg]
    def __init__(self, env: Any, tally: Tally) -> None:
        super().__init__(env)
        self.tally = tally

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.tally.add([result[4]])
        return result


class _Skipping(DummyVecEnv):
    """Episodes that skip epochs fall out of step with each other, so each needs an environment of its own."""

    def __init__(self, env_id: str, keywords: Mapping[str, Any], count: int) -> None:
        self.tally = Tally()

        def make() -> Any:
            env = gymnasium.make(env_id, disable_env_checker=True, **copy.deepcopy(dict(keywords)))
            return SkipUncontrolled(_CountedSingle(Monitor(env), self.tally))

        super().__init__([make] * count)
        self.settings = self.get_attr("settings", 0)[0]


def make_envs(env_id: str, keywords: Mapping[str, Any], config: Config) -> Any:
    """A VecEnv with a `tally` and `settings`."""
    choice(env_id, "environment id", (*KINDS, RED_TEAM))
    if config.skip_uncontrolled:
        return _Skipping(env_id, keywords, config.num_envs)
    return _Counted(
        (_RedTeamVecEnv if env_id == RED_TEAM else SB3VecEnv)(env_id, config.num_envs, **keywords)
    )


def model_on(envs: VecEnv, config: Config) -> Any:
    arguments = dict(config.hyperparameters)
    rate = arguments.pop("learning_rate")
    network = {name: arguments.pop(name) for name in ("net_arch", "log_std_init") if name in arguments}
    if config.algorithm == "ppo":
        # Rewards only: the observations are scaled already, and the policy then needs no statistics.
        envs = VecNormalize(envs, norm_obs=False, gamma=arguments["gamma"])
    if "action_noise" in arguments:
        zeros = np.zeros(envs.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(zeros, zeros + arguments["action_noise"])
    model = {"ppo": PPO, "sac": SAC, "td3": TD3}[config.algorithm](
        "MlpPolicy",
        envs,
        learning_rate=lambda remaining: rate * max(0.0, remaining),  # the last rollout overshoots
        policy_kwargs=network | {"activation_fn": ReLU},
        seed=config.seed,
        device="cpu",
        **arguments,
    )
    model.set_logger(Logger(None, []))  # the default leaves a folder in the temporary directory
    seed_from(model, config.seed)
    return model


def seed_from(model: Any, seed: int) -> None:
    """Seed what is still to come from the run's seed and the steps done.

    The episodes' seeds lie above 2**62, far from another run's and from those that people evaluate on.
    """
    learner, episodes = (
        np.random.SeedSequence([seed, model.num_timesteps]).generate_state(2, np.uint64).tolist()
    )
    model.set_random_seed(learner % 2**32)
    model.env.seed(2**62 + episodes % 2**61)


def build_model(env_id: str = "CRA/HighwayACC-v0", config: Config | None = None, **keywords: Any) -> Any:
    """The untrained model that `train` begins with, for those who call `learn` themselves."""
    config = config or Config.of()
    return model_on(make_envs(env_id, keywords, config), config)
