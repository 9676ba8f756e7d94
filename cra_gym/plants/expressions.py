"""Expressions that users give as sympy objects."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from shields.exact.functions import RECIPROCAL, Call
from shields.exact.parser import parse_polynomial
from shields.exact.polynomial import Polynomial


def expression_text(expression: Any) -> Any:
    """A sympy expression as text, so that it meets the same parser and limits as a file's. Else unchanged."""
    if not hasattr(expression, "free_symbols"):
        return expression
    import sympy

    if isinstance(expression, sympy.GreaterThan | sympy.LessThan):
        expression = expression.gts - expression.lts
    return sympy.sstr(expression, full_prec=False)


class NumericExpression:
    """A reward or observation that is no polynomial, as a function of the state (and the input)."""

    def __init__(self, expression: Any, names: Iterable[str], constants: Mapping[str, Fraction]) -> None:
        import sympy

        self.names = list(names)

        def parsed(text: Any, key: str) -> Any:
            calls: dict[str, Call] = {}

            def factor(name: str) -> Any:
                if name not in calls:
                    return sympy.Symbol(name)
                function, argument = calls[name].function, built(calls[name].argument)
                return 1 / argument if function == RECIPROCAL else getattr(sympy, function)(argument)

            def built(polynomial: Polynomial) -> Any:
                return sympy.Add(
                    *(sympy.Mul(sympy.Rational(c), *map(factor, m)) for m, c in polynomial.terms.items())
                )

            return built(parse_polynomial(text, self.names, key, constants, calls))

        def resolved(part: Any) -> Any:
            if not hasattr(part, "free_symbols"):
                return parsed(part, "observation")
            return part.xreplace({symbol: parsed(str(symbol), str(part)) for symbol in part.free_symbols})

        several = isinstance(expression, list | tuple)
        self.expression = sympy.Tuple(*map(resolved, expression)) if several else resolved(expression)

    @cached_property
    def _function(self) -> Any:
        import sympy

        return sympy.lambdify(
            [sympy.Symbol(name) for name in self.names], self.expression, "numpy", dummify=True
        )

    def __call__(self, *vectors: np.ndarray) -> Any:
        return self._function(*np.concatenate(vectors))

    def __getstate__(self) -> dict[str, Any]:
        return {"names": self.names, "expression": self.expression}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NumericExpression) and self.__getstate__() == other.__getstate__()
