"""Text to numbers and polynomials. It accepts + - * / **, brackets and a few functions, and runs nothing."""

import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from numbers import Rational, Real

from shields.exact.functions import NAMES, RECIPROCAL, Call
from shields.exact.polynomial import Polynomial
from shields.rewrites import rewrite_of

MAX_DEGREE = 8
MAX_CHARACTERS = 20_000
MAX_TERMS = 500
MAX_BITS = 1000  # of a numerator or a denominator, which keeps every number inside a float's range
MAX_NESTING = 40
MAX_CALLS, MAX_CALL_CHARACTERS = 16, 2000

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3}(?![0-9]))?"
# Signs as a paper prints them: minus signs, dashes and multiplication signs.
_TYPESET = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("×·⋅∗", "*"))
_TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|\*\*|\S")


def parse_number(value: object, key: str) -> Fraction:
    """An exact number. A float counts as the decimal that it prints as."""
    if isinstance(value, Rational) and not isinstance(value, bool):
        return _bounded(Fraction(int(value.numerator), int(value.denominator)), key)
    text = repr(float(value)) if isinstance(value, Real) and not isinstance(value, bool) else value
    text = text.translate(_TYPESET) if isinstance(text, str) else text
    if isinstance(text, str) and len(text) < 700 and re.fullmatch(rf"[-+]?({_NUMBER}|\d+/0*[1-9]\d*)", text):
        return _bounded(Fraction(text), key)
    raise ValueError(f"{key}: expected a finite number, got {str(value)[:40]!r}")


def _bounded(number: Fraction, key: str) -> Fraction:
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > MAX_BITS:
        raise ValueError(f"{key}: a number passes the limit of {MAX_BITS} bits")
    return number


def parse_polynomial(
    value: object,
    names: Collection[str],
    key: str,
    constants: Mapping[str, Fraction] | None = None,
    calls: dict[str, Call] | None = None,
) -> Polynomial:
    """A polynomial in `names`, from text, a number or a Polynomial. Errors name `key`.

    With `calls`, the text may hold functions and quotients. Each becomes a variable, and is entered there.
    """
    if isinstance(value, Real):
        return Polynomial.of(parse_number(value, key))
    if not isinstance(value, str | Polynomial):
        raise ValueError(f"{key}: expected an expression in quotes, got {str(value)[:40]!r}")
    text = str(value)
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"{key}: the expression passes the limit of {MAX_CHARACTERS:,} characters")
    parser = _Parser(
        ["", *reversed(_TOKEN.findall(text.translate(_TYPESET)))], names, key, constants or {}, calls
    )
    polynomial = parser.sum(0)
    parser.expect("")
    return polynomial


class _Parser:
    def __init__(
        self,
        tokens: list[str],
        names: Collection[str],
        key: str,
        constants: Mapping[str, Fraction],
        calls: dict[str, Call] | None,
    ):
        self.tokens, self.names, self.key, self.constants, self.calls = tokens, names, key, constants, calls

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.key}: {message}")

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if self.take(wanted) is None:
            raise self.unexpected()

    def unexpected(self) -> ValueError:
        found = repr(self.tokens[-1][:40]) if self.tokens[-1] else "end"
        return self.error(f"unexpected {found}; write numbers, names, + - * / ** and brackets, as in 2*x")

    def limited(self, polynomial: Polynomial) -> Polynomial:
        if polynomial.degree > MAX_DEGREE:
            raise self.error(f"the degree passes the limit of {MAX_DEGREE}")
        if len(polynomial.terms) > MAX_TERMS:
            raise self.error(f"the expression passes the limit of {MAX_TERMS} terms")
        for coefficient in polynomial.terms.values():
            _bounded(coefficient, self.key)
        return polynomial

    def times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left.terms) * len(right.terms) > 10 * MAX_TERMS:
            raise self.error(f"the expression passes the limit of {MAX_TERMS} terms")
        return self.limited(left * right)

    def call(self, function: str, argument: Polynomial) -> Polynomial:
        call = Call(function, argument)
        if self.calls is None:
            raise self.error(f"expected a polynomial here, and {call.name[:40]} is not one")
        if function in ("sqrt", "log") and not argument.variables and argument.constant <= 0:
            raise self.error(f"{call.name[:40]} is taken of a number that is not positive")
        self.calls[call.name] = call
        if len(self.calls) > MAX_CALLS or len(call.name) > MAX_CALL_CHARACTERS:
            limit = f"{MAX_CALLS}, each of {MAX_CALL_CHARACTERS:,} characters when multiplied out"
            raise self.error(f"the functions and divisors pass the limit of {limit}")
        return Polynomial.variable(call.name)

    def reciprocal(self, divisor: Polynomial) -> Polynomial:
        if not divisor:
            raise self.error("something is divided by 0")
        return self.call(RECIPROCAL, divisor) if divisor.variables else Polynomial.of(1 / divisor.constant)

    def sum(self, depth: int) -> Polynomial:
        parts = [self.product(depth)]
        while sign := self.take("+", "-"):
            parts.append(self.product(depth) * (1 if sign == "+" else -1))
        return self.limited(Polynomial.sum(parts))

    def product(self, depth: int) -> Polynomial:
        result = self.power(depth)
        while operator := self.take("*", "/"):
            factor = self.power(depth)
            result = self.times(result, self.reciprocal(factor) if operator == "/" else factor)
        return result

    def power(self, depth: int) -> Polynomial:
        if depth > MAX_NESTING:
            raise self.error(f"the nesting passes the limit of {MAX_NESTING}")
        if sign := self.take("+", "-"):
            return self.power(depth + 1) * (1 if sign == "+" else -1)
        base = self.atom(depth)
        if not self.take("**", "^"):
            return base
        exponent = self.power(depth + 1)
        power = exponent.constant
        if exponent.variables or power.denominator > 2:
            raise self.error(
                "an exponent must be a whole number, or half of one. For x > 0, x**a is exp(a*log(x))"
            )
        if power.denominator == 2:
            base, power = self.call("sqrt", base), 2 * power
        if abs(power) > (MAX_DEGREE if base.variables else 64):
            raise self.error(f"the exponent {power} passes the limit of degree {MAX_DEGREE}")
        result = Polynomial.of(1)
        for _ in range(abs(int(power))):
            result = self.times(result, base if power > 0 else self.reciprocal(base))
        return result

    def atom(self, depth: int) -> Polynomial:
        if self.take("("):
            inner = self.sum(depth + 1)
            self.expect(")")
            return inner
        token = self.tokens[-1]
        if re.fullmatch(_NUMBER, token):
            return Polynomial.of(parse_number(self.tokens.pop(), self.key))
        if not NAME.fullmatch(token):
            raise self.unexpected()
        self.tokens.pop()
        if self.tokens[-1] == "(":
            if token == "tan":
                angle = self.atom(depth)
                return self.call("sin", angle) * self.reciprocal(self.call("cos", angle))
            if token not in NAMES:
                known = f"known in dynamics: {', '.join(NAMES)}, tan"
                raise self.error(f"unknown function {token[:40]!r}; {known}{rewrite_of(token)}")
            return self.call(token, self.atom(depth))
        if token in self.constants:
            return Polynomial.of(self.constants[token])
        if token not in self.names:
            known = ", ".join([*self.names, *self.constants])
            raise self.error(f"unknown name {token[:40]!r}; known here: {known or 'none'}")
        return Polynomial.variable(token)
