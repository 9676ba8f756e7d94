"""The keywords that all environments share, checked and resolved."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache, partial
from types import EllipsisType
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from cra_gym.architectures import Architecture, get_architecture
from cra_gym.attackers import SENSOR_ERRORS, Attacker, View, get_attacker
from cra_gym.engine.certificates import certify
from cra_gym.plants import Plant
from cra_gym.plants.plant import Start
from cra_gym.typing import AttackerLike, Control, FilePath, SensorErrorsLike, SensorsLike, ShieldMode, Table
from shields import Certificate, Cycle, InvalidCertificate, NotCertifiable, System, load_certificate
from shields.exact.checker import require_same
from shields.exact.parser import parse_number
from shields.exact.system import MAX_DELAY, Sensors
from shields.shield import Shield
from shields.validation import choice, whole

SHIELD_MODES: tuple[ShieldMode | None, ...] = (*get_args(ShieldMode), None)
CONTROLS: tuple[Control, ...] = get_args(Control)
VIOLATION_PENALTY = 1000.0  # the default of the ids that take one
SLIVER = 0.05  # of the allowed states


class TaskTraits:
    """What must be known of a `Task` before its records are laid out."""

    last_features: tuple[tuple[float, float], ...] = ()  # the range of each that `describe` writes
    observed_input: tuple[int, float] | None = None  # where those hold the last input, and its unit there
    observes_margin = False  # and so needs each `episode.margin`
    always_shows_budget = False  # so that an observation has one width under all architectures
    attackers: Mapping[str, Attacker] = {}  # in place of the usual ones of these names


class Coupling(NamedTuple):
    """How each row of a line but the first reads an earlier one. That row, or the task's `join`, disturbs it."""

    states: Mapping[int, int] = {}  # for a state of its own, the other row's state of which it is a copy
    inputs: Mapping[int, int] = {}  # for a disturbance, the other row's input that it is
    sources: Sequence[int] | None = (
        None  # for the second row and on, which it reads; by default the one before
    )

    def rows_back(self, length: int) -> list[int]:
        sources = range(length - 1) if self.sources is None else self.sources
        if len(sources) != length - 1 or any(not 0 <= source < row for row, source in enumerate(sources, 1)):
            raise ValueError(f"coupling: each of the {length} rows but the first must read an earlier one")
        return [0, *(row - source for row, source in enumerate(sources, 1))]


@dataclass(frozen=True, eq=False)
class Settings:
    plant: Plant
    system: System  # the plant's, with the offline input and the real sensors in force
    architecture: Architecture
    attacker: Attacker | Callable[[View], ArrayLike | None]
    disturbance: object  # None, a name, a callable of a View, or what the task understands
    shield_mode: ShieldMode | None
    shield: Shield | None  # there with shield=None too if a certificate exists, so that starts pair up
    hold_offline: bool
    replay_restoration: bool
    budget: int | None
    enforce_budget: bool
    intervention_penalty: float
    sensed: bool  # there are readings, though they may be true ones
    sensor_errors: SensorErrorsLike
    dense_cost: bool
    numpy_info: bool
    control: Control
    episode_epochs: int | None
    decay: Fraction  # that a certificate counts on; see `certify`
    start: Start
    task: type[TaskTraits] | None  # None for Task itself
    # How far a replay may drive a state past its saturations, which are then watched.
    overruns: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    task_arguments: Mapping[str, Any] = field(default_factory=dict)  # that only the task understands
    violation_penalty: float | None = None  # by default, more than the rest of an episode could cost
    refills: bool = False  # the budget counts only since the state was last certified for the whole of it
    refills_unshielded: bool = False  # with no shield, after each recovery, so that attacks go on as with one
    line: "tuple[Settings, ...]" = ()  # of each row, where an episode is a line of them
    coupling: Coupling = Coupling()
    motion: System | None = None  # what is integrated, if that is not what the shield assumes
    env_id: str | None = None
    foreign: bool = False  # somebody else's environment moves the plant

    @property
    def guarded(self) -> bool:
        """Whether a shield or Simplex's decision module carries the guarantee."""
        return self.shield_mode is not None or self.architecture.supervised

    @property
    def shows_budget(self) -> bool:
        return self.budget is not None or (self.task is not None and self.task.always_shows_budget)

    @property
    def appended_inputs(self) -> int:
        """A rate starts from the last applied input, so the observation gains that if the task's lacks it."""
        observed = self.task is not None and self.task.observed_input is not None
        return len(self.system.inputs) if self.control == "rate" and not observed else 0


