"""Importing this module makes the boiler an id. Other processes name it as boiler:Lab/Boiler-v0."""

from pathlib import Path

import numpy as np

import cra_gym


def thermostat(observation):
    """The observation begins with the temperature, scaled from its range to [-1, 1]."""
    temperature = 70 + 30 * observation[0]
    return np.clip([-0.4 + 0.3 * (70 - temperature)], -1, 1)


def draw(axes, state):
    axes.barh(["water"], state[0], color="steelblue", height=0.5)
    axes.axvspan(55, 85, color="green", alpha=0.15)
    axes.set(xlim=(40, 100), ylim=(-1, 1), xlabel="temperature (°C)")


cra_gym.register(
    "Lab/Boiler-v0",
    plant=Path(__file__).with_name("boiler.toml"),
    architecture="bft++",
    timing={"normal": 40},
    baselines={"thermostat": thermostat},
    measures={"kilowatts": lambda state, power: power[0]},
    picture=draw,
    training={"steps": 20_000, "num_envs": 16, "hyperparameters": {"gamma": 0.95, "batch_size": 256}},
    max_episode_steps=200,
)
