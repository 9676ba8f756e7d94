"""CRA/TrafficACC-v1: version 1's driving on a road where the lead may be absent, and cars cut in and out."""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from cra_gym.architectures import Architecture, Status
from cra_gym.engine.batch_records import BatchRecords
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.kernel.records import EpisodeState, Model
from cra_gym.engine.settings import VIOLATION_PENALTY, Settings
from cra_gym.tasks.cars.driving import (
    Driving,
    describe_driving,
    earn_driving,
    remember_and_drive,
    with_driving,
)
from cra_gym.tasks.cars.highway import Highway, behind, car_plant, require_full_braking
from cra_gym.tasks.cars.penalties import SPACING
from cra_gym.tasks.cars.scenarios import case_of
from cra_gym.tasks.cars.traffic.road import Changes, Road, change_lead, changes_of, road_of, virtual_lead
from cra_gym.typing import LeadLike, PlantLike, ReplayMode, Scenario, ShieldMode, Table
from shields.exact.parser import parse_number
from shields.jit.compiling import inlined
from shields.jit.records import dtype_of

CUT_INS, MOST_CUT_INS = 2.0, 600  # in a minute
REACTION = 0.35  # s; UN R157 counts on full braking so long after a cut-in
FAR = 1e6  # m: where the next car is on an empty road
COVERED, LEAD_SEEN, LEAD_CHANGED = range(Driving.details, Driving.details + 3)
_FLAGS = {"covered": (..., COVERED), "lead_seen": (..., LEAD_SEEN), "lead_changed": (..., LEAD_CHANGED)}


def traffic(
    *,
    plant: PlantLike | None = None,
    lead: LeadLike | None = "traffic",
    replay: ReplayMode = "windows",
    widen_bounds: bool = False,
    scenario: Scenario | None = None,
    cut_ins: float | None = None,
    sensor_range: float = 200,
    violation_penalty: float = VIOLATION_PENALTY,
    architecture: str | Architecture | Table = "bft++",
    shield: ShieldMode | None = "smooth",
    budget: int | None = 2,
    numpy_info: bool = True,
    **shared: Any,
) -> Settings:
    """Cruise control on a road where the lead may be absent, stop or brake at 6 m/s^2, and cars cut in and out.

    - Action and reward: as in CRA/HighwayACC-v1.
    - Observation: as in CRA/StopAndGoACC-v1. An empty road shows as a lead at `sensor_range`, at one's own speed.
    - Info: also `covered`, which says that the guarantee holds from now on; `lead_seen`; and `lead_changed`.
    - Start: the lead at 8 to 38 m/s, the follower as on the highway; or a scenario's.
    - End: terminated on a violation; truncated after 600 epochs or at a trace's end.
    """
    cars, start = car_plant(plant, "traffic"), None
    if cars.system.states["v_l"][0] != 0:
        raise ValueError(
            "plant: a stopped car may stand beyond the sensor's range, so lead_speed must begin at 0"
        )
    sight = _between(sensor_range, "sensor_range (in m)", 10, 10_000)
    usual = 0 if scenario else CUT_INS
    rate = _between(usual if cut_ins is None else cut_ins, "cut_ins (in a minute)", 0, MOST_CUT_INS)
    road = {
        "sensor_range": sight,
        "mean_wait": 60 / max(rate, 1e-9) / float(cars.system.epoch) if rate else 0,
    }
    if scenario is not None:
        case = case_of(scenario, not (isinstance(lead, str) and lead == "traffic"))
        cars, lead, start = case.cars(cars), "brake" if case.braking else "constant", case.start(FAR)
        if case.change:
            road |= dict(
                zip(("scripted", "new_gap", "further", "new_speed"), (True, *case.change), strict=True)
            )
    shared |= {"architecture": architecture, "shield": shield, "budget": budget, "numpy_info": numpy_info}
    settings = behind("constant" if lead is None else lead, cars, replay, widen_bounds, False, True, shared)  # type: ignore[arg-type]
    require_full_braking(settings)
    settings = replace(with_driving(settings, violation_penalty), start=start, refills_unshielded=True)
    kind = EmptyRoad if lead is None else Traffic
    return replace(settings, task=kind, task_arguments=road, refills=settings.budget is not None)


def _between(value: object, key: str, least: float, most: float) -> float:
    number = parse_number(value, key)
    if not least <= number <= most:
        raise ValueError(f"{key}: expected a number from {least:g} to {most:g}, got {value}")
    return float(number)


