"""The record and the float tables of a shield, filled from what the checker computed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from fractions import Fraction
from itertools import product
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from shields.exact.certificate import MAX_BARRIERS, MAX_CHAIN
from shields.exact.checker import Verdict
from shields.exact.cycle import INTRUDED, MAX_PHASES, UP, Cycle, Moment
from shields.exact.drift import reading_limits, readings
from shields.exact.polynomial import Polynomial
from shields.exact.system import MAX_DISTURBANCES, MAX_INPUTS, MAX_STATES, System
from shields.jit.lanes import LANES
from shields.jit.records import dtype_of, on_a_line
from shields.numeric import limits
from shields.runtime.polynomials import MAX_OUTPUTS, Coefficients, Table, fill_table
from shields.runtime.rounding import ROUNDING, Coarseness, size_name, term_sizes

MAX_HALF_SPACES = 256

States = Annotated[np.ndarray, float, MAX_STATES]
Inputs = Annotated[np.ndarray, float, MAX_INPUTS]
Disturbances = Annotated[np.ndarray, float, MAX_DISTURBANCES]
_Counts = Annotated[np.ndarray, np.int64, MAX_BARRIERS]
_Numbers = Annotated[np.ndarray, float, MAX_BARRIERS]
_Normals = Annotated[np.ndarray, float, MAX_INPUTS + 1, MAX_INPUTS]


class View(IntEnum):
    """Of a table: from this moment, or with one chosen epoch before it."""

    NOW = 0
    AFTER_ACTION = 1


class Constants:
    """All that a filter knows of its certificate, besides the float tables. Nothing changes it once it is filled.

    Fields that end in _at are offsets into the float tables.
    """

    states: int
    inputs: int
    disturbances: int
    proved: bool  # false if there is a recovery policy but no certificate
    polytopes: bool  # in place of barriers
    proved_for_rounding: bool  # otherwise a buffer allows for it, which only an admitted input renews
    unnested: bool  # the set for more intrusions need not lie within that for fewer
    left_out: Annotated[np.ndarray, np.uint8, MAX_STATES]  # of the proof
    barriers: int
    domain_constraints: int
    epoch: float
    state_low: States  # of the states, or of the readings
    state_high: States
    input_low: Inputs
    input_high: Inputs
    disturbance_low: Disturbances
    disturbance_high: Disturbances
    sized_count: int
    sized: Annotated[np.ndarray, np.uint64, MAX_STATES]  # the states whose sizes are variables too
    moment_count: int  # with the groups of moments, which follow the single ones
    moments_at: int  # [intrusions left][place]
    places: int
    first_place: Annotated[np.ndarray, np.int64, MAX_PHASES + 2]  # of the up-time, each phase, an intrusion
    last_elapsed: Annotated[np.ndarray, np.int64, MAX_PHASES + 2]
    length: _Counts  # of the chain
    first_output: _Counts  # the chain, the credit, then the rate's drift and its gains
    first_loss: _Counts  # the outputs that bound what floats may lose: of the margin, then of chain[1:]
    least_buffer: _Numbers
    spread: _Numbers  # of chain[0] over the domain
    any_rate: _Numbers
    decline: _Numbers
    lines: _Counts
    geometry_at: _Counts  # [credit time, leverage by view (2), then chain[1:]][line]
    constants_at: _Counts  # [view][moment][line]; for a chain of one, the levels [view][moment]
    exit_count: _Counts
    exit_lines_at: _Counts  # [exit]: the number of lines up to it
    exit_rows_at: _Counts  # [guard][member][exit]
    exit_constants_at: _Counts  # [view][moment][guard][exit]
    seconds: int  # the last outputs: further floors of members that have several
    first_second: int
    seconded: Annotated[np.ndarray, np.uint64, MAX_OUTPUTS]  # the output of each one's member
    polynomials: Coefficients  # the policy, the domain's constraints, each barrier's, and the further floors
    as_read: int  # the rest are for polytopes. 1 if the states are readings
    tables_at: int  # where its own tables begin
    sets_at: int
    slabs: Annotated[np.ndarray, np.int64, MAX_STATES]
    middle: States  # of the enclosure
    scale: States
    reach: States  # of a scaled reading


class Filter(Constants):
    """A copy of the constants, with the scratch memory that a call works in. Each caller has its own."""

    polynomials: Table
    half_spaces: int  # the admissible inputs: normals . u >= offsets
    levels: Annotated[np.ndarray, float, MAX_CHAIN]
    lowered: Annotated[np.ndarray, float, MAX_CHAIN]
    wanted: Inputs
    known_margin: float  # of the state to be filtered, at the start moment, if the caller has it; else NaN
    normals: Annotated[np.ndarray, float, MAX_HALF_SPACES, MAX_INPUTS]
    offsets: Annotated[np.ndarray, float, MAX_HALF_SPACES]
    multipliers: Annotated[np.ndarray, float, MAX_INPUTS + 1]  # these four are a projection's
    active: _Normals
    bases: _Normals
    parts: _Normals
    scaled: States


CONSTANTS, FILTER = dtype_of(Constants), dtype_of(Filter)


def make_filter(target: np.void, constants: np.void, offset: int = 0) -> None:
    """For tables that lie `offset` further on than those that the constants were filled with."""
    for name in CONSTANTS.names or ():
        if name != "polynomials":
            target[name] = constants[name] + offset if name.endswith("_at") else constants[name]
    for name in constants["polynomials"].dtype.names or ():
        target["polynomials"][name] = constants["polynomials"][name]
    target["polynomials"]["slots"][0], target["known_margin"] = 1.0, np.nan


class FloatTables:
    def __init__(self) -> None:
        self.parts = [np.zeros(LANES)]

    def add(self, values: ArrayLike) -> int:
        flat = np.asarray(values, dtype=np.float64).ravel()
        self.parts.append(np.pad(flat, (0, -len(flat) % LANES)))
        return sum(map(len, self.parts[:-1]))

    def joined(self) -> np.ndarray:
        return on_a_line(np.concatenate(self.parts))


def moment_groups(cycle: Cycle) -> dict[tuple[int, ...], int]:
    """The moments that a controller with no up-time may be at, now or an epoch on. Each group has a number."""
    groups: dict[tuple[int, ...], int] = {}
    for left, phase in product(cycle.budget_levels, cycle.healthy_stages):
        now = cycle.possible_moments(None, left, phase)
        for moments in (now, map(cycle.healthy_next, now)):
            groups.setdefault(tuple(cycle.moments[m] for m in moments), len(cycle.moments) + len(groups))
    return groups


def fill_policy(
    shield: np.void, system: System, policy: Mapping[str, Polynomial], more: list[Polynomial]
) -> None:
    shield["epoch"], shield["domain_constraints"] = float(system.epoch), len(system.domain)
    for kind, ranges in (
        ("state", readings(system)),
        ("input", system.inputs),
        ("disturbance", system.disturbances),
    ):
        shield[f"{kind}s"] = len(ranges)
        shield[f"{kind}_low"][: len(ranges)], shield[f"{kind}_high"][: len(ranges)] = limits(ranges)
    curved = [limit for name, limit in reading_limits(system).items() if name.startswith("domain[")]
    domain = [limit - term_sizes(limit, system, system.states) * ROUNDING for limit in curved]
    outputs = [*(policy[u] for u in system.inputs), *domain, *more]
    used = {name for output in outputs for name in output.variables}
    sized = {i: size_name(x) for i, x in enumerate(system.states) if size_name(x) in used}
    shield["sized_count"], shield["sized"][: len(sized)] = len(sized), list(sized)
    fill_table(shield["polynomials"], system, outputs, list(sized.values()))


class Tables(ABC):
    """What each kind of certificate offers the fast filter, and a simulator. It keeps no verdict, which is large."""

    buffered: Sequence[Polynomial] = ()  # the constraints whose rounding it keeps room for
    kept_up: Sequence[
        tuple[Polynomial, Fraction]
    ] = ()  # what its proof bounds, each with a tolerance's toll on it

    def __init__(self, verdict: Verdict) -> None:
        self.certificate, self.groups = verdict.certificate, moment_groups(verdict.certificate.cycle)

    @abstractmethod
    def fill(self, shield: np.void, verdict: Verdict, tables: FloatTables) -> None:
        """What the sensors do not change."""

    def fill_outputs(self, shield: np.void, verdict: Verdict, seen: System, coarseness: Coarseness) -> None:
        """The polynomials, as functions of what the sensors of `seen` read."""
        fill_policy(shield, seen, self.certificate.bounds.policy, [])

    def with_group(self, shield: np.void, tables: np.ndarray, moments: tuple[int, ...]) -> np.ndarray:
        """Tables that have the row for this group of moments. Those that are given stay as they are."""
        return tables

    @abstractmethod
    def edges(self) -> list[tuple[Polynomial, Fraction | None]]:
        """What is 0 on the edge of the certified starts, for an attacker to drive down, with its unit if known."""


def fill_moments(shield: np.void, cycle: Cycle, tables: FloatTables) -> None:
    shield["moment_count"] = len(cycle.moments) + len(moment_groups(cycle))
    places: list[tuple[int, int]] = []
    for index, stage in enumerate((UP, *range(len(cycle.phases)), INTRUDED)):
        last = (
            cycle.corrupted if stage == INTRUDED else cycle.healthy_next(Moment(stage, 10**9, None)).elapsed
        )
        shield["first_place"][index], shield["last_elapsed"][index] = len(places), last
        places += [(stage, elapsed) for elapsed in range(last + 1)]
    levels = reversed(cycle.budget_levels)
    numbers = [[cycle.moments.get(Moment(*place, left), -1) for place in places] for left in levels]
    shield["places"] = len(places)
    shield["moments_at"] = tables.add(numbers)
