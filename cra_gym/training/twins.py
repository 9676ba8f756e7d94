"""Environments in pairs, which meet the same start, lead and attacks, but explore differently.

What both twins lose to an attack or a braking lead is no fault of their actions. So each takes the other's advantage
as a baseline, which leaves the policy's gradient as it is on average, and takes out most of its noise.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnvWrapper


class Twins(VecEnvWrapper):
    """Environments 2i and 2i + 1 run the same episodes. When one ends early, the other is cut there."""

    venv: Any

    def seed(self, seed: int | None = None) -> Any:
        first = self.venv.seed(seed)[0]
        self.venv._seeds = [first + index // 2 for index in range(self.num_envs)]
        return self.venv._seeds

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        for index in np.flatnonzero(dones).tolist():
            if not dones[twin := index ^ 1]:
                infos[twin] |= {
                    "terminal_observation": observations[twin].copy(),
                    "TimeLimit.truncated": True,
                }
                observations[twin], dones[twin] = self.venv.restart(twin), True
        return observations, rewards, dones, infos


class TwinBuffer(RolloutBuffer):
    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)  # the critic's targets stay as they are
        pairs = self.advantages.reshape(self.buffer_size, -1, 2)
        self.advantages = (pairs - pairs[..., ::-1]).reshape(self.advantages.shape)
