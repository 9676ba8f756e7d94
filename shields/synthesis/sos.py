"""Sum-of-squares programs, and the rounding of their solutions to exact proofs."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb, floor, prod
from typing import Any

import cvxpy
import numpy as np
from scipy import sparse

from shields.exact.errors import InvalidCertificate, NotCertifiable, SolverFailure
from shields.exact.polynomial import Monomial, Polynomial
from shields.exact.positivity import Claim, Proof, Square, least, scaled
from shields.numeric import rounded

MAX_BASIS = 56  # beyond this one solve takes minutes
EXTRA_DEGREE_BASIS = 21  # a higher degree than the claim's is tried only while it is this cheap


def monomials(names: Sequence[str], degree: int) -> tuple[Monomial, ...]:
    return tuple(m for d in range(degree + 1) for m in combinations_with_replacement(sorted(names), d))


def _power_of_ten(*polynomials: Polynomial) -> Fraction:
    largest = max((abs(c) for p in polynomials for c in p.terms.values()), default=Fraction(1))
    return Fraction(10) ** floor(np.log10(float(largest)))


def _sides(name: str) -> tuple[str, str]:
    return f"{name} above low", f"{name} below high"


class Relaxation:
    """claim + sum(theta[i] directions[i]) as a sum of squares times constraints.

    A variable that enters affinely (an input, a disturbance) stays out of the Gram bases, which keeps
    them small: it is met by a pair of squares, or by a constant if its coefficient is one.
    """

    def __init__(self, claim: Claim, directions: Sequence[Polynomial], use_region: bool, extra: int) -> None:
        self.claim, self.known = claim, claim.constraints
        self.target = scaled(claim.polynomial, claim.box)
        self.directions = [scaled(direction, claim.box) for direction in directions]
        support = {m for p in (self.target, *self.directions) for m in p.terms}
        names = {name for monomial in support for name in monomial}
        bounded = {x for x, ends in claim.box.items() if None not in ends}
        usable = {name: g.variables for name, g in claim.region.items() if use_region and name in self.known}
        region = [name for name, involved in usable.items() if involved and involved <= bounded]
        core = {x for name in region for x in claim.region[name].variables}
        self.affine: list[str] = []
        for name in sorted(names - core, key=list(claim.box).index, reverse=True):
            linear = all(sum(x == name or x in self.affine for x in m) <= 1 for m in support)
            if claim.bounds(name) and linear:
                self.affine.append(name)
        variables = sorted((names | core) - set(self.affine))

        self.fixed: list[Square] = []
        for name in list(self.affine):
            slope = self.target.derivative(name)
            if not slope.variables and not any(name in d.variables for d in self.directions):
                side = f"{name} above low" if slope.constant > 0 else f"{name} below high"
                self.fixed.append(Square((side,), ((),), ((abs(slope.constant),),)))
                self.target -= self.known[side] * abs(slope.constant)
                self.affine.remove(name)

        degrees = [sum(x in variables for x in m) for m in support] + [self.known[n].degree for n in region]
        degree = max([1, *degrees])
        half = (degree + 1) // 2 + extra
        self.basis_size = comb(len(variables) + half, half)
        self.slots: list[tuple[tuple[str, ...], tuple[Monomial, ...]]] = []
        if self.basis_size <= MAX_BASIS:
            full = monomials(variables, half)
            self.slots = [((), full)]
            for x in self.affine:
                self.slots += [((side,), full) for side in _sides(x)]
            for x in variables:
                if sides := tuple(side for side in _sides(x) if side in self.known):
                    self.slots.append((sides, monomials(variables, half - 1)))
            for name in region:
                self.slots.append(((name,), monomials(variables, (2 * half - self.known[name].degree) // 2)))
        self.factors = [
            prod((self.known[n] for n in names), start=Polynomial.of(1)) for names, _ in self.slots
        ]
        self.unit = _power_of_ten(self.target if self.target else Polynomial.sum(self.directions))

    def constraints(
        self, theta: cvxpy.Expression | None = None, floor_eigenvalue: cvxpy.Expression | float = 0
    ) -> list[cvxpy.Constraint]:
        rows: dict[Monomial, int] = {}
        entries = []
        for (_, basis), factor in zip(self.slots, self.factors, strict=True):
            unit = _power_of_ten(factor)
            terms = [(monomial, float(c / unit)) for monomial, c in factor.terms.items()]
            pairs = enumerate(left + right for left in basis for right in basis)
            products = ((c, tuple(sorted(pair + m)), k) for k, pair in pairs for m, c in terms)
            entries.append([(c, rows.setdefault(monomial, len(rows)), k) for c, monomial, k in products])

        def vector(polynomial: Polynomial) -> np.ndarray:
            values = np.zeros(len(rows))
            for monomial, c in polynomial.terms.items():
                values[rows[monomial]] = float(c / self.unit)
            return values

        self.grams: list[Any] = [
            cvxpy.Variable((len(basis), len(basis)), symmetric=True) for _, basis in self.slots
        ]
        total: Any = -vector(self.target)
        for gram, triples in zip(self.grams, entries, strict=True):
            values, *places = zip(*triples, strict=True)
            to_coefficients = sparse.csr_array((values, places), (len(rows), gram.size))
            total = total + to_coefficients @ cvxpy.vec(gram, order="C")
        if self.directions:
            total = total - np.column_stack([vector(d) for d in self.directions]) @ theta
        return [total == 0, *(gram >> floor_eigenvalue * np.eye(gram.shape[0]) for gram in self.grams)]

    def exact_proof(self, round_entry: Callable[[float], Fraction]) -> Proof | None:
        """Round the solution, put what is left of the identity back into it, and verify."""
        grams = []
        for gram, factor in zip(self.grams, self.factors, strict=True):
            unit = self.unit / _power_of_ten(factor)
            symmetric = (gram.value + gram.value.T) / 2
            grams.append([[round_entry(entry) * unit for entry in row] for row in symmetric])

        def square(index: int) -> Square:
            return Square(*self.slots[index], tuple(map(tuple, grams[index])))

        basis = self.slots[0][1]
        places = {tuple(sorted(a + b)): (i, j) for i, a in enumerate(basis) for j, b in enumerate(basis)}
        places |= {tuple(sorted(a + a)): (i, i) for i, a in enumerate(basis)}

        def absorb(index: int, error: Polynomial) -> None:
            for monomial, c in error.terms.items():
                i, j = places[monomial]
                grams[index][i][j] += c / 2
                grams[index][j][i] += c / 2

        error = self.target - Polynomial.sum(square(i).polynomial * f for i, f in enumerate(self.factors))
        for number, name in enumerate(self.affine):
            part = error.derivative(name)
            absorb(1 + 2 * number, part)
            error -= part * self.factors[1 + 2 * number]
        absorb(0, error)
        proof = (*self.fixed, *(square(i) for i, gram in enumerate(grams) if any(map(any, gram))))
        try:
            self.claim.verify(proof)
        except InvalidCertificate:
            return None
        return proof


def relaxations(claim: Claim, directions: Sequence[Polynomial] = ()) -> Iterator[Relaxation]:
    """From the simplest to the strongest."""
    for polynomial in (claim.polynomial, *directions):
        for name in sorted(polynomial.variables):
            if None in claim.box[name]:
                raise NotCertifiable(f"{claim.name} needs finite limits on the domain of {name}")
    shapes = set()
    for use_region, extra in ((False, 0), (True, 0), (True, 1)):
        relaxation = Relaxation(claim, directions, use_region, extra)
        shape = tuple(relaxation.slots)
        if shape and shape not in shapes and (not extra or relaxation.basis_size <= EXTRA_DEGREE_BASIS):
            shapes.add(shape)
            yield relaxation
    if not shapes:
        raise NotCertifiable(
            f"{claim.name} needs a Gram matrix past the limit of {MAX_BASIS} rows; lower the degree"
        )


def solve(objective: cvxpy.Expression | float, constraints: list[cvxpy.Constraint]) -> bool:
    """True if solved, False if infeasible; SolverFailure if the solver cannot tell."""
    problem = cvxpy.Problem(cvxpy.Maximize(objective), constraints)
    try:
        # An inaccurate answer is fine: the exact check decides.
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cvxpy.CLARABEL)
    except BaseException as error:
        # Clarabel is written in Rust. Its panics are no Exception, and their class cannot be imported.
        if not (isinstance(error, cvxpy.SolverError) or type(error).__name__ == "PanicException"):
            raise
        raise SolverFailure(f"The solver failed, which says nothing about the plant: {error}") from None
    if problem.status.startswith("infeasible"):
        return False
    if not problem.status.startswith("optimal"):
        raise SolverFailure(f"The solver stopped with the status {problem.status!r}")
    return True


def _interior_proof(relaxation: Relaxation) -> Proof | None:
    depth = cvxpy.Variable()
    if not solve(depth, [*relaxation.constraints(None, depth), depth <= 1]) or depth.value < -1e-7:  # type: ignore[operator]
        return None
    digits = 10 ** int(np.clip(4 - np.log10(max(float(depth.value), 1e-12)), 4, 14))  # type: ignore[arg-type]
    proof = relaxation.exact_proof(lambda entry: Fraction(round(entry * digits), digits))
    return proof or _boundary_proof(relaxation)


def _boundary_proof(relaxation: Relaxation) -> Proof | None:
    """A claim with no slack has no interior Gram matrix, but often one of simple fractions."""
    try:
        constraints = relaxation.constraints(None, -1e-9)
        if not solve(-sum(cvxpy.trace(gram) for gram in relaxation.grams), constraints):
            return None
    except SolverFailure:
        return None
    for most in (10, 100):
        if proof := relaxation.exact_proof(lambda entry, most=most: Fraction(entry).limit_denominator(most)):  # type: ignore[misc]
            return proof
    return None


def prove(claim: Claim) -> dict[str, Proof]:
    """The claim's proof by its name (nothing if it is evident), or NotCertifiable."""
    if claim.evident:
        return {}
    for relaxation in relaxations(claim):
        if proof := _interior_proof(relaxation):
            return {claim.name: proof}
    raise NotCertifiable(f"no proof was found that {claim.name}")


