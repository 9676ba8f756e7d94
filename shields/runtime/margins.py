"""The margin of a state, and the half-spaces of inputs that keep it. Compiled code asks for the kind here."""

import numpy as np

from shields.jit.compiling import inlined, separate
from shields.runtime.barriers.margins import add_half_space, barrier_margin, buffer, credit_of
from shields.runtime.layout import Filter
from shields.runtime.polynomials import evaluate, set_variables, value
from shields.runtime.polytopes.margins import polytope_half_spaces, polytope_margin

index = np.uint64  # an unsigned index spares Numba's test for a negative one
START = 0  # the number of the first moment, at which an intrusion may come at once


@inlined
def moment_of(shield: Filter, tables: np.ndarray, stage: int, elapsed: int, left: int) -> int:
    """The number of a moment. Stage 0 is the up-time, stage i + 1 is phase i, and the last is an intrusion."""
    place = shield.first_place[index(stage)] + min(elapsed, shield.last_elapsed[index(stage)])
    return int(tables[index(shield.moments_at + left * shield.places + place)])


@inlined
def load_state(shield: Filter, state: np.ndarray) -> None:
    table = shield.polynomials
    set_variables(table, 0, state, shield.states)
    for i in range(index(shield.sized_count)):
        table.slots[index(1 + shield.states) + i] = abs(table.slots[index(1) + shield.sized[i]])
    evaluate(table)
    for i in range(index(shield.states if shield.polytopes else 0)):
        shield.scaled[i] = (state[i] - shield.middle[i]) * shield.scale[i]
    for i in range(shield.seconds):
        first, second = shield.seconded[index(i)], value(table, shield.first_second + i)
        table.values[first] = table.values[first] if table.values[first] <= second else second


@inlined
def in_domain(shield: Filter, state: np.ndarray) -> bool:
    """For the state that is loaded."""
    inside = True
    for i in range(index(shield.states)):
        inside &= (shield.state_low[i] <= state[i]) & (state[i] <= shield.state_high[i])
    for i in range(shield.domain_constraints):
        inside &= value(shield.polynomials, shield.inputs + i) >= 0
    return inside


@separate
def margin(shield: Filter, tables: np.ndarray, state: np.ndarray, moment: int, whole_buffer: bool) -> float:
    """The least that a barrier keeps above its reserve under the worst schedule; -inf outside the domain.

    Without `whole_buffer`, only what floats may lose until the next look is set aside.
    """
    load_state(shield, state)
    if not in_domain(shield, state):
        return -np.inf
    least = polytope_margin(shield, tables, moment) if shield.polytopes else np.inf
    for j in range(index(shield.barriers)):
        kept = buffer(shield, j) if whole_buffer else value(shield.polynomials, shield.first_loss[j])
        room = barrier_margin(shield, tables, j, moment, kept)
        if room != room:
            return -np.inf
        least = min(least, room)
    return least


@inlined
def find_half_spaces(shield: Filter, tables: np.ndarray, state: np.ndarray, moment: int) -> bool:
    """Store the conditions on an input whose epoch ends at `moment`. False if no input can meet them."""
    load_state(shield, state)
    shield.half_spaces = 0
    if not in_domain(shield, state):
        return False
    if shield.polytopes:
        return polytope_half_spaces(shield, tables, moment, 0.0)
    for j in range(index(shield.barriers)):
        inside = value(shield.polynomials, shield.first_output[j]) > value(
            shield.polynomials, shield.first_loss[j]
        )
        if not (inside and add_half_space(shield, tables, j, moment, 0.0, credit_of(shield, j), False)):
            return False
    return shield.proved
