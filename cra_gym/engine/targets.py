"""What the worst-case attacker, disturbance and spoof drive down."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cra_gym.engine.settings import Settings
from shields import Certificate
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import SCALE, in_units
from shields.exact.system import System
from shields.numeric import spread
from shields.runtime.polynomials import fill_table

LOOKAHEAD_EPOCHS = 10
MOST_SIDES = 12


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


def _sides(certificate: Certificate) -> Iterator[Polynomial]:
    """The sides of the start's polytope that differ the most, each as 1 at the witness and 0 on it."""
    proof, box = certificate.polytopes, certificate.bounds.enclosure
    assert proof is not None
    units = in_units(box)
    rows = np.reshape(proof.sets[proof.set_of[0]], (-1, len(box) + 1)) / SCALE
    middle = [
        float(unit.at(dict(zip(certificate.system.states, certificate.witness, strict=True))))
        for unit in units
    ]
    rows = rows / np.maximum(rows[:, -1] - rows[:, :-1] @ middle, 1e-9)[:, None]
    apart = np.linalg.norm(rows[:, :-1], axis=1)
    for _ in range(min(MOST_SIDES, len(rows))):
        *normal, room = rows[apart.argmax()]
        apart = np.minimum(apart, np.linalg.norm(rows[:, :-1] - normal, axis=1))
        yield Fraction(room) - Polynomial.sum(x * Fraction(a) for x, a in zip(units, normal, strict=True))


def _targets(settings: Settings, system: System) -> Iterator[Polynomial]:
    """The certificate's barriers or the sides of its start's polytope, or else the constraints."""
    certificate = settings.shield.certificate if settings.shield else None
    if certificate and certificate.polytopes:
        witness = dict(zip(system.states, certificate.witness, strict=True))
        yield from (_lookahead(system, side) for side in _sides(certificate))
        yield from (_lookahead(system, h) * (1 / (h.at(witness) or Fraction(1))) for h in system.safe)
        return
    for root in [b.chain[0] for b in certificate.bounds.barriers] if certificate else system.safe:
        yield _lookahead(system, root) * Fraction(1 / spread(root, system))


def fill_targets(targets: np.void, settings: Settings, system: System) -> None:
    """`system` is polynomial, and like the plant."""
    outputs, drivers = [], [*system.inputs, *system.disturbances]
    for target in _targets(settings, system):
        outputs += [target, *map(system.rate(target).derivative, drivers)]
        outputs += map(target.derivative, system.states if settings.sensor_errors == "spoof" else ())
        targets["count"] += 1
    targets["stride"] = len(outputs) // targets["count"]
    fill_table(targets["polynomials"], system, outputs)
