"""A simulation with the sides changed: a fixed controller drives, and the actions are the attacker's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cra_gym import registry
from cra_gym.architectures import Status
from cra_gym.attackers import View
from cra_gym.controllers.attacker_spaces import CLOCKS, INTRUDING, POWERS, Interface
from cra_gym.controllers.calling import Drivers
from cra_gym.controllers.loading import Predictor, users_controller
from cra_gym.controllers.named import is_built_in, is_run_folder, load_controller_run, load_for
from cra_gym.controllers.rates import usual_control
from cra_gym.controllers.training_environment import choose_environment
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.kernel.agent import CRASH_PENALTY, OBSERVATION_LIMIT
from cra_gym.engine.kernel.batch import Batch
from cra_gym.engine.kernel.records import Ending
from cra_gym.engine.settings import Settings
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.catalog import resolve
from cra_gym.envs.keywords import with_defaults
from cra_gym.envs.origin import Origin
from cra_gym.registry import DEFAULT
from cra_gym.typing import ControllerLike
from shields.numeric import error_bounds, evaluate
from shields.validation import choice, whole


def _told(view: View) -> None:
    """Any callable makes the kernel do as it is told; the duel then tells it for the whole batch."""


def _places(keywords: Mapping[str, Any]) -> list[str]:
    """The target's keywords whose place the learner takes."""
    drives_lead, spoofs = (choice(keywords.get(key, False), key, (False, True)) for key in POWERS)
    lead = registry.entry(keywords["target"]).disturbance
    return ["attacker", *([lead] if drives_lead and lead else []), *["sensor_errors"] * spoofs]


def with_target(env_id: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with the `target` and the `control` spelled out, and what else the controller tells of them."""
    given = with_defaults(registry.entry(env_id), given)
    controllers = [given["controller"]] if "controller" in given else []
    target, keywords = choose_environment(controllers, given.get("target", DEFAULT), given, 'target="{}"')
    keywords["target"] = target
    for controller in (one for one in controllers if not is_built_in(one)):
        if is_run_folder(controller):
            controller = load_controller_run(controller).controller
        if isinstance(loaded := users_controller(controller), Predictor) and "control" not in given:
            loaded.memory.warn_of_guesses(None, keywords, "target" not in given)
        of_the_id = Origin(target).control
        if (control := usual_control(loaded, of_the_id)) != of_the_id:
            keywords.setdefault("control", control)
    return {name: value for name, value in keywords.items() if name in given or name not in _places(keywords)}


def duel(env_id: str, count: int, limit: int | None, given: Mapping[str, Any]) -> "Duel":
    """The attacked environment, with the learner in its places."""
    keywords = with_target(env_id, given)
    places, target = _places(keywords), keywords.pop("target")
    controller = keywords.pop("controller", registry.entry(target).opponent)
    powers = [keywords.pop(key, False) for key in POWERS]
    for place in keywords.keys() & places:
        raise ValueError(f"the learner takes the place of the {place} here; leave {place} out")
    settings = resolve(target, keywords | dict.fromkeys(places, _told))
    if settings.task_arguments.get("drivers"):
        raise ValueError("drivers: the red team's `controller` drives every car; leave drivers out")
    if (entry := registry.entry(target)).base and (own := entry.max_episode_steps):  # which a user has chosen
        limit = own if limit in (None, -1) else min(own, whole(limit, "max_episode_steps", 1, 10**15))
    return Duel(settings, count, limit, controller, Interface.of(settings, *powers))


class Duel(Simulation):
    def __init__(
        self,
        settings: Settings,
        count: int,
        limit: int | None,
        controller: ControllerLike,
        interface: Interface,
    ) -> None:
        super().__init__(settings, count, limit)
        self.interface = interface
        self.drivers = Drivers(load_for(controller, settings), self)
        players = self.players
        players.callables = {seat: call for seat, call in players.callables.items() if call is not _told}
        self.needs_python = True  # so that a single environment calls `step`
        self.near = settings.plant.near
        features = np.full(self.interface.scaling.shape[1], OBSERVATION_LIMIT)
        low, high = np.append(-features, np.zeros(CLOCKS)), np.append(features, np.ones(CLOCKS))
        self.observation_space = spaces.Box(low.astype(np.float32), high.astype(np.float32))
        self.action_space = spaces.Box(-1.0, 1.0, (interface.actions,), np.float32)

    def change_attacker(self, attacker: object, chosen: np.ndarray) -> None:
        raise ValueError("the learner takes the place of the attacker here; leave attacker out")

    def reset(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> Batch:
        if self.players.errors is not None:
            self.players.errors[chosen] = 0
        batch = super().reset(chosen, starts)
        self.drivers.begin_rows(chosen)
        return batch

    def observe(self, chosen: np.ndarray) -> Batch:
        return self._for_attacker(chosen, super().observe(chosen))

    def _for_attacker(self, chosen: np.ndarray, batch: Batch) -> Batch:
        states, uptimes = self.episodes["state"][chosen, : self.states], self.episodes["uptime"][chosen]
        statuses = self.statuses("stage")[chosen]
        observations = self.interface.observe(states, statuses, self.may_intrude()[chosen], uptimes)
        return batch._replace(observations=observations)

    def step(self, actions: ArrayLike, reset_finished: bool) -> Batch:
        actions = finite_array(actions, "actions", (self.count, self.interface.actions))
        episodes = self.episodes
        over = (
            episodes["terminated"]
            | episodes["waiting"]
            | (reset_finished & (episodes["ending"] != Ending.RUNNING))
        )
        running = np.flatnonzero(~over)
        if self.interface.spoofs:  # take the readings again, now with the learner's errors
            episodes["unread"][running] = True
            self.players.errors = self.interface.errors(actions, error_bounds(self.settings.system))
        commands = self.drivers.act(super().observe(self.everyone).observations, running)
        intrude, injected, disturbance = self.interface.read(actions)
        episodes["told_to_intrude"] = intrude
        episodes["injected"][intrude, : self.inputs] = injected[intrude]
        episodes["disturbance"][:, : disturbance.shape[1]] = disturbance
        closeness = self._closeness()
        batch = super().step(commands, reset_finished)
        # Progress sums to less than a violation earns, so putting one off never pays.
        earned = self._closeness() - closeness + (batch.info["status"] == Status.UNSAFE)
        if self.line_length:  # an intruder can also harm a row that reads its own
            readers = np.flatnonzero(episodes["reads"])
            np.add.at(earned, readers - episodes["reads"][readers], earned[readers])
        episodes["charged"] = 0  # the controller's penalties are no part of the attacker's return
        batch.rewards[:] = np.where(over, 0, CRASH_PENALTY * earned)
        return self._for_attacker(self.everyone, batch)

    @property
    def agent_is_next(self) -> bool:
        """Whether the attacker's next action can count."""
        always = self.interface.drives_lead or self.interface.spoofs
        return always or bool((self.may_intrude() | INTRUDING[self.statuses("stage")]).any())

    def _closeness(self) -> np.ndarray:
        """1 at the safe set's edge, and 0 far from it."""
        system, states = self.settings.system, self.current_states
        h = np.min([evaluate(constraint, system.states, states) for constraint in system.safe], axis=0)
        return self.near / (self.near + np.fmax(h, 0))
