"""Which timings can be certified, for any test of a timing."""

from collections.abc import Callable
from dataclasses import replace

from shields.exact.certificate import Certificate, RateBounds
from shields.exact.cycle import RECOVERY, Cycle
from shields.exact.errors import NotCertifiable
from shields.timing.retiming import retime

Feasible = Callable[[Cycle], bool]

SEARCH_LIMIT = 1000  # epochs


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
    return replace(
        cycle, phases=tuple(p._replace(epochs=epochs) if p.name == name else p for p in cycle.phases)
    )


def recovery_name(cycle: Cycle) -> str:
    """The status whose length a designer raises to recover: a safety controller's, else normal."""
    return next((phase.name for phase in reversed(cycle.phases) if phase.mode == RECOVERY), "normal")


def first_true(holds: Callable[[int], bool], low: int, guess: int, high: int) -> int | None:
    """The least n in [low, high] at which a condition that stays true once it is true holds."""
    failed, probe, stride = low - 1, min(max(guess, low), high), max(1, guess // 2)
    while not holds(probe):
        if probe == high:
            return None
        failed, probe, stride = probe, min(probe + stride, high), 2 * stride
    while probe - failed > 1:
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
    failing = first_true(
        lambda n: not _within_limits(feasible, cycle, name, n), low, cycle.timing[name], limit
    )
    return limit if failing is None else None if failing == low else failing - 1


def nearest_feasible(feasible: Feasible, cycle: Cycle) -> Cycle | None:
    """A timing that works: a longer recovery if that is enough, else shorter attacks too."""
    name = recovery_name(cycle)
    while True:
        epochs = shortest(feasible, cycle, name, max(SEARCH_LIMIT // 2, cycle.timing[name]))
        if epochs is not None:
            return with_epochs(cycle, name, epochs)
        halved = tuple(p if p.mode == RECOVERY else p._replace(epochs=p.epochs // 2) for p in cycle.phases)
        shorter = replace(cycle, corrupted=min(cycle.corrupted, max(1, cycle.corrupted // 2)), phases=halved)
        if shorter == cycle:
            return None
        cycle = shorter


def timing_text(cycle: Cycle) -> str:
    text = ", ".join(f"{name}={epochs}" for name, epochs in cycle.timing.items())
    return text if cycle.budget is None else f"{text} with a budget of {cycle.budget} intrusions"


def refusal(
    reason: object, cycle: Cycle, bounds: RateBounds | None, vet: Callable[[Certificate], None] | None = None
) -> NotCertifiable:
    """Why there is no certificate, and what would do. `vet` may refuse that too, by raising NotCertifiable."""
    remedy = None if bounds is None else nearest_feasible(envelope_test(bounds), cycle)
    if bounds and remedy and vet:
        try:
            vet(retime(bounds, remedy))
        except NotCertifiable:
            remedy = None
    advice = (
        f"This timing works: {timing_text(remedy)}."
        if remedy
        else "No other timing was found to work; try stronger inputs, smaller disturbances, a shorter epoch "
        "or a budget of intrusions, or better sensors if they are not true."
    )
    return NotCertifiable(f"No certificate found for {timing_text(cycle)}: {reason}. {advice}", reason)
