"""What the plots have in common."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cra_gym.architectures import Status
from cra_gym.drawing.files import save_figure
from cra_gym.drawing.style import DANGER, RULE, STATUS_COLOURS, status_name


def tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color=RULE, linewidth=0.5)
    panel.set_axisbelow(True)


def draw_by_status(panel: Axes, segments: np.ndarray, statuses: np.ndarray, faint: bool = False) -> None:
    """`segments` is [epoch, point, (x, y)]."""
    for status in map(Status, np.unique(statuses).tolist()):
        lines = LineCollection(
            list(segments[statuses == status]),
            colors=STATUS_COLOURS[status],
            linewidths=0.8 if faint else 1.7,
            alpha=0.35 if faint else 1,
            capstyle="butt" if faint else "round",
            label=None if faint else status_name(status),
            zorder=3,
        )
        panel.add_collection(lines)
    panel.autoscale_view()


def segments_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    points = np.column_stack([x, y])
    return np.stack([points[:-1], points[1:]], axis=1)


def mark_violation(panel: Axes, x: float, y: float) -> None:
    panel.plot(x, y, "X", color=DANGER, markersize=10, label="violation", zorder=5, clip_on=False)


def finish(figure: Figure, path: str | os.PathLike[str] | None, columns: int) -> Figure:
    """Add one legend for all panels, and save the figure if there is a path."""
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    if path is not None:
        save_figure(figure, path)
    return figure
