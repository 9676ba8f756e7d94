"""A full-throttle agent under the worst-case attacker, with the shield and without."""

import gymnasium as gym

import cra_gym  # noqa: F401  (registers the environments)

for shield in ("project", None):
    env = gym.make("CRA/HighwayACC-v1", attacker="worst_case", lead="brake", shield=shield)
    observation, info = env.reset(seed=0)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, reward, terminated, truncated, info = env.step([1.0])
    print(f"shield={shield}: ended in {info['status'].name} at a gap of {info['state'][2]:.2f} m")
