"""What must be proved about the plant, derived from the system and never read from the file."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from shields.exact.certificate import INWARD, Barrier, RateBounds
from shields.exact.cycle import ANY, MODES, OFFLINE
from shields.exact.drift import drift_in_epoch, lag, misreading, rounded_up, saturating, shifted
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim, least, size
from shields.exact.system import Range, System, Wall

SINCE_SAMPLE = "time since sample"


def region(system: System, barriers: Sequence[Polynomial]) -> dict[str, Polynomial]:
    """Where the state is until the guarantee first fails, besides the domain's box."""
    return {
        **{f"domain {i}": constraint for i, constraint in enumerate(system.domain)},
        **{f"barrier {i}": barrier for i, barrier in enumerate(barriers)},
    }


def held_policy(
    system: System, policy: Mapping[str, Polynomial]
) -> tuple[dict[str, Polynomial], dict[str, Range]]:
    """The sampled and held policy in terms of the present state, and the ranges of its new variables.

    The input is the policy's present value, less its closed-loop rate times the time since the sample, plus
    a small error. Where that is no better, it is the present value plus the policy's drift. The policy acts on
    a reading, which adds a lag and an error. The error takes over the input's name.
    """
    drifts = {u: drift_in_epoch(system, law) for u, law in policy.items()}
    calm = {w: (low + high) / 2 for w, (low, high) in system.disturbances.items()}
    # On average over an epoch.
    strays = {u: drift / 2 + misreading(system, policy[u]) for u, drift in drifts.items()}
    strays |= {w: (high - low) / 2 for w, (low, high) in system.disturbances.items()}
    inputs, ranges = {}, {SINCE_SAMPLE: (Fraction(0), system.epoch)}
    for u, law in policy.items():
        error, rate = drifts[u], system.rate(law)
        if not saturating(system, law):
            closed_loop = rate.substitute({**policy, **calm})
            misses = sum(size(rate.derivative(name), system.box) * stray for name, stray in strays.items())
            rest = rounded_up(system.epoch * (drift_in_epoch(system, closed_loop) / 2 + misses))
            if 2 * rest < error:
                law, error = law - closed_loop * Polynomial.variable(SINCE_SAMPLE), rest
        trend, misread = lag(system, policy[u])
        law, error = law - trend * Polynomial.variable(f"lag of {u}"), error + misread
        ranges |= (
            {f"lag of {u}": (Fraction(0), system.effective_sensors.delay * system.epoch)} if trend else {}
        )
        inputs[u], ranges[u] = law + Polynomial.variable(u) if error else law, (-error, error)
    return inputs, ranges


def held_rate(bounds: RateBounds, barrier: Barrier) -> Polynomial:
    """In the state at an epoch's start: a lower bound, for the whole epoch, on what a mode's `bound` bounds.

    A chain needs it at every instant. A lone barrier needs only the mean of its rate, which loses half as much.
    """
    system, top = bounds.system.within(bounds.enclosure), barrier.chain[-1]
    if len(barrier.chain) == 1:
        return system.rate(top) - drift_in_epoch(system, system.rate(top)) / 2
    rate = system.rate(top) + top * barrier.rates[ANY].decay
    return rate - drift_in_epoch(system, rate)


def rate_claim(
    name: str,
    system: System,
    polynomial: Polynomial,
    mode: str,
    policy: Mapping[str, Polynomial],
    where: Mapping[str, Polynomial],
    enclosure: Mapping[str, Range] | None = None,
) -> Claim:
    """`polynomial` >= 0 for every input that the mode can apply."""
    if mode == ANY:
        return Claim(name, polynomial, system.box, where)
    if mode == OFFLINE:
        return Claim(name, polynomial.substitute(system.offline), system.box, where)
    inputs, ranges = held_policy(system.within(enclosure or {}), policy)
    return Claim(name, polynomial.substitute(inputs), {**system.box, **ranges}, where)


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


