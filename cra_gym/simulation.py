"""A batch of episodes on the compiled step, with the parts that users wrote in Python around it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from cra_gym.architectures import INTRUSION, VIOLATION, Status, Transition
from cra_gym.engine import layout
from cra_gym.engine import step as kernel
from cra_gym.engine.packing import pack
from cra_gym.engine.task import OBSERVATION_LIMIT
from cra_gym.hooks import Hooks, finite_array
from cra_gym.settings import Settings
from shields.exact.cycle import INTRUDED, UP
from shields.exact.fields import whole
from shields.runtime.compiling import new_records

MAX_ENVS = 2**22

TRUNCATION_REASONS = {
    layout.TRACE_ENDED: "the trace ended",
    layout.LEFT_DOMAIN: "the state left the domain X, where the model and its bounds hold",
    layout.DIVERGED: "the integrator could not finish the epoch: the state diverged, or the plant is too stiff",
}


class Batch(NamedTuple):
    """The results of one step, in fresh arrays. `kernel` names the rows of `numbers` and `flags`."""

    observations: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    disturbances: np.ndarray
    statuses: np.ndarray
    numbers: np.ndarray
    flags: np.ndarray


class Simulation:
    def __init__(self, settings: Settings, count: int = 1, episode_epochs: int | None = None) -> None:
        system = settings.system
        self.settings, self.count = settings, whole(count, "num_envs", 1, MAX_ENVS)
        self.states, self.inputs, self.disturbances = (
            len(system.states),
            len(system.inputs),
            len(system.disturbances),
        )
        self.model, self.tables = pack(settings, count, episode_epochs)
        self.episode_bytes = new_records(layout.EPISODE, count)
        self.episodes["index"] = np.arange(count)
        self.episodes["stream"] = np.random.default_rng().integers(2**64, size=count, dtype=np.uint64)
        self.started = False
        self.hooks = Hooks.of(settings, count)
        clocks = 1 + (settings.budget is not None)
        compiled = int(self.model.view(layout.MODEL)[0]["task"]["features"])
        self.width = compiled + clocks  # of the observation that the kernel fills
        features = compiled if self.hooks is None else self.hooks.feature_count(compiled)
        high = np.array([OBSERVATION_LIMIT] * features + [1] * clocks, np.float32)
        self.observation_space = spaces.Box(
            np.where(np.arange(len(high)) < features, -high, np.float32(0)), high
        )
        self.action_space = spaces.Box(-1.0, 1.0, (self.inputs,), np.float32)

    @property
    def episodes(self) -> np.ndarray:
        return self.episode_bytes.view(layout.EPISODE)

    @property
    def current_states(self) -> np.ndarray:
        return self.episodes["state"][:, : self.states].copy()

    def seed(self, index: int, seed: int) -> None:
        """The seed sets this environment's episodes from its next one on."""
        self.episodes["stream"][index] = np.random.SeedSequence(
            whole(seed, "seed", 0, 2**1000)
        ).generate_state(1, np.uint64)[0]

    def given_starts(self, options: dict[str, Any] | None, count: int) -> np.ndarray | None:
        """The start in `options`, one for all or one for each. Other keys are left to wrappers."""
        if not options or options.get("state") is None:
            return None
        names = ", ".join(self.settings.system.states)
        given = finite_array(
            options["state"], f"options['state'] ({names})", (self.states,), (count, self.states)
        )
        return np.broadcast_to(given, (count, self.states))

    def reset(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
        """Begin the next episode of each chosen environment, and give their observations."""
        kernel.begin_some(self.model, self.tables, self.episode_bytes, chosen)
        if starts is not None:
            self.episodes["state"][chosen, : self.states] = starts
        if self.hooks is not None:
            self.hooks.begin(self, chosen, draw_start=starts is None)
        self.started = True
        return self.observe(chosen)

    def observe(self, chosen: np.ndarray) -> np.ndarray:
        observations = np.empty((len(chosen), self.width), np.float32)
        kernel.observe_some(self.model, self.tables, self.episode_bytes, chosen, observations)
        return observations if self.hooks is None else self.hooks.observe(self, chosen, observations)

    def step(self, actions: Any, reset_finished: bool) -> tuple[Batch, bool]:
        """Also says whether any episode was truncated for a reason in TRUNCATION_REASONS."""
        count = self.count
        actions = finite_array(actions, "actions", (count, self.inputs))
        if self.hooks is not None:
            self.hooks.before_step(self, reset_finished)
        batch = Batch(
            np.empty((count, self.width), np.float32),
            np.empty((count, self.states)),
            np.empty((count, self.inputs)),
            np.empty((count, self.disturbances)),
            np.empty(count, np.int64),
            np.empty((3, count)),
            np.empty((5, count), np.bool_),
        )
        explained = kernel.step_all(
            self.model, self.tables, self.episode_bytes, actions.reshape(-1), reset_finished, *batch
        )
        if self.hooks is not None:
            self.hooks.begin(self, np.flatnonzero(~batch.flags[kernel.STEPPED]), draw_start=True)
            batch = batch._replace(observations=self.observe(np.arange(count)), states=self.current_states)
            batch.numbers[kernel.REWARD] += self.hooks.rewards(self)
            batch.flags[kernel.CERTIFIED] = self.episodes["certified"]
        return batch, explained > 0

    def may_intrude(self) -> np.ndarray:
        chances = np.empty(self.count, np.bool_)
        kernel.intrusion_chances(self.model, self.episode_bytes, chances)
        return chances

    def stage_status(self, stage: int) -> Status:
        if stage < 0:
            return Status.NORMAL if stage == UP else Status.CORRUPTED
        return self.settings.architecture.phases[stage].status

    def last_stage_name(self, index: int) -> str:
        """The timing's name for the status of the last epoch."""
        stage = int(self.episodes["stage_run"][index])
        return (
            self.stage_status(stage).name.lower()
            if stage < 0
            else self.settings.architecture.phases[stage].name
        )

    def transitions(self, index: int) -> list[Transition]:
        """The automaton's transitions during the last step, in order."""
        episode, architecture = self.episodes[index], self.settings.architecture
        stage, result = int(episode["stage_before"]), []
        for entry in episode["trail"][: episode["trail_length"]].tolist():
            target, by_timer = divmod(entry, 2)
            if stage >= 0:
                label = architecture.phases[stage].ends_with
            else:
                label = (
                    INTRUSION
                    if target == INTRUDED
                    else str(architecture.timer if by_timer else architecture.crash)
                )
            result.append(Transition(self.stage_status(stage), self.stage_status(target), label))
            stage = target
        if episode["terminated"] and episode["reward"]:  # later steps in the absorbing status earn nothing
            result.append(Transition(self.stage_status(stage), Status.UNSAFE, VIOLATION))
        return result
