"""A control-affine system with its boxes, domain and saturations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

from shields.exact.functions import Call, called_by
from shields.exact.parser import MAX_CHARACTERS, NAME, parse_number, parse_polynomial
from shields.exact.polynomial import Polynomial, number_text
from shields.validation import choice, items, record, table, whole

MAX_STATES, MAX_INPUTS, MAX_DISTURBANCES, MAX_CONSTRAINTS = 8, 4, 4, 8
MAX_DELAY = 100  # epochs

Interval = tuple[Fraction | None, Fraction | None]  # None: no limit on that side
Range = tuple[Fraction, Fraction]


class Wall(NamedTuple):
    """One face of the domain's box."""

    state: str
    side: str
    limit: Fraction

    @property
    def name(self) -> str:
        return f"{self.state} {self.side}"

    @property
    def inward(self) -> int:
        return 1 if self.side == "low" else -1

    @property
    def distance(self) -> Polynomial:
        return (Polynomial.variable(self.state) - self.limit) * self.inward

    def restrict(self, polynomial: Polynomial) -> Polynomial:
        return polynomial.substitute({self.state: self.limit})


@dataclass(frozen=True)
class Sensors:
    """A reading is the state of at most `delay` epochs ago, with each entry off by at most its `error`."""

    error: dict[str, Fraction] = field(default_factory=dict)
    delay: int = 0

    def __bool__(self) -> bool:
        return bool(self.error or self.delay)

    def __str__(self) -> str:
        errors = [f"{x} within {number_text(error)}" for x, error in self.error.items()]
        return (
            ", ".join([*errors, f"a delay of {self.delay} epoch{'s' * (self.delay != 1)}"])
            if self
            else "true readings"
        )

    def to_dict(self) -> dict[str, Any]:
        return {"error": {x: number_text(error) for x, error in self.error.items()}, "delay": self.delay}

    @staticmethod
    def from_dict(data: Mapping[str, Any], states: Mapping[str, Any], key: str = "sensors") -> Sensors:
        record(data, key, (), ("error", "delay"))
        delay = whole(data.get("delay", 0), f"{key}.delay (in epochs)", 0, MAX_DELAY)
        return Sensors(_errors(data.get("error", {}), f"{key}.error", states), delay)


