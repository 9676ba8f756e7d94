"""Stable-Baselines3's models, and their policies as plain arrays."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize, unwrap_vec_wrapper

from cra_gym.envs.origin import Origin
from cra_gym.registry import DEFAULT, named_or_default
from cra_gym.runs.config import MULTIPLIER, Config
from cra_gym.runs.policy import ACTIVATIONS, Policy
from cra_gym.training.environments import make_envs
from cra_gym.training.lagrangian import Lagrangian
from cra_gym.training.twins import Twins, mirror_noise, pair_advantages
from cra_gym.typing import TrainingKeywords

__all__ = ["build_model"]


class _SteeredPPO(PPO):
    """It pairs the advantages of any `Twins`. With `log_std_range`, exploration follows a schedule.

    What it saves is a plain PPO, which `PPO.load` can train on in any environment.
    """

    log_std_range: tuple[float, float] | None = None

    def _setup_model(self) -> None:
        super()._setup_model()
        # Only rewards are normalized, so there are no statistics for an evaluation to copy or to miss.
        self._vec_normalize_env = None

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        if self.log_std_range and hasattr(self.policy, "log_std"):
            level = np.interp(self.num_timesteps, [0, self._total_timesteps], self.log_std_range)
            self.policy.log_std.requires_grad_(False).fill_(level)
        complete = super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        if complete and isinstance(twins := unwrap_vec_wrapper(env, Twins), Twins):
            pair_advantages(rollout_buffer, twins.width)
        return complete


def model_on(
    envs: VecEnv,
    config: Config,
    policy_kwargs: Mapping[str, Any] | None = None,
    device: torch.device | str = "cpu",
) -> BaseAlgorithm:
    arguments = dict(config.hyperparameters)
    rate, final_log_std = arguments.pop("learning_rate"), arguments.pop("log_std_final", None)
    network: dict[str, Any] = {
        name: arguments.pop(name) for name in ("net_arch", "log_std_init") if name in arguments
    }
    network |= {"activation_fn": torch.nn.ReLU, **(policy_kwargs or {})}
    if config.algorithm == "ppo_lagrangian":
        envs = Lagrangian(envs, *(arguments.pop(name) for name in MULTIPLIER))
    if "clip_reward" in arguments:
        # Rewards only: the observations are scaled already, and the policy then needs no statistics.
        clip = arguments.pop("clip_reward")
        envs = VecNormalize(envs, norm_obs=False, gamma=arguments["gamma"], clip_reward=clip)
    for name in ("twins", "mirrored", "followers_share", "overruled_charge"):
        arguments.pop(name, None)
    if "action_noise" in arguments:
        zeros = np.zeros(envs.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(zeros, zeros + arguments["action_noise"])
    algorithm: Any = {"sac": SAC, "td3": TD3}.get(config.algorithm, _SteeredPPO)
    try:
        model = algorithm(
            "MlpPolicy",
            envs,
            learning_rate=lambda remaining: rate * max(0.0, remaining),  # the last rollout overshoots
            policy_kwargs=network,
            seed=config.seed,
            device=_usable(device),
            **arguments,
        )
    except TypeError as error:
        if not policy_kwargs:
            raise
        raise ValueError(f"policy_kwargs: {error}") from error
    if final_log_std is not None:
        model.log_std_range = network["log_std_init"], final_log_std
    if config.hyperparameters.get("mirrored") and config.hyperparameters["twins"]:
        mirror_noise(model.policy, envs.num_envs // config.num_envs)
    model.set_logger(Logger(None, []))  # the default leaves a folder in the temporary directory
    seed_from(model, config.seed)
    return model


def _usable(device: torch.device | str) -> torch.device | str:
    """Stable-Baselines3 would fall back to the CPU without a word."""
    try:
        return device if device == "auto" else torch.ones(1, device=device).add(1).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise ValueError(
            f"device: torch cannot use {device!r} here ({reason}); try 'cpu' or 'auto'"
        ) from None


def seed_from(model: BaseAlgorithm, seed: int) -> None:
    """Seed what is still to come from the run's seed and the steps done.

    The episodes' seeds lie above 2**62, far from another run's and from those that people evaluate on.
    """
    sequence = np.random.SeedSequence([seed, model.num_timesteps])
    learner, episodes = sequence.generate_state(2, np.uint64).tolist()
    model.set_random_seed(learner % 2**32)
    assert model.env is not None
    model.env.seed(2**62 + episodes % 2**61)


def build_model(
    env_id: str = DEFAULT, config: Config | None = None, **keywords: Unpack[TrainingKeywords]
) -> BaseAlgorithm:
    """The untrained Stable-Baselines3 model that `train` begins with, for those who call `learn` themselves.

    `PPO.load` opens it, once saved, as a plain PPO. To go on with its paired environments and its schedule of
    exploration, build it again and call `set_parameters` with the saved file.

    Args:
        env_id: The environment's id, or a version of the highway, such as "v1".
        config: The algorithm and its settings, such as a run's `config`. By default it is PPO with `train`'s.
        **keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Example:
        >>> model = build_model("CRA/HighwayACC-v1", control="rate").learn(200_000)
        >>> model.save("model.zip")
    """
    env_id = named_or_default(env_id, attackers=True)
    config = config or Config.of(env_id=env_id, control=Origin(env_id, keywords).control)
    return model_on(make_envs(env_id, keywords, config), config)


def policy_of(model: Any) -> Policy | None:
    """A copy of the model's actor; None unless that is a plain perceptron from a vector to actions in [-1, 1]."""
    policy, squashed = model.policy, hasattr(model, "actor")
    seen, actions = model.observation_space, model.action_space
    activation = next((name for name in ACTIVATIONS if policy.activation_fn is getattr(torch.nn, name)), None)
    plain = (
        policy.features_extractor_class is FlattenExtractor
        and isinstance(seen, Box)
        and len(seen.shape) == 1
        and actions == Box(-1, 1, actions.shape[:1] or (1,))
    )
    if not (plain and activation):
        return None
    if squashed:
        parts = [getattr(policy.actor, name, None) for name in ("latent_pi", "mu")]
    else:
        parts = [policy.mlp_extractor.policy_net, policy.action_net]
    linear = [m for part in parts if part is not None for m in part.modules() if hasattr(m, "weight")]
    layers = (torch.vstack([m.weight.T, m.bias]).detach().cpu().numpy() for m in linear)
    return Policy(tuple(np.ascontiguousarray(layer) for layer in layers), squashed, activation)
