"""Who attacks each episode, and the attackers and disturbances that are Python callables."""

import copy
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from cra_gym.attackers import Attacker, Inject, View, When, get_attacker
from cra_gym.engine.arrays import finite_vector
from cra_gym.engine.core import Core
from cra_gym.engine.records import TACTICS, UNLIMITED


class Role(IntEnum):
    """Each has a random stream of its own."""

    ATTACKER = 0
    DISTURBANCE = 1
    START = 2


class Players:
    """Callables are asked before each compiled step. Each environment has its own copy, since one may keep state."""

    def __init__(self, core: Core) -> None:
        self.core, settings = core, core.settings
        self.callables: dict[tuple[int, Role], Callable[[View], Any]] = {}
        self.generators: dict[tuple[int, Role], np.random.Generator] = {}
        self.attackers = np.empty(core.count, object)  # of each environment, from its next episode on
        self.attackers.fill(settings.attacker)
        self._changed: set[int] = set()
        self._schedules_at: dict[Any, int] = {}
        core.episodes["tactics"] = self._tactics(settings.attacker)
        for role, player in ((Role.ATTACKER, settings.attacker), (Role.DISTURBANCE, settings.disturbance)):
            for index in range(core.count) if callable(player) else ():
                self._seat(index, role, player)

    def change_attacker(self, attacker: Any, chosen: np.ndarray) -> None:
        """Running episodes keep theirs."""
        attacker = get_attacker(attacker)
        for index in chosen.tolist():
            self.attackers[index] = attacker
            self._changed.add(index)

    def _seat(self, index: int, role: Role, player: Any) -> None:
        if callable(player):
            self.callables[index, role] = copy.deepcopy(player) if index else player
        else:
            self.callables.pop((index, role), None)

    def _tactics(self, attacker: Any) -> np.ndarray:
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
                self._seat(index, Role.ATTACKER, self.attackers[index])
            for role in (Role.ATTACKER, Role.DISTURBANCE):
                if (player := self.callables.get((index, role))) is not None:
                    self.generators[index, role] = np.random.default_rng([int(episodes["key"][index]), role])
                    if hasattr(player, "reset"):
                        player.reset()

    def ask(self) -> None:
        if not self.callables:
            return
        core, episodes, chances = self.core, self.core.episodes, self.core.may_intrude().tolist()
        for index in np.flatnonzero(~episodes["terminated"] & ~episodes["waiting"]).tolist():
            episode = episodes[index]
            status = core.stage_status(int(episode["stage"]))
            clocks = int(episode["epoch"]), status, chances[index], int(episode["uptime"])
            for role in (Role.ATTACKER, Role.DISTURBANCE):
                if (player := self.callables.get((index, role))) is None:
                    continue
                answer = player(
                    View(episode["state"][: core.states].copy(), *clocks, self.generators[index, role])
                )
                if role == Role.DISTURBANCE:
                    level = finite_vector(answer, "the lead or disturbance", core.disturbances)
                    episode["disturbance"][: core.disturbances] = level
                    continue
                if answer is not None:
                    episode["injected"][: core.inputs] = finite_vector(
                        answer, "the attacker's input", core.inputs
                    )
                episode["told_to_intrude"] = answer is not None
