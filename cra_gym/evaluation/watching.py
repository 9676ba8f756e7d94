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
        """From what a batch of environments gave. For lines, it has a row for each car."""
        if simulation.line_length:
            info = {key: rows.reshape(-1, *rows.shape[2:]) for key, rows in info.items() if rows.ndim > 1}
            running, rewards = simulation.rows_of(running), info["rewards"]
        return Epoch(running, rewards, simulation.statuses("stage_run"), info)


class Watcher(Protocol):
    def begin(self, simulation: Simulation) -> None:
        """Its episodes have just been reset."""

    def add(self, epoch: Epoch) -> None: ...
