"""Polynomials in named variables with rational coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import prod
from typing import Any

Monomial = tuple[str, ...]  # sorted, with a name repeated for each power

MAX_PRODUCT_TERMS = 200_000


class Polynomial:
    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        total: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
        self.terms = {monomial: coefficient for monomial, coefficient in total.items() if coefficient}

    @staticmethod
    def of(value: Polynomial | Fraction | int) -> Polynomial:
        return value if isinstance(value, Polynomial) else Polynomial([((), Fraction(value))])

    @staticmethod
    def variable(name: str) -> Polynomial:
        return Polynomial([((name,), Fraction(1))])

    @staticmethod
    def sum(parts: Iterable[Polynomial]) -> Polynomial:
        return Polynomial(term for part in parts for term in part.terms.items())

    @property
    def variables(self) -> set[str]:
        return {name for monomial in self.terms for name in monomial}

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> Fraction:
        return self.terms.get((), Fraction(0))

    def derivative(self, name: str) -> Polynomial:
        return Polynomial(
            (monomial[:place] + monomial[place + 1 :], coefficient)
            for monomial, coefficient in self.terms.items()
            for place, factor in enumerate(monomial)
            if factor == name
        )

    def substitute(self, values: Mapping[str, Polynomial | Fraction]) -> Polynomial:
        """Replace the named variables, all at once."""
        return Polynomial.sum(
            prod((values.get(name, Polynomial.variable(name)) for name in monomial), start=Polynomial.of(c))  # type: ignore[misc]
            for monomial, c in self.terms.items()
        )

    def at(self, values: Mapping[str, Any]) -> Any:
        """The value at a point of Fractions."""
        return sum(c * prod(values[name] for name in monomial) for monomial, c in self.terms.items())

    def __add__(self, other: Polynomial | Fraction | int) -> Polynomial:
        return Polynomial.sum((self, Polynomial.of(other)))

    def __mul__(self, other: Polynomial | Fraction | int) -> Polynomial:
        factors = Polynomial.of(other).terms.items()
        if len(self.terms) * len(factors) > MAX_PRODUCT_TERMS:
            raise ValueError(f"a product of polynomials passes the limit of {MAX_PRODUCT_TERMS:,} terms")
        return Polynomial((tuple(sorted(m + n)), a * b) for m, a in self.terms.items() for n, b in factors)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Fraction | int) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Fraction | int) -> Polynomial:
        return -self + other

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        text = ""
        for monomial, c in sorted(self.terms.items(), key=lambda term: (term[1] < 0, len(term[0]), term[0])):
            powers = {name: monomial.count(name) for name in monomial}
            factors = [name if power == 1 else f"{name}**{power}" for name, power in powers.items()]
            if abs(c) != 1 or not factors:
                factors.insert(0, number_text(abs(c)))
            text += (" - " if c < 0 else " + ") + "*".join(factors)
        return "-" + text[3:] if text.startswith(" -") else text[3:] or "0"


def number_text(number: Fraction) -> str:
    """A decimal where one is exact, otherwise a ratio."""
    places = next((n for n in range(25) if 10**n % number.denominator == 0), 0)
    if not places:
        return str(number)
    digits = str(abs(number.numerator) * 10**places // number.denominator).zfill(places + 1)
    return f"{'-' if number < 0 else ''}{digits[:-places]}.{digits[-places:]}"