def settle(
    plant: Plant,
    disturbance: object,
    decay: Fraction = Fraction(0),
    /,
    *,
    architecture: str | Architecture | Table = "reactive_restart",
    timing: Mapping[str, int] | None = None,
    attacker: AttackerLike = "random",
    shield: ShieldMode | None = "project",
    control: Control = "input",
    certificate: Certificate | Table | FilePath | None = None,
    offline: str | float | Sequence[float] | None = None,
    restoration: str = "attacker",
    budget: int | None | EllipsisType = ...,  # the plant's default
    enforce_budget: bool = True,
    intervention_penalty: float = 0.0,
    sensors: SensorsLike = None,  # the plant's
    sensor_errors: SensorErrorsLike = "noise",
    assumed_sensors: SensorsLike = None,  # the real ones
    actuator_delay: int | None = None,  # the plant's
    cost: str = "violation",
    episode_epochs: int | None = None,
    numpy_info: bool = False,
) -> Settings:
    chosen = get_architecture(architecture)
    if isinstance(architecture, str):
        chosen = chosen.with_timing(plant.default_timings.get(architecture))
    chosen, intruder = chosen.with_timing(timing), get_attacker(attacker)
    choice(shield, "shield", SHIELD_MODES)
    choice(restoration, "restoration", ("attacker", "replay"))
    choice(enforce_budget, "enforce_budget", (True, False))
    if parse_number(intervention_penalty, "intervention_penalty") < 0:
        raise ValueError(f"intervention_penalty: expected 0 or more, got {intervention_penalty}")
    epochs = None if episode_epochs is None else whole(episode_epochs, "episode_epochs", 1, 10**15)
    budget = plant.default_budget if budget is ... else budget
    budget = None if budget is None else whole(budget, "budget", 0, 10**9)
    hold = isinstance(offline, str) and offline == "hold"
    system = _with_offline(plant.system, offline)
    if actuator_delay is not None:
        system = replace(
            system, actuator_delay=whole(actuator_delay, "actuator_delay (in epochs)", 0, MAX_DELAY)
        )
    system = with_sensors(plant, system, sensors, "sensors")
    assumed = with_sensors(plant, system, assumed_sensors, "assumed_sensors")
    sensed = bool(
        system.sensors or sensors is not None or assumed_sensors is not None or callable(sensor_errors)
    )
    if not callable(sensor_errors):
        choice(sensor_errors, "sensor_errors (or a callable)", SENSOR_ERRORS)
    if not sensed and sensor_errors not in ("noise", None):
        raise ValueError(f"sensor_errors: {sensor_errors!r} needs sensors with errors; pass sensors= too")
    cycle = chosen.cycle(budget, hold)
    dense_cost = choice(cost, "cost", ("violation", "uncertified")) == "uncertified"
    needed = shield is not None or chosen.supervised or (chosen.has_safety_controller and not plant.direct)
    return Settings(
        plant=plant,
        system=system,
        architecture=chosen,
        attacker=intruder,
        disturbance=disturbance,
        shield_mode=shield,
        shield=_shield(plant, assumed, cycle, certificate, needed or dense_cost, decay),
        hold_offline=hold,
        replay_restoration=restoration == "replay",
        budget=None if chosen.supervised else budget,  # Simplex's guarantee needs none
        enforce_budget=enforce_budget,
        intervention_penalty=float(intervention_penalty),
        sensed=sensed,
        sensor_errors=sensor_errors,
        dense_cost=dense_cost,
        numpy_info=choice(numpy_info, "numpy_info", (False, True)),
        control=choice(control, "control", CONTROLS),
        episode_epochs=epochs,
        decay=decay,
        start=plant.start,
        task=plant.task,
    )


