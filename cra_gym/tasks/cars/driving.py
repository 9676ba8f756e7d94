"""CRA/HighwayACC-v1 and CRA/StopAndGoACC-v1: their reward, and what they add to v0's observation and `info`."""

from dataclasses import replace
from typing import Any

import numpy as np

from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT, action_of
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.kernel.records import EpisodeState, Model, memory_reader
from cra_gym.engine.settings import VIOLATION_PENALTY, Settings
from cra_gym.tasks.cars.highway import Following, drive_lead, highway
from cra_gym.tasks.cars.leads import Lead
from cra_gym.tasks.cars.penalties import PENALTIES, SPACING, Spacing, penalties
from cra_gym.tasks.cars.stop_and_go import stop_and_go
from cra_gym.typing import LeadLike, PlantLike, ReplayMode, Scenario
from shields.exact.parser import parse_number
from shields.jit.compiling import inlined

MARGIN, ACTION = len(PENALTIES), len(PENALTIES) + 1  # among the details, after the penalties


def highway_v1(
    *,
    plant: PlantLike | None = None,
    lead: LeadLike = "traffic",
    replay: ReplayMode = "windows",
    widen_bounds: bool = False,
    violation_penalty: float = VIOLATION_PENALTY,
    numpy_info: bool = True,
    **shared: Any,
) -> Settings:
    """Adaptive cruise control behind a lead that keeps to 5 to 45 m/s.

    - Action: one number in [-1, 1]. -1 is 6 m/s^2 of braking, 0 no input, and +1 is 2 m/s^2 of throttle.
    - Observation: (v_l - 20)/10, (v_f - 20)/10, (D - 40)/40, (v_l - v_f)/5, the up-time from 0 to 1, the last
      applied input /2, the lead's last acceleration /2, and the margin against an intrusion at once, /20.
    - Reward: 1 less the penalties for progress, tailgating, energy, acceleration and jerk. A violation earns
      -`violation_penalty`.
    - Start: the lead at 12 to 33 m/s, the follower within 3 m/s of it, 2 to 30 m behind the least certified gap.
    - End: terminated when the gap falls below 2 m at any time; truncated after 600 epochs or at a trace's end.
    """
    shared["numpy_info"] = numpy_info
    settings = highway(True, plant=plant, lead=lead, replay=replay, widen_bounds=widen_bounds, **shared)
    return with_driving(settings, violation_penalty)


def stop_and_go_v1(
    *,
    plant: PlantLike | None = None,
    lead: LeadLike | None = None,
    replay: ReplayMode = "windows",
    widen_bounds: bool = False,
    scenario: Scenario | None = None,
    violation_penalty: float = VIOLATION_PENALTY,
    numpy_info: bool = True,
    **shared: Any,
) -> Settings:
    """Cruise control behind a lead that may stop, under a `budget` of intrusions that refills: 5 unless given.

    - Action and reward: as in CRA/HighwayACC-v1.
    - Observation: the highway's, with the share of the budget that is known to be left after the up-time.
    - Start: the lead at 0 to 17 m/s or where its trace begins, the follower as on the highway; or a scenario's.
    - End: terminated on a violation; truncated at a trace's end, or without a trace after 600 epochs.
    """
    shared["numpy_info"] = numpy_info
    settings = stop_and_go(
        True, plant=plant, lead=lead, replay=replay, widen_bounds=widen_bounds, scenario=scenario, **shared
    )
    return with_driving(settings, violation_penalty)


def with_driving(settings: Settings, violation_penalty: float) -> Settings:
    penalty = float(parse_number(violation_penalty, "violation_penalty"))
    if penalty < 0:
        raise ValueError(f"violation_penalty: expected 0 or more, got {violation_penalty}")
    refills = settings.budget is not None and settings.shield is not None
    return replace(settings, task=Driving, violation_penalty=penalty, refills=refills)


class Before(Lead):
    """Also what held before the last epoch."""

    input: float
    command: float
    lead_speed: float  # as it was read


_before = memory_reader(Before)


@inlined
def remember_and_drive(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    before = _before(model, tables, episode)
    before.input, before.lead_speed = episode.input[0] if episode.epoch else 0.0, episode.reading[0]
    before.command = episode.command[0]
    drive_lead(model, tables, episode)


@inlined
def describe_driving(
    model: Model,
    tables: np.ndarray,
    episode: EpisodeState,
    observation: np.ndarray,
    details: np.ndarray,
    spacing: Spacing,
) -> None:
    state, before, epoch = episode.state, _before(model, tables, episode), model.shield.epoch
    lead_acceleration, charged, applied, command = 0.0, (0.0, 0.0, 0.0, 0.0, 0.0), 0.0, episode.command[0]
    if episode.epoch:
        applied, lead_acceleration = episode.input[0], (episode.reading[0] - before.lead_speed) / epoch
    if episode.moved:
        set_speed = tables[model.rules.task_at + 1]
        charged = penalties(state[1], state[2], applied, before.input, set_speed, epoch, spacing)
    shown = command if model.rules.by_rate else applied  # a rate starts from the newest command
    observation[-3] = min(max(shown / 2, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
    observation[-2] = min(max(lead_acceleration / 2, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
    observation[-1] = min(max(episode.margin, -40.0), 80.0) * (1 / 20)
    details[0], details[1], details[2], details[3], details[4] = charged
    details[MARGIN] = episode.margin
    details[ACTION] = action_of(model, 0, command, before.command) if episode.epoch else 0.0


@inlined
def _describe(
    model: Model, tables: np.ndarray, episode: EpisodeState, observation: np.ndarray, details: np.ndarray
) -> None:
    describe_driving(model, tables, episode, observation, details, SPACING)


@inlined
def earn_driving(model: Model, tables: np.ndarray, episode: EpisodeState, details: np.ndarray) -> float:
    return 1 - (details[0] + details[1] + details[2] + details[3] + details[4])


# Made once, since `info` runs at every step.
_PENALTIES, _ACTION, _FLOAT32 = np.s_[..., :MARGIN], np.s_[..., ACTION : ACTION + 1], np.dtype(np.float32)


class Driving(Following):
    steps = steps_with(prepare=remember_and_drive, earn=earn_driving, describe=_describe)
    last_features = (*[(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)] * 2, (-2.0, 4.0))
    memory, details, observes_margin, observed_input = Before, ACTION + 1, True, (-3, 2.0)

    def jump(self, chosen: np.ndarray, states: np.ndarray) -> None:
        """It is no acceleration of the lead."""
        self.core.memory(Before)["lead_speed"][chosen] += states[:, 0] - self.core.current_states[chosen, 0]

    def info(self, details: np.ndarray) -> dict[str, Any]:
        margin = details[:, MARGIN] if details.ndim > 1 else details[MARGIN]
        return {
            "penalties": details[_PENALTIES],
            "margin": margin,
            "action": details[_ACTION].astype(_FLOAT32),
        }
