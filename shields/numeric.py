"""Float views of exact objects, for searches whose results are checked exactly afterwards."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np

from shields.exact.functions import RECIPROCAL, Call
from shields.exact.polynomial import Polynomial
from shields.exact.specification import mere_rounding
from shields.exact.system import System

UNBOUNDED_REACH = 100.0  # stands in for a missing limit wherever only a scale is needed


FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "tanh": np.tanh,
    "sqrt": lambda z: np.sqrt(np.maximum(z, 0)),
    "atan": np.arctan,
    "log": np.log,
    RECIPROCAL: np.reciprocal,
}


def evaluate(
    polynomial: Polynomial, names: Iterable[str], points: np.ndarray, calls: Mapping[str, Call] = {}
) -> np.ndarray:
    """The values at points whose last axis follows `names`."""
    columns = {name: points[..., i] for i, name in enumerate(names)}
    for name, (function, argument) in calls.items():
        columns[name] = FUNCTIONS[function](_value(argument, columns, points.shape[:-1]))
    return _value(polynomial, columns, points.shape[:-1])


def _value(polynomial: Polynomial, columns: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    total = np.zeros(shape)
    for monomial, coefficient in polynomial.terms.items():
        total += prod((columns[name] for name in monomial), start=float(coefficient))  # type: ignore[arg-type]
    return total


def limits(ranges: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    low = np.array([-np.inf if a is None else float(a) for a, _ in ranges.values()])
    high = np.array([np.inf if b is None else float(b) for _, b in ranges.values()])
    return low, high


class Saturations:
    """Puts states that are past a saturation by a mere rounding back on it. `ranges` may be those of readings."""

    def __init__(self, system: System, ranges: Mapping[str, Any]) -> None:
        self.low, self.high = limits(ranges)
        slack = np.array([float(mere_rounding(system, x)) for x in system.states])
        below, above = (
            [system.saturations.get(x) in (side, "both") for x in system.states] for side in ("low", "high")
        )
        self.lowest, self.highest = self.low - slack * below, self.high + slack * above

    def __call__(self, states: np.ndarray) -> np.ndarray:
        near = (self.lowest <= states) & (states <= self.highest)
        return np.where(near, states.clip(self.low, self.high), states)


def allowed(system: System, states: np.ndarray) -> np.ndarray:
    """Which states meet the constraints and lie in the domain."""
    shifted = states - list(origin(system).values())
    kept = (from_origin(g, system) for g in (*system.safe, *system.limits.values()))
    return np.all([evaluate(g, system.states, shifted) >= 0 for g in kept], axis=0)


def error_bounds(system: System) -> np.ndarray:
    """Of each state's reading."""
    return np.array([float(system.sensors.error.get(x, 0)) for x in system.states])


def finite_limits(system: System, reach: float = UNBOUNDED_REACH) -> tuple[np.ndarray, np.ndarray]:
    """The domain's box, cut to `reach` where it has no limit."""
    low, high = zip(*(_finite(*ends, reach) for ends in system.states.values()), strict=True)
    return np.array(low), np.array(high)


def _finite(low: Fraction | None, high: Fraction | None, reach: float) -> tuple[float, float]:
    least = min(float(high or 0), 0) - reach if low is None else float(low)
    return least, max(least, 0) + reach if high is None else float(high)


def spread(polynomial: Polynomial, system: System) -> float:
    """Roughly how much a function of the state varies over the domain; always positive."""
    low, high = finite_limits(system)
    points = np.random.default_rng(0).uniform(low, high, (64, len(low))) - list(origin(system).values())
    return float(np.ptp(evaluate(from_origin(polynomial, system), system.states, points))) or 1.0


def origin(system: System, drivers: Iterable[str] = ()) -> dict[str, float]:
    """Where floats measure each state, and each of `drivers`, from.

    That is the middle of a range that lies far from 0, so that no digits cancel.
    """
    ranges = system.states | {name: system.box[name] for name in drivers}
    ends = {name: _finite(*limits, UNBOUNDED_REACH) for name, limits in ranges.items()}
    return {name: (a + b) / 2 if abs(a + b) > 2 * (b - a) else 0.0 for name, (a, b) in ends.items()}


def from_origin(polynomial: Polynomial, system: System, drivers: Iterable[str] = ()) -> Polynomial:
    shifts = {x: Polynomial.variable(x) + Fraction(at) for x, at in origin(system, drivers).items() if at}
    return polynomial.substitute(shifts) if shifts else polynomial


def magnitude(polynomial: Polynomial, system: System) -> float:
    """The largest sum of its terms' sizes on the domain, which sets its float rounding error."""
    reach = np.abs(np.array(finite_limits(system)) - list(origin(system).values())).max(0)
    others = {w: max(-low, high) for w, (low, high) in system.disturbances.items()}
    sizes = Polynomial((monomial, abs(c)) for monomial, c in from_origin(polynomial, system).terms.items())
    return float(sizes.at(others | dict(zip(system.states, reach, strict=True))))


def rounded(value: float, digits: int = 6, scale: float | None = None) -> Fraction:
    """A short decimal: `digits` significant ones of `scale`, or of the value itself."""
    scale = abs(value) if scale is None else scale
    if scale == 0:
        return Fraction(0)
    step = Fraction(10) ** (int(np.floor(np.log10(scale))) + 1 - digits)
    return round(Fraction(value) / step) * step


def stand_in(system: System, state: Iterable[Any]) -> System:
    """An affine system that is like this one near a state, if it has calls: for scales, and an attacker's aim."""
    if not system.calls:
        return system
    drivers = system.inputs | system.disturbances
    names = [*system.states, *drivers]
    point = np.append(np.array(list(state), np.float64), np.mean(limits(drivers), axis=0))
    nudges = 1e-6 * np.ptp(np.hstack([finite_limits(system), limits(drivers)]), axis=0)
    offsets = [Polynomial.variable(name) - Fraction(at) for name, at in zip(names, point, strict=True)]

    def tangent(flow: Polynomial) -> Polynomial:
        with np.errstate(all="ignore"):
            level, *nearby = evaluate(flow, names, np.vstack([point, point + np.diag(nudges)]), system.calls)
            numbers = np.nan_to_num([level, *(nearby - level) / nudges], posinf=0, neginf=0)
        return Polynomial.sum(
            x * rounded(c) for x, c in zip([Polynomial.of(1), *offsets], numbers, strict=True)
        )

    return replace(system, dynamics={x: tangent(flow) for x, flow in system.dynamics.items()}, calls={})
