"""Training rewards for a platoon, in which a car answers for the waves that it sends back."""

import numpy as np
from scipy.signal import lfilter
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn


class LineRewards(VecEnvWrapper):
    """A car learns from its own reward plus `share` of the next car's sum, less `charge` times any correction.

    Where the shield overrules an action, all nearby ones earn the same. Without a charge, nothing leads a car back from
    there, and it settles on the shield's edge.
    """

    def __init__(self, envs: VecEnv, width: int, share: float, charge: float) -> None:
        super().__init__(envs)
        self.width, self.share, self.charge = width, share, charge

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        # The 1 that each earns would only add a trend.
        from_the_back = rewards.reshape(-1, self.width)[:, ::-1] - 1
        summed = lfilter([1], [1, -self.share], from_the_back)[:, ::-1].ravel() + 1
        if self.charge and (rows := [row for row, info in enumerate(infos) if info["intervened"]]):
            summed[rows] -= self.charge * np.abs(
                self.actions[rows, 0] - [infos[row]["action"][0] for row in rows]
            )
        return observations, summed.astype(np.float32), dones, infos
