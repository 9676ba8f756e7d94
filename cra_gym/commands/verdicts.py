"""Verdicts in words and as data."""

from collections.abc import Collection
from typing import Any

from cra_gym.commands.output import Outcome
from shields import Certificate
from shields.assumptions import assumptions
from shields.exact.checker import argument_of
from shields.exact.polynomial import number_text
from shields.kinds import kind_of
from shields.level_set.checker import LevelSetVerdict
from shields.level_set.claims import chain_of
from shields.timing.search import timing_text


def duration(watched: Collection[str]) -> str:
    return "while the state stays in the domain" if watched else "at all times"


def describe(certificate: Certificate) -> Outcome:
    """For a certificate that has passed `check`."""
    argument, (further, treated) = argument_of(certificate), kind_of(certificate).describe(certificate)
    watched, names = argument.watched(), [claim.name for claim in argument.claims()]
    system, cycle = certificate.system, certificate.cycle
    policy = {name: str(law) for name, law in certificate.bounds.policy.items()}
    timing = timing_text(cycle) if cycle.corrupted else "a trusted decision module checks every command"
    constraints = " and ".join(f"{h} >= 0" for h in system.safe)
    domain = f"to be watched at run time: {', '.join(watched)}" if watched else "proved invariant"
    when = "at every sample" if system.discrete and not watched else duration(watched)
    lines = [
        f"Certified: {constraints} {when}, from every start with margin >= 0.",
        f"  timing    {timing}{', on a timer' if cycle.timer else ''}",
        f"  recovery  {', '.join(f'{name} = {law}' for name, law in policy.items())}{treated}",
        f"  checked   {len(names)} claims{further}, and every schedule over {len(cycle.moments)} moment(s), exactly",
        f"  domain    {domain}",
    ]
    if system.left_out:
        lines.append(
            f"  left out  {', '.join(system.left_out)}, on which nothing in the proof depends; no range is kept"
        )
    if system.tolerance:
        errors = ", ".join(f"{float(error):g} in {x}" for x, error in system.tolerance.items())
        lines.append(f"  errors    up to {errors}, in each epoch")
    if system.sensors:
        lines.append(f"  sensors   {system.sensors}")
    if system.actuator_delay:
        lines.append(f"  actuator  a delay of {system.actuator_delay} epoch(s), which no intruder can skip")
    data = {
        "certified": True,
        "method": certificate.kind,
        "system": system.to_dict(),
        "timing": cycle.to_dict(),
        "policy": policy,
        "claims": names,
        "watched": list(watched),
        "left_out": list(system.left_out),
        "assumptions": list(assumptions(certificate)),
    }
    return Outcome(data, "\n".join(lines))


def describe_level_set(verdict: LevelSetVerdict) -> tuple[dict[str, Any], str]:
    certificate = verdict.certificate
    system, cycle, soft = certificate.system, certificate.cycle, certificate.soft
    policy = {name: str(law) for name, law in certificate.policy.items()}
    coasting = cycle.coasting_phase
    if soft:
        floors = " and ".join(f"{h} >= {number_text(-soft.depth)}" for h in system.safe)
        headline = (
            f"Cost bounded: at most {float(verdict.cost):.4g} in each attack cycle (budget "
            f"{number_text(soft.budget)}) from every start in A, {duration(verdict.watched)}. "
            f"The constraint may be violated; {floors}."
        )
    else:
        constraints = " and ".join(f"{h} >= 0" for h in system.safe)
        when = duration(verdict.watched)
        headline = f"Certified: {constraints} {when}, from every start in the level set A."
    timing = timing_text(cycle) if cycle.corrupted else "no attack; the safety controller keeps A invariant"
    if coasting:
        timing += f"; {coasting} is the recovery, and must last at least that long"
    levels = [
        f"{member} >= {number_text(level)}"
        for h, level_set in zip(system.safe, certificate.level_sets, strict=True)
        for member, level in zip(chain_of(system, h).levels, level_set.c, strict=True)
    ]
    bounds = "; ".join(
        ", ".join(f"{mode} {float(bound):g}" for mode, bound in level_set.s.items())
        for level_set in certificate.level_sets
    )
    schedules = ", and every length of every phase" if cycle.corrupted else ""
    lines = [
        headline,
        f"  timing    {timing}",
        f"  A         {', '.join(levels)}",
        f"  policy    {', '.join(f'{name} = {law}' for name, law in policy.items())}",
        f"  bounds s  {bounds}",
        f"  checked   {len(verdict.claims)} claims{schedules}, exactly",
    ]
    if verdict.watched:
        lines.append(f"  domain    assumed, and to be watched: {', '.join(verdict.watched)}")
    data = {
        "certified": soft is None,
        **({"cost_bound": float(verdict.cost), "soft": soft.to_dict()} if soft else {}),
        "system": system.to_dict(),
        "timing": cycle.to_dict(),
        "lasts_at_least": coasting,
        "policy": policy,
        "level_sets": [level_set.to_dict() for level_set in certificate.level_sets],
        "lowest": [float(bound) for bound in verdict.lowest],
        "claims": list(verdict.claims),
        "watched": list(verdict.watched),
    }
    return data, "\n".join(lines)
