"""The argument by barriers, and the filter that it defines."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product

from shields.exact.argument import Argument, Point
from shields.exact.barriers.claims import claims, held_rate, stop_levels, watched_limits
from shields.exact.barriers.envelope import UNIT, Comparison, Envelope, Guard, dot
from shields.exact.barriers.level import check_levels
from shields.exact.certificate import Barrier, Certificate, sensed
from shields.exact.cycle import ANY
from shields.exact.drift import floors, misreading, reading_limits
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim
from shields.exact.system import System


class ByBarriers(Argument):
    envelopes: tuple[Envelope | None, ...]  # by barrier; None where the chain has one member

    def claims(self) -> Iterator[Claim]:
        return claims(self.bounds)

    def watched(self) -> dict[str, Polynomial]:
        return watched_limits(self.bounds)

    def check(self, witness: Point) -> None:
        limits = (*self.bounds.system.limits.values(), *reading_limits(sensed(self.bounds)).values())
        if any(limit.at(witness) < 0 for limit in limits):
            raise InvalidCertificate("the witness is outside the domain")
        numbers = range(len(self.bounds.barriers))
        self.envelopes = tuple(_check_timing(self.certificate, number, witness) for number in numbers)

    def tests(self, seen: System) -> "_Tests":
        return _Tests(self, seen)


def _check_timing(certificate: Certificate, number: int, witness: Point) -> Envelope | None:
    barrier, proof = certificate.bounds.barriers[number], certificate.timing_proofs[number]
    system, cycle, envelope = certificate.system, certificate.cycle, None
    stops = stop_levels(certificate.bounds, number)
    root, *levels = (min(f.at(witness) for f in floors(sensed(certificate.bounds), m)) for m in barrier.chain)
    try:
        if not levels:
            check_levels(proof.reserves[0], barrier, stops[0] if stops else None, cycle, system.epoch)
            witnessed = root > proof.reserves[0][0]
        else:
            if barrier.credit_decline < 0:
                raise InvalidCertificate("the credit's decline is negative")
            if stops and any(level > stop for level, stop in zip(proof.anchor, stops, strict=True)):
                raise InvalidCertificate("the anchor is above the level that a saturation leaves")
            envelope = Envelope(Comparison(system, barrier), cycle, proof)
            envelope.check()
            loss = envelope.losses(tuple(levels))[0]
            witnessed = loss is not None and root * UNIT > loss
        if not witnessed:
            raise InvalidCertificate("the witness is not a certified start")
    except InvalidCertificate as error:
        raise InvalidCertificate(f"barrier {number}, timing argument: {error}") from None
    return envelope


class _Tests:
    def __init__(self, argument: ByBarriers, seen: System) -> None:
        bounds, proofs = argument.bounds, argument.certificate.timing_proofs
        self.system, self.limits = bounds.system, list(reading_limits(seen).values())
        self.floors = [[floors(seen, member) for member in (*b.chain, b.credit)] for b in bounds.barriers]
        rates = [held_rate(bounds, barrier) for barrier in bounds.barriers]
        self.barriers = [
            (barrier, proof.reserves[0], envelope, rate - misreading(seen, rate))
            for barrier, proof, envelope, rate in zip(
                bounds.barriers, proofs, argument.envelopes, rates, strict=True
            )
        ]

    def passes(self, state: Point, moment: int) -> bool:
        known = self._known(state)
        return known is not None and all(
            members[0] >= levels[moment] if envelope is None else _holds(barrier, envelope, members, moment)
            for (barrier, levels, envelope, _), members in zip(self.barriers, known, strict=True)
        )

    def admits(self, state: Point, command: Point, after: int) -> bool:
        system, known = self.system, self._known(state)
        if known is None:
            return False
        corners = [
            dict(zip(system.disturbances, w, strict=True)) for w in product(*system.disturbances.values())
        ]
        for (barrier, levels, envelope, rate), members in zip(self.barriers, known, strict=True):
            bound = min(rate.at(state | command | w) for w in corners)  # it is affine in the disturbances
            if envelope is None:
                admitted = members[0] + system.epoch * bound - barrier.jumps[0] >= levels[after]
            else:
                admitted = _holds(
                    barrier, envelope, members, after, max(bound - barrier.rates[ANY].bound, Fraction(0))
                )
            if not admitted:
                return False
        return True

    def _known(self, x: Point) -> list[list[Fraction]] | None:
        """By barrier, the least that its chain and credit can be. None unless the state is shown to be in R."""
        known = [[min(floor.at(x) for floor in ends) for ends in members] for members in self.floors]
        inside = all(limit.at(x) >= 0 for limit in self.limits) and all(members[0] > 0 for members in known)
        return known if inside else None


def _holds(
    barrier: Barrier,
    envelope: Envelope,
    members: list[Fraction],
    moment: int,
    surplus: Fraction | None = None,
) -> bool:
    """Whether a chain's guards hold, on every path from `moment`, in each epoch up to an exit.

    With `surplus`, an epoch comes before `moment`, in which the bound is that much above that of mode any.
    """
    chain, credit = members[:-1], max(members[-1], Fraction(0))

    def least(guard: Guard, k: int, counted: Fraction | None) -> Fraction:
        row, values = guard.at(k)
        if counted is None:
            return dot(row, chain) + Fraction(values[moment], UNIT)
        weight, gain, values = guard.after_any_input(k)
        return dot(row, chain) + Fraction(gain + values[moment], UNIT) + weight * counted

    def earned(epochs: int) -> Fraction:
        """The integral of a credit that declines as fast as it can, until it is spent."""
        time, decline = epochs * envelope.comparison.epoch, barrier.credit_decline
        time = min(time, credit / decline) if decline else time
        return time * (credit - decline * time / 2)

    for k in range(envelope.horizon):
        if any(least(guard, k, surplus) + earned(k + guard.credit_lead) <= 0 for guard in envelope.safety):
            return False
        if all(least(guard, k, None if surplus is None else Fraction(0)) >= 0 for guard in envelope.exits):
            return True
    return False
