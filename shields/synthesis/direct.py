"""Barriers made straight from the constraints: each with the chain of its derivatives."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from shields.exact.barriers.claims import region
from shields.exact.certificate import MAX_BARRIERS, MAX_CHAIN, RateBounds
from shields.exact.cycle import MODES, RECOVERY, Cycle
from shields.exact.errors import NotCertifiable
from shields.exact.parser import MAX_DEGREE
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim, least, scaled, size
from shields.exact.system import System
from shields.numeric import rounded, spread
from shields.synthesis.bounds import Shape, prove_bounds
from shields.synthesis.policy import best_policy
from shields.synthesis.reach import input_distances, relative_degree
from shields.synthesis.sos import best_bound


def chain_of(
    system: System, constraint: Polynomial, split: bool
) -> tuple[tuple[Polynomial, ...], Polynomial]:
    """The chain and the credit. Terms that do not lead to the input are replaced by their lower bound.

    With `split`, the terms of the first derivative that no input can move become the credit.
    """
    degree = relative_degree(system, constraint)
    if degree is None or degree > MAX_CHAIN:
        raise NotCertifiable(f"no input reaches the constraint {constraint} within {MAX_CHAIN} derivatives")
    distances, chain, credit = input_distances(system), [constraint], Polynomial()
    for remaining in range(degree - 1, 0, -1):
        rate = system.rate(chain[-1])
        leading, free = [], []
        for monomial, c in rate.terms.items():
            if monomial and set(monomial) <= set(system.states):
                nearest = min(distances.get(name, MAX_CHAIN + 9) for name in monomial)
                if nearest <= remaining:
                    leading.append((monomial, c))
                elif nearest > MAX_CHAIN:
                    free.append((monomial, c))
        member = Polynomial(leading)
        if len(chain) == 1 and split:
            credit = Polynomial(free) - least(Polynomial(free), system.box)
            rate -= credit
        elif len(chain) == 1:
            member += Polynomial(free)
        if member.degree > MAX_DEGREE:
            raise NotCertifiable(f"a derivative of {constraint} passes the limit of degree {MAX_DEGREE}")
        bound, _ = best_bound(Claim(f"the derivative of {constraint}", rate - member, system.box))
        chain.append(member + bound)
    return tuple(chain), credit


def _natural_decay(system: System, member: Polynomial) -> Fraction:
    """The decay in member' = ... - decay * member, if there is one and it matters."""
    rate = system.rate(member)
    ratios = {-rate.terms.get(monomial, 0) / c for monomial, c in member.terms.items() if monomial}
    decay = ratios.pop() if len(ratios) == 1 else Fraction(0)
    if not 0 < decay * system.epoch <= 1:
        return Fraction(0)
    return decay if 10 * decay * spread(member, system) > size(rate, system.box) else Fraction(0)


def shapes_of(system: System, constraints: Sequence[Polynomial]) -> Iterator[list[Shape]]:
    """The distinct ways to shape the barriers, the usually best one first."""
    if len(constraints) > MAX_BARRIERS:
        raise NotCertifiable(f"more than {MAX_BARRIERS} barriers would be needed")
    seen = []
    # A credit is worth most where its floor is a saturation, not just the end of the domain.
    for split in (True, False) if system.saturations else (False, True):
        chains = [chain_of(system, constraint, split) for constraint in constraints]
        for decaying in (1, 0):
            shapes = [
                Shape(chain, dict.fromkeys(MODES, decaying * _natural_decay(system, chain[-1])), credit)
                for chain, credit in chains
            ]
            if shapes not in seen:
                seen.append(shapes)
                yield shapes


def bounds_with_policy(system: System, shapes: Sequence[Shape], degree: int) -> RateBounds:
    where = region(system, [shape.chain[0] for shape in shapes])
    demands = []
    for chain, decays, _ in shapes:
        rate = system.rate(chain[-1]) + chain[-1] * decays[RECOVERY]
        demands.append((rate, rounded(float(size(rate, system.box))), where))
    policy, worst = best_policy(system, demands, where, degree)
    if worst <= 0:
        names = " and ".join(str(shape.chain[0])[:40] for shape in shapes)
        raise NotCertifiable(
            f"no recovery policy of degree {degree} makes {names} recover all over the domain"
        )
    suited = [_suited_to(policy, shape, system) if degree else shape for shape in shapes]
    return prove_bounds(system, suited, policy)


def _suited_to(policy: dict[str, Polynomial], shape: Shape, system: System) -> Shape:
    """Give a barrier of one member the decay at which this policy really pulls it back, mid-domain."""
    if len(shape.chain) > 1:
        return shape
    root = scaled(shape.chain[0], system.box)
    closed_loop = scaled(system.rate(shape.chain[0]).substitute(policy), system.box)
    slopes = [(root.derivative(x).constant, closed_loop.derivative(x).constant) for x in system.states]
    pull, norm = -sum(a * b for a, b in slopes), sum(a * a for a, _ in slopes)
    if root.degree > 1 or pull <= 0:
        return shape
    return _recovering_at(rounded(float(pull / norm), 4), shape, system)


def _recovering_at(decay: Fraction, shape: Shape, system: System) -> Shape:
    return shape._replace(decays={**shape.decays, RECOVERY: min(decay, 1 / system.epoch)})


def attempts(
    system: System, constraints: Sequence[Polynomial], cycle: Cycle
) -> Iterator[tuple[list[list[Shape]], int]]:
    """Rival shapes with a policy degree, simplest first. Constraints that pull apart need feedback."""
    variants = list(shapes_of(system, constraints))
    yield variants, 0
    shapes = variants[0]
    recovery = max(10, cycle.normal + sum(p.epochs for p in cycle.phases if p.mode == RECOVERY))
    pulls = {rounded(min(0.5, times / recovery) / float(system.epoch), 2) for times in (1, 3, 10)}
    any_single = any(len(shape.chain) == 1 for shape in shapes)
    for pull in sorted(pulls, reverse=True) if any_single else [Fraction(0)]:
        faster = [
            _recovering_at(s.decays[RECOVERY] + pull, s, system) if len(s.chain) == 1 else s for s in shapes
        ]
        yield [faster], 1
