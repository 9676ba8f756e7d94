"""How the inputs reach the states."""

from collections.abc import Iterable

from shields.exact.functions import called_by
from shields.exact.parser import MAX_DEGREE
from shields.exact.polynomial import Polynomial
from shields.exact.system import System


def relative_degree(system: System, function: Polynomial) -> int | None:
    """How often to differentiate until an input appears. A disturbance met on the way counts as a constant."""
    for degree in range(1, len(system.states) + 1):
        function = system.rate(function)
        if function.variables & set(system.inputs):
            return degree
        if function.degree > 2 * MAX_DEGREE:
            break
    return None


def free_states(system: System, among: Iterable[str]) -> tuple[str, ...]:
    """Those of these on which no constraint depends, nor any state but such ones."""
    free, needed = set(among), [*system.safe, *system.domain]
    for _ in range(len(free) + 1):
        kept = [*needed, *(flow for x, flow in system.dynamics.items() if x not in free)]
        kept += [call.argument for call in called_by(kept, system.calls).values()]
        free -= {name for polynomial in kept for name in polynomial.variables}
    return tuple(x for x in system.states if x in free) if len(free) < len(system.states) else ()


def input_distances(system: System) -> dict[str, int]:
    """For each state that an input reaches, the number of integrations in between."""
    distances = dict.fromkeys(system.inputs, 0)
    for depth in range(1, len(system.states) + 1):
        reached = [x for x, flow in system.dynamics.items() if flow.variables & set(distances)]
        distances = dict.fromkeys(reached, depth) | distances
    return distances
