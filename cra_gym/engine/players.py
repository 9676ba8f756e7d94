"""Attackers and disturbances that are Python callables. They are asked before each compiled step."""

import copy
from enum import IntEnum

import numpy as np

from cra_gym.attackers import View
from cra_gym.engine.arrays import finite_vector
from cra_gym.engine.core import Core


class Role(IntEnum):
    """Each has a random stream of its own."""

    ATTACKER = 0
    DISTURBANCE = 1
    START = 2


class Players:
    def __init__(self, core: Core) -> None:
        self.core = core
        given = {Role.ATTACKER: core.settings.attacker, Role.DISTURBANCE: core.settings.disturbance}
        # Each environment of a batch gets its own copy, since such an object may keep state.
        self.copies = {
            role: [player, *(copy.deepcopy(player) for _ in range(core.count - 1))]
            for role, player in given.items()
            if callable(player)
        }
        self.generators: dict[tuple[Role, int], np.random.Generator] = {}

    def begin(self, chosen: np.ndarray) -> None:
        for role, players in self.copies.items():
            for index in chosen.tolist():
                self.generators[role, index] = np.random.default_rng(
                    [int(self.core.episodes["key"][index]), role]
                )
                if hasattr(players[index], "reset"):
                    players[index].reset()

    def ask(self) -> None:
        if not self.copies:
            return
        core, episodes, chances = self.core, self.core.episodes, self.core.may_intrude().tolist()
        for index in np.flatnonzero(~episodes["terminated"] & ~episodes["waiting"]).tolist():
            episode = episodes[index]
            status = core.stage_status(int(episode["stage"]))
            clocks = int(episode["epoch"]), status, chances[index], int(episode["uptime"])
            for role, players in self.copies.items():
                state = episode["state"][: core.states].copy()
                answer = players[index](View(state, *clocks, self.generators[role, index]))
                if role == Role.DISTURBANCE:
                    level = finite_vector(answer, "the lead or disturbance", core.disturbances)
                    episode["disturbance"][: core.disturbances] = level
                    continue
                if answer is not None:
                    episode["injected"][: core.inputs] = finite_vector(
                        answer, "the attacker's input", core.inputs
                    )
                episode["told_to_intrude"] = answer is not None
