"""Polynomials as tables, so that one compiled kernel serves every plant and no code is generated.

Slot 0 holds 1, the next slots the variables, and each later slot the product of two earlier ones.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from shields.exact.parser import MAX_CALLS
from shields.exact.polynomial import Monomial, Polynomial
from shields.exact.system import MAX_DISTURBANCES, MAX_INPUTS, MAX_STATES, System
from shields.jit.compiling import inlined
from shields.jit.lanes import LANES, load, spread, store
from shields.numeric import from_origin, origin

MAX_SLOTS, MAX_OUTPUTS, MAX_ENTRIES = 400, 368, 14_400
MAX_VARIABLES = MAX_STATES + MAX_INPUTS + MAX_DISTURBANCES + 2 * MAX_CALLS


class Coefficients:
    first_product: Annotated[int, np.uint64]
    slot_count: Annotated[int, np.uint64]
    width: int  # the number of polynomials, rounded up to whole lanes
    origin: Annotated[np.ndarray, float, MAX_VARIABLES]  # each variable's slot counts from it
    left: Annotated[np.ndarray, np.uint16, MAX_SLOTS]
    right: Annotated[np.ndarray, np.uint16, MAX_SLOTS]
    coefficients: Annotated[np.ndarray, float, MAX_ENTRIES]  # [slot][polynomial]


class Table(Coefficients):
    """With the scratch memory of an evaluation."""

    slots: Annotated[np.ndarray, float, MAX_SLOTS]
    values: Annotated[np.ndarray, float, MAX_OUTPUTS]


def fill_table(
    table: np.void, system: System, outputs: Sequence[Polynomial], more: Sequence[str] = ()
) -> np.ndarray:
    """The variables are the states, then `more`. Gives the coefficients as a matrix."""
    variables, drivers = [*system.states, *more], [name for name in more if name in system.box]
    table["origin"][: len(variables)] = [origin(system, drivers).get(name, 0.0) for name in variables]
    slots: dict[Monomial, int] = {(): 0, **{(name,): 1 + i for i, name in enumerate(variables)}}
    table["first_product"], width = len(slots), len(outputs) + -len(outputs) % LANES
    if width > MAX_OUTPUTS:
        raise ValueError(f"the barriers and their bounds pass the limit of {MAX_OUTPUTS} polynomials")
    most = min(MAX_SLOTS, MAX_ENTRIES // width)

    def slot_of(monomial: Monomial) -> int:
        if monomial not in slots:
            left = slot_of(monomial[:-1])
            if len(slots) >= most:
                raise ValueError(f"the plant and its derivatives pass the limit of {most} monomials")
            table["left"][len(slots)], table["right"][len(slots)] = left, slots[monomial[-1:]]
            slots[monomial] = len(slots)
        return slots[monomial]

    for column, output in enumerate(outputs):
        for monomial, coefficient in sorted(from_origin(output, system, drivers).terms.items()):
            table["coefficients"][slot_of(monomial) * width + column] = float(coefficient)
    table["slot_count"], table["width"] = len(slots), width
    if "slots" in (table.dtype.names or ()):
        table["slots"][0] = 1.0
    return table["coefficients"][: len(slots) * width].reshape(-1, width)[:, : len(outputs)]


@inlined
def set_variables(table: Table, first: int, values: np.ndarray, count: int) -> None:
    for i in range(count):
        table.slots[np.uint64(1 + first + i)] = values[np.uint64(i)] - table.origin[np.uint64(first + i)]


@inlined
def evaluate(table: Table) -> None:
    """Every polynomial, at the variables that were set."""
    for slot in range(table.first_product, table.slot_count):
        table.slots[slot] = table.slots[table.left[slot]] * table.slots[table.right[slot]]
    width, first = table.width, 0
    while first < width:
        total = spread(0.0)
        for slot in range(table.slot_count):
            total = total + table.slots[slot] * load(table.coefficients, np.int64(slot) * width + first)
        store(table.values, first, total)
        first += LANES


@inlined
def value(table: Table, output: int) -> float:
    return table.values[np.uint64(output)]
