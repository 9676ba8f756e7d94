"""`cra-gym synthesize`: find a certificate, check it, and save it."""

import argparse
import warnings

from cra_gym.commands import flags
from cra_gym.commands.output import Outcome
from cra_gym.commands.verdicts import describe
from cra_gym.engine.settings import SLIVER
from cra_gym.envs.catalog import plant_name, resolve
from shields import save_certificate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plant", nargs="?", default="highway", help=flags.PLANT_HELP)
    flags.add_architecture_flags(parser)
    parser.add_argument(
        "-o", "--output", help="the certificate's file (default: the plant's name with .json)"
    )


def run(options: argparse.Namespace) -> Outcome:
    env_id, keywords = flags.environment(options)
    output = options.output or f"{plant_name(env_id, keywords)}.json"
    flags.refuse_overwriting_plant(output, options.plant)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only .* of the allowed states")  # the report says it
        shield = resolve(env_id, keywords).shield
    assert shield is not None
    save_certificate(shield.certificate, output)
    report = describe(shield.certificate)
    lines = [report.text]
    if shield.share is not None:
        sliver = ", which leaves an agent little room; shorter attacks leave more" * (shield.share < SLIVER)
        lines.append(f"  starts    {shield.share:.{1 + bool(sliver)}%} of the allowed states{sliver}")
    lines.append(f"Saved {output}")
    return Outcome({**report.data, "share": shield.share, "file": output}, "\n".join(lines))
