"""Who attacks each episode, and the attackers, disturbances, sensor errors and messages that are Python callables."""

import copy
import warnings
from collections.abc import Callable
from enum import IntEnum
from itertools import product
from types import FunctionType
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cra_gym.attackers import Attacker, Inject, SensorView, View, When, get_attacker
from cra_gym.engine.arrays import finite_vector
from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.kernel import calls
from cra_gym.engine.kernel.records import TACTICS, UNLIMITED
from shields.numeric import error_bounds


class Role(IntEnum):
    """Each has a random stream of its own."""

    ATTACKER = 0
    DISTURBANCE = 1
    START = 2
    SENSORS = 3
    MESSAGES = 4


# By the id of a user's object, the players that last began an episode with the object itself.
_HOLDERS: WeakValueDictionary[int, "Players"] = WeakValueDictionary()


def _keeper(player: object) -> object:
    """The object in which a callable keeps its state."""
    return getattr(player, "__self__", player)


class Players:
    """Callables are asked before each compiled step. Each environment has its own copy, since one may keep state.

    The first has the user's object itself, until another simulation begins an episode with that.
    """

    def __init__(self, core: BatchRecords) -> None:
        self.core, settings = core, core.settings
        self.callables: dict[tuple[int, Role], Callable[..., Any]] = {}
        self.generators: dict[tuple[int, Role], np.random.Generator] = {}
        self.attackers = np.empty(core.count, object)  # of each environment, from its next episode on
        self.attackers.fill(settings.attacker)
        self.errors: np.ndarray | None = None  # of each environment's sensors, where no callable is asked
        self._changed: set[int] = set()
        self._schedules_at: dict[Any, int] = {}
        core.episodes["tactics"] = self._tactics(settings.attacker)
        given = {
            Role.ATTACKER: settings.attacker,
            Role.DISTURBANCE: settings.disturbance,
            Role.SENSORS: settings.sensor_errors,
            Role.MESSAGES: settings.task_arguments.get("messages"),
        }
        players = {role: player for role, player in given.items() if callable(player)}
        for index in range(core.count) if players else ():
            self._seat(index, players)

    def change_attacker(self, attacker: object, chosen: np.ndarray) -> None:
        """Running episodes keep theirs."""
        task = self.core.settings.task
        attacker = get_attacker(
            task.attackers.get(attacker, attacker) if task and isinstance(attacker, str) else attacker
        )
        for index in chosen.tolist():
            self.attackers[index] = attacker
            self._changed.add(index)

    def _seat(self, index: int, players: dict[Role, Any]) -> None:
        """They are copied together, so that an attacker and a lead that belong to one object still do."""
        if self.core.episodes["reads"][index]:  # a line has one lead, and one writer of messages
            players = {
                role: p for role, p in players.items() if role not in (Role.DISTURBANCE, Role.MESSAGES)
            }
        own = copy.deepcopy(players) if index else players
        self.callables |= {(index, role): player for role, player in own.items()}

    def _first(self) -> dict[Role, Any]:
        return {role: self.callables[0, role] for role in Role if (0, role) in self.callables}

    def _claim(self) -> None:
        """Gymnasium and Stable-Baselines3 give the same objects to all the single environments of a batch."""
        for keeper in map(_keeper, self._first().values()):
            holder = _HOLDERS.get(id(keeper), self)
            if holder is not self and any(_keeper(player) is keeper for player in holder._first().values()):
                try:
                    holder._seat(0, copy.deepcopy(holder._first()))
                except Exception as error:  # the user's object may refuse in any way
                    name = type(keeper).__name__
                    warnings.warn(
                        f"{name} cannot be copied ({error}), so environments share it", stacklevel=2
                    )
            if not isinstance(keeper, FunctionType):  # which a copy leaves as it is
                _HOLDERS[id(keeper)] = self

    def _tactics(self, attacker: object) -> np.ndarray:
        tactics = np.zeros((), TACTICS)
        tactics["when"], tactics["inject"], tactics["length"] = When.TOLD, Inject.TOLD, UNLIMITED
        if isinstance(attacker, Attacker):
            tactics["when"], tactics["inject"] = When[attacker.when.upper()], Inject[attacker.inject.upper()]
            for name in ("rate", "patience", "bias"):
                tactics[name] = getattr(attacker, name)
            tactics["random_length"] = attacker.length == "random"
            tactics["length"] = UNLIMITED if attacker.length in (None, "random") else attacker.length
            if attacker.schedule not in self._schedules_at:
                self._schedules_at[attacker.schedule] = self.core.add_table(attacker.schedule)
            tactics["schedule_at"] = self._schedules_at[attacker.schedule]
            tactics["schedule_count"] = len(attacker.schedule)
        return tactics

    def begin(self, chosen: np.ndarray) -> None:
        episodes = self.core.episodes
        for index in chosen.tolist() if self._changed or self.callables else ():
            if index in self._changed:
                self._changed.remove(index)
                episodes["tactics"][index] = self._tactics(self.attackers[index])
                self.callables.pop((index, Role.ATTACKER), None)
                if callable(self.attackers[index]):
                    self._seat(index, {Role.ATTACKER: self.attackers[index]})
            if index == 0:
                self._claim()
            for role in Role:
                getattr(self.callables.get((index, role)), "reset", tuple)()
        self.renew_generators(chosen)

    def renew_generators(self, chosen: np.ndarray) -> None:
        """From the episodes' keys."""
        keys = self.core.episodes["key"]
        for seat in product(chosen.tolist(), Role) if self.callables else ():
            if seat in self.callables:
                self.generators[seat] = np.random.default_rng([int(keys[seat[0]]), seat[1]])

    def _view(self, index: int, role: Role, chance: bool) -> tuple[Any, ...]:
        episode = self.core.episodes[index]
        state, status = (
            episode["state"][: self.core.states].copy(),
            self.core.stage_status(int(episode["stage"]), index),
        )
        return (
            state,
            int(episode["epoch"]),
            status,
            chance,
            int(episode["uptime"]),
            self.generators[index, role],
        )

    def ask_errors(self) -> None:
        """For each reading that is still to be taken."""
        core, episodes, system = self.core, self.core.episodes, self.core.settings.system
        chosen, chances = np.flatnonzero(episodes["unread"]), core.may_intrude().tolist()
        measured = np.zeros((len(chosen), core.states))
        errors = measured.copy() if self.errors is None else self.errors[chosen]
        calls.measured_states(core.records, chosen, measured)
        for row, index in enumerate(chosen.tolist()):
            if (player := self.callables.get((index, Role.SENSORS))) is not None:
                view = SensorView(*self._view(index, Role.SENSORS, chances[index]))
                view.measured, view.bounds = measured[row], error_bounds(system)
                errors[row] = finite_vector(
                    player(view), f"the sensor errors ({', '.join(system.states)})", core.states
                )
        episodes["reading"][chosen, : core.states] = errors

    def ask(self) -> None:
        if not self.callables:
            return
        core, episodes, chances = self.core, self.core.episodes, self.core.may_intrude().tolist()
        for index in np.flatnonzero(~episodes["terminated"] & ~episodes["waiting"]).tolist():
            episode = episodes[index]
            for role in (Role.ATTACKER, Role.DISTURBANCE):
                if (player := self.callables.get((index, role))) is None:
                    continue
                answer = player(View(*self._view(index, role, chances[index])))
                if role == Role.DISTURBANCE:
                    level = finite_vector(answer, "the lead or disturbance", core.disturbances)
                    episode["disturbance"][: core.disturbances] = level
                    continue
                if answer is not None:
                    episode["injected"][: core.inputs] = finite_vector(
                        answer, "the attacker's input", core.inputs
                    )
                episode["told_to_intrude"] = answer is not None
