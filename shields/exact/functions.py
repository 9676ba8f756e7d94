"""The functions that equations may hold besides polynomials, and lines that enclose them.

Each call, such as sin(3*x), is a variable of the polynomials, and its text is its name.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from math import isqrt
from typing import NamedTuple

from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial

NAMES, RECIPROCAL = ("sin", "cos", "exp", "tanh", "sqrt", "atan", "log"), "1/"
MAX_ARGUMENT = 100  # in size, of sin and cos; from above, of exp
PIECES = 32
ERROR = Fraction(1, 2**130)  # of `value`
_ONE = 2**400


class Call(NamedTuple):
    function: str
    argument: Polynomial

    @property
    def name(self) -> str:
        text = f"{self.function}({self.argument})"
        return f"({text})" if self.function == RECIPROCAL else text


class Line(NamedTuple):
    """On some interval, the function is within `error` of `offset + slope * z`, and between `low` and `high`."""

    offset: Fraction
    slope: Fraction
    error: Fraction
    low: Fraction
    high: Fraction


def called_by(polynomials: list[Polynomial], known: Mapping[str, Call]) -> dict[str, Call]:
    """The calls that these need, the inner ones first."""
    names = {name for polynomial in polynomials for name in polynomial.variables}
    for name in sorted(known, key=len, reverse=True):
        names |= known[name].argument.variables if name in names else set()
    return {name: known[name] for name in sorted(names & known.keys(), key=lambda name: (len(name), name))}


def _series(z: Fraction, signs: tuple[int, ...]) -> Fraction:
    """The sum of z**k / k! with these signs in turn. Each rounding grows less than exp(|z|) < 2**145 times."""
    total, term, k = 0, _ONE, 0
    while abs(term) > 2**16:  # which is after k = 2 |z|, so the rest is less than twice the term
        total, k = total + signs[k % len(signs)] * term, k + 1
        term = term * z.numerator // (z.denominator * k)
    return Fraction(total, _ONE)


def _odd_series(w: Fraction, sign: int) -> Fraction:
    """For |w| <= 1/2: atanh(w), or with the sign -1 atan(w). Its terms shrink fourfold, and so do their roundings."""
    total, power, square = 0, int(w * _ONE), sign * int(w * w * _ONE)
    for k in range(1, 200, 2):
        total, power = total + power // k, power * square // _ONE
    return Fraction(total, _ONE)


def _root(z: Fraction) -> Fraction:
    return Fraction(isqrt(int(z * _ONE**2)), _ONE)


def value(function: str, z: Fraction) -> Fraction:
    """To within ERROR."""
    if function == RECIPROCAL:
        close = 1 / z
    elif function == "sqrt":
        close = _root(z)
    elif function == "atan":  # each line halves the angle
        half = z / (1 + _root(1 + z * z))
        close = 4 * _odd_series(half / (1 + _root(1 + half * half)), -1)
    elif function == "log":
        bits = z.numerator.bit_length() - z.denominator.bit_length()
        near_one = z / Fraction(2) ** bits  # between 1/2 and 2
        close = 2 * _odd_series((near_one - 1) / (near_one + 1), 1) + 2 * bits * _odd_series(
            Fraction(1, 3), 1
        )
    elif function == "tanh":
        close = 1 - 2 / (1 + _series(min(2 * abs(z), Fraction(MAX_ARGUMENT)), (1,)))
        close = close if z > 0 else -close
    else:
        signs = {"exp": (1,), "sin": (0, 1, 0, -1), "cos": (1, 0, -1, 0)}[function]
        close = _series(max(z, Fraction(-MAX_ARGUMENT)), signs)
    return round(close / ERROR) * ERROR


def _curvature(function: str, low: Fraction, high: Fraction, at_low: Fraction, at_high: Fraction) -> Fraction:
    """The most that the second derivative is in size, given the values at both ends."""
    if function == RECIPROCAL:
        return 2 / min(abs(low), abs(high)) ** 3
    if function == "sqrt":
        return (at_low + ERROR) / (4 * low**2)
    if function == "log":
        return 1 / low**2
    return at_high + ERROR if function == "exp" else Fraction(1)


@lru_cache(maxsize=1024)
def enclose(call: Call, low: Fraction, high: Fraction) -> Line:
    """For arguments from `low` to `high`. Piece by piece, the function is near its chord."""
    function = call.function
    if (function in ("sqrt", "log") and low <= 0) or (function == RECIPROCAL and low <= 0 <= high):
        raise InvalidCertificate(f"the argument of {call.name[:80]} is not shown to stay clear of 0")
    if {"sin": max(-low, high), "cos": max(-low, high), "exp": high}.get(function, 0) > MAX_ARGUMENT:
        raise InvalidCertificate(f"the argument of {call.name[:80]} passes the limit of {MAX_ARGUMENT}")
    points = [low + (high - low) * i / PIECES for i in range(PIECES + 1)]
    values = [value(function, z) for z in points]
    slope = round((values[-1] - values[0]) / (high - low) / ERROR) * ERROR if high > low else Fraction(0)
    misses, levels = [], []
    for (a, at_a), (b, at_b) in pairwise(zip(points, values, strict=True)):
        bend = (int(_curvature(function, a, b, at_a, at_b) * (b - a) ** 2 / 8 / ERROR) + 2) * ERROR
        if function in ("atan", "log"):  # they only rise, so they stay between their ends
            bend = min(bend, at_b - at_a + 4 * ERROR)
        misses += [at - slope * z + side * bend for z, at in ((a, at_a), (b, at_b)) for side in (-1, 1)]
        monotone = function not in ("sin", "cos")
        levels += [at + side * (ERROR if monotone else bend) for at in (at_a, at_b) for side in (-1, 1)]
    least, most = min(misses), max(misses)
    return Line((least + most) / 2, slope, (most - least) / 2, min(levels), max(levels))
