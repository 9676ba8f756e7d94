"""Lines in which some cars have controllers of their own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.controllers.calling import Drivers
from cra_gym.controllers.named import load_for
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.kernel.batch import Batch
from cra_gym.engine.settings import Settings
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.catalog import resolve


class Driven(Simulation):
    def __init__(self, settings: Settings, count: int, max_episode_steps: int | None) -> None:
        super().__init__(settings, count, max_episode_steps)
        given, places = settings.task_arguments["drivers"], self.everyone % self.line_length
        self.agents, self.needs_python = self.everyone[~np.isin(places, list(given))], True
        self.drivers = []  # each with a mask of its rows
        for name in {id(name) if callable(name) else name: name for name in given.values()}.values():
            own = np.isin(places, [car for car, driver in given.items() if driver is name or driver == name])
            self.drivers.append((Drivers(load_for(name, settings), self), own))
        self.seen = np.zeros((self.count, self.width), np.float32)

    def observe(self, chosen: np.ndarray) -> Batch:
        batch = super().observe(chosen)
        self.seen[chosen] = batch.observations
        return batch

    def reset(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> Batch:
        batch = super().reset(chosen, starts)
        for drivers, own in self.drivers:
            drivers.begin_rows(chosen[own[chosen]])
        return batch

    def for_all_rows(self, actions: np.ndarray) -> np.ndarray:
        result, running = np.zeros((self.count, 1)), ~(self.episodes["terminated"] | self.episodes["waiting"])
        result[self.agents] = finite_array(actions, "actions", (len(self.agents), 1))
        for drivers, own in self.drivers if self.started else ():
            result[own] = drivers.act(self.seen, np.flatnonzero(own & running))[own]
        return result

    def of_agents(self, batch: Batch) -> Batch:
        kept = self.agents[self.agents < len(batch.rewards)]
        info = {key: rows[kept] for key, rows in batch.info.items()}
        return Batch(
            batch.observations[kept], batch.rewards[kept], batch.terminated[kept], batch.endings[kept], info
        )

    def step(self, actions: ArrayLike, reset_finished: bool) -> Batch:
        batch = super().step(actions, reset_finished)
        self.seen[:] = batch.observations
        return batch


def simulation_for(env_id: str, count: int, limit: int | None, keywords: Mapping[str, Any]) -> Simulation:
    settings = resolve(env_id, keywords)
    return (Driven if settings.task_arguments["drivers"] else Simulation)(settings, count, limit)
