"""Each printed figure beside ours, with the cause of any difference."""

from collections.abc import Mapping
from typing import Any

from cra_gym.architectures import Status
from cra_gym.case_study import conditions, runs
from cra_gym.case_study.printed import DESIGNS, TABLE_3, Design
from cra_gym.case_study.runs import Run

COUNTEREXAMPLE_START = (-0.9, -1.0, 2.2)  # in X, and in the printed level set for YOLO
UNDEFENDED_EPOCHS = 100


def availability(design: Design) -> tuple[float, float]:
    """In percent of a cycle: some controller is online; a healthy one is.

    Under Simplex only the main controller counts as the nominal one, as in the paper.
    """
    statuses = runs.schedule(design)
    healthy = {Status.NORMAL} if design.architecture.supervised else {Status.NORMAL, Status.SC}
    online = {Status.NORMAL, Status.SC, Status.CORRUPTED}
    under_attack, nominal = (sum(status in kind for status in statuses) for kind in (online, healthy))
    return 100 * under_attack / len(statuses), 100 * nominal / len(statuses)


def _cause(design: Design, run: Run) -> str:
    if design.architecture.supervised:
        return f"alpha is not printed; ours is {runs.SIMPLEX_GAIN:g}"
    if "policy" in TABLE_3[design.name].designed:
        return f"the policy is not printed; ours is u = {runs.INPUTS[Status.NORMAL]:g}"
    return f"integration: forward Euler over whole epochs gives {runs.euler_impact(run.statuses):.4f}"


def compare(trajectories: Mapping[str, Run]) -> dict[str, Any]:
    domains, rows = conditions.domains(), []
    for design in DESIGNS:
        run, printed = trajectories[design.name], TABLE_3[design.name]
        row: dict[str, Any] = {
            "architecture": design.name,
            "title": design.title,
            "recovers_from_attack": not design.architecture.supervised,
            "redundancy": printed.redundancy,
            "availability": {"printed": printed.availability, "ours": availability(design)},
            "design_freedom": {"printed": printed.freedom, "ours": len(printed.designed)},
            "impact": {"printed": printed.impact, "ours": run.impact, "cause": _cause(design, run)},
            "c": design.c,
            "timing": design.timing,
        }
        if design.timing:
            last = list(design.timing)[-1]
            found = {name: conditions.repaired(design, system) for name, system in domains.items()}
            row["least_last_phase"] = {name: c and c.cycle.timing[last] for name, c in found.items()}
        rows.append(row)

    yolo = next(design for design in DESIGNS if design.name == "yolo")
    undefended = runs.simulate([Status.CORRUPTED] * UNDEFENDED_EPOCHS)
    return {
        "table_3": rows,
        "rate_bounds": {
            name: {mode: str(bound) for mode, bound in conditions.rate_bounds(system).items()}
            for name, system in domains.items()
        },
        "yolo_counterexample": {
            "start": COUNTEREXAMPLE_START,
            "least_gap": runs.simulate(runs.schedule(yolo), COUNTEREXAMPLE_START).least_gap,
        },
        "undefended": {
            "least_gap": undefended.least_gap,
            "leaves_X_in_epoch": runs.first_epoch_outside(undefended),
        },
    }
