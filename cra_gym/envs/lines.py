"""Between the rows of a simulation and episodes that are whole lines of them, as a platoon's cars are."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cra_gym.architectures import Transition
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.kernel.batch import Batch
from cra_gym.engine.simulation import ByRow, Simulation

Act = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Lines:
    """It has what the environments ask of a `Simulation`. Actions and observations are those of the agents' rows."""

    all_compiled = False

    def __init__(self, rows: Simulation) -> None:
        self.rows, self.line_length, self.count = rows, rows.line_length, rows.count // rows.line_length
        self.settings, self.task, self.players = rows.settings, rows.task, rows.players
        self.everyone, self.inputs = np.arange(self.count), len(rows.agents) // self.count
        self.seed, self.given_starts = rows.seed, rows.given_starts
        self._agents = slice(None) if self.inputs == self.line_length else rows.agents[: self.inputs]
        own, (self._entries,) = rows.observation_space, rows.action_space.shape
        self.observation_space = spaces.Box(
            np.tile(own.low, (self.inputs, 1)), np.tile(own.high, (self.inputs, 1))
        )
        shape = (self.inputs, self._entries) if self._entries > 1 else (self.inputs,)
        self.action_space = spaces.Box(-1.0, 1.0, shape, np.float32)
        self._shapes = (self.count, *shape), (self.count, self.inputs, self._entries)
        for space, marked in ((self.observation_space, own), (self.action_space, rows.action_space)):
            vars(space).update({key: mark for key, mark in vars(marked).items() if key not in vars(space)})

    @property
    def started(self) -> bool:
        return self.rows.started

    @property
    def agent_is_next(self) -> bool:
        return self.rows.agent_is_next

    def transitions(self, index: int) -> list[list[Transition]]:
        return [self.rows.transitions(row) for row in self.rows.rows_of(np.array([index]))]

    def change_attacker(self, attacker: object, chosen: np.ndarray) -> None:
        self.rows.change_attacker(attacker, self.rows.rows_of(chosen))

    def take_attacker(self, options: dict[str, object] | None, chosen: np.ndarray) -> None:
        self.rows.take_attacker(options, self.rows.rows_of(chosen))

    def reset(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> Batch:
        return self._by_line(self.rows.reset(self.rows.rows_of(chosen), starts))

    def observe(self, chosen: np.ndarray) -> Batch:
        return self._by_line(self.rows.observe(self.rows.rows_of(chosen)))

    def step(self, actions: ArrayLike, reset_finished: bool) -> Batch:
        given = finite_array(actions, "actions", *self._shapes).reshape(-1, self._entries)
        return self._by_line(self.rows.step(self.rows.for_all_rows(given), reset_finished))

    def by_row(self, running: np.ndarray, rewards: np.ndarray, info: dict[str, Any]) -> ByRow:
        info = {key: rows.reshape(-1, *rows.shape[2:]) for key, rows in info.items() if rows.ndim > 1}
        return self.rows.rows_of(running), info["rewards"], info

    def ask_each_row(self, act: Act, observations: np.ndarray, running: np.ndarray) -> np.ndarray:
        """The actions of these lines, from a function that gives those of rows."""
        seats = self.rows.agents.reshape(self.count, -1)
        seen = np.zeros((self.rows.count, observations.shape[-1]), observations.dtype)
        seen[seats] = observations
        return act(seen, seats[running].ravel())[seats]

    def _by_line(self, batch: Batch) -> Batch:
        shape, firsts = (
            (len(batch.rewards) // self.line_length, self.line_length),
            slice(None, None, self.line_length),
        )
        info = {key: rows.reshape(shape + rows.shape[1:]) for key, rows in batch.info.items()}
        info["rewards"], costs = batch.rewards.reshape(shape), info["cost"]
        info["cost"] = costs.max(1) if np.count_nonzero(costs) else np.zeros(shape[0])
        observations = batch.observations.reshape(*shape, batch.observations.shape[1])[:, self._agents]
        rewards = np.einsum("ij->i", info["rewards"]) / self.line_length  # quicker than mean()
        return Batch(observations, rewards, batch.terminated[firsts].copy(), batch.endings[firsts], info)


def by_episode(simulation: Simulation) -> Simulation:
    """What shows one entry for each environment."""
    return cast(Simulation, Lines(simulation)) if simulation.line_length else simulation
