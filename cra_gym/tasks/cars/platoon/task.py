"""CRA/PlatoonACC-v1: a line of cars behind one lead, each with its own architecture, intruder and shield."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil
from typing import Any, cast, get_args

import numpy as np

from cra_gym.architectures import Architecture
from cra_gym.attackers import ATTACKERS, LineView
from cra_gym.engine.arrays import finite_array
from cra_gym.engine.callables import Role
from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT
from cra_gym.engine.kernel.hooks import steps_with
from cra_gym.engine.settings import VIOLATION_PENALTY, Coupling, Settings
from cra_gym.engine.simulation import Simulation
from cra_gym.tasks.cars import leads
from cra_gym.tasks.cars.driving import Driving, earn_driving, remember_and_drive, with_driving
from cra_gym.tasks.cars.highway import Highway, behind, car_plant, require_full_braking, widened_for
from cra_gym.tasks.cars.platoon.line import (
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
from cra_gym.tasks.cars.platoon.measures import Flow
from cra_gym.traces import Trace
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
from shields.jit.records import dtype_of
from shields.numeric import finite_limits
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
    count, driven = whole(cars, "cars", 1, MAX_CARS), leads.read_lead(lead)
    model = _plant(plant, count, driven if widen_bounds is True else None, replay)
    if not callable(messages) or isinstance(messages, type):
        choice(messages, "messages (or a callable)", get_args(MessageMode))
    own = {"architecture": architecture, "timing": timing, "budget": budget}
    own = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in own.items()}
    columns = [_for_each_car(value, key, count) for key, value in own.items()]
    arguments = {"messages": messages, "drivers": _drivers(drivers, count)}
    intruder = Platoon.attackers.get(attacker, attacker) if isinstance(attacker, str) else attacker
    shared |= {"attacker": intruder, "numpy_info": numpy_info}
    kinds, line = dict[str, Settings](), []
    for car, values in enumerate(zip(*columns, strict=True)):
        if (key := repr(values)) not in kinds:
            if len(kinds) == MAX_KINDS:
                raise ValueError(
                    f"the cars pass the limit of {MAX_KINDS} different architectures, timings and budgets"
                )
            keywords: Any = shared | dict(zip(own, values, strict=True))
            try:
                settings = behind(driven, model, replay, widen_bounds, False, True, keywords)
                require_full_braking(settings)
            except ValueError as error:
                if any(isinstance(value, list | tuple) for value in own.values()):
                    error.args = (f"car {car}: {error}",)
                raise
            shared.pop("certificate", None)  # it is the first car's
            kinds[key] = replace(
                with_driving(settings, violation_penalty),
                task=Platoon,
                coupling=Coupling(states={0: 1}, inputs={0: 0}),  # v_l and w are v_f and u of the car ahead
                task_arguments=arguments,
                motion=_with_car_ahead(settings.system),
                refills=settings.budget is not None,
                refills_unshielded=True,
            )
        line.append(kinds[key])
    # Only the lead goes where a trace goes, as backwards.
    following = {kind: replace(kind, overruns={}) if kind.overruns else kind for kind in kinds.values()}
    return replace(line[0], line=(line[0], *map(following.__getitem__, line[1:])))


def _plant(plant: PlantLike | None, count: int, widening: object, replay: ReplayMode) -> Highway:
    """Unless it is given, the bound on the car ahead is its full braking with its drag at the top speed."""
    cars = car_plant(plant, "platoon")
    if cars.settings["lag"] is not None or cars.system.states["v_l"][0] != 0:
        raise ValueError(
            "plant: the cars of a platoon have no lag, and may stop, so lead_speed must begin at 0"
        )
    derived = plant is None or (isinstance(plant, Mapping) and "lead_acceleration" not in plant)
    if derived:
        cars = cars.adjusted(
            lead_acceleration=(_hardest_braking(cars), max(4, cars.settings["acceleration"][1]))
        )
    if isinstance(widening, Trace):
        cars = widened_for(widening, cars, replay)
    (assumed, forwards), hardest = cars.system.disturbances["w"], _hardest_braking(cars)
    if derived and hardest < float(assumed):  # the trace has raised the top speed, and so the drag
        return cars.adjusted(lead_acceleration=(hardest, float(forwards)))
    if count > 1 and hardest + 0.01 < assumed:
        warnings.warn(
            f"plant: its lead_acceleration allows braking at {-float(assumed):g} m/s^2, but the cars can brake at "
            f"{-hardest:g}. When one does, the guarantee ends for the car behind it.",
            stacklevel=2,
        )
    return cars


def _hardest_braking(cars: Highway) -> float:
    hardest = {"u": cars.system.applied["u"][0], "v_f": cars.system.states["v_l"][1]}
    return -ceil(-100 * cars.system.dynamics["v_f"].at(hardest)) / 100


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
        if len(by_car) < len(drivers):
            raise ValueError("drivers: a car is named twice")
    else:
        by_car = dict(enumerate(_for_each_car(drivers, "drivers", count)))
    taken = {car: driver for car, driver in by_car.items() if driver is not None}
    for car in (car for car, driver in taken.items() if isinstance(driver, list | Mapping)):
        raise ValueError(
            f"drivers: expected one controller or its name for car {car}, got {repr(taken[car])[:40]}"
        )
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

    core: Simulation

    def __init__(self, core: Simulation) -> None:
        super().__init__(core)
        messages, line = core.settings.task_arguments["messages"], np.zeros(1, dtype_of(Line))
        line["messages"] = Messages.TRUE if callable(messages) else Messages[messages.upper()]
        terms = core.settings.system.dynamics["v_f"].terms
        line["drag"] = [-float(terms.get(("v_f",) * power, 0)) for power in range(3)]
        self.constants, self.told = line.view(np.float64), callable(messages)
        self.written: dict[
            int, tuple[int, np.ndarray]
        ] = {}  # by a line's first row: the epoch, and its messages

    @property
    def all_compiled(self) -> bool:
        return not self.told

    def cruising_speeds(self) -> list[float]:
        return np.minimum([12.0, 33.0], finite_limits(self.plant.system)[1][0]).tolist()

    def begin(self, chosen: np.ndarray) -> None:
        firsts = chosen[:: self.core.line_length].copy()
        super().begin(firsts)
        for first in firsts.tolist() if self.told else ():
            self.written.pop(first, None)

    def draw_starts(self, chosen: np.ndarray) -> None:
        draw_line(self.core.records, chosen, *self.cruising_speeds(), self.plant.least_gap)

    def given_starts(self, starts: np.ndarray) -> np.ndarray:
        lines = starts.reshape(-1, self.core.line_length, 3).copy()
        for _, car in np.argwhere(~np.isclose(lines[:, 1:, 0], lines[:, :-1, 1], rtol=1e-6))[:1]:
            raise ValueError(f"state: car {car + 1} follows car {car}, so its v_l must be that car's v_f")
        lines[:, 1:, 0] = lines[:, :-1, 1]
        return lines.reshape(-1, 3)

    def jump(self, chosen: np.ndarray, states: np.ndarray) -> None:
        self.core.memory(Car)["ahead_speed"][chosen] = states[:, 0]

    def rewrite(self, chosen: np.ndarray, observations: np.ndarray, info: dict[str, np.ndarray]) -> None:
        """Let a callable write the messages of these whole lines, once in each epoch."""
        core, cars = self.core, self.core.line_length
        for at, first in enumerate(chosen[::cars].tolist() if self.told else ()):
            rows, epoch = slice(at * cars, (at + 1) * cars), int(core.episodes["epoch"][first])
            if self.written.get(first, (None,))[0] != epoch:
                true, state, status = (info[key][rows].copy() for key in ("messages", "state", "status"))
                view = LineView(true, state, status, epoch, core.players.generators[first, Role.MESSAGES])
                answer = core.players.callables[first, Role.MESSAGES](view)
                self.written[first] = epoch, finite_array(answer, "the messages", (cars, 3))
            info["messages"][rows] = self.written[first][1]
            scaled = (self.written[first][1] - _OFFSETS) / _UNITS
            observations[rows, _ENTRIES] = scaled.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)

    def measures(self, starts: np.ndarray) -> Flow:
        return Flow(starts, cast(Highway, self.plant), self.core.line_length)

    def frame(self, index: int) -> np.ndarray:
        from cra_gym.tasks.cars.platoon.picture import draw_line_frame  # Pillow is slow to import

        return draw_line_frame(self.core, index)

    def info(self, details: np.ndarray) -> dict[str, Any]:
        return super().info(details) | {
            "covered": details[:, COVERED] > 0,
            "messages": details[:, MESSAGES : MESSAGES + 3],
        }
