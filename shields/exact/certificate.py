"""What a certificate holds. Nothing here is trusted until `check` has passed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from shields.exact.cycle import MODES, Cycle
from shields.exact.parser import parse_number, parse_polynomial
from shields.exact.polynomial import Polynomial, number_text
from shields.exact.positivity import Proof, proofs_from_dict, proofs_to_dict
from shields.exact.sets import Polytopes
from shields.exact.system import Range, System
from shields.validation import items, record, whole

FORMAT, VERSION = "cra-gym shield certificate", 4
MAX_BARRIERS, MAX_CHAIN, MAX_HORIZON = 12, 6, 5000
INWARD = "inward"


class Rate(NamedTuple):
    """psi' >= bound - decay * psi"""

    bound: Fraction
    decay: Fraction = Fraction(0)


@dataclass(frozen=True)
class Barrier:
    """chain[0] is kept positive. Each member's derivative is at least the next; the last obeys `rates`.

    `credit` >= 0 adds to the derivative of chain[0], and falls no faster than `credit_decline`.
    `jumps` bound what the system's tolerance takes, in an epoch, from each member and then from the credit.
    """

    chain: tuple[Polynomial, ...]
    rates: dict[str, Rate]
    credit: Polynomial = field(default_factory=Polynomial)
    credit_decline: Fraction = Fraction(0)
    jumps: tuple[Fraction, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "jumps", self.jumps or (Fraction(0),) * (len(self.chain) + 1))

    def to_dict(self) -> dict[str, Any]:
        return {
            "chain": [str(member) for member in self.chain],
            "rates": {
                m: {"bound": number_text(s), "decay": number_text(d)} for m, (s, d) in self.rates.items()
            },
            "credit": str(self.credit),
            "credit_decline": number_text(self.credit_decline),
            **({"jumps": [number_text(jump) for jump in self.jumps]} if any(self.jumps) else {}),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any], system: System, key: str) -> Barrier:
        record(
            data, key, ("chain", "rates", "credit", "credit_decline"), ("jumps",) if system.tolerance else ()
        )
        chain = items(data["chain"], f"{key}.chain", 1, MAX_CHAIN)
        rates = {}
        for mode, rate in record(data["rates"], f"{key}.rates", MODES).items():
            place = f"{key}.rates.{mode}"
            rates[mode] = Rate(
                *(parse_number(record(rate, place, Rate._fields)[f], place) for f in Rate._fields)
            )
        return Barrier(
            tuple(parse_polynomial(member, system.states, f"{key}.chain") for member in chain),
            rates,
            parse_polynomial(data["credit"], system.states, f"{key}.credit"),
            parse_number(data["credit_decline"], f"{key}.credit_decline"),
            numbers(data["jumps"], f"{key}.jumps", len(chain) + 1) if "jumps" in data else (),
        )


