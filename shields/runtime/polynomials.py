"""Polynomials as tables, so that one compiled kernel serves every plant and no code is generated.

Slot 0 holds 1, the next slots the variables, and each later slot the product of two earlier ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shields.exact.polynomial import Monomial, Polynomial
from shields.runtime.compiling import inlined, record_type

MAX_SLOTS, MAX_TERMS, MAX_OUTPUTS = 512, 3000, 256

TABLE = record_type(
    first_product=np.uint64,
    slot_count=np.uint64,
    starts=(np.uint16, MAX_OUTPUTS + 1),
    left=(np.uint16, MAX_SLOTS),
    right=(np.uint16, MAX_SLOTS),
    slots=(np.float64, MAX_SLOTS),
    slot=(np.uint16, MAX_TERMS),
    coefficient=(np.float64, MAX_TERMS),
)


def fill_table(table: Any, variables: Sequence[str], outputs: Sequence[Polynomial]) -> None:
    slots: dict[Monomial, int] = {(): 0, **{(name,): 1 + i for i, name in enumerate(variables)}}
    table["first_product"] = len(slots)
    too_large = ValueError(
        f"the plant passes the limit of {MAX_SLOTS} monomials or {MAX_TERMS} terms in a table"
    )

    def slot_of(monomial: Monomial) -> int:
        if monomial not in slots:
            left = slot_of(monomial[:-1])
            if len(slots) == MAX_SLOTS:
                raise too_large
            table["left"][len(slots)], table["right"][len(slots)] = left, slots[monomial[-1:]]
            slots[monomial] = len(slots)
        return slots[monomial]

    terms = [term for output in outputs for term in sorted(output.terms.items())]
    if len(terms) > MAX_TERMS or len(outputs) > MAX_OUTPUTS:
        raise too_large
    table["starts"][1 : len(outputs) + 1] = np.cumsum([len(output.terms) for output in outputs])
    table["slot"][: len(terms)] = [slot_of(monomial) for monomial, _ in terms]
    table["coefficient"][: len(terms)] = [float(coefficient) for _, coefficient in terms]
    table["slot_count"], table["slots"][0] = len(slots), 1.0


@inlined
def set_variables(table: Any, first: int, values: np.ndarray, count: int) -> None:
    for i in range(count):
        table.slots[np.uint64(1 + first + i)] = values[np.uint64(i)]


@inlined
def multiply(table: Any) -> None:
    for slot in range(table.first_product, table.slot_count):
        table.slots[slot] = table.slots[table.left[slot]] * table.slots[table.right[slot]]


@inlined
def combine(table: Any, output: int, slots: np.ndarray) -> float:
    total = 0.0
    term, end = np.uint64(table.starts[np.uint64(output)]), table.starts[np.uint64(output + 1)]
    while term < end:
        total += table.coefficient[term] * slots[table.slot[term]]
        term += np.uint64(1)
    return total


@inlined
def value(table: Any, output: int) -> float:
    """One polynomial, after `set_variables` and `multiply`."""
    return combine(table, output, table.slots)
