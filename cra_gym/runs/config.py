"""What a run is to do, with each algorithm's defaults."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from cra_gym import registry
from cra_gym.registry import DEFAULT
from shields.validation import choice, items, record, whole


class Defaults(NamedTuple):
    steps: int
    num_envs: int
    checkpoint_every: int
    hyperparameters: dict[str, Any]


_OFF_POLICY = {
    "learning_rate": 1e-3,
    "gamma": 0.98,
    "batch_size": 256,
    "buffer_size": 300_000,
    "learning_starts": 2_000,
    "gradient_steps": 2,
    "tau": 0.02,
    "net_arch": [64, 64],
}

# For an id that has none of its own.
PPO = Defaults(
    steps=8_000_000,
    num_envs=128,
    checkpoint_every=200_000,
    hyperparameters={
        "learning_rate": 2e-3,
        "gamma": 0.985,
        "gae_lambda": 0.85,
        "n_steps": 64,
        "batch_size": 1024,
        "n_epochs": 4,
        "clip_range": 0.2,
        "ent_coef": 0.015,
        "log_std_init": -0.5,
        "net_arch": [64, 64],
        "log_std_final": None,
        "clip_reward": 10.0,
        "twins": False,
    },
)
MULTIPLIER = {"cost_limit": 0.01, "multiplier_rate": 5e-4}
UNCLIPPED = {"clip_reward": 1e9}  # or a violation would count for far less than its penalty


def changed(defaults: Defaults, **changes: object) -> Defaults:
    return defaults._replace(hyperparameters={**defaults.hyperparameters, **changes})


ALGORITHMS = {
    "ppo": PPO,
    "sac": Defaults(100_000, 16, 10_000, _OFF_POLICY | {"learning_rate": 3e-3}),
    "td3": Defaults(100_000, 16, 10_000, _OFF_POLICY | {"action_noise": 0.2}),
    "ppo_lagrangian": changed(PPO, **MULTIPLIER, **UNCLIPPED),
}


def with_ppo(ppo: Defaults) -> dict[str, Defaults]:
    return ALGORITHMS | {"ppo": ppo, "ppo_lagrangian": changed(ppo, **MULTIPLIER)}


def _algorithms(env_id: str, control: str, given: Mapping[str, Any]) -> dict[str, Defaults]:
    """A stored run also opens where its id is unknown, by the first table that has all its hyperparameters."""
    if (entry := registry.find(env_id)) is None:
        tables = [ALGORITHMS, *(table for some in registry.of_all("training") for table in some.values())]
        return next((table for table in tables if _names_in(table).keys() >= set(given)), ALGORITHMS)
    algorithms, counts = registry.loaded(entry.training or {}).get(control, ALGORITHMS), dict(entry.tuning)
    key = f"the training defaults of {env_id}"
    tuned = record(counts.pop("hyperparameters", {}), key, (), _names_in(algorithms))

    def adjusted(usual: Defaults) -> Defaults:
        own = {name: value for name, value in usual.hyperparameters.items() if name in tuned}
        return changed(
            usual._replace(**counts), **{name: _checked(name, tuned[name], own[name]) for name in own}
        )

    return {algorithm: adjusted(usual) for algorithm, usual in algorithms.items()}


def _names_in(algorithms: Mapping[str, Defaults]) -> dict[str, None]:
    return dict.fromkeys(name for one in algorithms.values() for name in one.hyperparameters)


RED_TEAM_STEPS = 400_000  # at most, by default: an attacker has less to learn

_RANGES = {
    "learning_rate": (1e-12, 1),
    "gamma": (0, 1),
    "gae_lambda": (0, 1),
    "followers_share": (0, 1),
    "overruled_charge": (0, 1000),
    "tau": (1e-12, 1),
    "clip_range": (1e-12, 10),
    "ent_coef": (0, 100),
    "action_noise": (0, 10),
    "log_std_init": (-20, 5),
    "log_std_final": (-20, 5),
    "clip_reward": (1e-3, 1e9),
    "cost_limit": (1e-9, 1e9),
    "multiplier_rate": (0, 1),
    "n_steps": (2, 10**6),
    "batch_size": (2, 10**7),
    "n_epochs": (1, 10**4),
    "buffer_size": (1, 10**8),
    "learning_starts": (0, 10**12),
    "gradient_steps": (1, 10**6),
}


@dataclass(frozen=True)
class Config:
    algorithm: str
    seed: int
    steps: int
    num_envs: int
    checkpoint_every: int
    skip_uncontrolled: bool
    hyperparameters: dict[str, Any]

    @staticmethod
    def of(
        algorithm: str = "ppo",
        seed: int = 0,
        steps: int | None = None,
        num_envs: int | None = None,
        checkpoint_every: int | None = None,
        skip_uncontrolled: bool = False,
        hyperparameters: Mapping[str, Any] | None = None,
        env_id: str = DEFAULT,
        control: str = "input",
    ) -> Config:
        """Checked, with the algorithm's defaults on that environment for what is None."""
        algorithms = _algorithms(env_id, control, hyperparameters or {})
        defaults = algorithms[choice(algorithm, "algorithm", algorithms)]
        usual = defaults.hyperparameters
        given = record(hyperparameters or {}, f"hyperparameters of {algorithm}", (), usual)

        def count(name: str, value: int | None, most: int) -> int:
            return whole(getattr(defaults, name) if value is None else value, name, 1, most)

        config = Config(
            algorithm,
            whole(seed, "seed", 0, 2**32 - 1),
            count("steps", steps, 10**12),
            count("num_envs", num_envs, 2**16),
            count("checkpoint_every", checkpoint_every, 10**12),
            choice(skip_uncontrolled, "skip_uncontrolled", (False, True)),
            {name: _checked(name, given.get(name, default), default) for name, default in usual.items()},
        )
        if config.hyperparameters.get("twins") and config.num_envs % 2:
            if "twins" in given:
                raise ValueError(f"num_envs: twins need an even number, got {config.num_envs}")
            config.hyperparameters["twins"] = False
        return config


def _checked(name: str, value: object, default: object) -> object:
    if name == "net_arch":
        return [whole(width, name, 1, 4096) for width in items(value, name, 0, 16)]
    if isinstance(default, bool):
        return choice(value, name, (False, True))
    if name == "log_std_final" and value is None:
        return None
    low, high = _RANGES[name]
    if isinstance(default, int):
        return whole(value, name, math.ceil(low), int(high))
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{name}: expected a number from {low:g} to {high:g}, got {value!r}")
    return float(value)