@dataclass(frozen=True)
class System:
    """x' = dynamics(x, u, w), affine in the inputs u and the disturbances w. Build it with `from_dict`.

    Args:
        epoch: The length of a time step.
        states: Each state's range, in which the model holds.
        inputs: Each input's range.
        disturbances: Each disturbance's range.
        dynamics: Each state's derivative.
        safe: The safety constraints, each of which must stay >= 0.
        domain: Further limits of where the model holds, each >= 0.
        saturations: The limits of its range at which a state stops: "low", "high" or "both".
        offline: The input while no controller runs.
        tolerance: How far each state may end an epoch from where the equations take it.
        sensors: The errors and the delay of the readings.
        calls: The functions, such as sin, which are further variables of `dynamics`.
        discrete: Whether an epoch adds epoch * dynamics(x, u, w) to x in one step.
        actuator_delay: The epochs after which a command reaches the plant, whoever gives it.
        left_out: The states that a certificate leaves out of its proof. Their ranges limit nothing.
    """

    epoch: Fraction
    states: dict[str, Interval]
    inputs: dict[str, Range]
    disturbances: dict[str, Range]
    dynamics: dict[str, Polynomial]
    safe: tuple[Polynomial, ...]
    domain: tuple[Polynomial, ...]
    saturations: dict[str, str]
    offline: dict[str, Fraction]
    tolerance: dict[str, Fraction] = field(default_factory=dict)
    sensors: Sensors = field(default_factory=Sensors)
    calls: dict[str, Call] = field(default_factory=dict)
    discrete: bool = False
    actuator_delay: int = 0
    left_out: tuple[str, ...] = field(default=(), compare=False)

    @cached_property
    def in_proof(self) -> System:
        """Without the states that are left out. If anything depends on one, reading this fails on its name."""
        if not self.left_out:
            return self
        data = {"tolerance": {}, **self.to_dict(), "sensors": self.sensors.to_dict()}
        for x in self.left_out:
            for key in ("states", "dynamics", "saturations", "tolerance"):
                data[key].pop(x, None)
            data["sensors"]["error"].pop(x, None)
        return System.from_dict(data)

    @property
    def effective_sensors(self) -> Sensors:
        """What a reading tells of the state that the next command will meet. The two delays add up."""
        return Sensors(self.sensors.error, self.sensors.delay + self.actuator_delay)

    @property
    def ideal(self) -> System:
        """The same plant with true readings and an actuator that answers at once."""
        return replace(self, sensors=Sensors(), actuator_delay=0)

    @property
    def polynomial(self) -> bool:
        """Whether it is a polynomial flow in continuous time, as barriers and level sets need."""
        return not (self.calls or self.discrete)

    @property
    def equations(self) -> dict[str, Polynomial]:
        """As they are written: each state's derivative, or in discrete time its next value."""
        if not self.discrete:
            return self.dynamics
        return {x: Polynomial.variable(x) + flow * self.epoch for x, flow in self.dynamics.items()}

    @property
    def applied(self) -> dict[str, Range]:
        """Each input's range, widened to take in its offline value."""
        return {u: (min(a, self.offline[u]), max(b, self.offline[u])) for u, (a, b) in self.inputs.items()}

    @property
    def box(self) -> dict[str, Interval]:
        """The range of every variable."""
        return {**self.states, **self.applied, **self.disturbances}

    @property
    def walls(self) -> list[Wall]:
        """The faces of the states' box."""
        return [
            Wall(state, side, limit)
            for state, limits in self.states.items()
            for side, limit in zip(("low", "high"), limits, strict=True)
            if limit is not None
            and (state not in self.left_out or self.saturations.get(state) in (side, "both"))
        ]

    @cached_property
    def limits(self) -> dict[str, Polynomial]:
        """The whole domain, by name: each is >= 0 in it."""
        curved = {f"domain[{i}]": constraint for i, constraint in enumerate(self.domain)}
        return {wall.name: wall.distance for wall in self.walls} | curved

    def within(self, enclosure: Mapping[str, Range]) -> System:
        """The same dynamics on a smaller box, for tighter interval bounds.

        Args:
            enclosure: The narrower ranges, by state.
        """
        return replace(self, states={**self.states, **enclosure})

    def saturates(self, wall: Wall) -> bool:
        """Whether the state stops at a wall.

        Args:
            wall: One of `walls`.
        """
        return self.saturations.get(wall.state) in (wall.side, "both")

    def rate(self, polynomial: Polynomial) -> Polynomial:
        """The time derivative along the dynamics, away from saturations.

        Args:
            polynomial: A function of the states.
        """
        return Polynomial.sum(polynomial.derivative(x) * flow for x, flow in self.dynamics.items())

    def __hash__(self) -> int:
        return hash((self.epoch, self.safe, *self.dynamics.values()))

    def to_dict(self) -> dict[str, Any]:
        """As a certificate file holds it."""

        def limits(ranges: Mapping[str, Interval]) -> dict[str, list[str]]:
            return {
                name: [
                    "-inf" if low is None else number_text(low),
                    "inf" if high is None else number_text(high),
                ]
                for name, (low, high) in ranges.items()
            }

        return {
            "epoch": number_text(self.epoch),
            "states": limits(self.states),
            "inputs": limits(self.inputs),
            "disturbances": limits(self.disturbances),
            "dynamics": {x: str(side) for x, side in self.equations.items()},
            **({"discrete": True} if self.discrete else {}),
            "safe": [str(constraint) for constraint in self.safe],
            "domain": [str(constraint) for constraint in self.domain],
            "saturations": dict(self.saturations),
            "offline": {name: number_text(value) for name, value in self.offline.items()},
            **(
                {"tolerance": {x: number_text(t) for x, t in self.tolerance.items()}}
                if self.tolerance
                else {}
            ),
            **({"sensors": self.sensors.to_dict()} if self.sensors else {}),
            **({"actuator_delay": self.actuator_delay} if self.actuator_delay else {}),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> System:
        """Parse a plant. No text in it is run.

        Args:
            data: A table with the keys of a plant file that describe the physics, and optionally "tolerance".
        """
        optional = ("disturbances", "domain", "saturations", "offline", "constants", "tolerance", "sensors")
        required = ("epoch", "states", "inputs", "dynamics", "safe")
        record(data, "system", required, (*optional, "discrete", "actuator_delay"))
        epoch = parse_number(data["epoch"], "epoch")
        if not Fraction(1, 10**6) <= epoch <= 10**5:
            raise ValueError(f"epoch: expected a duration from 1e-6 to 1e5, got {number_text(epoch)}")
        states = _limits(data["states"], "states", 1, MAX_STATES)
        inputs = _limits(data["inputs"], "inputs", 1, MAX_INPUTS)
        disturbances = _limits(data.get("disturbances", {}), "disturbances", 0, MAX_DISTURBANCES)
        named = table(data.get("constants", {}), "constants")
        constants = {name: parse_number(value, f"constants.{name}") for name, value in named.items()}
        names = [*states, *inputs, *disturbances]
        for name in [*names, *constants]:
            if names.count(name) + (name in constants) > 1:
                raise ValueError(f"the name {name!r} is defined twice")

        dynamics, calls = _equations(data["dynamics"], states, names, constants)
        if discrete := bool(choice(data.get("discrete", False), "discrete", (True, False))):
            dynamics = {x: (after - Polynomial.variable(x)) * (1 / epoch) for x, after in dynamics.items()}

        def constraints(key: str, least: int) -> tuple[Polynomial, ...]:
            texts = items(data.get(key, ()), key, least, MAX_CONSTRAINTS)
            return tuple(
                parse_polynomial(text, states, f"{key}[{i}]", constants) for i, text in enumerate(texts)
            )

        saturations = dict(record(data.get("saturations", {}), "saturations", (), states))
        for x, side in saturations.items():
            choice(side, f"saturations.{x}", ("low", "high", "both"))
            if (side != "high" and states[x][0] is None) or (side != "low" and states[x][1] is None):
                raise ValueError(f"saturations.{x}: a state saturates at a finite limit of its domain")
        levels = record(data.get("offline", {}), "offline", (), inputs)
        offline = {u: parse_number(levels.get(u, 0), f"offline.{u}") for u in inputs}
        safe, domain = constraints("safe", 1), constraints("domain", 0)
        tolerance = _errors(data.get("tolerance", {}), "tolerance", states)
        sensors = Sensors.from_dict(data.get("sensors", {}), states)
        return System(
            epoch,
            states,
            inputs,
            disturbances,
            dynamics,
            safe,
            domain,
            saturations,
            offline,
            tolerance,
            sensors,
            calls,
            discrete,
            whole(data.get("actuator_delay", 0), "actuator_delay (in epochs)", 0, MAX_DELAY),
        )


def _equations(
    texts: object, states: Mapping[str, Any], names: list[str], constants: Mapping[str, Fraction]
) -> tuple[dict[str, Polynomial], dict[str, Call]]:
    sides, equations, calls = record(texts, "dynamics", states), {}, dict[str, Call]()
    for x in states:
        equations[x] = parse_polynomial(sides[x], names, f"dynamics.{x}", constants, calls)
        if len(str(equations[x])) > MAX_CHARACTERS:
            raise ValueError(
                f"dynamics.{x}: multiplied out, it passes the limit of {MAX_CHARACTERS:,} characters"
            )
        drivers = set(names) - set(states)
        terms = ["*".join(m) for m in equations[x].terms if sum(name in drivers for name in m) > 1]
        for term in terms + [name for name, call in calls.items() if call.argument.variables & drivers]:
            raise ValueError(
                f"dynamics.{x}: the term {term[:80]} is not affine in the inputs and disturbances. Take the whole "
                "term as the input, or make the input a state whose rate is the input"
            )
    return equations, called_by(list(equations.values()), calls)


def _errors(value: object, key: str, states: Mapping[str, Any]) -> dict[str, Fraction]:
    given = record(value, key, (), states)
    errors = {x: parse_number(given.get(x, 0), f"{key}.{x}") for x in states}
    for x, error in errors.items():
        if not 0 <= error <= 10**15:
            raise ValueError(f"{key}.{x}: expected 0 or more, up to 1e15; got {number_text(error)[:40]}")
    return {x: error for x, error in errors.items() if error}


def _limits(value: object, key: str, least: int, most: int) -> dict[str, Any]:
    result, ranges = {}, table(value, key)
    for name in items(list(ranges), key, least, most):
        place = f"{key}.{name}"
        if not isinstance(name, str) or not NAME.fullmatch(name) or len(name) > 40:
            raise ValueError(f"{place}: a name is up to 40 letters, digits and _, and starts with no digit")
        ends = items(ranges[name], place, 2, 2)
        low = None if key == "states" and ends[0] in (None, "-inf", -inf) else parse_number(ends[0], place)
        high = None if key == "states" and ends[1] in (None, "inf", inf) else parse_number(ends[1], place)
        if low is not None and high is not None and (low > high or (low == high and key != "disturbances")):
            raise ValueError(f"{place}: the range [{number_text(low)}, {number_text(high)}] is empty")
        if any(abs(end) > 10**15 for end in (low, high) if end is not None):
            raise ValueError(f"{place}: a limit passes 1e15 in size")
        result[name] = (low, high)
    return result
