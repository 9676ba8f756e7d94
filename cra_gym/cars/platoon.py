"""CRA/PlatoonACC-v1: a line of cars behind one lead, each with its own architecture, intruder and shield."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil
from typing import Any, get_args

import numpy as np

from cra_gym.architectures import Architecture
from cra_gym.attackers import ATTACKERS, LineView
from cra_gym.cars import leads
from cra_gym.cars.driving import VIOLATION_PENALTY, Driving, earn_driving, remember_and_drive, with_driving
from cra_gym.cars.highway import Highway, behind, car_plant
from cra_gym.cars.line import (
    COVERED,
    MESSAGES,
    Car,
    Line,
    Messages,
    capped_lead,
    describe_car,
    draw_line,
    join_cars,
)
from cra_gym.cars.replay import Replay
from cra_gym.engine.agent import OBSERVATION_LIMIT
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.core import Core
from cra_gym.engine.hooks import steps_with
from cra_gym.engine.players import Role
from cra_gym.engine.settings import Settings
from cra_gym.typing import (
    AttackerLike,
    DriversLike,
    LeadLike,
    MessageMode,
    MessagesLike,
    PlantLike,
    ReplayMode,
    Table,
)
from shields import System
from shields.exact.polynomial import Polynomial
from shields.runtime.records import dtype_of
from shields.validation import choice, whole

MAX_CARS, MAX_KINDS = 10_000, 32  # in a line; and different architectures, timings and budgets among them
_ENTRIES, _OFFSETS, _UNITS = [-5, -2, -1], np.array([0, 0, 20]), np.array([2, 2, 10])  # of the messages


def platoon(
    *,
    cars: int = 8,
    plant: PlantLike | None = None,
    lead: LeadLike = "traffic",
    replay: ReplayMode = "windows",
    widen_bounds: bool = False,
    messages: MessagesLike = "true",
    drivers: DriversLike = None,
    violation_penalty: float = VIOLATION_PENALTY,
    architecture: str | Architecture | Table | Sequence[str | Architecture | Table] = "bft++",
    timing: Mapping[str, int] | Sequence[Mapping[str, int] | None] | None = None,
    budget: int | Sequence[int | None] | None = 1,
    attacker: AttackerLike = "random",
    numpy_info: bool = True,
    **shared: Any,
) -> Settings:
    """A line of cars behind one lead. Each has its own architecture, intruder, budget and shield.

    - Action: a number in [-1, 1] for each car, as in CRA/HighwayACC-v1.
    - Observation: a row for each car. It is that of CRA/StopAndGoACC-v1 with the message of the car ahead for the
      lead's acceleration; then the place in the line from 0 to 1, and the lead's acceleration /2 and (speed - 20)/10.
    - Reward: the mean over the cars of 1 less v1's five penalties, of which two ask for closer driving here.
    - Info: a row for each car in every key but `cost`; and `rewards`, `messages` and `covered`.
    - Start: the lead at 12 to 33 m/s, and each car within 1 m/s of it, 2 to 10 m behind the least certified gap.
    - End: terminated when any gap falls below 2 m; truncated after 600 epochs or at a trace's end.
    """
    count, model = whole(cars, "cars", 1, MAX_CARS), _plant(plant)
    if not callable(messages):
        choice(messages, "messages (or a callable)", get_args(MessageMode))
    own = {"architecture": architecture, "timing": timing, "budget": budget}
    columns = [_for_each_car(value, key, count) for key, value in own.items()]
    arguments = {"messages": messages, "drivers": _drivers(drivers, count)}
    intruder = Platoon.attackers.get(attacker, attacker) if isinstance(attacker, str) else attacker
    shared |= {"attacker": intruder, "numpy_info": numpy_info}
    driven, kinds, line = leads.read_lead(lead), dict[str, Settings](), []
    for values in zip(*columns, strict=True):
        if (key := repr(values)) not in kinds:
            if len(kinds) == MAX_KINDS:
                raise ValueError(
                    f"the cars pass the limit of {MAX_KINDS} different architectures, timings and budgets"
                )
            keywords: Any = shared | dict(zip(own, values, strict=True))
            settings = with_driving(
                behind(driven, model, replay, widen_bounds, False, True, keywords), violation_penalty
            )
            shared.pop("certificate", None)  # it is the first car's
            kinds[key] = replace(
                settings,
                task=Platoon,
                task_arguments=arguments,
                motion=_with_car_ahead(settings.system),
                refills=settings.budget is not None,
                refills_unshielded=True,
            )
        line.append(kinds[key])
    return replace(line[0], line=tuple(line))


def _plant(plant: PlantLike | None) -> Highway:
    """Unless it is given, the bound on the car ahead is its full braking with its drag at the top speed."""
    cars = car_plant(plant, "platoon")
    if cars.settings["lag"] is not None or cars.system.states["v_l"][0] != 0:
        raise ValueError(
            "plant: the cars of a platoon have no lag, and may stop, so lead_speed must begin at 0"
        )
    if isinstance(plant, Mapping) and "lead_acceleration" not in plant:
        hardest = {"u": cars.system.applied["u"][0], "v_f": cars.system.states["v_l"][1]}
        bound = -ceil(-100 * cars.system.dynamics["v_f"].at(hardest)) / 100
        return cars.adjusted(lead_acceleration=(bound, max(4, cars.settings["acceleration"][1])))
    return cars


def _for_each_car(value: object, key: str, count: int) -> Sequence[object]:
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"{key}: expected one for all cars, or a list of {count} (`cars`); got a list of {len(value)}"
        )
    return value


def _drivers(drivers: DriversLike, count: int) -> dict[int, object]:
    """By the car's number."""
    if isinstance(drivers, Mapping):
        names = {key: car for car in range(count) for key in (car, str(car), f"car_{car}")}
        for key in drivers.keys() - names.keys():
            raise ValueError(f"drivers: {repr(key)[:40]} is no car; the cars are 0 to {count - 1}")
        by_car: dict[int, object] = {names[key]: driver for key, driver in drivers.items()}
    else:
        by_car = dict(enumerate(_for_each_car(drivers, "drivers", count)))
    taken = {car: driver for car, driver in by_car.items() if driver is not None}
    if len(taken) == count:
        raise ValueError("drivers: no car is left for an agent; give None for one, or use cra_gym.evaluate")
    return taken


