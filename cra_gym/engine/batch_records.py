"""The records of a batch of episodes, as the compiled functions take them."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.architectures import Status
from cra_gym.engine.kernel import calls
from cra_gym.engine.kernel.records import EPISODE, MODEL, UNLIMITED
from cra_gym.engine.packing import pack
from cra_gym.engine.settings import Settings
from shields.exact.cycle import MAX_PHASES
from shields.jit.records import dtype_of, new_records, on_a_line
from shields.validation import whole

MAX_ENVS = 2**22


class BatchRecords:
    """It has a row for each of `count` environments, or where those are lines, several for each."""

    def __init__(self, settings: Settings, count: int, max_episode_steps: int | None) -> None:
        system = settings.system
        self.settings, self.line_length = settings, len(settings.line)
        self.count = count = whole(count, "num_envs", 1, MAX_ENVS // max(self.line_length, 1)) * max(
            self.line_length, 1
        )
        self.states, self.inputs = len(system.states), len(system.inputs)
        self.disturbances = len(system.disturbances)
        endless = max_episode_steps in (None, -1)
        limit = UNLIMITED if endless else whole(max_episode_steps, "max_episode_steps", 1, 10**15)
        self.episode_bytes = new_records(EPISODE, count)
        self.kinds = list(dict.fromkeys(settings.line or [settings]))
        self.records = (
            *pack([replace(kind, line=settings.line) for kind in self.kinds], count, limit),
            self.episode_bytes,
        )
        self.episodes["index"] = np.arange(count)
        self.episodes["stream"] = np.random.default_rng().integers(2**64, size=count, dtype=np.uint64)
        if self.line_length:
            self.episodes["model"] = np.resize([self.kinds.index(row) for row in settings.line], count)
            self.episodes["reads"] = np.resize(settings.coupling.rows_back(self.line_length), count)
        self._statuses = np.tile([*[0] * MAX_PHASES, Status.NORMAL, Status.CORRUPTED], (len(self.kinds), 1))
        for row, kind in zip(self._statuses, self.kinds, strict=True):  # UP and INTRUDED count from the end
            row[: len(kind.architecture.phases)] = [phase.status for phase in kind.architecture.phases]

    @property
    def episodes(self) -> np.ndarray:
        return self.episode_bytes.view(EPISODE)

    @property
    def current_states(self) -> np.ndarray:
        return self.episodes["state"][:, : self.states].copy()

    @property
    def current_readings(self) -> np.ndarray:
        return self.episodes["reading"][:, : self.states].copy()

    def add_table(self, numbers: ArrayLike) -> int:
        """Where these numbers begin in the tables."""
        model, tables, episodes = self.records
        self.records = model, on_a_line(np.append(tables, numbers)), episodes
        return len(tables)

    def memory(self, fields: type) -> np.ndarray:
        """The task's record for each episode."""
        rules = self.records[0].view(MODEL)[0]["rules"]
        rows = self.records[1][rules["memory_at"] :][: self.count * rules["memory"]]
        return np.ndarray(self.count, dtype_of(fields), rows, strides=8 * int(rules["memory"]))

    def may_intrude(self) -> np.ndarray:
        chances = np.empty(self.count, np.bool_)
        calls.intrusion_chances(self.records, chances)
        return chances

    def settings_of(self, index: int) -> Settings:
        return self.settings.line[index % self.line_length] if self.line_length else self.settings

    def rows_of(self, chosen: np.ndarray) -> np.ndarray:
        """Of these environments."""
        return (
            (chosen[:, None] * self.line_length + np.arange(self.line_length)).ravel()
            if self.line_length
            else chosen
        )

    def statuses(self, field: str) -> np.ndarray:
        """Of each row's "stage" or "stage_run"."""
        episodes = self.episodes
        return self._statuses[episodes["model"], episodes[field]]

    def stage_statuses(self, index: int) -> np.ndarray:
        """Of one row, by stage."""
        return self._statuses[self.kinds.index(self.settings_of(index)) if self.line_length else 0]

    def stage_status(self, stage: int, index: int = 0) -> Status:
        return Status(self.stage_statuses(index)[stage])
