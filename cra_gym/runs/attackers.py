"""A policy of CRA/RedTeam-v0 as the attacker, and the lead, of the other environments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cra_gym.attackers import SensorView, View
from cra_gym.envs.ids import RED_TEAM
from cra_gym.runs.controllers import make_controller
from cra_gym.runs.interface import INTRUDING, Interface


@dataclass(frozen=True, eq=False, repr=False)
class LearnedAttacker:
    """Pass it as `attacker=`, and its `lead` as `lead=` (or `disturbance=`) if it learned to drive that.

    If it learned to spoof, pass its `sensor_errors` too.
    """

    policy: Callable[[np.ndarray], np.ndarray]
    interface: Interface

    @staticmethod
    def of(policy: Any, env: Any) -> "LearnedAttacker":
        """For a callable or a Stable-Baselines3 model that was trained on `env`, a CRA/RedTeam-v0."""
        simulation = env.unwrapped.simulation
        if not hasattr(simulation, "interface"):
            raise ValueError(f"env: expected a {RED_TEAM}, got {env}")
        return LearnedAttacker(make_controller(policy, simulation.settings), simulation.interface)

    def __call__(self, view: View) -> np.ndarray | None:
        if not (view.may_intrude or INTRUDING[view.status]):
            return None
        intrude, injected, _ = self.interface.read(self._act(view))
        return injected if intrude else None

    @property
    def drives_lead(self) -> bool:
        return self.interface.drives_lead

    @property
    def lead(self) -> Callable[[View], np.ndarray]:
        if not self.drives_lead:
            raise ValueError("this attacker did not learn to drive the lead; train it with drives_lead=True")
        return LearnedLead(self)

    @property
    def sensor_errors(self) -> Callable[[SensorView], np.ndarray]:
        if not self.interface.spoofs:
            raise ValueError("this attacker did not learn to spoof; train it with spoofs=True")
        return LearnedSpoof(self)

    def _act(self, view: View) -> np.ndarray:
        if len(view.state) != (states := len(self.interface.scaling) - 1):
            raise ValueError(f"this attacker learned on a plant with {states} states, not {len(view.state)}")
        seen = self.interface.observe(view.state, view.status, view.may_intrude, view.uptime)
        return np.asarray(self.policy(seen), np.float64)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LearnedAttacker":
        return self  # it keeps no state, so a batch need not copy the network for each episode


@dataclass(frozen=True)
class LearnedLead:
    attacker: LearnedAttacker

    def __call__(self, view: View) -> np.ndarray:
        return self.attacker.interface.read(self.attacker._act(view))[2]


@dataclass(frozen=True)
class LearnedSpoof:
    attacker: LearnedAttacker

    def __call__(self, view: SensorView) -> np.ndarray:
        return self.attacker.interface.errors(self.attacker._act(view), view.bounds)
