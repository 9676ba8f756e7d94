"""`cra-gym audit`: replay a recorded episode against a certificate."""

import argparse

from cra_gym.commands.output import Outcome
from shields import Episode, InvalidCertificate, audit, load_certificate
from shields.auditing import ASSUMPTION, INPUT, UNJUDGED, VIOLATION

SHOWN = 5  # findings of each kind; --json has them all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "certificate", help="a JSON file from `cra-gym synthesize`, or a run's certificate.json"
    )
    parser.add_argument("episode", help="a JSON file from `cra-gym evaluate --record` or `Episode.save`")
    parser.add_argument(
        "--may-jump",
        nargs="+",
        metavar="STATE",
        help="what a jump may replace (default: the surroundings, such as a lead and the gap)",
    )


def run(options: argparse.Namespace) -> Outcome:
    episode = Episode.load(options.episode)
    try:
        result = audit(load_certificate(options.certificate), episode, may_jump=options.may_jump)
    except InvalidCertificate as reason:
        text = f"The certificate is refused: {reason}"
        return Outcome({"passed": False, "reason": str(reason)}, text, code=1)
    only_unjudged = all(finding.kind == UNJUDGED for finding in result.findings)
    verdict = "Passed" if result.passed else "Inconclusive" if only_unjudged else "Failed"
    lines = [f"{verdict}: {result.epochs} epochs, {result.healthy_epochs} of them healthy."]
    for kind, label, praise in (
        (INPUT, "inputs", f"{result.admitted} admissible, and {result.recovering} from the recovery policy"),
        (ASSUMPTION, "assumptions", "all held"),
        (VIOLATION, "constraints", "all kept"),
    ):
        texts = [f"epoch {f.epoch}: {f.text}" for f in result.findings if f.kind == kind] or [praise]
        texts[SHOWN:] = [f"and {len(texts) - SHOWN} more"] if len(texts) > SHOWN else []
        lines += [f"  {label if i == 0 else '':<12} {text}" for i, text in enumerate(texts)]
    if result.uncovered:
        lines.append(
            f"  {'uncovered':<12} {result.uncovered} epoch(s) after jumps of the state, with inputs not judged"
        )
    verdicts = ("passed", "inputs_admissible", "assumptions_held", "safe")
    counts = ("epochs", "healthy_epochs", "admitted", "recovering", "uncovered")
    data = {key: getattr(result, key) for key in (*verdicts, *counts)}
    data["findings"] = [finding._asdict() for finding in result.findings]
    return Outcome(data, "\n".join(lines), code=0 if result.passed else 1)
