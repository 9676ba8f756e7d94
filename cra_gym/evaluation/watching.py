"""What is shown of a batch of episodes to whatever measures or records them."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from cra_gym.engine.simulation import Simulation


class Epoch(NamedTuple):
    running: np.ndarray  # the indices of the episodes that took this step; ignore the others' entries
    rewards: np.ndarray
    statuses: np.ndarray  # never UNSAFE: a violating epoch has the status that it ran in
    info: dict[str, Any]

    @staticmethod
    def of(simulation: Simulation, running: np.ndarray, rewards: np.ndarray, info: dict[str, Any]) -> "Epoch":
        """From what a batch of environments gave. It has an entry for each row."""
        running, rewards, info = simulation.by_row(running, rewards, info)
        return Epoch(running, rewards, simulation.rows.statuses("stage_run"), info)


class Watcher(Protocol):
    def begin(self, simulation: Simulation) -> None:
        """Its episodes have just been reset."""

    def add(self, epoch: Epoch) -> None: ...