def _with_offline(system: System, offline: object) -> System:
    if offline is None or isinstance(offline, str):
        choice(offline, "offline (or a fail-safe input)", (None, "zero", "hold"))
        offline = [0] * len(system.inputs) if offline == "zero" else list(system.offline.values())
    values = list(offline) if isinstance(offline, list | tuple | np.ndarray) else [offline]
    if len(values) != len(system.inputs):
        raise ValueError(f"offline: expected a value for each of {', '.join(system.inputs)}, got {offline!r}")
    levels = {u: parse_number(value, "offline") for u, value in zip(system.inputs, values, strict=True)}
    for u, (low, high) in system.inputs.items():
        if not low <= levels[u] <= high and levels[u] not in (0, system.offline[u]):
            raise ValueError(
                f"offline: {float(levels[u]):g} is outside the range of {u}, {float(low):g} to {float(high):g}"
            )
    return replace(system, offline=levels)


def with_sensors(plant: Plant, system: System, sensors: object, key: str) -> System:
    if not (sensors is None or isinstance(sensors, Mapping)):
        named = {"true": {}, **plant.named_sensors}
        sensors = named[choice(sensors, f"{key} (or a table with error and delay)", named)]
    return (
        system if sensors is None else replace(system, sensors=Sensors.from_dict(sensors, system.states, key))
    )


def _shield(
    plant: Plant,
    system: System,
    cycle: Cycle | None,
    given: Certificate | Table | FilePath | None,
    needed: bool,
    decay: Fraction,
) -> Shield | None:
    if cycle is None:
        if needed or given is not None:
            raise NotCertifiable(
                "Nothing ends an intrusion under this architecture, so no certificate exists. "
                "Pass shield=None with the default cost, or an architecture that recovers, such as 'reactive_restart'."
            )
        return None
    if given is not None:
        given = Certificate.from_dict(given) if isinstance(given, Mapping) else given
        certificate = given if isinstance(given, Certificate) else load_certificate(given)
        # One that allows for errors holds for the exact plant too.
        require_same(replace(system, tolerance=certificate.system.tolerance), certificate.system, "plant")
        try:
            require_same(cycle, certificate.cycle, "timing")
        except InvalidCertificate as error:
            raise InvalidCertificate(
                f"{error}; pass the architecture and the timing that it was made for too"
            ) from None
        return Shield(certificate)
    find = partial(_find_shield, plant.direct, json.dumps(system.to_dict()), cycle, decay)
    found = find(needed and not plant.direct)  # a direct plant's one shield then serves with shield=None too
    if isinstance(found, Shield):
        if needed and not plant.direct and found.share is not None and found.share < SLIVER:
            warnings.warn(
                f"Only {found.share:.2%} of the allowed states are certified as starts, and the shield keeps the plant "
                "near those. Shorter attacks or a longer recovery would leave an agent more room.",
                stacklevel=2,
            )
        return found
    if needed:
        raise copy(find(True))  # type: ignore[misc]
    return None


@lru_cache(maxsize=64)
def _find_shield(
    direct: bool, system: str, cycle: Cycle, decay: Fraction, advise: bool
) -> Shield | NotCertifiable:
    """The shield, or why there is none."""
    try:
        return Shield(
            certify(System.from_dict(json.loads(system)), cycle, direct=direct, advise=advise, decay=decay)
        )
    except NotCertifiable as reason:
        return reason.with_traceback(None)
