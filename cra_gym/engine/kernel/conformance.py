"""Holding a step of somebody else's simulator against the model's.

The quantities are each state, its negative, and what else the proof bounds. The model explains one if its own step,
under some disturbance, leaves that no higher than the simulator's did.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated

import numba
import numpy as np

from cra_gym.engine.kernel.records import Model, Records, entry_point, opened
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.jit.compiling import inlined
from shields.jit.records import dtype_of, records_in
from shields.runtime.layout import States
from shields.runtime.polynomials import MAX_OUTPUTS, Table, evaluate, fill_table, set_variables, value
from shields.runtime.rounding import ROUNDING

_Quantities = Annotated[np.ndarray, float, MAX_OUTPUTS]
_ROUNDING = float(ROUNDING)


class Comparison:
    count: int
    tolls: _Quantities  # what the proof allows a tolerance to take from each
    end: States  # of the simulator's step
    errors: States  # of those numbers
    reached: _Quantities
    goals: _Quantities
    polynomials: Table


COMPARISON = dtype_of(Comparison)


def comparison_for(system: System, proved: System, more: Sequence[tuple[Polynomial, Fraction]]) -> np.ndarray:
    """As floats. The quantity 2i is state i, and 2i + 1 its negative."""
    tolls = [proved.tolerance.get(x, Fraction(0)) for x in system.states]
    kept_up = [
        (Polynomial.variable(x) * sign, toll)
        for x, toll in zip(system.states, tolls, strict=True)
        for sign in (1, -1)
    ]
    kept_up += more
    record = np.zeros(1, COMPARISON)
    record["count"], record["tolls"][0, : len(kept_up)] = len(kept_up), [float(toll) for _, toll in kept_up]
    fill_table(record[0]["polynomials"], system, [quantity for quantity, _ in kept_up])
    return record.view(np.float64)


@numba.njit(inline="always")
def comparison_of(model: Model, tables: np.ndarray) -> Comparison:
    return records_in(tables, model.rules.comparison_at, 1, COMPARISON)[0]


@inlined
def load(comparison: Comparison, state: np.ndarray, states: int) -> None:
    set_variables(comparison.polynomials, 0, state, states)
    evaluate(comparison.polynomials)


@inlined
def set_goals(comparison: Comparison, states: int) -> None:
    """From `end` and `errors`: how high the model's step may leave each quantity."""
    table, count = comparison.polynomials, np.uint64(comparison.count)
    load(comparison, comparison.end, states)
    for q in range(count):
        comparison.reached[q] = value(table, q)
        comparison.goals[q] = value(table, q) + comparison.tolls[q] + _ROUNDING * abs(value(table, q))
    for i in range(np.uint64(states)):
        level = comparison.end[i]
        comparison.end[i] = level + comparison.errors[i]
        load(comparison, comparison.end, states)
        comparison.end[i] = level
        for q in range(count):
            comparison.goals[q] += abs(value(table, q) - comparison.reached[q])


@inlined
def excess(comparison: Comparison, quantity: int) -> float:
    """Of the model's step, whose end is loaded. At 0 or below, it explains that quantity."""
    return value(comparison.polynomials, quantity) - comparison.goals[np.uint64(quantity)]


@entry_point
def excesses(
    records: Records, end: np.ndarray, errors: np.ndarray, predicted: np.ndarray, out: np.ndarray
) -> None:
    """[prediction, quantity]"""
    model, tables, _ = opened(records)
    comparison = comparison_of(model, tables)
    for i in range(len(end)):
        comparison.end[i], comparison.errors[i] = end[i], errors[i]
    set_goals(comparison, len(end))
    for row in range(len(predicted)):
        load(comparison, predicted[row], len(end))
        for quantity in range(comparison.count):
            out[row, quantity] = excess(comparison, quantity)