def _reaction(settings: Settings, cars: Highway) -> float:
    """How long the follower may not brake, in a stop from the fastest traffic and with no attack."""
    system, architecture, epoch = settings.system, settings.architecture, float(settings.system.epoch)
    time = REACTION + system.effective_sensors.delay * epoch + 2 * float(cars.settings["lag"] or 0)
    if architecture.timer:  # its restarts come without an attack too
        idle = sum(phase.epochs for phase in architecture.phases if phase.status != Status.SC)
        healthy = sum(filter(None, architecture.timing.values())) - idle
        time += idle * epoch * (1 + ceil(40 / -float(system.inputs["u"][0]) / epoch / healthy))
    return time


@inlined
def _prepare(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    changes_of(model, tables, episode).lead_was_seen = (
        episode.reading[2] < road_of(model, tables).sensor_range
    )
    remember_and_drive(model, tables, episode)


@inlined
def _describe(
    model: Model, tables: np.ndarray, episode: EpisodeState, observation: np.ndarray, details: np.ndarray
) -> None:
    describe_driving(model, tables, episode, observation, details, SPACING)
    sensor_range = road_of(model, tables).sensor_range
    seen = episode.reading[2] < sensor_range
    if not seen:
        observation[0], observation[2], observation[3] = (
            observation[1],
            min((sensor_range - 40) / 40, 10.0),
            0.0,
        )
    new = 0 < episode.jumped_at == episode.epoch - model.sensors.delay
    if new or not (seen and changes_of(model, tables, episode).lead_was_seen):
        observation[-2] = 0.0  # the last two readings are not of one lead
    details[COVERED], details[LEAD_SEEN] = episode.covered, seen
    details[LEAD_CHANGED] = episode.jumped_at == episode.epoch


class Traffic(Driving):
    reports_cover = True
    steps = steps_with(
        prepare=_prepare, earn=earn_driving, describe=_describe, alter=change_lead, reckon=virtual_lead
    )
    memory, details, always_shows_budget = Changes, LEAD_CHANGED + 1, True

    def __init__(self, core: BatchRecords) -> None:
        super().__init__(core)
        system = core.settings.system
        throttle, self.sensor_range = system.applied["u"][1], core.settings.task_arguments["sensor_range"]
        numbers: Mapping[str, Any] = {
            "lead_braking": -system.disturbances["w"][0],
            "top_speed": system.states["v_l"][1],
            "least_gap": self.plant.least_gap,
            "reaction": _reaction(core.settings, self.plant),
            "throttle": throttle,
            "braking": -system.inputs["u"][0],
            **core.settings.task_arguments,
        }
        road = np.zeros(1, dtype_of(Road))
        for name, number in numbers.items():
            road[name] = float(number)
        self.constants = road.view(np.float64)

    def cruising_speeds(self) -> list[float]:
        return np.minimum([8.0, 38.0], float(self.plant.settings["lead_speed"][1])).tolist()

    def redraw(self, random: np.random.Generator) -> None:
        super().redraw(random)
        episodes, changes = self.core.episodes, self.core.memory(Changes)
        if mean_wait := self.core.settings.task_arguments["mean_wait"]:
            for name in ("cut_in", "cut_out"):  # a wait has no memory
                later = episodes["epoch"] + 1 + random.exponential(mean_wait, self.core.count).astype(int)
                changes[name] = np.where(changes[name] > episodes["epoch"], later, changes[name])
            episodes["alter_from"] = np.minimum(changes["cut_in"], changes["cut_out"])

    def jump(self, chosen: np.ndarray, states: np.ndarray) -> None:
        super().jump(chosen, states)
        changes = self.core.memory(Changes)
        changes["old_speed"][chosen], changes["old_gap"][chosen] = self.core.current_states[chosen][
            :, [0, 2]
        ].T

    def seen(self, readings: np.ndarray) -> np.ndarray:
        empty = readings.copy()
        empty[..., 0], empty[..., 2] = readings[..., 1], self.sensor_range
        return np.where(readings[..., 2:3] < self.sensor_range, readings, empty)

    def scene(self, index: int) -> dict[str, float]:
        episode, old = self.core.episodes[index], self.core.memory(Changes)[index]
        since = float((episode["epoch"] - episode["jumped_at"]) * self.core.settings.system.epoch)
        change = {"since_change": since, "old_gap": old["old_gap"], "old_speed": old["old_speed"]}
        return {"sensor_range": self.sensor_range, **(change if episode["jumped_at"] > 0 else {})}

    def info(self, details: np.ndarray) -> dict[str, Any]:
        return super().info(details) | {key: np.asarray(details[place] > 0) for key, place in _FLAGS.items()}


class EmptyRoad(Traffic):
    def draw_starts(self, chosen: np.ndarray) -> None:
        super().draw_starts(chosen)
        self.core.episodes["state"][chosen, 2] = FAR
