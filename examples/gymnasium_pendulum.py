"""Train PPO on Gymnasium's own Pendulum-v1, under attack and behind a shield. An argument sets the steps."""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from cra_gym import UnderAttack


def write_state(env, state):
    env.unwrapped.state = state
    return np.float32([np.cos(state[0]), np.sin(state[0]), state[1]])


def attacked(epochs):
    env = UnderAttack(
        gym.make("Pendulum-v1", max_episode_steps=epochs),
        "gym_pendulum",
        read_state=lambda env: env.unwrapped.state,
        write_state=write_state,
        architecture="bft++",
        timing={"corrupted": 1, "restoration": 0, "normal": 12},
        attacker="worst_case",
    )
    # Near upright, the sine of the angle is too small to learn from.
    return gym.wrappers.TransformObservation(env, lambda seen: seen * np.float32([0, 5, 1]), None)


def report(label, model, episodes=5):
    env, total, violations, certified = attacked(200), 0.0, 0, 0
    for seed in range(episodes):
        (observation, info), done = env.reset(seed=seed), False
        while not done:
            observation, reward, terminated, truncated, info = env.step(
                model.predict(observation, deterministic=True)[0]
            )
            total, done = total + reward, terminated or truncated
        violations, certified = violations + int(info["cost"]), certified + info["certified"]
    print(
        f"{label}: return {total / episodes:.1f}, {violations} violations, {certified} of {episodes} certified"
    )


# At the edge of the certified set only the recovery is admitted, and the way back is slow. So train on short episodes.
training = gym.wrappers.TransformReward(attacked(20), lambda reward: 10 * reward)
model = PPO("MlpPolicy", training, n_steps=512, gamma=0.9, learning_rate=1e-3, seed=0, device="cpu")
report("untrained", model)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 40_000)
report("trained", model)
