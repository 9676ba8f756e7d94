"""Which timings can be certified, for any test of a timing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from math import ceil

from shields.exact.certificate import RateBounds
from shields.exact.cycle import MAX_MOMENTS, OFFLINE, RECOVERY, Cycle, Moment
from shields.exact.errors import NotCertifiable
from shields.exact.system import System
from shields.timing.retiming import retime

Feasible = Callable[[Cycle], bool]

SEARCH_LIMIT = 1000  # epochs
IMPOSSIBLE = (
    "no controller can be safe at this timing. Whatever it does, some attack breaks a constraint or takes the plant "
    "out of its domain"
)


def envelope_test(bounds: RateBounds) -> Feasible:
    def feasible(cycle: Cycle) -> bool:
        try:
            retime(bounds, cycle, whole_domain=False)
        except NotCertifiable:
            return False
        return True

    return feasible


def with_epochs(cycle: Cycle, name: str, epochs: int) -> Cycle:
    if name in ("normal", "corrupted"):
        return replace(cycle, **{name: epochs})  # type: ignore[arg-type]
    phases = tuple(p._replace(epochs=epochs) if p.name == name else p for p in cycle.phases)
    return replace(cycle, phases=phases)


def eager_choice(cycle: Cycle, moment: Moment) -> tuple[str, Moment]:
    """The next epoch of the schedule in which attacks come at every chance, and last as long as they may."""
    choices = cycle.choices(moment)  # the first stays in the stage, and the last leaves it
    return choices[-1] if choices[0][0] == RECOVERY else choices[0]


def recovery_name(cycle: Cycle) -> str:
    """The status whose length a designer raises to recover: a safety controller's, else normal."""
    return next((phase.name for phase in reversed(cycle.phases) if phase.mode == RECOVERY), "normal")


def first_true(
    holds: Callable[[int], bool], low: int, guess: int, high: int, within: float = 0
) -> int | None:
    """The least n in [low, high], or one `within` that share of it, at which a condition that then stays true holds."""
    failed, probe, stride = low - 1, min(max(guess, low), high), max(1, guess // 2)
    while not holds(probe):
        if probe == high:
            return None
        failed, probe, stride = probe, min(probe + stride, high), 2 * stride
    while probe - failed > max(1, within * failed):
        middle = (probe + failed) // 2
        failed, probe = (failed, middle) if holds(middle) else (middle, probe)
    return probe


def _within_limits(feasible: Feasible, cycle: Cycle, name: str, epochs: int) -> bool:
    try:
        changed = with_epochs(cycle, name, epochs)
    except ValueError:
        return False
    return feasible(changed)


def shortest(feasible: Feasible, cycle: Cycle, name: str, limit: int = SEARCH_LIMIT) -> int | None:
    """The fewest epochs of `name` that work with the rest of the timing as it is; None if no number does."""
    return first_true(lambda n: _within_limits(feasible, cycle, name, n), 0, cycle.timing[name], limit)


def longest(feasible: Feasible, cycle: Cycle, name: str, limit: int = SEARCH_LIMIT) -> int | None:
    """The most epochs of `name`, up to `limit`, that work; None if no number does."""
    low = int(name == "corrupted")
    guess = cycle.timing[name]
    failing = first_true(lambda n: not _within_limits(feasible, cycle, name, n), low, guess, limit)
    return limit if failing is None else None if failing == low else failing - 1


def nearest_feasible(feasible: Feasible, cycle: Cycle, within: float = 0) -> Cycle | None:
    """A timing that works: a longer recovery if that is enough, else the longest attacks that any allows.

    The recovery may be longer than it need be by the share `within`.
    """
    name = recovery_name(cycle)
    total = cycle.corrupted + sum(p.epochs for p in cycle.phases if p.mode != RECOVERY)
    others = sum(cycle.timing.values()) - cycle.timing[name]
    limit = max(min(SEARCH_LIMIT // 2, MAX_MOMENTS // len(cycle.budget_levels) - others), cycle.timing[name])

    @cache
    def works(fewer: int, epochs: int) -> bool:
        return _within_limits(feasible, _briefer(cycle, (total - fewer) / max(total, 1)), name, epochs)

    if works(0, limit):
        fewer: int | None = 0
    else:
        fewer = first_true(lambda n: works(n, limit), 1, total - 1, total - 1) if total > 1 else None
    if fewer is None:
        return None
    shortened = _briefer(cycle, (total - fewer) / max(total, 1))
    epochs = first_true(lambda n: works(fewer, n), 0, cycle.timing[name], limit, within) if total else 0
    return with_epochs(shortened, name, limit if epochs is None else epochs)


def _briefer(cycle: Cycle, share: float) -> Cycle:
    """With about this share of each status that is not healthy."""
    phases = tuple(
        p if p.mode == RECOVERY else p._replace(epochs=int(p.epochs * share + 1e-9)) for p in cycle.phases
    )
    return replace(cycle, corrupted=ceil(cycle.corrupted * share - 1e-9), phases=phases)


def timing_text(cycle: Cycle) -> str:
    text = ", ".join(f"{name}={epochs}" for name, epochs in cycle.timing.items())
    return text if cycle.budget is None else f"{text} with a budget of {cycle.budget} intrusions"


def _all_reasons(reasons: Sequence[str], system: System, cycle: Cycle, impossible: bool) -> list[str]:
    goes_offline = any(p.mode == OFFLINE and p.epochs for p in cycle.phases)
    return [
        *[IMPOSSIBLE] * impossible,
        *reasons,
        *(
            f"While no controller runs, {u} is {float(system.offline[u]):g}, outside its range; see `offline`"
            for u, (low, high) in system.inputs.items()
            if goes_offline and not low <= system.offline[u] <= high
        ),
    ]


def verdict(reasons: Sequence[str], system: System, cycle: Cycle, impossible: bool) -> str:
    """Why there is no certificate, with a line for each method. It ends in a space or a new line."""
    reasons = _all_reasons(reasons, system, cycle, impossible)
    why = "".join(f"\n  {reason}." for reason in reasons) + "\n"
    if len(reasons) == 1 and not impossible:
        why = f" {reasons[0]}. "
    return f"No certificate found for {timing_text(cycle) if cycle.corrupted else 'a decision module'}:{why}"


def refusal(
    reasons: Sequence[str],
    system: System,
    cycle: Cycle,
    remedy: Cycle | None,
    impossible: bool = False,
    searched: bool = True,
) -> NotCertifiable:
    """The verdict, and what would do. `searched` says whether a remedy was looked for."""
    ways = {
        "stronger inputs": True,
        "a shorter epoch": not system.discrete,
        "smaller disturbances": system.disturbances,
        "better sensors": system.sensors,
        "a shorter actuator delay": system.actuator_delay,
        "a budget of intrusions": cycle.corrupted and cycle.budget is None,
    }
    advice = f"What may help: {', '.join(way for way, applies in ways.items() if applies)}."
    if remedy:
        advice = "The nearest timing that works may certify few states; shorter attacks certify more.\n"
        advice += f"This timing works: {timing_text(remedy)}."
    elif cycle.corrupted and searched:
        advice = f"No other timing was found to work. {advice}"
    reason = "; ".join(_all_reasons(reasons, system, cycle, impossible))
    return NotCertifiable(verdict(reasons, system, cycle, impossible) + advice, reason, impossible)
