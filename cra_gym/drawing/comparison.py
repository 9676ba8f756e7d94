"""The rows of an evaluation, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cra_gym.drawing.figures import tidy
from cra_gym.drawing.style import DANGER, FAINT, RULE, SHIELD, SHIELD_TINT


def plot_comparison(rows: Sequence[Any]) -> Figure:
    """Violation rates with their intervals, and the spread of the returns and of the closest approaches."""
    runs = [(row, row.episodes) for row in rows if row.episodes]
    figure = Figure((10, 1.1 + 0.42 * len(runs)), layout="constrained")
    rates, returns, closest = panels = figure.subplots(1, 3, sharey=True)
    cars = np.isfinite(runs[0][1].least_gap).any()
    for place, (row, episodes) in enumerate(runs):
        summary, colour = episodes.summary(), FAINT if row.shield is None else SHIELD
        interval = [100 * summary["violation_low"], 100 * summary["violation_high"]]
        rates.plot(interval, [place] * 2, color=colour)
        rates.plot(100 * summary["violation_rate"], place, "o", color=colour)
        least_values = episodes.least_gap if cars else episodes.min_h
        for panel, values in ((returns, episodes.returns), (closest, least_values)):
            if len(finite := values[np.isfinite(values)]):
                least, lower, median, upper, most = np.percentile(finite, [0, 25, 50, 75, 100])
                tint = RULE if row.shield is None else SHIELD_TINT
                panel.plot([least, most], [place] * 2, color=colour, linewidth=1, zorder=1)
                panel.barh(place, upper - lower, 0.5, lower, color=tint, edgecolor=colour, zorder=2)
                panel.plot([median] * 2, [place - 0.25, place + 0.25], color=colour, linewidth=2, zorder=3)
    limit = float(np.nanmax(runs[0][1].least_gap - runs[0][1].min_h)) if cars else 0.0
    closest.axvline(limit, color=DANGER, linewidth=0.9, linestyle="--")
    closest.annotate(
        "safety limit", (limit, 1), xycoords=("data", "axes fraction"), color=DANGER, va="bottom"
    )
    titles = [row.title for row, _ in runs]
    rates.set_yticks(range(len(runs)), titles, parse_math=False)
    rates.set(xlim=(-4, 104), ylim=(len(runs) - 0.5, -0.5))
    names = ("episodes with a violation (%)", "return", "least gap (m)" if cars else "least h")
    for panel, name in zip(panels, names, strict=True):
        panel.set_xlabel(name)
        panel.use_sticky_edges = False
        tidy(panel)
    return figure
