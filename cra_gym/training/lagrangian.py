"""A Lagrange multiplier on the cost, as in Tessler, Mankowitz and Mannor's reward-constrained policy optimization."""

from math import exp

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

LEAST, MOST = 1e-9, 1e9
LEAST_WINDOW = 64  # episodes between updates; more for a low limit, so that a rare cost can be told from none


class Lagrangian(VecEnvWrapper):
    """The learner earns the reward less `multiplier` times the cost.

    The multiplier rises while an episode's mean cost is above the limit, and falls while it is below. It moves by
    factors, since the right one may be 1 for a dense cost and 1,000 for a rare violation. `multiplier_rate` is the
    most that its logarithm moves in an episode. It begins where the limit costs 1.
    """

    def __init__(self, envs: VecEnv, cost_limit: float, multiplier_rate: float) -> None:
        super().__init__(envs)
        self.cost_limit, self.multiplier, self.rate = cost_limit, 1 / cost_limit, multiplier_rate
        self._cost, self._episodes = 0.0, 0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos], np.float32)
        rewards = rewards - self.multiplier * costs
        self._cost += float(costs.sum())
        self._episodes += sum("episode" in infos[index] for index in np.flatnonzero(dones))
        if self._episodes >= max(LEAST_WINDOW, 3 / self.cost_limit):
            excess = min(self._cost / self._episodes / self.cost_limit - 1, 1)
            factor = exp(min(self.rate * self._episodes, 1) * excess)
            self.multiplier = min(max(self.multiplier * factor, LEAST), MOST)
            self._cost, self._episodes = 0.0, 0
        return observations, rewards, dones, infos
