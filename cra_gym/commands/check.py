"""`cra-gym check`: verify a certificate in exact arithmetic."""

import argparse

from cra_gym.commands.output import Outcome
from cra_gym.commands.verdicts import describe, describe_level_set
from shields import InvalidCertificate, check, load_certificate
from shields.level_set import check_level_set, load_level_set
from shields.level_set.certificate import FORMAT as LEVEL_SET_FORMAT
from shields.storage import read_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", help="a JSON file from `cra-gym synthesize` or `cra-gym design`")


def run(options: argparse.Namespace) -> Outcome:
    try:
        if read_json(options.certificate).get("format") == LEVEL_SET_FORMAT:
            return Outcome(*describe_level_set(check_level_set(load_level_set(options.certificate))))
        report = describe(check(load_certificate(options.certificate)).certificate)
        system = report.data["system"]
        sign = " becomes" if system.get("discrete") else "' ="
        lines = [report.text, "The equations are:"]
        lines += [f"  {x}{sign} {side}" for x, side in system["dynamics"].items()]
        lines += ["It assumes that:", *(f"  - {assumption}" for assumption in report.data["assumptions"])]
        return report._replace(text="\n".join(lines))
    except InvalidCertificate as reason:
        return Outcome({"certified": False, "reason": str(reason)}, f"Refused: {reason}", code=1)
