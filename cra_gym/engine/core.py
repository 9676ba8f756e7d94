"""The records of a batch of episodes, as the compiled functions take them."""

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.architectures import Status
from cra_gym.engine import calls
from cra_gym.engine.packing import pack
from cra_gym.engine.records import EPISODE, MODEL, UNLIMITED
from cra_gym.engine.settings import Settings
from shields.runtime.records import dtype_of, new_records, on_a_line
from shields.validation import whole

MAX_ENVS = 2**22


class Core:
    def __init__(self, settings: Settings, count: int, max_episode_steps: int | None) -> None:
        system = settings.system
        self.settings, self.count = settings, whole(count, "num_envs", 1, MAX_ENVS)
        self.states, self.inputs = len(system.states), len(system.inputs)
        self.disturbances = len(system.disturbances)
        endless = max_episode_steps in (None, -1)
        limit = UNLIMITED if endless else whole(max_episode_steps, "max_episode_steps", 1, 10**15)
        self.episode_bytes = new_records(EPISODE, count)
        self.records = *pack(settings, count, limit), self.episode_bytes
        self.episodes["index"] = np.arange(count)
        self.episodes["stream"] = np.random.default_rng().integers(2**64, size=count, dtype=np.uint64)
        phases = [phase.status for phase in settings.architecture.phases]
        self.stage_statuses = np.array(
            [*phases, Status.NORMAL, Status.CORRUPTED]
        )  # UP and INTRUDED are negative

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

    def stage_status(self, stage: int) -> Status:
        return Status(self.stage_statuses[stage])
