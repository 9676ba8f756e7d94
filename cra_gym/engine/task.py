"""A task: how episodes start, what disturbs them, and what the agent sees and earns."""

from typing import Any

import numpy as np

from cra_gym.engine.arrays import finite_vector
from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.callables import Role
from cra_gym.engine.kernel import calls
from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.settings import TaskTraits
from cra_gym.plants.plant import Measures
from shields.numeric import finite_limits

START_DRAWS = 1000


class Task(TaskTraits):
    """The task that a `Plant`'s arguments describe. A subclass overrides what it does otherwise.

    `steps` have the plant's polynomial reward and observation, the timers and the penalties, and may have compiled
    functions of the task's, which find its `numbers` at `rules.task_at` in the tables. The methods run around them, for
    a whole batch. `chosen` holds indices into `core.episodes`.
    """

    steps = steps_with()
    memory: type | None = None  # a record of fields for each episode, which start at 0; see `memory_reader`
    details = 0  # how many numbers it writes for `info`
    reports_cover = False  # an episode may lose the guarantee and win it back, so reports show its share

    def __init__(self, core: BatchRecords) -> None:
        self.core, self.plant, self.numbers = core, core.settings.plant, np.zeros(0)
        self.constants = np.zeros(0)  # a record, as floats; see `constants_reader`
        self.added_features = 0  # by `observe`
        if callable(self.plant.observation):
            self.added_features = np.size(
                self.plant.observation(np.mean(finite_limits(core.settings.system), 0))
            )

    @property
    def all_compiled(self) -> bool:
        """Whether a step may leave out `add_rewards` and `observe`."""
        inherited = (type(self).add_rewards, type(self).observe) == (Task.add_rewards, Task.observe)
        return inherited and not (callable(self.plant.reward) or callable(self.plant.observation))

    def measures(self, starts: np.ndarray) -> Measures:
        """What an evaluation measures of the episodes that have these first states."""
        return self.plant.measures(starts)

    def info(self, details: np.ndarray) -> dict[str, Any]:
        """The task's own keys, from the details of one episode or of a batch."""
        return {}

    def seen(self, readings: np.ndarray) -> np.ndarray:
        """What a controller in physical units may know of a reading, or of a batch of them."""
        return readings

    def scene(self, index: int) -> dict[str, float]:
        """What the plant's picture shows of an episode, beyond its state."""
        return {}

    def frame(self, index: int) -> np.ndarray | None:
        """The pixels of a whole line, if episodes are lines."""
        return None

    def given_starts(self, starts: np.ndarray) -> np.ndarray:
        """A user's starts, with a row for each of the engine's, once checked."""
        return starts

    def expect_length(self, epochs: int) -> None:
        """Episodes are let run for so many epochs, which a limit outside the environment may hide until they do."""

    def begin(self, chosen: np.ndarray) -> None:
        """These episodes are new, and have their keys."""

    def redraw(self, random: np.random.Generator) -> None:
        """All episodes have new keys. Draw anew what was drawn ahead and has not shown yet."""

    def jump(self, chosen: np.ndarray, states: np.ndarray) -> None:
        """A user is about to put these episodes into these states."""

    def draw_starts(self, chosen: np.ndarray) -> None:
        core, start = self.core, self.core.settings.start
        if not callable(start):
            return calls.draw_states(core.records, chosen)
        for index in chosen.tolist():
            generator = np.random.default_rng([int(core.episodes["key"][index]), Role.START])
            for _ in range(START_DRAWS):
                state = finite_vector(start(generator), "the plant's start", core.states)
                core.episodes["state"][index, : core.states] = state
                if calls.start_room(core.records, state) >= 0:
                    break
            else:
                raise ValueError(f"the plant's start gave no certified state in {START_DRAWS} draws")

    def rewrite(self, chosen: np.ndarray, observations: np.ndarray, info: dict[str, np.ndarray]) -> None:
        """Change what the compiled step has reported, in place. It is asked unless `all_compiled`."""

    def add_rewards(self, rewards: np.ndarray) -> None:
        """After an epoch, add to the reward of each episode that has moved and is not terminated."""
        if callable(reward := self.plant.reward):
            episodes = self.core.episodes
            states, inputs = self.core.current_states, episodes["input"][:, : self.core.inputs].copy()
            for i in np.flatnonzero(episodes["moved"] & ~episodes["terminated"]):
                rewards[i] += finite_vector(reward(states[i], inputs[i]), "the plant's reward", 1).item()

    def observe(self, chosen: np.ndarray, compiled: np.ndarray) -> np.ndarray:
        """The observations: `added_features` columns, then what the compiled step gave."""
        if not callable(observation := self.plant.observation):
            return compiled
        states, count = self.core.current_readings[chosen], self.added_features
        features = [finite_vector(observation(state), "the plant's observation", count) for state in states]
        clipped = np.clip(np.reshape(features, (len(chosen), count)), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        return np.hstack([clipped, compiled], dtype=np.float32)
