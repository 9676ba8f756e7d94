"""Algorithm 1: c, the policy and the open timing parameters, as a checked certificate."""

from collections.abc import Mapping, Sequence
from typing import Any

from shields.exact.certificate import MAX_CHAIN, parse_policy
from shields.exact.cycle import MAX_EPOCHS, RECOVERY, Cycle
from shields.exact.errors import NotCertifiable
from shields.exact.parser import parse_number
from shields.exact.system import System
from shields.level_set.certificate import LevelSetCertificate, SoftConstraint
from shields.level_set.checker import check_level_set
from shields.level_set.designer import Corners, Designer
from shields.timing.search import longest, nearest_feasible, shortest, timing_text, with_epochs
from shields.validation import items, record, whole

Ranges = Mapping[str, Sequence[int]]


def design_level_set(
    system: System,
    cycle: Cycle,
    *,
    open_timing: Ranges | None = None,
    c: Sequence[Any] | None = None,
    policy: Mapping[str, Any] | None = None,
    soft: SoftConstraint | None = None,
) -> LevelSetCertificate:
    """Find whatever is not given of a level-set certificate, or raise NotCertifiable.

    Args:
        system: The plant.
        cycle: The timing. `Cycle(0, 0)` stands for Simplex.
        open_timing: The fewest and most epochs of the statuses to design, as in {"normal": (1, 50)}.
        c: A level for each of h, h', ... With several safety constraints, a list of them for each.
        policy: A polynomial for each input, which is then verified instead of searched for.
        soft: Bound the cost of violations, in place of ruling them out.
    """
    designer = make_designer(system, c, policy, soft)
    return certify(designer, cycle, open_timing)


def corollary_one(
    system: System,
    malicious: int,
    recovery: int,
    *,
    c: float | str | None = None,
    policy: Mapping[str, Any] | None = None,
) -> LevelSetCertificate:
    """The paper's Corollary 1, for relative degree 1 and two phases.

    Args:
        system: The plant.
        malicious: The most epochs of any input.
        recovery: The fewest healthy epochs after those.
        c: The level of h to return to. By default it is found.
        policy: A polynomial for each input. By default it is found.
    """
    designer = make_designer(system, None if c is None else [[c]] * len(system.safe), policy, None)
    if any(len(chain.levels) > 1 for chain in designer.chains):
        raise ValueError("Corollary 1 needs relative degree 1; design_level_set takes any")
    return certify(designer, Cycle(recovery, whole(malicious, "malicious", 1, MAX_EPOCHS)))


def make_designer(
    system: System, c: Sequence[Any] | None, policy: Mapping[str, Any] | None, soft: SoftConstraint | None
) -> Designer:
    if not system.polynomial:
        raise NotCertifiable("Level sets are for polynomial plants in continuous time.")
    laws = None if policy is None else parse_policy(policy, system)
    return Designer(system, None if c is None else _corners(c), laws, soft)


def _corners(c: Sequence[Any]) -> Corners:
    rows = c if isinstance(items(c, "c", 1, 100)[0], list | tuple) else [c]
    return tuple(tuple(parse_number(level, "c") for level in items(row, "c", 1, MAX_CHAIN)) for row in rows)


def certify(
    designer: Designer, cycle: Cycle, open_timing: Ranges | None = None, *, advise: bool = True
) -> LevelSetCertificate:
    """A checked certificate or NotCertifiable, which with `advise` names a timing that works."""
    closed = _close_timing(designer, cycle, open_timing or {})
    try:
        return check_level_set(designer.certificate(closed)).certificate
    except NotCertifiable as reason:
        remedy = nearest_feasible(designer.feasible, cycle) if advise and cycle.corrupted else None
        subject = f" for {timing_text(closed)}" if cycle.corrupted else ""
        advice = f" This timing works: {timing_text(remedy)}." if remedy else ""
        raise NotCertifiable(f"No level set found{subject}: {reason}.{advice}") from None


def _close_timing(designer: Designer, cycle: Cycle, open_timing: Ranges) -> Cycle:
    """Make each open attacked or offline status as long as it can be, in turn, then each recovery as short.

    If no timing in the ranges works, the result is the mildest of them.
    """
    ranges = {}
    for name, ends in record(open_timing, "open timing", (), cycle.timing if cycle.corrupted else ()).items():
        key = f"open timing of {name}"
        low, high = items(ends, key, 2, 2)
        least = int(name == "corrupted")
        ranges[name] = whole(low, key, least, MAX_EPOCHS), whole(high, key, low, MAX_EPOCHS)
    healing = {"normal", *(phase.name for phase in cycle.phases if phase.mode == RECOVERY)}
    for name, (low, high) in ranges.items():
        cycle = with_epochs(cycle, name, high if name in healing else low)
    coasting = cycle.coasting_phase
    if coasting in ranges:
        healing.add(coasting)
        cycle = with_epochs(cycle, coasting, ranges[coasting][1])

    def feasible(timing: Cycle) -> bool:
        allowed = all(timing.timing[name] >= low for name, (low, _) in ranges.items())
        return allowed and timing.coasting_phase == coasting and designer.feasible(timing)

    if ranges and feasible(cycle):
        for name in sorted((name for name in cycle.timing if name in ranges), key=healing.__contains__):
            epochs = (shortest if name in healing else longest)(feasible, cycle, name, ranges[name][1])
            assert epochs is not None
            cycle = with_epochs(cycle, name, epochs)
    return cycle
