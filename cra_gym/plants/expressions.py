"""Expressions that users give as sympy objects."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from shields.exact.functions import RECIPROCAL, Call
from shields.exact.parser import parse_polynomial
from shields.exact.polynomial import Polynomial

if TYPE_CHECKING:
    from sympy import Expr

_COMPARISON = re.compile(r"(<=?|>=?|[≤≥⩽⩾])")


def expression_text(expression: Any, variables: Iterable[str], constants: Mapping[str, Fraction]) -> object:
    """A sympy expression as text, so that it meets the same parser and limits as a file's. Else unchanged."""
    if not hasattr(expression, "free_symbols"):
        return expression
    import sympy

    if isinstance(expression, sympy.GreaterThan | sympy.LessThan) and not expression.has(sympy.Abs):
        expression = expression.gts - expression.lts
    # sympify makes a number of a plant's own E or pi. Beside a symbol of that name, the number is meant.
    own, numbers = {*variables, *constants} - set(map(str, expression.free_symbols)), {}
    for c in expression.atoms(sympy.NumberSymbol):
        name, digits = str(c), repr(float(c))
        if name in own and constants.get(name) != Fraction(digits):
            warnings.warn(
                f"{name} in {expression} is taken for the plant's {name}; for the number, write {digits}",
                stacklevel=2,
            )
        else:
            numbers[c] = sympy.Rational(digits)
    return sympy.sstr(expression.xreplace(numbers), full_prec=False)


def number(value: Any, key: str, constants: Mapping[str, Fraction]) -> object:
    """What an expression of constants, such as "pi/2", comes to. Anything else is left for the reader to judge."""
    if hasattr(value, "free_symbols"):
        if not value.is_Float:
            with suppress(ValueError):
                return number(expression_text(value, (), constants), key, constants)
        return float(value) if value.is_number and value.is_extended_real else str(value)
    if not isinstance(value, str) or value in ("inf", "-inf"):
        return value
    return parse_polynomial(value, (), key, constants).constant


def constraints(
    entries: object, key: str, states: Iterable[str], constants: Mapping[str, Fraction]
) -> object:
    """Each as polynomials to stay >= 0. One may be an inequality, a chain of them, or a bound on abs(...)."""
    if not isinstance(entries, list | tuple):
        return entries
    result: list[Any] = []
    for index, entry in enumerate(entries):
        parse = partial(parse_polynomial, names=list(states), key=f"{key}[{index}]", constants=constants)
        for part in entry.args if type(entry).__name__ == "And" else [entry]:
            text = expression_text(part, states, constants)
            parts: list[Any] = _COMPARISON.split(text) if isinstance(text, str) else [text]
            result += parts * (len(parts) == 1)
            for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
                less, more = (left, right) if sign[0] in "<≤⩽" else (right, left)
                size = re.fullmatch(r"[aA]bs\((.*)\)", less.strip())
                result += (
                    [parse(more) + parse(size[1]) * side for side in (-1, 1)]
                    if size
                    else [parse(more) - parse(less)]
                )
    return result


class NumericExpression:
    """A reward or observation that is no polynomial, as a function of the state (and the input)."""

    def __init__(self, expression: object, names: Iterable[str], constants: Mapping[str, Fraction]) -> None:
        import sympy

        self.names = list(names)

        def parsed(text: object, key: str) -> "Expr":
            calls: dict[str, Call] = {}

            def factor(name: str) -> "Expr":
                if name not in calls:
                    return sympy.Symbol(name)
                function, argument = calls[name].function, built(calls[name].argument)
                return 1 / argument if function == RECIPROCAL else getattr(sympy, function)(argument)

            def built(polynomial: Polynomial) -> "Expr":
                return sympy.Add(
                    *(sympy.Mul(sympy.Rational(c), *map(factor, m)) for m, c in polynomial.terms.items())
                )

            return built(parse_polynomial(text, self.names, key, constants, calls))

        def resolved(part: Any) -> "Expr":
            if not hasattr(part, "free_symbols"):
                return parsed(part, "observation")
            return part.xreplace({symbol: parsed(str(symbol), str(part)) for symbol in part.free_symbols})

        if isinstance(expression, list | tuple):
            self.expression = sympy.Tuple(*map(resolved, expression))
        else:
            self.expression = resolved(expression)

    @cached_property
    def _function(self) -> Callable[..., np.ndarray]:
        import sympy

        return sympy.lambdify(
            [sympy.Symbol(name) for name in self.names], self.expression, "numpy", dummify=True
        )

    def __call__(self, *vectors: np.ndarray) -> np.ndarray:
        return self._function(*np.concatenate(vectors))

    def __getstate__(self) -> dict[str, Any]:
        return {"names": self.names, "expression": self.expression}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NumericExpression) and self.__getstate__() == other.__getstate__()
