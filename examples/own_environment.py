"""An existing Gymnasium environment under an architecture, an attacker and a shield."""

import gymnasium as gym
import numpy as np

from cra_gym import Plant, UnderAttack


class Tank(gym.Env):
    action_space = gym.spaces.Box(-1, 1, (1,))
    observation_space = gym.spaces.Box(-2, 2, (1,))

    def reset(self, *, seed=None, options=None):
        self.level = 0.0
        return np.float32([self.level]), {}

    def step(self, action):
        self.level += 0.1 * float(action[0])
        return np.float32([self.level]), self.level, False, False, {}


model = Plant(
    epoch=0.1, states={"x": (-2, 2)}, inputs={"u": (-1, 1)}, dynamics={"x": "u"}, safe=["1 - x", "x + 1"]
)
env = UnderAttack(Tank(), model, lambda tank: [tank.level], architecture="bft++", attacker="worst_case")
env.reset(seed=0)
infos = [env.step([1.0])[4] for _ in range(200)]
print(f"highest level {max(info['state'][0] for info in infos):.4f}, certified {infos[-1]['certified']}")
