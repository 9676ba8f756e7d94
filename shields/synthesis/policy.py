"""The recovery policy, by SOS: the polynomial that makes the worst rate as large as it can be."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import prod

import cvxpy

from shields.exact.errors import NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim
from shields.exact.system import System
from shields.numeric import rounded
from shields.synthesis.sos import monomials, relaxations, solve

ROOM = 0.999  # of the input box that a policy which is not constant may use, so that its proof has slack

Demand = tuple[Polynomial, Fraction, Mapping[str, Polynomial]]  # a rate, its scale, and where it matters


def best_policy(
    system: System, demands: Sequence[Demand], where: Mapping[str, Polynomial], degree: int
) -> tuple[dict[str, Polynomial], float]:
    """The policy that is inside the input box on `where` and maximizes the least rate / scale; and that least."""
    in_units = {
        x: (Polynomial.variable(x) - (low + high) / 2) * (2 / (high - low))
        for x, (low, high) in system.states.items()
        if low is not None and high is not None
    }
    basis = monomials(list(in_units), degree)
    features = [prod((in_units[x] for x in monomial), start=Polynomial.of(1)) for monomial in basis]
    centre = {u: (low + high) / 2 for u, (low, high) in system.inputs.items()}
    terms = [
        (u, feature * ((high - low) / 2)) for u, (low, high) in system.inputs.items() for feature in features
    ]
    theta = cvxpy.Variable(len(terms) + 1)  # the policy's coefficients, then the least rate
    constraints = [theta[-1] <= 1000]

    def require(polynomial: Polynomial, slack: Fraction, region: Mapping[str, Polynomial]) -> None:
        claim = Claim("the recovery policy", polynomial.substitute(centre), system.box, region)
        directions = [polynomial.derivative(u) * term for u, term in terms] + [Polynomial.of(-slack)]
        constraints.extend(list(relaxations(claim, directions))[-1].constraints(theta))

    for rate, scale, region in demands:
        require(rate, scale, region)
    for u, (low, high) in system.inputs.items():
        reach = (high - low) / 2 * Fraction(str(ROOM if degree else 1))
        for sign in (1, -1):
            require((Polynomial.variable(u) - centre[u]) * sign + reach, Fraction(0), where if degree else {})
    if not solve(theta[-1], constraints):
        raise NotCertifiable("no recovery policy stays inside the input box")
    *weights, worst = theta.value  # type: ignore[misc]
    policy = {u: Polynomial.of(value) for u, value in centre.items()}
    for (u, term), weight in zip(terms, weights, strict=True):
        policy[u] += term * rounded(weight, 6, 1)
    return policy, float(worst)
