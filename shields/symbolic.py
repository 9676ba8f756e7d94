"""The bridge to sympy: expressions in, Lie derivatives and relative degree out."""

from fractions import Fraction
from typing import Any

import sympy

from shields.exact.parser import MAX_DEGREE
from shields.exact.polynomial import Polynomial
from shields.exact.system import System


def to_sympy(polynomial: Polynomial) -> Any:
    return sympy.Add(
        *(
            sympy.Mul(sympy.Rational(c.numerator, c.denominator), *map(sympy.Symbol, monomial))
            for monomial, c in polynomial.terms.items()
        )
    )


def _from_sympy(expression: Any, names: list[str]) -> Polynomial:
    terms = sympy.Poly(expression, *map(sympy.Symbol, names)).terms()
    return Polynomial(
        (
            tuple(sorted(x for x, power in zip(names, powers, strict=True) for _ in range(power))),
            Fraction(c.p, c.q),
        )
        for powers, c in terms
    )


def lie_derivatives(system: System, function: Polynomial) -> list[Polynomial] | None:
    """h, h', ... up to the first derivative that holds an input; None if no input reaches h.

    A disturbance met on the way is differentiated as a constant.
    """
    flows = {sympy.Symbol(x): to_sympy(flow) for x, flow in system.dynamics.items()}
    expression, derivatives = to_sympy(function), [function]
    for _ in system.states:
        expression = sympy.expand(sympy.Add(*(expression.diff(x) * flow for x, flow in flows.items())))
        derivatives.append(_from_sympy(expression, list(system.box)))
        if derivatives[-1].variables & set(system.inputs):
            return derivatives
        if derivatives[-1].degree > 2 * MAX_DEGREE:
            break
    return None


def relative_degree(system: System, function: Polynomial) -> int | None:
    derivatives = lie_derivatives(system, function)
    return None if derivatives is None else len(derivatives) - 1


def input_distances(system: System) -> dict[str, int]:
    """For each state that an input reaches, the number of integrations in between."""
    distances = dict.fromkeys(system.inputs, 0)
    for depth in range(1, len(system.states) + 1):
        reached = [x for x, flow in system.dynamics.items() if flow.variables & set(distances)]
        distances = dict.fromkeys(reached, depth) | distances
    return distances
