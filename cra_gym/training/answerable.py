"""Training rewards for a platoon, in which a car answers for the waves that it sends back."""

import numpy as np
from scipy.signal import lfilter
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn


class Answerable(VecEnvWrapper):
    """A car learns from its own reward, plus `share` of what the car behind it learns from."""

    def __init__(self, envs: VecEnv, cars: int, share: float) -> None:
        super().__init__(envs)
        self.cars, self.share = cars, share

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        from_the_back = (
            rewards.reshape(-1, self.cars)[:, ::-1] - 1
        )  # the 1 that each earns would only add a trend
        summed = lfilter([1], [1, -self.share], from_the_back)[:, ::-1] + 1
        return observations, summed.ravel().astype(np.float32), dones, infos
