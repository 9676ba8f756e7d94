"""Users' Python callables (attacker, lead, start, reward, observation), called around the compiled step."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from cra_gym.attackers import View
from cra_gym.engine import step as kernel
from cra_gym.engine.task import OBSERVATION_LIMIT
from cra_gym.settings import Settings
from shields.numeric import finite_limits

if TYPE_CHECKING:
    from cra_gym.simulation import Simulation

START_DRAWS = 1000
ATTACKER, DISTURBANCE, START = range(3)


def finite_array(value: Any, what: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` as writable float64 in C order, or an error that says what is wrong with it."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{what}: expected real numbers of shape {shapes[0]}, got {str(value)[:80]}")
    if array.shape not in shapes:
        raise ValueError(f"{what}: expected the shape {shapes[0]}, got {array.shape}")
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(
            f"{what}: expected finite numbers, got {array[place]} at {list(place)} (NaN or infinite)"
        )
    return np.array(array, np.float64, order="C")


class Hooks:
    def __init__(self, settings: Settings, count: int) -> None:
        self.settings = settings
        # Each environment of a batch gets its own copy, since such an object may keep state.
        self.players = {
            role: [player, *(copy.deepcopy(player) for _ in range(count - 1))]
            for role, player in ((ATTACKER, settings.attacker), (DISTURBANCE, settings.disturbance))
            if callable(player)
        }
        self.generators: dict[tuple[int, int], np.random.Generator] = {}

    @staticmethod
    def of(settings: Settings, count: int) -> Hooks | None:
        parts = (
            settings.attacker,
            settings.disturbance,
            settings.start,
            settings.plant.reward,
            settings.plant.observation,
        )
        return Hooks(settings, count) if any(map(callable, parts)) else None

    def feature_count(self, compiled: int) -> int:
        observation = self.settings.plant.observation
        return (
            np.size(observation(np.mean(finite_limits(self.settings.system), 0)))
            if callable(observation)
            else compiled
        )

    def begin(self, simulation: Simulation, chosen: np.ndarray, draw_start: bool) -> None:
        for index in chosen.tolist():
            key = int(simulation.episodes["key"][index])
            for role, players in self.players.items():
                self.generators[role, index] = np.random.default_rng([key, role])
                if hasattr(players[index], "reset"):
                    players[index].reset()
            if draw_start and callable(self.settings.start):
                self._draw_start(simulation, index, np.random.default_rng([key, START]))

    def _draw_start(self, simulation: Simulation, index: int, generator: np.random.Generator) -> None:
        for _ in range(START_DRAWS):
            state = finite_array(self.settings.start(generator), "the plant's start", (simulation.states,))
            simulation.episodes["state"][index, : simulation.states] = state
            if kernel.start_room(simulation.model, simulation.tables, simulation.episode_bytes, index) >= 0:
                return
        raise ValueError(f"the plant's start gave no certified state in {START_DRAWS} draws")

    def before_step(self, simulation: Simulation, reset_finished: bool) -> None:
        if not self.players:
            return
        episodes, chances = simulation.episodes, simulation.may_intrude()
        for index in np.flatnonzero(
            ~episodes["terminated"] & ~(reset_finished & (episodes["ending"] > 0))
        ).tolist():
            episode = episodes[index]
            status = simulation.stage_status(int(episode["stage"]))
            for role, players in self.players.items():
                state, generator = episode["state"][: simulation.states].copy(), self.generators[role, index]
                answer = players[index](
                    View(
                        state,
                        int(episode["epoch"]),
                        status,
                        bool(chances[index]),
                        int(episode["uptime"]),
                        generator,
                    )
                )
                if role == DISTURBANCE:
                    episode["disturbance"][: simulation.disturbances] = _vector(
                        answer, "the lead or disturbance", simulation.disturbances
                    )
                    continue
                if answer is not None:
                    episode["injected"][: simulation.inputs] = _vector(
                        answer, "the attacker's input", simulation.inputs
                    )
                episode["told_to_intrude"] = answer is not None

    def rewards(self, simulation: Simulation) -> np.ndarray:
        """What a reward function adds to the kernel's reward, which then holds only the penalties."""
        reward, episodes, earned = self.settings.plant.reward, simulation.episodes, np.zeros(simulation.count)
        for index in (
            np.flatnonzero(~episodes["terminated"] & ~episodes["just_reset"]) if callable(reward) else ()
        ):
            state, applied = (
                episodes["state"][index, : simulation.states],
                episodes["input"][index, : simulation.inputs],
            )
            earned[index] = _vector(reward(state.copy(), applied.copy()), "the plant's reward", 1).item()
        return earned

    def observe(self, simulation: Simulation, chosen: np.ndarray, compiled: np.ndarray) -> np.ndarray:
        observation = self.settings.plant.observation
        if not callable(observation):
            return compiled
        count = simulation.observation_space.shape[0] - compiled.shape[1]
        features = [
            _vector(observation(state), "the plant's observation", count)
            for state in simulation.current_states[chosen]
        ]
        clipped = np.clip(np.reshape(features, (len(chosen), count)), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        return np.hstack([clipped, compiled], dtype=np.float32)


def _vector(value: Any, what: str, length: int) -> np.ndarray:
    return finite_array(value, what, (length,), *([()] if length == 1 else [])).reshape(length)
