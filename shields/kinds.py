"""All that differs between the kinds of certificate, outside the trusted base. `exact.argument` has the rest."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pkgutil import resolve_name
from typing import NamedTuple

from shields.exact.certificate import Certificate
from shields.exact.cycle import Cycle
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import size
from shields.exact.system import System
from shields.numeric import rounded
from shields.runtime.rounding import FLOAT32, calls_as_disturbances
from shields.timing.retiming import retime
from shields.timing.search import envelope_test
from shields.timing.tolerance import with_jumps


class Kind(NamedTuple):
    """The functions take a certificate first. Any that they give is still to be checked."""

    tables: str  # its `runtime.layout.Tables`, which load Numba
    for_system: Callable[
        [Certificate, System], Certificate
    ]  # its policy, for its plant with a wider tolerance
    timing_test: Callable[[Certificate], Callable[[Cycle], bool]]  # whether its policy serves another timing
    without_intrusions: Callable[[Certificate], Certificate | None]  # if that is quickly had
    float32_errors: Callable[[Certificate], dict[str, Fraction]]  # the tolerance that states in float32 need
    describe: Callable[
        [Certificate], tuple[str, str]
    ]  # what more was checked, and what is done to the policy


def _float32_errors(certificate: Certificate) -> dict[str, Fraction]:
    system, enclosure = certificate.system.in_proof, certificate.bounds.enclosure
    plain, errors = calls_as_disturbances(system, enclosure), {}
    for x, flow in plain.dynamics.items():
        sizes = (
            size(Polynomial.variable(x), plain.box | enclosure)
            + size(flow, plain.box | enclosure) * system.epoch
        )
        errors[x] = system.tolerance.get(x, 0) + rounded(float(sizes) * 2 * FLOAT32, 3)
    return errors


def _describe_polytopes(certificate: Certificate) -> tuple[str, str]:
    proof = certificate.polytopes
    assert proof is not None
    return (
        f", {sum(map(len, proof.multipliers)):,} inequalities between {len(proof.sets)} polytope(s)",
        ", clipped",
    )


_PROOFS = "shields.synthesis.polytopes.proofs"  # the solvers are slow to import
_KINDS = {
    "barriers": Kind(
        "shields.runtime.barriers.tables:BarrierTables",
        for_system=lambda old, system: retime(with_jumps(replace(old.bounds, system=system)), old.cycle),
        timing_test=lambda old: envelope_test(old.bounds),
        without_intrusions=lambda old: retime(old.bounds, replace(old.cycle, budget=0)),
        float32_errors=lambda _: {},  # their buffer has the room
        describe=lambda _: ("", ""),
    ),
    "polytopes": Kind(
        "shields.runtime.polytopes.tables:PolytopeTables",
        for_system=lambda old, system: resolve_name(f"{_PROOFS}:tightened")(old, system),
        timing_test=lambda old: resolve_name(f"{_PROOFS}:policy_test")(old),
        without_intrusions=lambda _: None,
        float32_errors=_float32_errors,
        describe=_describe_polytopes,
    ),
}


def kind_of(certificate: Certificate) -> Kind:
    return _KINDS[certificate.kind]
