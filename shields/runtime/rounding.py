"""What float64 and a simulator may lose in an epoch, and the room that the shield keeps for it.

Each bound is a polynomial in the sizes of the states that have no limit, so that it grows with them.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import exp
from typing import Any

import numpy as np

from shields.exact.barriers.envelope import Envelope
from shields.exact.barriers.level import after_epoch
from shields.exact.certificate import Barrier, RateBounds, TimingProof
from shields.exact.cycle import RECOVERY, Cycle
from shields.exact.functions import RECIPROCAL
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.motion import enclosed_calls
from shields.exact.positivity import least
from shields.exact.system import Range, System
from shields.numeric import finite_limits, from_origin, magnitude, origin, spread

ROUNDING = Fraction(1, 2**47)  # of the sum of its terms' sizes: the error of a value, at 64 roundings
FLOAT32 = 2 * float(np.finfo(np.float32).eps)  # of a number's size: what a step in that type may lose
INTEGRATION_TOLERANCE = 1e-13  # of a state's range
PATIENCE = 100  # epochs with no admitted input, after which an environment looks at the margin again
HEADROOM = 4  # the buffer is at least this many times what so many epochs can lose
MOST_NOISE = 1e-3  # see `constraint_noise`
LOST_DIGITS = (
    "floats lose too many digits of the equations or constraints, once those are multiplied out; narrow the states' "
    "ranges, or measure the states from their working point"
)


@dataclass(frozen=True)
class Coarseness:
    """What a simulator loses in each epoch beyond float64: a share of each state's size, and an amount."""

    relative: float = 0.0
    absolute: Mapping[str, float] = field(default_factory=dict)


def size_name(state: str) -> str:
    """The variable for a state's distance from its origin."""
    return f"|{state}|"


def term_sizes(polynomial: Polynomial, system: System, exact_in: Collection[str] = ()) -> Polynomial:
    """The sum of its terms' sizes. A variable with limits is taken at its largest, unless in `exact_in`."""
    centres, box = origin(system), system.box
    sizes: dict[str, Polynomial | Fraction] = {}
    for name in polynomial.variables:
        low, high = box[name]
        if low is None or high is None or name in exact_in:
            sizes[name] = Polynomial.variable(size_name(name))
        else:
            sizes[name] = max(abs(end - Fraction(centres.get(name, 0))) for end in (low, high))
    return Polynomial((m, abs(c)) for m, c in from_origin(polynomial, system).terms.items()).substitute(sizes)


def state_errors(
    system: System, policy: Mapping[str, Polynomial], coarseness: Coarseness
) -> dict[str, Polynomial]:
    """By state, how far an epoch in floats may end from the true flow under the exact input."""
    errors = {}
    for (x, flow), low, high in zip(system.dynamics.items(), *finite_limits(system), strict=True):
        size = term_sizes(Polynomial.variable(x), system) + Fraction(abs(origin(system)[x]))
        terms = term_sizes(flow, system) + Polynomial.sum(
            term_sizes(flow.derivative(u), system) * term_sizes(law, system) for u, law in policy.items()
        )
        errors[x] = (
            size * (ROUNDING + Fraction(coarseness.relative))
            + terms * (ROUNDING * system.epoch)
            + Fraction(INTEGRATION_TOLERANCE * (high - low) + coarseness.absolute.get(x, 0.0))
        )
    return errors


def least_buffer(system: System, root: Polynomial) -> float:
    """The buffer for states of an ordinary size. It is far above their errors, which leaves room for stiff plants."""
    low, high = finite_limits(system)
    graininess = float(
        np.max(np.maximum(-low, high) / (high - low))
    )  # of a state's floats, against its range
    return spread(root, system) * (1e-8 + 1e-13 * graininess) + 1e-13 * magnitude(root, system)