def best_bound(claim: Claim) -> tuple[Fraction, dict[str, Proof]]:
    """About the largest s for which claim.polynomial - s >= 0 can be proved, with that proof."""
    if not claim.polynomial.variables:
        return claim.polynomial.constant, {}
    target = scaled(claim.polynomial, claim.box)
    unit = _power_of_ten(target - target.constant)
    centred = Claim(claim.name, claim.polynomial - target.constant, claim.box, claim.region)
    optima = []
    for relaxation in relaxations(centred, [Polynomial.of(-unit)]):
        shift = cvxpy.Variable(1)
        if solve(shift[0], [*relaxation.constraints(shift), shift <= 1000]):
            optima.append(float(shift.value[0]))  # type: ignore[index]
    fallback = least(claim.polynomial, claim.box)
    best = float(target.constant / unit) + max(optima, default=-np.inf)
    if best <= fallback / unit + Fraction(1, 10**6):
        return fallback, {}

    # A solver's optimum is no proof. Try it if it is a simple number, then back off from it.
    simple = rounded(best, 3, 1)
    candidates = [simple] if abs(simple - best) < 1e-6 else []
    candidates += [Fraction(floor(best * 10**k - 0.1), 10**k) for k in (4, 3, 2)]
    for candidate in candidates:
        bound = candidate * unit
        with suppress(NotCertifiable):
            return bound, prove(Claim(claim.name, claim.polynomial - bound, claim.box, claim.region))
    return fallback, {}
