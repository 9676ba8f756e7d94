"""What the worst-case attacker, disturbance and spoof drive down."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cra_gym.engine.settings import Settings
from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.numeric import spread
from shields.runtime.polynomials import fill_table

LOOKAHEAD_EPOCHS = 10


def _lookahead(system: System, constraint: Polynomial) -> Polynomial:
    """The constraint a few epochs ahead, by its Taylor series up to the last term that holds no input."""
    total = term = constraint
    for order in range(1, len(system.states)):
        term = system.rate(term) * (LOOKAHEAD_EPOCHS * system.epoch / order)
        if term.variables & set(system.inputs) or len(term.terms) > 50:
            break
        term = term.substitute({w: (low + high) / 2 for w, (low, high) in system.disturbances.items()})
        total += term
    return total


def _targets(settings: Settings, system: System) -> Iterator[Polynomial]:
    """The edges of the certified starts, or else the constraints."""
    edges = settings.shield.packed.kind.edges() if settings.shield else [(h, None) for h in system.safe]
    for edge, unit in edges:
        yield _lookahead(system, edge) * (1 / unit if unit else Fraction(1 / spread(edge, system)))


def fill_targets(targets: np.void, settings: Settings, system: System) -> None:
    """`system` is polynomial, and like the plant."""
    outputs, drivers = [], [*system.inputs, *system.disturbances]
    for target in _targets(settings, system):
        outputs += [target, *map(system.rate(target).derivative, drivers)]
        outputs += map(target.derivative, system.states if settings.sensor_errors == "spoof" else ())
        targets["count"] += 1
    targets["stride"] = len(outputs) // targets["count"]
    fill_table(targets["polynomials"], system, outputs)
