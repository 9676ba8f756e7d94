"""How a platoon passes on its lead's accelerations.

Cars that close their random starting gaps accelerate far more than a gentle lead does. So the line first settles behind
a lead at a constant speed, and the episode is then run again from there.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from cra_gym import registry
from cra_gym.engine.kernel.records import Ending
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.keywords import with_defaults
from cra_gym.evaluation.batches import drive, make_batch
from cra_gym.evaluation.episodes import Episodes
from cra_gym.evaluation.own_wrappers import Wrapped
from cra_gym.evaluation.watching import Epoch
from cra_gym.typing import Controller

MOST_EPISODES, MOST_ROWS = 32, 4096
WINDOW, MOST_EPOCHS = 100, 1800
# In m, how far any car may move against the lead in a window: to end the settling, and to count as settled at last.
STILL, SETTLED = 0.05, 1.0


class _Settling:
    def begin(self, simulation: Simulation) -> None:
        self.rows, self.epochs, self.places = simulation, 0, self._places(simulation)
        self.drifts = np.full(len(self.places), np.inf)

    @staticmethod
    def _places(rows: Simulation) -> np.ndarray:
        return rows.current_states[:, 2].reshape(-1, rows.line_length).cumsum(1)

    def add(self, epoch: Epoch) -> None:
        self.epochs += 1
        if self.epochs % WINDOW == 0:
            before, self.places = self.places, self._places(self.rows)
            self.drifts = np.abs(self.places - before).max(1)
            self.rows.episodes["ending"][np.repeat(self.drifts < STILL, self.rows.line_length)] = (
                Ending.TIME_IS_UP
            )

    @property
    def settled(self) -> np.ndarray:
        return (self.drifts < SETTLED) & ~self.rows.episodes["terminated"][:: self.rows.line_length]


class _Squares:
    def begin(self, simulation: Simulation) -> None:
        self.rows, self.speeds = simulation, simulation.current_states[:, :2]
        self.sums = np.zeros_like(self.speeds)  # of the car ahead, and of its own

    def add(self, epoch: Epoch) -> None:
        before, self.speeds = self.speeds, self.rows.current_states[:, :2]
        self.sums += (self.speeds - before) ** 2

    @property
    def accelerations(self) -> np.ndarray:
        rows, sums = self.rows, self.sums.reshape(-1, self.rows.line_length, 2)
        means = np.hstack([sums[:, :1, 0], sums[..., 1]]) / rows.episodes["epoch"][:: rows.line_length, None]
        return np.sqrt(means) / float(rows.settings.system.epoch)


def with_waves(
    episodes: Episodes, driver: Controller | Wrapped, keywords: dict[str, Any], options: dict[str, Any] | None
) -> Episodes:
    entry = registry.entry(episodes.env_id)
    found = settled_accelerations(driver, entry.id, with_defaults(entry, keywords), episodes.seeds, options)
    return replace(episodes, accelerations=found)


def settled_accelerations(
    driver: Controller | Wrapped,
    env_id: str,
    keywords: dict[str, Any],
    seeds: range,
    options: dict[str, Any] | None,
) -> np.ndarray:
    """[episode, the lead and then each car], as root mean squares. It is NaN past the first seeds, and if unsettled."""
    with warnings.catch_warnings(action="ignore"):  # the episodes themselves have given them
        settings = make_batch(env_id, 1, keywords).settings
        cars, alone = len(settings.line), isinstance(driver, Wrapped)
        count = min(len(seeds), MOST_EPISODES, max(MOST_ROWS // cars, 1))
        given = (options or {}).get("state")
        first = {"state": np.asarray(given)[:count]} if np.ndim(given) == 3 else {"state": given}  # type: ignore[arg-type]
        starts = make_batch(env_id, count, keywords).reset(seed=seeds.start, options=first)[1]["state"]
        calm = keywords | {
            "plant": settings.plant,
            "lead": "constant",
            "replay": "windows",
            "widen_bounds": False,
        }
        calm |= {
            "attacker": None,
            "sensor_errors": None,
            "episode_epochs": None,
            "max_episode_steps": MOST_EPOCHS,
        }
        calm |= (
            {} if keywords.get("messages") == "falsify" else {"messages": "true"}
        )  # that lie is a constant one
        calm_envs, envs = (make_batch(env_id, None if alone else count, own) for own in (calm, keywords))
        result, size = np.full((len(seeds), 1 + cars), np.nan), 1 if alone else count
        for at in range(0, count, size):
            batch, settling, squares = seeds[at : at + size], _Settling(), _Squares()
            drive(calm_envs, driver, batch, {"state": starts[at : at + size]}, settling)
            if settling.settled.any():
                states = settling.rows.current_states.reshape(size, cars, -1)
                drive(envs, driver, batch, {**(options or {}), "state": states}, squares)
                result[at : at + size][settling.settled] = squares.accelerations[settling.settled]
    return result
