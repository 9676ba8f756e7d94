"""`cra-gym curves`: the return and the violations of runs, against their steps."""

import argparse
import math

from cra_gym.commands.output import Outcome, aligned
from cra_gym.drawing.files import figure_format
from cra_gym.evaluation.tables import label_text
from cra_gym.runs.groups import by_setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Runs that differ only in their seed share a curve."
    add = parser.add_argument
    add("runs", nargs="+", metavar="FOLDER", help="a run, a folder of runs, or a sweep's output")
    add("-o", "--output", default="curves.png", help="a .png, .svg or .pdf (default: %(default)s)")


def run(options: argparse.Namespace) -> Outcome:
    figure_format(options.output)
    groups = by_setup(options.runs)
    from cra_gym.plots import plot_learning_curves  # matplotlib is slow to import

    plot_learning_curves(groups, options.output)
    rows, data = [["", "runs", "last return, on average", "violations in all"]], {}
    for name, runs in groups.items():
        logs = [run.log for run in runs]
        ended = [[row["return"] for row in log if math.isfinite(row["return"])] for log in logs]
        last = [returns[-1] for returns in ended if returns]
        violations = int(sum(row["violations"] for log in logs for row in log))
        mean = sum(last) / len(last) if last else None
        folders = [str(run.folder) for run in runs]
        data[name] = {"runs": folders, "last_return": mean, "violations": violations}
        mean_text = "-" if mean is None else f"{mean:.1f}"
        rows.append([label_text(name), str(len(runs)), mean_text, str(violations)])
    return Outcome({"plot": options.output, "groups": data}, f"{aligned(rows)}\nSaved {options.output}")
