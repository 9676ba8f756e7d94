"""The argument by polytopes, and the filter that it defines."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import sha256
from typing import NamedTuple

from shields.exact.argument import Argument, Point
from shields.exact.certificate import Certificate, RateBounds
from shields.exact.errors import InvalidCertificate
from shields.exact.functions import called_by
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import Invariant, region_claims
from shields.exact.polytopes.motion import enclosed_calls
from shields.exact.positivity import Claim
from shields.exact.system import System

# Digests of the certificates whose moves have passed. That takes seconds, and each new shield asks again.
_MOVES_PROVED: set[bytes] = set()


class ByPolytopes(Argument):
    invariant: Invariant

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        assert certificate.polytopes is not None
        self.proof = certificate.polytopes

    def claims(self) -> Iterator[Claim]:
        return region_claims(self.bounds.system.in_proof, self.bounds.enclosure, self.proof.limits)

    def watched(self) -> dict[str, Polynomial]:
        """Polytopes keep the whole domain, but prove nothing of a state that they leave out."""
        bounds = self.bounds
        return {f"{x} finite": Polynomial.of(1) for x in bounds.system.left_out if _may_escape(bounds, x)}

    def check(self, witness: Point) -> None:
        bounds, digest = self.bounds, sha256(json.dumps(self.certificate.to_dict()).encode()).digest()
        if any(law.degree > 1 for law in bounds.policy.values()):
            raise InvalidCertificate("with polytopes, the policy must be affine")
        self.invariant = Invariant(bounds.system.in_proof, bounds.enclosure, self.proof)
        if digest not in _MOVES_PROVED:
            self.invariant.check(self.certificate.cycle, bounds.policy)
            _MOVES_PROVED.add(digest)
        if not self.invariant.holds(witness, 0, self.invariant.motion.doubt):
            raise InvalidCertificate("the witness is not a certified start")

    def tests(self, seen: System) -> "_Tests":
        return _Tests(
            self.invariant, [doubt * bool(seen.effective_sensors) for doubt in self.invariant.motion.doubt]
        )


class _Tests(NamedTuple):
    invariant: Invariant
    doubt: Sequence[int]

    def passes(self, state: Point, moment: int) -> bool:
        return self.invariant.holds(state, moment, self.doubt)

    def admits(self, state: Point, command: Point, after: int) -> bool:
        return self.invariant.leads_to(state | command, after, self.doubt)


def _may_escape(bounds: RateBounds, state: str) -> bool:
    """Unless its flow is defined all over the enclosure, and grows at most linearly in the states that are left out."""
    system, flow = bounds.system, bounds.system.dynamics[state]
    free, calls = set(system.left_out), called_by([flow], system.calls)
    loose = set(free)
    for name, call in calls.items():  # the inner ones come first
        if call.argument.variables & loose:
            loose.add(name)
            if call.function not in ("sin", "cos", "tanh", "atan"):  # which are bounded everywhere
                return True
    try:
        enclosed = {name: call for name, call in calls.items() if name not in loose}
        enclosed_calls(replace(system.in_proof, calls=enclosed), system.in_proof.box | bounds.enclosure)
    except InvalidCertificate:
        return True
    return not system.discrete and any(sum(name in free for name in m) > 1 for m in flow.terms)
