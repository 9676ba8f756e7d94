"""A policy of CRA/RedTeam-v0 as the attacker, and the lead, of the other environments."""

from collections.abc import Callable
from dataclasses import dataclass

import gymnasium
import numpy as np

from cra_gym.attackers import SensorView, View
from cra_gym.controllers.attacker_spaces import INTRUDING, Interface
from cra_gym.controllers.loading import users_controller
from cra_gym.registry import RED_TEAM
from cra_gym.typing import Controller, TrainedModel


@dataclass(frozen=True, eq=False, repr=False)
class LearnedAttacker:
    """A trained attacker, to pass as `attacker=`. `cra_gym.load_attacker` and `LearnedAttacker.of` make one.

    Args:
        policy: A function from the observations of CRA/RedTeam-v0 to its actions.
        interface: What those observations and actions stand for.

    Example:
        >>> attacker = cra_gym.load_attacker("runs/red")
        >>> env = gym.make("CRA/HighwayACC-v1", attacker=attacker, lead=attacker.lead)
    """

    policy: Controller
    interface: Interface

    @staticmethod
    def of(
        policy: Controller | TrainedModel, env: gymnasium.Env | gymnasium.vector.VectorEnv
    ) -> "LearnedAttacker":
        """The attacker for a policy that you trained yourself.

        Args:
            policy: A callable, or a Stable-Baselines3 model.
            env: The CRA/RedTeam-v0 that it was trained on.
        """
        interface = getattr(getattr(env.unwrapped, "simulation", None), "interface", None)
        if interface is None:
            raise ValueError(f"env: expected a {RED_TEAM}, got {env}")
        return LearnedAttacker(users_controller(policy), interface)

    def __call__(self, view: View) -> np.ndarray | None:
        if not (view.may_intrude or INTRUDING[view.status]):
            return None
        intrude, injected, _ = self.interface.read(self._act(view))
        return injected if intrude else None

    @property
    def drives_lead(self) -> bool:
        """Whether it learned to drive the lead, or the disturbance, too."""
        return self.interface.drives_lead

    @property
    def lead(self) -> Callable[[View], np.ndarray]:
        """Pass this as `lead=` or `disturbance=`, if it learned to drive that."""
        if not self.drives_lead:
            raise ValueError("this attacker did not learn to drive the lead; train it with drives_lead=True")
        return LearnedLead(self)

    @property
    def sensor_errors(self) -> Callable[[SensorView], np.ndarray]:
        """Pass this as `sensor_errors=`, if it learned to spoof."""
        if not self.interface.spoofs:
            raise ValueError("this attacker did not learn to spoof; train it with spoofs=True")
        return LearnedSpoof(self)

    def _act(self, view: View) -> np.ndarray:
        if len(view.state) != (states := len(self.interface.scaling) - 1):
            raise ValueError(f"this attacker learned on a plant with {states} states, not {len(view.state)}")
        seen = self.interface.observe(view.state, view.status, view.may_intrude, view.uptime)
        return np.asarray(self.policy(seen), np.float64)

    def __deepcopy__(self, memo: object) -> "LearnedAttacker":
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


RECORDS = (LearnedAttacker, LearnedLead, LearnedSpoof, Interface)
