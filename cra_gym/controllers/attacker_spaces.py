"""What a learning attacker sees and what its actions mean, in training and afterwards alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT
from cra_gym.engine.settings import Settings
from cra_gym.engine.units import affine_observation, level_of
from shields.numeric import finite_limits, limits

CLOCKS = 4
POWERS = ("drives_lead", "spoofs")  # the keywords that `Interface.of` takes, in its order
LET_GO = -0.75  # not 0, where exploration would end nearly every intrusion before it could do harm
INTRUDING = np.isin(list(Status), [Status.CORRUPTED, Status.RESTORATION])  # by status


@dataclass(frozen=True, eq=False)
class Interface:
    scaling: np.ndarray  # from the state to the features, with their offsets as its last row
    span: int  # the up-time that is seen as 1
    inputs: int
    low: np.ndarray  # of the inputs, then of the disturbances if the attacker drives them
    high: np.ndarray
    spoofs: bool = False  # then the last actions are each state's error, as a share of its bound

    def __post_init__(self) -> None:
        for name in ("scaling", "low", "high"):  # a run folder holds them as lists
            object.__setattr__(self, name, np.asarray(getattr(self, name), np.float64))

    @staticmethod
    def of(settings: Settings, drives_lead: bool, spoofs: bool = False) -> Interface:
        system, architecture = settings.system, settings.architecture
        if drives_lead and not system.disturbances:
            raise ValueError("drives_lead: this plant has no lead and no disturbance to drive")
        if spoofs and not system.sensors.error:
            raise ValueError("spoofs: there is no error to choose; pass sensors= with a bound on some")
        low, high = limits({**system.inputs, **(system.disturbances if drives_lead else {})})
        span = architecture.normal + (architecture.corrupted or 1)
        return Interface(_scaling(settings), span, len(system.inputs), low, high, spoofs)

    @property
    def drives_lead(self) -> bool:
        return len(self.low) > self.inputs

    @property
    def actions(self) -> int:
        return 1 + len(self.low) + self.spoofs * (len(self.scaling) - 1)

    def errors(self, actions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        return actions[..., 1 + len(self.low) :].clip(-1, 1) * bounds

    def observe(
        self,
        states: np.ndarray,
        statuses: np.ndarray | Status,
        may_intrude: np.ndarray | bool,
        uptime: np.ndarray | int,
    ) -> np.ndarray:
        """For one episode or a batch."""
        features = states @ self.scaling[:-1] + self.scaling[-1]
        seen = np.empty((*features.shape[:-1], features.shape[-1] + CLOCKS), np.float32)
        seen[..., :-CLOCKS] = features.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)
        seen[..., -4], seen[..., -3] = may_intrude, INTRUDING[statuses]
        seen[..., -2], seen[..., -1] = statuses == Status.NORMAL, np.minimum(uptime / self.span, 1)
        return seen

    def read(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether to intrude, the input and the disturbance, on the scale of the controller's actions."""
        values = level_of(actions[..., 1 : 1 + len(self.low)], self.low, self.high)
        return actions[..., 0] > LET_GO, values[..., : self.inputs], values[..., self.inputs :]


def _scaling(settings: Settings) -> np.ndarray:
    """The plant's own observation if that is linear in the state, else the domain mapped onto [-1, 1]."""
    if (own := affine_observation(settings.plant)) is not None:
        return own
    low, high = finite_limits(settings.system)
    return np.vstack([np.diag(2 / (high - low)), -(low + high) / (high - low)])