def _with_car_ahead(system: System) -> System:
    """The car ahead has this one's drag, unless it is the lead. A further disturbance of 1 or 0 says which."""
    drag = system.dynamics["v_f"].substitute({"u": Fraction(0), "v_f": Polynomial.variable("v_l")})
    return replace(
        system,
        states=system.states | {"v_l": system.states["v_f"]},
        disturbances=system.disturbances | {"dragged": (Fraction(0), Fraction(1))},
        dynamics=system.dynamics | {"v_l": system.dynamics["v_l"] + Polynomial.variable("dragged") * drag},
        saturations=system.saturations | {"v_l": "low"},
    )


class Platoon(Driving):
    steps = steps_with(
        prepare=remember_and_drive,
        earn=earn_driving,
        describe=describe_car,
        reckon=capped_lead,
        join=join_cars,
    )
    last_features = (*Driving.last_features, (0, 1), *[(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)] * 2)
    memory, details, observed_input, always_shows_budget = Car, MESSAGES + 3, (-6, 2.0), True
    usual_braking, attackers = 4.0, {"random": replace(ATTACKERS["random"], rate=0.005)}

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        messages, line = core.settings.task_arguments["messages"], np.zeros(1, dtype_of(Line))
        line["messages"] = Messages.TRUE if callable(messages) else Messages[messages.upper()]
        line["drag"] = np.array(self.plant.settings["drag"], float) / float(self.plant.settings["mass"])
        self.constants, self.lines = line.view(np.float64), core.count // core.cars
        # Each line has its own copy of a callable, as it has of an attacker.
        self.writers = [
            copy.deepcopy(messages) if i else messages for i in range(self.lines * callable(messages))
        ]
        self.generators: dict[int, np.random.Generator] = {}
        self.written: dict[int, tuple[int, np.ndarray]] = {}  # by line: the epoch, and its messages

    @property
    def all_compiled(self) -> bool:
        return not self.writers

    def cruising_speeds(self) -> list[float]:
        return np.minimum([12.0, 33.0], float(self.plant.settings["lead_speed"][1])).tolist()

    def begin(self, chosen: np.ndarray) -> None:
        core, firsts = self.core, chosen[:: self.core.cars].copy()
        if isinstance(lead := core.settings.disturbance, Replay):
            leads.choose_stretches(core.records, firsts, lead.speeds, lead.stretches)
        for line in (firsts // core.cars).tolist() if self.writers else ():
            self.generators[line] = np.random.default_rng(
                [int(core.episodes["key"][line * core.cars]), len(Role)]
            )
            self.written.pop(line, None)
            getattr(self.writers[line], "reset", tuple)()

    def draw_starts(self, chosen: np.ndarray) -> None:
        draw_line(self.core.records, chosen, *self.cruising_speeds(), self.plant.least_gap)

    def given_starts(self, starts: np.ndarray) -> np.ndarray:
        lines = starts.reshape(-1, self.core.cars, 3).copy()
        for _, car in np.argwhere(~np.isclose(lines[:, 1:, 0], lines[:, :-1, 1], rtol=1e-6))[:1]:
            raise ValueError(
                f"options['state']: car {car + 1} follows car {car}, so its v_l must be that car's v_f"
            )
        lines[:, 1:, 0] = lines[:, :-1, 1]
        return lines.reshape(-1, 3)

    def rewrite(self, chosen: np.ndarray, observations: np.ndarray, info: dict[str, np.ndarray]) -> None:
        """Let a callable write the messages of these whole lines, once in each epoch."""
        core, cars = self.core, self.core.cars
        for at, line in enumerate((chosen[::cars] // cars).tolist() if self.writers else ()):
            rows, epoch = slice(at * cars, (at + 1) * cars), int(core.episodes["epoch"][line * cars])
            if self.written.get(line, (None,))[0] != epoch:
                true, state, status = (info[key][rows].copy() for key in ("messages", "state", "status"))
                answer = self.writers[line](LineView(true, state, status, epoch, self.generators[line]))
                self.written[line] = epoch, finite_array(answer, "the messages", (cars, 3))
            info["messages"][rows] = self.written[line][1]
            scaled = (self.written[line][1] - _OFFSETS) / _UNITS
            observations[rows, _ENTRIES] = scaled.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)

    def frame(self, index: int) -> np.ndarray:
        from cra_gym.cars.line_picture import draw_line_frame  # Pillow is slow to import

        return draw_line_frame(self.core, index)

    def info(self, details: np.ndarray) -> dict[str, Any]:
        return super().info(details) | {
            "covered": details[:, COVERED] > 0,
            "messages": details[:, MESSAGES : MESSAGES + 3],
        }
