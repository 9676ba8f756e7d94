"""A simulation with the sides changed: a fixed controller drives, and the actions are the attacker's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from cra_gym.attackers import View
from cra_gym.engine import layout
from cra_gym.engine import step as kernel
from cra_gym.engine.task import CRASH_PENALTY, OBSERVATION_LIMIT
from cra_gym.evaluation.named import get_controller
from cra_gym.hooks import ATTACKER, DISTURBANCE, finite_array
from cra_gym.plants import Highway
from cra_gym.red_team.drivers import Drivers
from cra_gym.red_team.interface import CLOCKS, Interface
from cra_gym.simulation import Batch, Simulation
from shields.exact.cycle import INTRUDED, UP
from shields.exact.fields import choice
from shields.numeric import evaluate, spread

NEAR_GAP = 10.0  # m; on other plants, a tenth of the constraints' range


def _told(view: View) -> None:
    """Any callable makes the kernel do as it is told; the duel then tells it for the whole batch."""


def target_keywords(target: str, drives_lead: bool, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of the attacked environment, with the learner in its places."""
    places = ["attacker"]
    if choice(drives_lead, "drives_lead", (False, True)) and target != "CRA/PaperACC-v0":
        places.append("disturbance" if target == "CRA/Plant-v0" else "lead")
    for place in places:
        if place in keywords:
            raise ValueError(f"the learner takes the place of the {place} here; leave {place} out")
    return {**keywords, **dict.fromkeys(places, _told)}


class Duel(Simulation):
    """Takes the place of `target`, which was made with `target_keywords`."""

    def __init__(self, target: Simulation, controller: Any, drives_lead: bool) -> None:
        settings, count = target.settings, target.count
        super().__init__(settings, count, int(target.model.view(layout.MODEL)[0]["task"]["episode_epochs"]))
        self.interface = Interface.of(settings, drives_lead)
        self.drivers = Drivers(get_controller(controller, settings), count, self.inputs)
        assert self.hooks is not None
        for role in (ATTACKER, DISTURBANCE) if drives_lead else (ATTACKER,):
            del self.hooks.players[role]
        system = settings.system
        cars = isinstance(settings.plant, Highway)
        self.near = NEAR_GAP if cars else min(spread(h, system) for h in system.safe) / 10
        stages = [*range(len(settings.architecture.phases)), UP, INTRUDED]  # those two index from the end
        self.stage_statuses = np.array([self.stage_status(stage) for stage in stages])
        features = np.full(self.interface.scaling.shape[1], OBSERVATION_LIMIT)
        self.observation_space = spaces.Box(
            np.append(-features, np.zeros(CLOCKS)).astype(np.float32),
            np.append(features, np.ones(CLOCKS)).astype(np.float32),
        )
        self.action_space = spaces.Box(-1.0, 1.0, (1 + len(self.interface.low),), np.float32)

    def reset(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
        observations = super().reset(chosen, starts)
        self._begin_drivers(chosen)
        return observations

    def _begin_drivers(self, chosen: np.ndarray) -> None:
        self.drivers.begin(chosen.tolist(), (self.episodes["key"][chosen] % 2**32).tolist())

    def observe(self, chosen: np.ndarray) -> np.ndarray:
        super().observe(chosen)  # also judges a start that Python has set
        episodes = self.episodes
        return self.interface.observe(
            episodes["state"][chosen, : self.states],
            self.stage_statuses[episodes["stage"][chosen]],
            self.may_intrude()[chosen],
            episodes["uptime"][chosen],
        )

    def step(self, actions: Any, reset_finished: bool) -> tuple[Batch, bool]:
        actions = finite_array(actions, "actions", (self.count, 1 + len(self.interface.low)))
        episodes = self.episodes
        over = episodes["terminated"] | (reset_finished & (episodes["ending"] != layout.RUNNING))
        running = np.flatnonzero(~over)
        commands = self.drivers.act(super().observe(np.arange(self.count)), running)
        intrude, injected, disturbance = self.interface.read(actions)
        episodes["told_to_intrude"] = intrude
        episodes["injected"][intrude, : self.inputs] = injected[intrude]
        episodes["disturbance"][:, : disturbance.shape[1]] = disturbance
        closeness = self._closeness()
        batch, explained = super().step(commands, reset_finished)
        self._begin_drivers(np.flatnonzero(~batch.flags[kernel.STEPPED]))
        # Progress sums to less than a violation earns, so putting one off never pays.
        earned = self._closeness() - closeness + batch.flags[kernel.TERMINATED]
        batch.numbers[kernel.REWARD] = np.where(over, 0, CRASH_PENALTY * earned)
        return batch, explained

    def _closeness(self) -> np.ndarray:
        """1 at the safe set's edge, and 0 far from it."""
        system, states = self.settings.system, self.current_states
        h = np.min([evaluate(constraint, system.states, states) for constraint in system.safe], axis=0)
        return self.near / (self.near + np.fmax(h, 0))
