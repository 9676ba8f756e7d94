"""What a certificate's guarantee rests on, in words."""

from collections.abc import Iterator

from shields.exact.certificate import Certificate
from shields.exact.checker import argument_of
from shields.exact.cycle import ANY, OFFLINE, RECOVERY, Cycle
from shields.exact.polynomial import number_text
from shields.exact.system import System

_PHASES = {
    ANY: "at most {} epochs, under any input",
    OFFLINE: "at most {} epochs, under the offline input",
    RECOVERY: "at least {} epochs, under the shield",
}


def assumptions(certificate: Certificate) -> tuple[str, ...]:
    watched = argument_of(certificate).watched()
    limits = [
        f"{name}: the state keeps {limit} >= 0" if limit.variables else f"the state keeps {name}"
        for name, limit in watched.items()
    ]
    return (
        "the start has a margin of 0 or more",
        *_of_plant(certificate.system),
        *limits,
        *_of_timing(certificate.cycle),
        *_of_timers(certificate.cycle),
    )


def _of_plant(system: System) -> Iterator[str]:
    errors = ", ".join(f"{float(error):g} in {x}" for x, error in system.tolerance.items())
    yield "the plant follows the equations" + (f", to within {errors} in each epoch" if errors else "")
    if system.discrete:
        yield "time is discrete, so the constraints are kept at the samples only"
    reads = f"the state with {system.sensors} at most" if system.sensors else "the true state at once"
    yield f"the shield reads {reads}, and its input is held for {number_text(system.epoch)}"
    if system.actuator_delay:
        yield (
            f"every command reaches the plant after {system.actuator_delay} epoch(s), an intruder's too, and the "
            "offline input comes before the first"
        )
    for wall in filter(system.saturates, system.walls):
        yield f"{wall.name}: {wall.state} saturates at {number_text(wall.limit)}"
    for kind, ranges in (("input", system.inputs), ("disturbance", system.disturbances)):
        for name, (low, high) in ranges.items():
            yield f"the {kind} {name} stays in [{number_text(low)}, {number_text(high)}]"
    yield "the offline input is " + ", ".join(f"{u} = {number_text(v)}" for u, v in system.offline.items())


def _of_timing(cycle: Cycle) -> Iterator[str]:
    if not cycle.corrupted:
        yield "no intruder reaches the actuator"
        return
    yield f"an intrusion comes after at least {cycle.normal} healthy epochs, and lasts at most {cycle.corrupted}"
    for name, mode, epochs in cycle.phases:
        yield f"then {name} lasts {_PHASES[mode].format(epochs)}"
    if cycle.timer:
        yield f"a timer ends the up-time after {cycle.normal + cycle.corrupted} epochs"
    if cycle.budget is not None:
        yield f"there are at most {cycle.budget} intrusions"


def _of_timers(cycle: Cycle) -> Iterator[str]:
    """What the shield is told. With no timer, a later moment admits every schedule that an earlier one does."""
    if cycle.timer:
        yield "the shield's uptime is exact or left out, since under a restart timer a later attack is a shorter one"
    elif cycle.corrupted:
        yield "the shield's uptime is at least the epochs since the last recovery, or left out"
    for name in filter(None, cycle.healthy_stages):
        yield f"during {name}, the shield is told that phase and its epochs as the uptime, or no uptime"
    if cycle.budget is not None:
        yield "the shield's intrusions_left is at least the number that may still come, or left out"