class Losses:
    """What the errors add up to while the shield cannot answer them: PATIENCE epochs, and then an attack."""

    def __init__(self, bounds: RateBounds, cycle: Cycle, coarseness: Coarseness) -> None:
        self.system, self.cycle = bounds.system, cycle
        self.errors = state_errors(bounds.system, bounds.policy, coarseness)
        self.epochs = (
            PATIENCE + 1 + cycle.corrupted + sum(p.epochs for p in cycle.phases if p.mode != RECOVERY)
        )
        self.grown = {  # the sizes that the states may have by then
            size_name(x): Polynomial.variable(size_name(x))
            + term_sizes(flow, self.system) * (self.epochs * self.system.epoch)
            for x, flow in self.system.dynamics.items()
        }

    def of(self, member: Polynomial) -> Polynomial:
        moved = Polynomial.sum(
            term_sizes(member.derivative(x), self.system) * self.errors[x] for x in member.variables
        )
        return (moved + term_sizes(member, self.system) * ROUNDING).substitute(self.grown) * self.epochs

    def of_margin(self, barrier: Barrier, proof: TimingProof, envelope: Envelope | None) -> Polynomial:
        if envelope is None:
            loss = self.of(barrier.chain[0])
            return loss + Fraction(self._lift(barrier, proof, float(loss.constant) / self.epochs))
        rows = [guard.at(k)[0] for guard in envelope.safety for k in (0, proof.horizon - 1)]
        if envelope.comparison.decay:  # otherwise each entry of a row only grows with k
            rows = [row for guard in envelope.safety for row in guard.rows]
        weights = [*map(max, zip(*rows, strict=True)), proof.horizon * self.system.epoch]
        members = (*barrier.chain, barrier.credit)
        return Polynomial.sum(self.of(m) * weight for m, weight in zip(members, weights, strict=True))

    def _lift(self, barrier: Barrier, proof: TimingProof, error: float) -> float:
        """How far the levels must rise to allow for `error` in each epoch, which a decay may magnify."""
        levels, steps = np.array(proof.reserves[0], np.float64), {}
        for mode, rate in barrier.rates.items():
            at_zero, at_one = (after_epoch(Fraction(level), rate, self.system.epoch) for level in (0, 1))
            steps[mode] = float(at_zero - barrier.jumps[0]) - error, float(at_one - at_zero)
        edges = [(m, after, *steps[mode]) for m, out in enumerate(self.cycle.edges) for mode, after in out]
        sources, targets, gains, factors = map(np.array, zip(*edges, strict=True))
        raised = levels + error
        most = levels.max() + spread(barrier.chain[0], self.system) + self.epochs * error
        for _ in range(self.epochs):
            before = raised.copy()
            np.maximum.at(raised, sources, (before[targets] - gains) / factors)
            if (raised - levels).max() > 2 * most:
                raise ValueError(
                    "the certificate's levels leave too little room for rounding to run in floats"
                )
            if np.array_equal(raised, before):
                break
        return float((raised - levels).max())


def calls_as_disturbances(system: System, box: Mapping[str, Range]) -> System:
    """Each call is only known to lie in its range on the box, which is enough to size the terms that hold it."""
    _, ranges = enclosed_calls(system, {**system.box, **box})
    calls: dict[str, Any] = {name: ranges[name] for name in system.calls}
    return replace(system, disturbances=system.disturbances | calls, calls={})


def least_slack(system: System, box: Mapping[str, Range], policy: Mapping[str, Polynomial]) -> float:
    """The error in each epoch that polytopes in this box must be proved for, as a share of its half-widths."""
    centres, plain = origin(system), calls_as_disturbances(system, box)
    sizes = {size_name(x): max(abs(end - Fraction(centres[x])) for end in ends) for x, ends in box.items()}
    call_errors: dict[str, Fraction] = {}

    def size(polynomial: Polynomial) -> Fraction:
        return term_sizes(polynomial, plain, box).at(sizes)

    def inherited(polynomial: Polynomial) -> Fraction:
        return sum((size(polynomial.derivative(name)) * e for name, e in call_errors.items()), Fraction(0))

    for name, (function, argument) in system.calls.items():
        low, high = plain.disturbances[name]
        largest = max(-low, high)
        slopes = {"exp": high, RECIPROCAL: largest**2, "sqrt": 1 / (2 * max(low, ROUNDING**2))}
        if function == "log":  # its argument is at least exp(low)
            slopes[function] = Fraction(2 * exp(min(-float(low), 700.0)))
        given = ROUNDING * size(argument) + inherited(argument)
        call_errors[name] = ROUNDING * largest + slopes.get(function, Fraction(1)) * given
    errors = state_errors(plain, policy, Coarseness())
    shares = (
        (errors[x].at(sizes) + inherited(system.dynamics[x]) * system.epoch) / (high - low)
        for x, (low, high) in box.items()
    )
    return 2 * HEADROOM * (float(min(max(shares), 1)) + constraint_noise(system, box))


def constraint_noise(system: System, box: Mapping[str, Range], spared: Collection[Polynomial] = ()) -> float:
    """The most that floats misjudge a constraint that can come near 0 in this box, as a share of its spread."""
    inside = system.within(box)
    reach = np.abs(np.array(finite_limits(inside)) - list(origin(system).values())).max(0)
    sizes = {size_name(x): Fraction(size) for x, size in zip(system.states, reach, strict=True)}
    noise = 0.0
    for g in (g for g in (*system.safe, *system.domain) if g.degree > 1 and g not in spared):
        error = ROUNDING * term_sizes(g, system, system.states).at(sizes)
        bounded = all(None not in inside.box[x] for x in g.variables)
        if not (bounded and least(g, inside.box) > 2 * HEADROOM * error):
            noise = max(noise, float(min(error / Fraction(spread(g, inside)), 1)))
    return noise
