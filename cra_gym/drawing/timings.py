"""A picture of the timings that can be certified."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from shields import Cycle
from shields.timing.search import recovery_name

Frontier = tuple[Sequence[int], Sequence[int]]  # lengths of a status, and the shortest recovery for each

_UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}  # whole markers on a panel's edge


def timing_figure(title: str, cycle: Cycle, frontiers: Mapping[str, Mapping[str, Frontier]]) -> Figure:
    """A panel for each status in `frontiers`, with a region for each method."""
    figure = Figure(figsize=(max(7, 4.5 * len(frontiers)), 4.2), layout="constrained")
    panels = figure.subplots(1, len(frontiers), sharey=True, squeeze=False)[0]
    recovery = recovery_name(cycle)
    needs = [need for methods in frontiers.values() for _, found in methods.values() for need in found]
    top = 1.15 * max(cycle.timing[recovery], 4, *needs)
    for panel, (status, methods) in zip(panels, frontiers.items(), strict=True):
        for number, (method, (lengths, found)) in enumerate(methods.items()):
            reached, color = lengths[: len(found)], ("tab:green", "tab:blue")[number]
            fill = f"{method}: certified" if found else None
            panel.fill_between(reached, found, top, color=color, alpha=0.2, linewidth=0, label=fill)
            label = f"{method}: shortest recovery" if found or panel is not panels[0] else f"{method}: none"
            panel.plot(reached, found, "o-", color=color, markersize=4, label=label, **_UNCLIPPED)
            panel.set_xlim(lengths[0], lengths[-1])
        here = (cycle.timing[status], cycle.timing[recovery])
        panel.plot(*here, "k*", markersize=12, label="this timing", **_UNCLIPPED)
        panel.set(xlabel=f"{status} (epochs, at most)", ylim=(0, top))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]))
    panels[0].set_ylabel(f"{recovery} (epochs, at least)")
    figure.suptitle(f"{title}: timings on or above a line can be certified", parse_math=False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
