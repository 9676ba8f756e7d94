"""What must be proved about the plant, derived from the system and never read from the file."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import ceil

from shields.exact.certificate import INWARD, RateBounds
from shields.exact.cycle import ANY, MODES, OFFLINE
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim, least, size
from shields.exact.system import Interval, System, Wall


def region(system: System, barriers: Sequence[Polynomial]) -> dict[str, Polynomial]:
    """Where the state is until the guarantee first fails, besides the domain's box."""
    return {
        **{f"domain {i}": constraint for i, constraint in enumerate(system.domain)},
        **{f"barrier {i}": barrier for i, barrier in enumerate(barriers)},
    }


def drift_in_epoch(system: System, polynomial: Polynomial) -> Fraction:
    """How far a polynomial can move in one epoch as the state moves (mean value theorem), rounded up."""
    box = system.box
    speed = sum(
        size(polynomial.derivative(x), box) * size(system.dynamics[x], box)
        for x in system.states
        if x in polynomial.variables
    )
    return Fraction(ceil(system.epoch * speed * 10**12), 10**12)


def rate_claim(
    name: str,
    system: System,
    polynomial: Polynomial,
    mode: str,
    policy: Mapping[str, Polynomial],
    where: Mapping[str, Polynomial],
) -> Claim:
    """`polynomial` >= 0 for every input that the mode can apply.

    The policy is sampled and held, so the input is the policy's present value plus a bounded error,
    which takes over the input's name.
    """
    if mode == ANY:
        return Claim(name, polynomial, system.box, where)
    if mode == OFFLINE:
        return Claim(name, polynomial.substitute(system.offline), system.box, where)
    errors = {u: drift_in_epoch(system, law) for u, law in policy.items()}
    held = {u: law + Polynomial.variable(u) if errors[u] else law for u, law in policy.items()}
    box: dict[str, Interval] = {**system.box, **{u: (-error, error) for u, error in errors.items()}}
    return Claim(name, polynomial.substitute(held), box, where)


def policy_claims(
    system: System, policy: Mapping[str, Polynomial], where: Mapping[str, Polynomial]
) -> Iterator[Claim]:
    for u, (low, high) in system.inputs.items():
        yield Claim(f"the policy keeps {u} above its limit", policy[u] - low, system.box, where)
        yield Claim(f"the policy keeps {u} below its limit", high - policy[u], system.box, where)


def wall_claim(system: System, wall: Wall, reason: str | int, barriers: Sequence[Polynomial]) -> Claim:
    if reason == INWARD:
        flow = system.dynamics[wall.state] * wall.inward
        return Claim(f"the flow points inward at {wall.name}", wall.restrict(flow), system.box)
    return Claim(f"barrier {reason} excludes {wall.name}", -wall.restrict(barriers[int(reason)]), system.box)


def claims(bounds: RateBounds) -> Iterator[Claim]:
    system, box = bounds.system, bounds.system.box
    roots = [barrier.chain[0] for barrier in bounds.barriers]
    where = region(system, roots)
    for i, constraint in enumerate(system.safe):
        yield Claim(f"the barriers imply safe[{i}]", constraint, box, where)
    yield from policy_claims(system, bounds.policy, where)
    for wall in system.walls:
        if wall.name in bounds.walls:
            yield wall_claim(system, wall, bounds.walls[wall.name], roots)
    for i, barrier in enumerate(bounds.barriers):
        chain, credit = barrier.chain, barrier.credit
        yield Claim(f"barrier {i}: the credit is not negative", credit, box, where)
        yield Claim(
            f"barrier {i}: the credit's decline", system.rate(credit) + barrier.credit_decline, box, where
        )
        for level in range(len(chain) - 1):
            link = system.rate(chain[level]) - chain[level + 1] - (credit if level == 0 else 0)
            yield Claim(f"barrier {i}: link {level}", link, box, where)
        for mode in MODES:
            bound, decay = barrier.rates[mode]
            slack = system.rate(chain[-1]) + chain[-1] * decay - bound
            yield rate_claim(f"barrier {i}: the {mode} rate", system, slack, mode, bounds.policy, where)


def harmful_saturations(system: System, polynomial: Polynomial) -> list[Wall]:
    """The saturations at which `polynomial` may grow more slowly than `System.rate` allows."""
    return [
        wall
        for wall in system.walls
        if system.saturates(wall)
        and not _same_as_no_disturbance(system, wall)
        and least(wall.restrict(polynomial.derivative(wall.state)) * wall.inward, system.box) < 0
    ]


def _same_as_no_disturbance(system: System, wall: Wall) -> bool:
    """A state driven by one disturbance alone saturates just as if that disturbance were 0."""
    others = {name for x, flow in system.dynamics.items() if x != wall.state for name in flow.variables}
    return any(
        set(system.dynamics[wall.state].terms) == {(w,)} and w not in others and low <= 0 <= high
        for w, (low, high) in system.disturbances.items()
    )


def stop_levels(bounds: RateBounds, number: int) -> list[Fraction] | None:
    """Lower bounds, wherever a saturation breaks a barrier's rates, on the members that the rates drive.

    Those are chain[1:], or the barrier itself if it has no other. None if no saturation does.
    """
    system, barrier = bounds.system, bounds.barriers[number]

    def stops(members: Sequence[Polynomial]) -> list[Wall]:
        walls = [wall for member in members for wall in harmful_saturations(system, member)]
        return [wall for wall in walls if bounds.walls.get(wall.name, INWARD) == INWARD]

    driven = barrier.chain[1:] or barrier.chain
    if len(barrier.chain) > 1:
        for wall in stops([barrier.chain[0], barrier.credit]):
            raise InvalidCertificate(f"barrier {number}: the saturation at {wall.name} breaks its first link")
    walls = stops(driven)
    return [min(least(wall.restrict(m), system.box) for wall in walls) for m in driven] if walls else None
