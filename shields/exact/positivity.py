"""Claims that a polynomial is nonnegative on a region, and their sum-of-squares proofs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import lcm, prod
from typing import Any, NamedTuple

from shields.exact.errors import InvalidCertificate
from shields.exact.parser import parse_number
from shields.exact.polynomial import Monomial, Polynomial, number_text
from shields.exact.system import Interval
from shields.validation import items, record, table

MAX_BASIS, MAX_SQUARES, MAX_GRAM_BITS = 84, 64, 40_000


class Square(NamedTuple):
    """(the product of the named constraints) * basis' gram basis, in the scaled variables."""

    constraints: tuple[str, ...]
    basis: tuple[Monomial, ...]
    gram: tuple[tuple[Fraction, ...], ...]

    @property
    def polynomial(self) -> Polynomial:
        return Polynomial(
            (tuple(sorted(left + right)), entry)
            for left, row in zip(self.basis, self.gram, strict=True)
            for right, entry in zip(self.basis, row, strict=True)
        )


Proof = tuple[Square, ...]


def scaled(polynomial: Polynomial, box: Mapping[str, Interval]) -> Polynomial:
    """The same function, with each bounded variable's range mapped to [-1, 1]."""
    used = polynomial.variables
    return polynomial.substitute(
        {
            name: Polynomial.variable(name) * ((high - low) / 2) + (high + low) / 2
            for name, (low, high) in box.items()
            if low is not None and high is not None and name in used
        }
    )


def least(polynomial: Polynomial, box: Mapping[str, Interval]) -> Fraction:
    """A lower bound on the box, term by term. It is exact for a linear polynomial."""
    for name in sorted(polynomial.variables):
        if None in box[name]:
            raise InvalidCertificate(f"{polynomial} has no bound, since the domain of {name} is unbounded")
    bound = Fraction(0)
    for monomial, coefficient in scaled(polynomial, box).terms.items():
        even = all(monomial.count(name) % 2 == 0 for name in monomial)
        bound += coefficient if not monomial else min(coefficient, Fraction(0)) if even else -abs(coefficient)
    return bound


def size(polynomial: Polynomial, box: Mapping[str, Interval]) -> Fraction:
    """An upper bound on the absolute value on the box."""
    return -min(least(polynomial, box), least(-polynomial, box))


@dataclass(frozen=True)
class Claim:
    """`polynomial` >= 0 wherever each variable is in `box` and each of `region` is >= 0.

    It must hold even without the constraints that `barred` names.
    """

    name: str
    polynomial: Polynomial
    box: Mapping[str, Interval]
    region: Mapping[str, Polynomial] = field(default_factory=dict)
    barred: frozenset[str] = frozenset()

    @property
    def constraints(self) -> dict[str, Polynomial]:
        """Everything that a proof may take to be nonnegative, in the scaled variables."""
        known = {name: scaled(constraint, self.box) for name, constraint in self.region.items()}
        for name, limits in self.box.items():
            if None not in limits:
                known[f"{name} above low"] = 1 + Polynomial.variable(name)
                known[f"{name} below high"] = 1 - Polynomial.variable(name)
        return {name: constraint for name, constraint in known.items() if name not in self.barred}

    def bounds(self, name: str) -> bool:
        """Whether a proof may count on both limits of a variable."""
        return None not in self.box[name] and self.barred.isdisjoint(
            (f"{name} above low", f"{name} below high")
        )

    @property
    def evident(self) -> bool:
        if any(self.polynomial == known and name not in self.barred for name, known in self.region.items()):
            return True
        return all(map(self.bounds, self.polynomial.variables)) and least(self.polynomial, self.box) >= 0

    def verify(self, proof: Proof | None) -> None:
        if proof is None:
            if self.evident:
                return
            hint = ", and a watched limit of the domain cannot stand in for it" if self.barred else ""
            raise InvalidCertificate(f"{self.name}: the proof is missing{hint}")
        constraints, remainder = self.constraints, scaled(self.polynomial, self.box)
        for number, square in enumerate(proof):
            for name in square.constraints:
                if name not in constraints:
                    why = "only a watched limit of the domain" if name in self.barred else "not given"
                    raise InvalidCertificate(f"{self.name}: the proof assumes {name!r}, which is {why}")
            if not positive_semidefinite(square.gram):
                raise InvalidCertificate(f"{self.name}: Gram matrix {number} is not positive semidefinite")
            remainder -= prod((constraints[name] for name in square.constraints), start=square.polynomial)
        if remainder:
            term = "*".join(min(remainder.terms)) or "1"
            raise InvalidCertificate(f"{self.name}: the polynomial identity fails at the monomial {term}")


def verify_all(claims: Sequence[Claim], proofs: Mapping[str, Proof]) -> None:
    for name in sorted(proofs.keys() - {claim.name for claim in claims}):
        raise InvalidCertificate(f"the proof {name!r} belongs to no claim")
    for claim in claims:
        claim.verify(proofs.get(claim.name))


def positive_semidefinite(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """Symmetric, and no negative pivot in fraction-free (Bareiss) elimination."""
    if any(entry != matrix[j][i] for i, row in enumerate(matrix) for j, entry in enumerate(row)):
        return False
    denominator = 1
    for entry in (entry for row in matrix for entry in row):
        denominator = lcm(denominator, entry.denominator)
        if len(matrix) * (denominator * (1 + abs(int(entry)))).bit_length() > MAX_GRAM_BITS:
            raise InvalidCertificate(f"a Gram matrix passes the limit of {MAX_GRAM_BITS:,} rows times bits")
    rows, divisor = [[int(entry * denominator) for entry in row[: i + 1]] for i, row in enumerate(matrix)], 1
    while rows:
        pivot, *column = (row[0] for row in rows)
        if pivot < 0 or (pivot == 0 and any(column)):
            return False
        rows = [row[1:] for row in rows[1:]]
        if pivot:
            rows = [
                [(pivot * entry - column[i] * column[j]) // divisor for j, entry in enumerate(row)]
                for i, row in enumerate(rows)
            ]
            divisor = pivot
    return True


def proofs_to_dict(proofs: Mapping[str, Proof]) -> dict[str, Any]:
    return {
        name: [
            {
                "constraints": list(square.constraints),
                "basis": ["*".join(monomial) or "1" for monomial in square.basis],
                "gram": [[number_text(entry) for entry in row] for row in square.gram],
            }
            for square in proof
        ]
        for name, proof in proofs.items()
    }


def proofs_from_dict(data: Mapping[str, Any]) -> dict[str, Proof]:
    return {
        name: tuple(_square(square, f"proofs[{name!r}]") for square in items(proof, name, 0, MAX_SQUARES))
        for name, proof in table(data, "proofs").items()
    }


def _square(data: Mapping[str, Any], key: str) -> Square:
    record(data, key, Square._fields)
    constraints = items(data["constraints"], f"{key}.constraints", 0, 2)
    basis = items(data["basis"], f"{key}.basis", 1, MAX_BASIS)
    if not all(isinstance(text, str) and len(text) < 400 for text in [*constraints, *basis]):
        raise ValueError(f"{key}: constraints and basis monomials must be short texts")
    rows = items(data["gram"], f"{key}.gram", len(basis), len(basis))
    return Square(
        tuple(constraints),
        tuple(() if text == "1" else tuple(sorted(text.split("*"))) for text in basis),
        tuple(
            tuple(parse_number(e, key) for e in items(row, f"{key}.gram", len(rows), len(rows)))
            for row in rows
        ),
    )
