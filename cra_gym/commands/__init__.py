"""The `cra-gym` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence

from cra_gym import __version__
from cra_gym.commands.output import INTERRUPTED, Outcome
from shields import NotCertifiable, SolverFailure

COMMANDS = {
    "demo": "certify a shield, train an agent behind it, and compare it with and without",
    "synthesize": "find a certificate for a plant and an architecture",
    "check": "verify a certificate in exact arithmetic",
    "audit": "replay a recorded episode against a certificate",
    "evaluate": "compare controllers with and without the shield",
    "design": "find the timings that can be certified, and plot them",
    "paper": "redraw the paper's case study and compare its figures with ours",
    "train": "train a controller under attack, or an attacker against one",
    "curves": "plot the learning curves of runs",
    "sweep": "run a study: a grid of trainings and evaluations, locally or on Ray",
    "trace": "show what is read from a speed trace",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `cra-gym` command, and give its exit code: 0 on success, 1 on a negative verdict and 2 on bad input.

    Args:
        arguments: What follows the command's name. By default they are those of this process.
    """
    usual, warnings.formatwarning = warnings.formatwarning, _each_warning_once()
    try:
        return _run(sys.argv[1:] if arguments is None else list(arguments))
    except KeyboardInterrupt:
        print("cra-gym: stopped", file=sys.stderr)
        return INTERRUPTED
    finally:
        warnings.formatwarning = usual


def _each_warning_once() -> Callable[..., str]:
    """Without the source's line, which says nothing to the user of a command."""
    seen: set[str] = set()

    def line(message: object, *_: object, **__: object) -> str:
        text = "" if str(message) in seen else f"cra-gym: warning: {message}\n"
        seen.add(str(message))
        return text

    return line


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="cra-gym", description="Control under cyber attack.")
    parser.add_argument("--version", action="version", version=f"cra-gym {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        subparser.add_argument("--json", action="store_true", help="report as JSON")
        if name in arguments[:1]:  # only the chosen command pays for its imports
            command = importlib.import_module(f"cra_gym.commands.{name}")
            command.add_arguments(subparser)
    options = parser.parse_args(arguments)
    named = [getattr(options, name, None) for name in ("env", "red_team", "controllers")]
    if ":" in str(named) and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # a console script does not look for modules there
    try:
        outcome = command.run(options)
    except NotCertifiable as reason:
        data = {"certified": False, "reason": str(reason), "impossible": reason.impossible}
        outcome = Outcome(data, str(reason), code=1)
    except SolverFailure as failure:
        outcome = Outcome({"certified": False, "solver_failure": str(failure)}, str(failure), code=1)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "there is not enough memory for this"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"cra-gym {options.command}: {message}", file=sys.stderr)
        outcome = Outcome({"error": message}, "", code=2)
    if text := json.dumps(outcome.data, indent=2) if options.json else outcome.text:
        try:
            encoding = sys.stdout.encoding or "utf-8"  # which may lack a user's letters, or the 2 of m/s²
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except BrokenPipeError:  # as in `cra-gym ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return outcome.code
