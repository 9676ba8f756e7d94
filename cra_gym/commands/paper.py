"""`cra-gym paper`: redraw the case study's figures, and print its numbers beside ours."""

import argparse
from typing import Any

from cra_gym.commands.output import Outcome, aligned
from cra_gym.drawing.files import figure_format, save_figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--plot", default="paper-trajectories.png", help="the six figures' file (default: %(default)s)"
    )


def _table_3(rows: list[dict[str, Any]]) -> str:
    def percents(pair: tuple[float, float]) -> str:
        return "{:.4g}% ({:.4g}%)".format(*pair)

    table = [["", "attacks", "redundancy", "availability (nominal)", "freedom", "impact"]]
    for row in rows:
        availability, freedom, impact = row["availability"], row["design_freedom"], row["impact"]
        recovers = "yes" if row["recovers_from_attack"] else "no"
        compared = (
            f"{percents(availability['printed'])} | {percents(availability['ours'])}",
            f"{freedom['printed']} | {freedom['ours']}",
            f"{impact['printed']:<6g} | {impact['ours']:.4f}",
        )
        table.append([row["title"], recovers, row["redundancy"], *compared])
    return aligned(table)


def _last_phases(rows: list[dict[str, Any]], domains: list[str]) -> str:
    table = [["", "printed c", "printed epochs", *domains]]
    for row in (row for row in rows if row["timing"]):
        printed = (", ".join(map(str, values)) for values in (row["c"], row["timing"].values()))
        table.append([row["title"], *printed, *(row["least_last_phase"][d] or "none" for d in domains)])
    return aligned(table)


def run(options: argparse.Namespace) -> Outcome:
    figure_format(options.plot)
    from cra_gym.case_study import comparison, printed, runs
    from cra_gym.drawing.paper import trajectory_figure

    designs = {design.name: design for design in printed.DESIGNS}
    trajectories = {name: runs.run_of(design) for name, design in designs.items()}
    data = comparison.compare(trajectories)
    save_figure(trajectory_figure(designs, trajectories), options.plot)
    rows, bounds = data["table_3"], data["rate_bounds"]
    counterexample, undefended = data["yolo_counterexample"], data["undefended"]
    by_domain = [["", "corrupted", "no input", "recovery"], *([d, *s.values()] for d, s in bounds.items())]
    sections = [
        f"Table 3, as printed | ours\n{_table_3(rows)}",
        "Why the impacts differ\n" + aligned([[row["title"], row["impact"]["cause"]] for row in rows]),
        f"The best bounds on h'' that can be proved\n{aligned(by_domain)}",
        f"The fewest epochs of the last phase that Theorem 1 certifies\n"
        f"{_last_phases(rows, list(bounds))}\n"
        "  The bounds must hold all over X, which includes a follower that reverses.",
        f"From {counterexample['start']}, in X and in A, one cycle of YOLO as printed takes the gap "
        f"down to {counterexample['least_gap']:.3f}; the limit is 2.\n"
        f"From the paper's start, full throttle for ever leaves a gap of {undefended['least_gap']:.4f} "
        f"at the least, and the state leaves X in epoch {undefended['leaves_X_in_epoch']}.",
        f"Saved {options.plot}",
    ]
    return Outcome({**data, "plot": options.plot}, "\n\n".join(sections))
