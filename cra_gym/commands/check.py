"""`cra-gym check`: verify a certificate in exact arithmetic."""

import argparse

from cra_gym.commands.output import Outcome
from cra_gym.design.report import describe_level_set, duration
from shields import InvalidCertificate, check, load_certificate
from shields.assumptions import assumptions
from shields.design import timing_text
from shields.exact.checker import Verdict
from shields.level_set import check_level_set, load_level_set
from shields.level_set.certificate import FORMAT as LEVEL_SET_FORMAT
from shields.storage import read_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", help="a JSON file from `cra-gym synthesize` or `cra-gym design`")


def describe(verdict: Verdict) -> Outcome:
    certificate = verdict.certificate
    system, cycle = certificate.system, certificate.cycle
    policy = {name: str(law) for name, law in certificate.bounds.policy.items()}
    timing = timing_text(cycle) if cycle.corrupted else "a trusted decision module checks every command"
    constraints = " and ".join(f"{h} >= 0" for h in system.safe)
    domain = (
        f"to be watched at run time: {', '.join(verdict.watched)}" if verdict.watched else "proved invariant"
    )
    lines = [
        f"Certified: {constraints} {duration(verdict.watched)}, from every start with margin >= 0.",
        f"  timing    {timing}{', on a timer' if cycle.timer else ''}",
        f"  recovery  {', '.join(f'{name} = {law}' for name, law in policy.items())}",
        f"  checked   {len(verdict.claims)} claims, and every schedule over {len(cycle.moments)} moments, exactly",
        f"  domain    {domain}",
    ]
    if system.tolerance:
        errors = ", ".join(f"{float(error):g} in {x}" for x, error in system.tolerance.items())
        lines.append(f"  errors    up to {errors}, in each epoch")
    data = {
        "certified": True,
        "system": system.to_dict(),
        "timing": cycle.to_dict(),
        "policy": policy,
        "claims": list(verdict.claims),
        "watched": list(verdict.watched),
        "assumptions": list(assumptions(certificate)),
    }
    return Outcome(data, "\n".join(lines))


def run(options: argparse.Namespace) -> Outcome:
    try:
        if read_json(options.certificate).get("format") == LEVEL_SET_FORMAT:
            return Outcome(*describe_level_set(check_level_set(load_level_set(options.certificate))))
        return describe(check(load_certificate(options.certificate)))
    except InvalidCertificate as reason:
        return Outcome({"certified": False, "reason": str(reason)}, f"Refused: {reason}", code=1)
