"""The six trajectory figures."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cra_gym.architectures import Status

ORDER = ("bft++", "yolo", "proactive_restart", "reactive_restart", "simplex", "dual_redundant")

# The paper's colours, each with a marker of its own for readers who cannot tell red from green.
STYLES = {
    "attack or fault": ("tab:red", "x", (Status.CORRUPTED, Status.RESTORATION)),
    "no input": ("tab:blue", "s", (Status.RESTART, Status.SWITCHING)),
    "policy or safety controller": ("tab:green", "o", (Status.NORMAL, Status.SC)),
}


def trajectory_figure(designs: Mapping[str, Any], trajectories: Mapping[str, Any]) -> Figure:
    """The gap under each architecture, in the paper's order."""
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True)
    for panel, name in zip(panels.flat, ORDER, strict=True):
        run, design = trajectories[name], designs[name]
        for epoch, status in enumerate(run.statuses):
            color, marker = next(style[:2] for style in STYLES.values() if status in style[2])
            gaps = run.states[epoch : epoch + 2, 2]
            panel.plot([epoch, epoch + 1], gaps, color=color, marker=marker, markersize=4, markevery=[1])
        timing = ", ".join(f"{status} {epochs}" for status, epochs in design.timing.items())
        panel.set_title(f"{design.title}\n{timing or 'a fault, then the safety controller'}", fontsize=10)
        panel.set_xticks(range(0, len(run.statuses) + 1, 4))
        panel.grid(alpha=0.3)
    figure.supylabel("gap D (the limit is 2)", fontsize=10)
    for panel in panels[-1]:
        panel.set_xlabel("epoch")
    handles = [Line2D([], [], color=c, marker=m, label=label) for label, (c, m, _) in STYLES.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
