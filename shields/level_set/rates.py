"""The SOS program: a policy, and the best rate bounds that can be proved for it."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from shields.exact.barriers.claims import policy_claims, rate_claim
from shields.exact.cycle import ANY, OFFLINE, RECOVERY
from shields.exact.errors import NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim, Proof, size
from shields.exact.system import System
from shields.level_set.certificate import Corner
from shields.level_set.claims import Chain, Region, claim_name, policy_duties
from shields.numeric import rounded
from shields.synthesis.policy import best_policy
from shields.synthesis.sos import best_bound, prove

Policy = Mapping[str, Polynomial]
Duty = tuple[list[str], Polynomial, Region]  # the claims that one proof serves, a rate, and where it matters


class Recovery(NamedTuple):
    policy: dict[str, Polynomial]
    bounds: list[Fraction]  # by constraint
    proofs: dict[str, Proof]


class RateProgram:
    def __init__(self, system: System, chains: Sequence[Chain], where: Region) -> None:
        self.system, self.chains, self.where = system, chains, where

    @cached_property
    def under_attack(self) -> tuple[list[dict[str, Fraction]], dict[str, Proof]]:
        """By constraint, the bounds under any input and under the offline one; and their proofs."""
        bounds: list[dict[str, Fraction]] = [{} for _ in self.chains]
        proofs: dict[str, Proof] = {}
        for number, chain in enumerate(self.chains):
            for mode in (ANY, OFFLINE):
                name = claim_name(number, f"the {mode} rate")
                claim = rate_claim(name, self.system, chain.rate, mode, {}, self.where)
                bounds[number][mode], proof = best_bound(claim)
                proofs |= proof
        return bounds, proofs

    def everywhere(self, policy: Policy | None, attacked: bool) -> Recovery:
        """Bounds that hold on the whole allowed region, and so serve every c with alpha = 0."""
        duties = []
        for number, chain in enumerate(self.chains):
            parts = policy_duties(chain, (Fraction(0),) * len(chain.levels), Fraction(0), {}, attacked)
            duties.append([([claim_name(number, name) for name, _, _ in parts], chain.rate, self.where)])
        return self._recovery(duties, policy)

    def at(
        self, corners: Sequence[Corner], alpha: Fraction, policy: Policy | None, attacked: bool
    ) -> Recovery:
        duties = []
        for number, (chain, c) in enumerate(zip(self.chains, corners, strict=True)):
            parts = policy_duties(chain, c, alpha, self.where, attacked)
            duties.append([([claim_name(number, name)], rate, place) for name, rate, place in parts])
        return self._recovery(duties, policy)

    def within_limits(self, policy: Policy) -> dict[str, Proof]:
        claims = policy_claims(self.system, policy, self.where)
        return {name: proof for claim in claims for name, proof in prove(claim).items()}

    def _recovery(self, duties: Sequence[Sequence[Duty]], policy: Policy | None) -> Recovery:
        laws = dict(policy or self._policy([duty for group in duties for duty in group]))
        proofs, bounds = self.within_limits(laws), []
        for group in duties:
            claims = [rate_claim(n[0], self.system, rate, RECOVERY, laws, place) for n, rate, place in group]
            found = [best_bound(claim) for claim in claims]
            bounds.append(min(bound for bound, _ in found))
            for (names, _, _), claim, (bound, proof) in zip(group, claims, found, strict=True):
                if bound > bounds[-1]:  # a proof is an identity, so it must be for the very bound stated
                    proof = prove(Claim(claim.name, claim.polynomial - bounds[-1], claim.box, claim.region))
                proofs |= {name: squares for squares in proof.values() for name in names}
        return Recovery(laws, bounds, proofs)

    def _policy(self, duties: Sequence[Duty]) -> Policy:
        """A constant if one will do, since it pays nothing for being held; else an affine law."""
        box = self.system.box
        demands = [(rate, rounded(float(size(rate, box))), place) for _, rate, place in duties]
        for degree in (0, 1):
            policy, worst = best_policy(self.system, demands, self.where, degree)
            if worst > 0:
                return policy
        raise NotCertifiable(
            "no constant or affine policy was found that brings the plant to A and keeps it there"
        )