def jump_claim(bounds: RateBounds, number: int, index: int) -> Claim:
    """An error within the tolerance takes no more than its jump from a member of the chain, or the credit."""
    system, barrier = bounds.system.within(bounds.enclosure), bounds.barriers[number]
    member = (*barrier.chain, barrier.credit)[index]
    change, errors = shifted(member, system.tolerance)
    return Claim(
        f"barrier {number}: jump {index}",
        change + barrier.jumps[index],
        system.box | errors,
        region(system, [barrier.chain[0] for barrier in bounds.barriers]),
    )


def watched_limits(bounds: RateBounds) -> dict[str, Polynomial]:
    """What is assumed of the domain, not proved. Each must stay >= 0."""
    system, roots = bounds.system, [barrier.chain[0] for barrier in bounds.barriers]
    proved = {name for name, reason in bounds.walls.items() if reason != INWARD}
    proved |= {name for name, limit in system.limits.items() if limit in roots}
    for wall in system.walls:  # neither stops an error
        if (system.saturates(wall) or wall.name in bounds.walls) and wall.state not in system.tolerance:
            proved.add(wall.name)
    watched = {name: limit for name, limit in system.limits.items() if name not in proved}
    for x, flow in system.dynamics.items():  # only such a flow can reach infinity in a finite time
        if None in system.states[x] and any(sum(None in system.box[v] for v in m) > 1 for m in flow.terms):
            watched[f"{x} finite"] = Polynomial.of(1)
    return watched


def safety_claims(bounds: RateBounds) -> Iterator[Claim]:
    """A constraint that needed a watched limit, or a wall that only such a limit closes, would be assumed."""
    system, assumed = bounds.system, set(watched_limits(bounds))
    roots = [barrier.chain[0] for barrier in bounds.barriers]
    closed = [wall for wall in system.walls if wall.name in bounds.walls and not system.saturates(wall)]
    reads = {w.name: wall_claim(system, w, bounds.walls[w.name], roots).polynomial.variables for w in closed}
    for _ in closed:
        loose = {wall.state for wall in system.walls if wall.name in assumed}
        assumed |= {name for name, variables in reads.items() if variables & loose}
    sides = {"low": "above low", "high": "below high"}
    barred = {f"{wall.state} {sides[wall.side]}" for wall in system.walls if wall.name in assumed}
    barred |= {f"domain {i}" for i in range(len(system.domain)) if f"domain[{i}]" in assumed}
    where = region(system, roots)
    for i, constraint in enumerate(system.safe):
        yield Claim(f"the barriers imply safe[{i}]", constraint, system.box, where, frozenset(barred))


def claims(bounds: RateBounds) -> Iterator[Claim]:
    system, box = bounds.system, bounds.system.box
    roots = [barrier.chain[0] for barrier in bounds.barriers]
    where = region(system, roots)
    yield from safety_claims(bounds)
    for x, (low, high) in bounds.enclosure.items():
        yield Claim(f"{x} is enclosed from below", Polynomial.variable(x) - low, box, where)
        yield Claim(f"{x} is enclosed from above", high - Polynomial.variable(x), box, where)
    yield from policy_claims(system, bounds.policy, where)
    for wall in system.walls:
        if wall.name in bounds.walls:
            yield wall_claim(system, wall, bounds.walls[wall.name], roots)
    for i, barrier in enumerate(bounds.barriers):
        chain, credit = barrier.chain, barrier.credit
        yield Claim(f"barrier {i}: the credit is not negative", credit, box, where)
        decline = barrier.credit_decline - barrier.jumps[-1] / system.epoch
        yield Claim(f"barrier {i}: the credit's decline", system.rate(credit) + decline, box, where)
        for index in range(len(barrier.jumps)) if system.tolerance else ():
            yield jump_claim(bounds, i, index)
        for level in range(len(chain) - 1):
            link = system.rate(chain[level]) - chain[level + 1] - (credit if level == 0 else 0)
            yield Claim(f"barrier {i}: link {level}", link, box, where)
        for mode in MODES:
            bound, decay = barrier.rates[mode]
            slack = system.rate(chain[-1]) + chain[-1] * decay - bound
            yield rate_claim(
                f"barrier {i}: the {mode} rate", system, slack, mode, bounds.policy, where, bounds.enclosure
            )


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
