"""How far a polynomial of the state can move in an epoch, and what a reading proves about its present value.

Each bound is an interval bound on the box of the system that it is given, in which the state must stay meanwhile.
"""

from fractions import Fraction
from itertools import product
from math import ceil
from typing import Any

from shields.exact.polynomial import Polynomial
from shields.exact.positivity import least, size
from shields.exact.system import Interval, Range, System


def saturating(system: System, polynomial: Polynomial) -> bool:
    return not polynomial.variables.isdisjoint(system.saturations)


def rounded_up(number: Fraction) -> Fraction:
    step = Fraction(10) ** (len(str(number.numerator)) - len(str(number.denominator)) - 6)
    return ceil(number / step) * step


def drift_in_epoch(system: System, polynomial: Polynomial, held: bool = True) -> Fraction:
    """How far a polynomial can move in one epoch as the state moves: under its own input if `held`, or else any."""
    fixed = [*system.disturbances, *(() if held else system.inputs)]
    box = {**system.box, **{f"fixed {name}": system.box[name] for name in fixed}}
    polynomial = polynomial.substitute({name: Polynomial.variable(f"fixed {name}") for name in fixed})
    parts = [polynomial.derivative(x) * flow for x, flow in system.dynamics.items()]
    # A saturation can switch one part off, so parts may cancel only where there is none.
    parts = parts if saturating(system, polynomial) else [Polynomial.sum(parts)]
    return rounded_up(system.epoch * sum(size(part, box) for part in parts))


def readings(system: System) -> dict[str, Interval]:
    """Where the readings of the box's states lie."""
    errors = {x: system.sensors.error.get(x, Fraction(0)) for x in system.states}
    return {
        x: (None if low is None else low - errors[x], None if high is None else high + errors[x])
        for x, (low, high) in system.states.items()
    } | dict.fromkeys(system.left_out, (None, None))


def shifted(polynomial: Polynomial, errors: dict[str, Fraction]) -> tuple[Polynomial, dict[str, Range]]:
    """What errors in the states add to it, and the ranges of those new variables."""
    moved = {x: Polynomial.variable(x) + Polynomial.variable(f"error in {x}") for x in errors}
    return polynomial.substitute(moved) - polynomial, {f"error in {x}": (-e, e) for x, e in errors.items()}


def _shift(system: System, polynomial: Polynomial, errors: dict[str, Fraction]) -> Fraction:
    """How far such errors move it, from any reading."""
    change, ranges = shifted(polynomial, errors)
    return rounded_up(size(change, system.box | readings(system) | ranges))


def _jumps(system: System, polynomial: Polynomial) -> Fraction:
    """How far a tolerance can move it during the delay. Even a very fresh reading may have missed a jump."""
    return system.effective_sensors.delay * _shift(system, polynomial, system.tolerance)


def _staleness(system: System, polynomial: Polynomial) -> Fraction:
    """How far it can move during the delay. Nobody knows the inputs of that time: an intruder may have set them."""
    if not system.effective_sensors.delay:
        return Fraction(0)
    return system.effective_sensors.delay * drift_in_epoch(system, polynomial, held=False) + _jumps(
        system, polynomial
    )


def misreading(system: System, polynomial: Polynomial) -> Fraction:
    """How far its value at the reading can be from that at the present state."""
    return _shift(system, polynomial, system.sensors.error) + _staleness(system, polynomial)


def reading_limits(system: System) -> dict[str, Polynomial]:
    """Each limit of the domain as a polynomial that is >= 0 at every reading of a state within it."""
    return {
        name: limit + _shift(system, limit, system.sensors.error) for name, limit in system.limits.items()
    }


def _middles(system: System) -> dict[str, Fraction]:
    return {name: (low + high) / 2 for name, (low, high) in (system.inputs | system.disturbances).items()}


def lag(system: System, polynomial: Polynomial) -> tuple[Polynomial, Fraction]:
    """(trend, error): at a reading it is its present value less the trend times a time up to the delay, ± error.

    The trend may be taken at any state of the coming epoch. It is 0 where that gains little.
    """
    whole, delay = misreading(system, polynomial), system.effective_sensors.delay
    if delay and not saturating(system, polynomial):
        rate = system.rate(polynomial)
        trend = rate.substitute(_middles(system))
        rest = size(rate - trend, system.box) + _staleness(system, trend) + drift_in_epoch(system, trend)
        error = rounded_up(delay * system.epoch * rest) + _jumps(system, polynomial)
        error += _shift(system, polynomial, system.sensors.error)
        if 4 * error < 3 * whole:
            return trend, error
    return Polynomial(), whole


def floors(system: System, polynomial: Polynomial) -> list[Polynomial]:
    """Polynomials of the reading, the least of which is at most this one's present value.

    Through the delay it stays above a concave function of time, so it is enough to bound both ends: a reading that
    is fresh, and one that is as old as it can be.
    """
    ends, delay = [polynomial], system.effective_sensors.delay
    box: dict[str, Any] = system.box
    if delay:
        parts = {x: polynomial.derivative(x) * flow for x, flow in system.dynamics.items()}
        free = Polynomial.sum(part for x, part in parts.items() if x not in system.saturations)
        # Where the state decides which limit of an input does more harm, each limit gets a floor.
        turning = [u for u in system.inputs if free.derivative(u).variables][:2]
        rates = [
            free.substitute(dict(zip(turning, u, strict=True))) for u in product(*(box[u] for u in turning))
        ]
        trends = [rate.substitute(_middles(system)) for rate in rates]
        rest = min(least(rate - trend, box) for rate, trend in zip(rates, trends, strict=True))
        rest -= max(_staleness(system, trend) for trend in trends) / 2
        rest -= max(_jumps(system, trend) for trend in trends)
        rest += sum(min(least(parts[x], box), Fraction(0)) for x in system.saturations)
        ends += [polynomial + (trend + rest) * (delay * system.epoch) for trend in trends]
        if not any(trend.variables for trend in trends):
            ends = [min(ends, key=lambda end: end.constant)]
        ends = [end - _jumps(system, polynomial) for end in ends]
    return [end - _shift(system, end, system.sensors.error) for end in ends]