@dataclass(frozen=True)
class RateBounds:
    """The part of a certificate that does not depend on the timing. One with polytopes has no barriers."""

    system: System
    policy: dict[str, Polynomial]
    barriers: tuple[Barrier, ...]
    walls: dict[str, str | int]  # never crossed, since the flow points inward or that barrier excludes it
    proofs: dict[str, Proof]
    enclosure: dict[str, Range]  # narrower limits on states, which the barriers or the polytopes keep

    FIELDS = ("system", "policy", "barriers", "walls", "enclosure", "proofs")

    def to_dict(self) -> dict[str, Any]:
        return {
            "system": self.system.to_dict(),
            "policy": {name: str(law) for name, law in self.policy.items()},
            "barriers": [barrier.to_dict() for barrier in self.barriers],
            "walls": dict(self.walls),
            "enclosure": {x: [number_text(end) for end in ends] for x, ends in self.enclosure.items()},
            "proofs": proofs_to_dict(self.proofs),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> RateBounds:
        system = System.from_dict(data["system"])
        if "polytopes" in data:
            barriers, walls = items(data["barriers"], "barriers", 0, 0), record(data["walls"], "walls", ())
            given = record(data["enclosure"], "enclosure", (), system.states)
            system = replace(system, left_out=tuple(x for x in system.states if x not in given))
        elif system.polynomial:
            barriers = items(data["barriers"], "barriers", 1, MAX_BARRIERS)
            walls = record(data["walls"], "walls", (), [wall.name for wall in system.walls])
            given = record(data["enclosure"], "enclosure", (), system.states)
        else:
            raise ValueError(
                "barriers are for polynomial plants in continuous time; this one needs polytopes"
            )
        enclosure = {x: numbers(given[x], f"enclosure.{x}", 2) for x in system.states if x in given}
        return RateBounds(
            system,
            parse_policy(data["policy"], system.in_proof),
            tuple(Barrier.from_dict(barrier, system, f"barriers[{i}]") for i, barrier in enumerate(barriers)),
            {w: r if r == INWARD else whole(r, f"walls.{w}", 0, len(barriers) - 1) for w, r in walls.items()},
            proofs_from_dict(data["proofs"]),
            {x: (min(ends), max(ends)) for x, ends in enclosure.items()},
        )


class TimingProof(NamedTuple):
    """The invariant of one barrier. docs/ideas/proof.md explains its parts."""

    anchor: tuple[Fraction, ...]  # a level for each of chain[1:]
    horizon: int
    reserves: tuple[
        tuple[Fraction, ...], ...
    ]  # by mode (one row if the chain has one member), then by moment


@dataclass(frozen=True)
class Certificate:
    """A proof that a shield keeps a plant safe under a timing. It counts only once `check` has passed it.

    Args:
        bounds: The plant, the recovery policy, the barriers, and the proofs of their rates.
        cycle: The timing of attacks and recoveries.
        timing_proofs: For each barrier, why it stays positive under every schedule.
        witness: A certified start, so that the guarantee is not an empty one.
        polytopes: A set for each moment of the cycle, in place of barriers.
    """

    bounds: RateBounds
    cycle: Cycle
    timing_proofs: tuple[TimingProof, ...]
    witness: tuple[Fraction, ...]
    polytopes: Polytopes | None = None

    @property
    def system(self) -> System:
        """The plant that it speaks of."""
        return self.bounds.system

    @property
    def kind(self) -> str:
        """How it proves the guarantee: by "barriers" or by "polytopes"."""
        return "polytopes" if self.polytopes else "barriers"

    @property
    def version(self) -> int:
        """The first version of the format that can hold it, so that older releases read what they can."""
        functions = {call.function for call in self.system.calls.values()}
        if self.system.actuator_delay or self.system.left_out or functions & {"atan", "log"}:
            return 4
        return 3 if self.polytopes else 2 if self.system.tolerance or self.system.sensors else 1

    def to_dict(self) -> dict[str, Any]:
        """As its file holds it."""
        bounds = self.bounds.to_dict()
        return {
            "format": FORMAT,
            "version": self.version,
            "system": bounds.pop("system"),
            "timing": self.cycle.to_dict(),
            "witness": [number_text(value) for value in self.witness],
            **bounds,
            "timing_proofs": [
                {
                    "anchor": [number_text(level) for level in anchor],
                    "horizon": horizon,
                    "reserves": [[number_text(reserve) for reserve in row] for row in reserves],
                }
                for anchor, horizon, reserves in self.timing_proofs
            ],
            **({"polytopes": self.polytopes.to_dict()} if self.polytopes else {}),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> Certificate:
        """The inverse of `to_dict`. This checks shapes and sizes, but not the proof.

        Args:
            data: The JSON object of a certificate file.
        """
        record(
            data,
            "certificate",
            ("format", "version", "timing", "witness", "timing_proofs", *RateBounds.FIELDS),
            ("polytopes",),
        )
        bounds, cycle = RateBounds.from_dict(data), Cycle.from_dict(data["timing"])
        count = len(bounds.barriers)
        proofs = items(data["timing_proofs"], "timing_proofs", count, count)
        certificate = Certificate(
            bounds,
            cycle,
            tuple(
                _timing_proof(p, len(b.chain), cycle) for p, b in zip(proofs, bounds.barriers, strict=True)
            ),
            numbers(data["witness"], "witness", len(bounds.system.states)),
            Polytopes.from_dict(data["polytopes"], bounds.system.in_proof, cycle)
            if "polytopes" in data
            else None,
        )
        if data["version"] != certificate.version:
            raise ValueError(f"version: what this certificate holds is of version {certificate.version}")
        return certificate


def parse_policy(laws: Mapping[str, Any], system: System) -> dict[str, Polynomial]:
    record(laws, "policy", system.inputs)
    return {u: parse_polynomial(laws[u], system.states, f"policy.{u}") for u in system.inputs}


def numbers(data: object, key: str, count: int) -> tuple[Fraction, ...]:
    return tuple(parse_number(value, key) for value in items(data, key, count, count))


def _timing_proof(data: Mapping[str, Any], length: int, cycle: Cycle) -> TimingProof:
    record(data, "timing_proofs", TimingProof._fields)
    count = 1 if length == 1 else len(MODES)
    rows = items(data["reserves"], "timing_proofs.reserves", count, count)
    return TimingProof(
        numbers(data["anchor"], "timing_proofs.anchor", length - 1),
        whole(data["horizon"], "timing_proofs.horizon", 1, MAX_HORIZON),
        tuple(
            numbers(row, "timing_proofs.reserves (one for each moment of the timing)", len(cycle.moments))
            for row in rows
        ),
    )


def sensed(bounds: RateBounds) -> System:
    """The system on whose box readings are judged. With true ones, that is the whole domain."""
    return bounds.system.within(bounds.enclosure) if bounds.system.effective_sensors else bounds.system
