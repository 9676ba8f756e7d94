"""A batch of episodes: the compiled step, with the task and the users' callables around it."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cra_gym.architectures import INTRUSION, VIOLATION, Status, Transition
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.callables import Players
from cra_gym.engine.kernel import calls, step
from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT
from cra_gym.engine.kernel.batch import AMOUNT, CODE, CODES_AT, FLAG, FLAGS_AT, OUTCOMES, Batch, info_of
from cra_gym.engine.kernel.records import MODEL, Ending
from cra_gym.engine.settings import Settings
from cra_gym.engine.task import Task
from shields.exact.cycle import INTRUDED, UP
from shields.jit.records import dtype_of
from shields.numeric import Saturations
from shields.validation import whole

OPTIONS = ("state", "attacker", "reset_mask")
ONLY = np.zeros(1, np.int64)  # chooses the episode of a batch of one
ByRow = tuple[np.ndarray, np.ndarray, dict[str, Any]]

TRUNCATION_REASONS: dict[int, str] = {
    Ending.TRACE_ENDED: "the trace ended",
    Ending.LEFT_DOMAIN: "the state left the domain X, where the model and its bounds hold",
    Ending.DIVERGED: "the integrator could not finish the epoch: the state diverged, or the plant is too stiff",
}


class Simulation(BatchRecords):
    def __init__(self, settings: Settings, count: int = 1, max_episode_steps: int | None = None) -> None:
        super().__init__(settings, count, max_episode_steps)
        self.task = cast(type[Task], settings.task or Task)(self)
        if max_episode_steps is not None and max_episode_steps > 0:
            self.task.expect_length(max_episode_steps)
        self.players, self.everyone = Players(self), np.arange(self.count)
        self.agents = self.everyone  # the rows that no built-in driver has taken
        self.needs_python = not self.task.all_compiled  # around each step, whoever the players are
        self.details = self.task.details + self.states * settings.sensed
        self._errors_told = callable(settings.sensor_errors)
        self.started = self._any_ended = self.all_compiled = False
        rules = self.records[0].view(MODEL)["rules"]
        rules["task_at"] = self.add_table(self.task.numbers)
        rules["constants_at"] = self.add_table(self.task.constants)
        ranges = [(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)] * (
            self.task.added_features + int(rules["features"][0])
        )
        ranges += [(0, 1)] * (1 + settings.shows_budget)
        ranges += [(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)] * settings.appended_inputs
        ranges += self.task.last_features
        self.width = len(ranges) - self.task.added_features  # of what the compiled step observes
        self.observation_space = spaces.Box(*np.array(ranges, np.float32).T)
        self.action_space = spaces.Box(-1.0, 1.0, (self.inputs,), np.float32)
        rules["observed"], rules["details"] = self.width, self.details
        rules["memory"] = -(-dtype_of(self.task.memory).itemsize // 8) if self.task.memory else 0
        rules["memory_at"] = self.add_table(np.zeros(self.count * rules["memory"][0]))
        self._link_task()

    def _link_task(self) -> None:
        rules = self.records[0].view(MODEL)["rules"]
        for name, link in self.task.steps._asdict().items():
            rules[f"{name}_at"] = link.place if link else 0

    def take_constants_of(self, twin: "Simulation") -> None:
        """Go on with the shield and the task's constants of a simulation whose tables are laid out alike."""
        at, constants = self.records[0].view(MODEL)["rules"]["constants_at"][0], twin.task.constants
        self.settings, self.records[0][:] = twin.settings, twin.records[0]
        self.records[1][at : at + len(constants)] = constants

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._link_task()

    @property
    def current_readings(self) -> np.ndarray:
        return self.task.seen(super().current_readings)

    @property
    def rows(self) -> "Simulation":
        """Itself. A view that shows whole lines as episodes gives the simulation beneath it."""
        return self

    @property
    def agent_is_next(self) -> bool:
        return bool((self.episodes["stage"][self.agents] == UP).any())

    def seed(self, index: int, seed: int) -> None:
        """The seed sets this environment's episodes from its next one on."""
        sequence, rows = np.random.SeedSequence(whole(seed, "seed", 0, 2**1000)), max(self.line_length, 1)
        self.episodes["stream"][index * rows : (index + 1) * rows] = sequence.generate_state(rows, np.uint64)

    def given_starts(self, options: dict[str, Any] | None, count: int) -> np.ndarray | None:
        """The start in `options`, one for all or one for each."""
        for key in (key for key in options or () if key not in OPTIONS):  # it may be a wrapper's
            warnings.warn(
                f"options: the environment ignores {key!r}; it reads 'state' and 'attacker'", stacklevel=3
            )
        if not options or options.get("state") is None:
            return None
        return self.checked_states(options["state"], count, "options['state']")

    def checked_states(self, states: ArrayLike, count: int, key: str) -> np.ndarray:
        system, one = (
            self.settings.system,
            (self.line_length, self.states) if self.line_length else (self.states,),
        )
        given = finite_array(states, f"{key} ({', '.join(system.states)})", one, (count, *one))
        starts = np.broadcast_to(Saturations(system, system.states)(given), (count, *one))
        return self.task.given_starts(starts.reshape(-1, self.states)).reshape(starts.shape)

    def change_attacker(self, attacker: object, chosen: np.ndarray) -> None:
        """From the next episode of each chosen environment on."""
        self.players.change_attacker(attacker, chosen)

    def take_attacker(self, options: dict[str, Any] | None, chosen: np.ndarray) -> None:
        if options and "attacker" in options:
            self.change_attacker(options["attacker"], chosen)

    def more_info(self, details: np.ndarray) -> dict[str, Any]:
        """The keys of the task and the sensors, for one episode or a batch."""
        if not self.settings.sensed:
            return self.task.info(details)
        own, readings = details[..., : self.task.details], details[..., self.task.details :]
        return {**self.task.info(own), "reading": self.task.seen(readings)}

    def _run(self, call: Callable[..., object], count: int) -> Batch:
        """Let a compiled function fill in the flat arrays of a batch."""
        seen, details = np.empty((count, self.width), np.float32), np.empty((count, self.details))
        states, inputs = np.empty((count, self.states)), np.empty((count, self.inputs))
        disturbances, outcomes = (
            np.empty((count, self.disturbances)),
            np.empty(count * OUTCOMES.size, np.uint8),
        )
        call(seen.ravel(), states.ravel(), inputs.ravel(), disturbances.ravel(), details.ravel(), outcomes)
        amounts, codes = (
            np.ndarray((3, count), AMOUNT, outcomes),
            np.ndarray((2, count), CODE, outcomes, CODES_AT * count),
        )
        flags = np.ndarray((3, count), FLAG, outcomes, FLAGS_AT * count)
        info = info_of(states, codes[0], inputs, disturbances, amounts[1], amounts[2], flags[1], flags[2])
        return Batch(seen, amounts[0], flags[0], codes[1], info | self.more_info(details))

    def reset(self, chosen: np.ndarray, starts: np.ndarray | None = None) -> Batch:
        """Begin the next episode of each chosen environment."""
        calls.begin_some(self.records, chosen)
        self.task.begin(chosen)
        self.players.begin(chosen)
        if starts is None:
            self.task.draw_starts(chosen)
        else:
            self.episodes["state"][chosen, : self.states] = starts.reshape(-1, self.states)
        self.started, self.all_compiled = True, not (self.needs_python or self.players.callables)
        return self.observe(chosen)

    def observe(self, chosen: np.ndarray) -> Batch:
        return self._with_features(chosen, self._read(chosen))

    def _read(self, chosen: np.ndarray) -> Batch:
        if self._errors_told:
            self.players.ask_errors()
        return self._run(lambda *out: step.observe(self.records, chosen, out), len(chosen))

    def _with_features(self, chosen: np.ndarray, batch: Batch) -> Batch:
        self.task.rewrite(chosen, batch.observations, batch.info)
        observations = self.task.observe(chosen, batch.observations)
        if observations.shape[1] != self.width + self.task.added_features:
            raise ValueError(f"the task observes {observations.shape[1]} numbers; set its added_features")
        return batch._replace(observations=observations)

    def ask_players(self) -> None:
        """Before an epoch. If a callable raised in place of giving errors, the shield still lacks that reading."""
        if self._errors_told and self.episodes["unread"].any():
            self.observe(self.everyone)
        self.players.ask()

    def for_all_rows(self, actions: np.ndarray) -> np.ndarray:
        """From a row of actions for each of `agents`, what `step` takes."""
        return actions

    def of_agents(self, batch: Batch) -> Batch:
        """From what was reported of whole episodes, the rows of their `agents`."""
        return batch

    def by_row(self, running: np.ndarray, rewards: np.ndarray, info: dict[str, Any]) -> ByRow:
        """What an environment gave of these episodes, with an entry for each of `rows`."""
        return running, rewards, info

    def hold_truncated(self) -> None:
        """Let truncated episodes stand still in the coming step, as terminated ones always do."""
        if self._any_ended:
            episodes = self.episodes
            episodes["waiting"] = episodes["ending"] > 0

    def step(self, actions: ArrayLike, reset_finished: bool) -> Batch:
        if not self.started:
            raise ResetNeeded("call reset() before step()")
        actions = finite_array(actions, "actions", (self.count, self.inputs))
        if reset_finished and self._any_ended:
            episodes = self.episodes
            self.reset(chosen := np.flatnonzero(episodes["terminated"] | (episodes["ending"] > 0)))
            episodes["waiting"][chosen] = True
        self.ask_players()
        batch = self._run(partial(step.step, *self.records, actions.ravel()), self.count)
        self._any_ended = bool(np.count_nonzero(batch.terminated) or np.count_nonzero(batch.endings))
        if self._errors_told:
            batch = self._read(self.everyone)
        if not self.needs_python:
            return batch
        self.task.add_rewards(batch.rewards)
        return self._with_features(self.everyone, batch)

    def transitions(self, index: int) -> list[Transition]:
        """The automaton's transitions during the last step, in order."""
        episode, architecture = self.episodes[index], self.settings_of(index).architecture
        stage, result = int(episode["stage_before"]), []
        for entry in episode["trail"][: episode["trail_length"]].tolist():
            target, by_timer = divmod(entry, 2)
            label = str(architecture.timer if by_timer else architecture.crash)
            if stage >= 0 or target == INTRUDED:
                label = architecture.phases[stage].ends_with if stage >= 0 else INTRUSION
            result.append(
                Transition(self.stage_status(stage, index), self.stage_status(target, index), label)
            )
            stage = target
        if episode["status"] == Status.UNSAFE and episode["moved"]:
            result.append(Transition(self.stage_status(stage, index), Status.UNSAFE, VIOLATION))
        return result
