"""Learning curves."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cra_gym.drawing.figures import finish, tidy
from cra_gym.drawing.style import SERIES_COLOURS

Log = Sequence[Mapping[str, float]]


def plot_curves(groups: Mapping[str, Sequence[Log]], path: str | os.PathLike[str] | None) -> Figure:
    """For each group the mean over its runs, and their range, as far as all of them have come."""
    labels = [
        textwrap.wrap(name + f" ({len(logs)} runs)" * (len(logs) > 1), 110) for name, logs in groups.items()
    ]
    columns = 2 if max(map(len, groups)) < 45 else 1
    figure = Figure((10, 3.6 + 0.21 * sum(map(len, labels)) / columns), layout="constrained")
    returns, violations = figure.subplots(1, 2)
    means: list[float] = []
    for number, (lines, logs) in enumerate(zip(labels, groups.values(), strict=True)):
        label = "\n".join(lines).replace("$", r"\$").lstrip("_")
        style = {"color": SERIES_COLOURS[number % len(SERIES_COLOURS)], "label": label}
        dashes = ("-", "--", ":")[number // len(SERIES_COLOURS) % 3]
        ended = [[(row["steps"], row["return"]) for row in log if np.isfinite(row["return"])] for log in logs]
        means += _band(returns, ended, linestyle=dashes, **style)
        _band(violations, [_violations_so_far(log) for log in logs], linestyle=dashes, **style)
    if len(means) >= 20:  # the first returns may lie far below all the rest
        low, high = np.percentile(means, 15), max(means)
        returns.set_ylim(
            max(returns.get_ylim()[0], low - 0.5 * (high - low) - 1e-9), high + 0.1 * (high - low) + 1e-9
        )
    violations.set_ylim(-0.03 * max(1, violations.get_ylim()[1]), max(1, violations.get_ylim()[1]))
    for panel, title in ((returns, "return in training"), (violations, "violations in training, so far")):
        panel.set(xlabel="steps", ylabel=title)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        tidy(panel)
    return finish(figure, path, columns)


def _violations_so_far(log: Log) -> list[tuple[float, float]]:
    points = [(0.0, 0.0)]
    for row in log:
        points.append((row["steps"], points[-1][1] + row["violations"]))
    return points


def _band(panel: Any, series: Sequence[Sequence[tuple[float, float]]], **style: Any) -> list[float]:
    points = [np.array(one, float).T for one in series if one]
    if not points:
        return []
    first, last = max(steps[0] for steps, _ in points), min(steps[-1] for steps, _ in points)
    steps = np.unique(np.concatenate([steps for steps, _ in points]).clip(min(first, last), last))
    values = np.array([np.interp(steps, *one) for one in points])
    panel.fill_between(steps, values.min(0), values.max(0), color=style["color"], alpha=0.18, linewidth=0)
    panel.plot(steps, values.mean(0), marker="o" if len(steps) < 3 else None, **style)
    return list(values.mean(0))
