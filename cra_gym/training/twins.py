"""Environments in pairs, which meet the same start, lead and attacks, but explore differently.

What both twins lose to an attack or a braking lead is no fault of their actions. So each takes the other's advantage
as a baseline, which leaves the policy's gradient as it is on average, and takes out most of its noise.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

TwinBuffer = RolloutBuffer  # models that were saved by version 0.1.0 name it


class Twins(VecEnvWrapper):
    """Environments 2i and 2i + 1 run the same episodes. When one ends early, the other is cut there."""

    venv: Any

    def __init__(self, envs: VecEnv, width: int = 1) -> None:
        super().__init__(envs)
        self.width = width  # the rows of an environment

    def seed(self, seed: int | None = None) -> list[int]:
        first, width = self.venv.seed(seed)[0], self.width
        self.venv._seeds = [first + index // (2 * width) * width for index in range(self.num_envs)]
        return self.venv._seeds

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        for twin in (np.flatnonzero(dones[:: self.width]) ^ 1).tolist():
            if not dones[(rows := slice(twin * self.width, (twin + 1) * self.width)).start]:
                for info, last in zip(infos[rows], observations[rows].copy(), strict=True):
                    info |= {"terminal_observation": last, "TimeLimit.truncated": True}
                observations[rows], dones[rows] = self.venv.restart(twin), True
        return observations, rewards, dones, infos


def mirror_noise(policy: ActorCriticPolicy, width: int) -> None:
    """From now on each second twin explores in the opposite direction, so that the cost of the noise itself cancels."""

    def mirror(_: object, __: object, drawn: tuple[torch.Tensor, ...]) -> None:
        assert policy.action_dist is not None
        actions, _, log_probabilities, means = (
            rows.view(-1, 2, width, *rows.shape[1:]) for rows in (*drawn, policy.action_dist.mode())
        )
        actions[:, 1] = means.sum(1) - actions[:, 0]
        log_probabilities[:, 1] = log_probabilities[:, 0]

    policy.register_forward_hook(mirror)  # only a rollout calls the whole policy


def pair_advantages(buffer: RolloutBuffer, width: int = 1) -> None:
    """The critic's targets stay as they are."""
    pairs = buffer.advantages.reshape(buffer.buffer_size, -1, 2, width)
    buffer.advantages = (pairs - pairs[:, :, ::-1]).reshape(buffer.advantages.shape)
