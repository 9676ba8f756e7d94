"""Learning curves."""

import os
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from cra_gym.drawing.figures import finish, tidy
from cra_gym.drawing.style import INK, SERIES_COLOURS

Log = Sequence[Mapping[str, float]]
DASHES = ("-", "--", ":")


def plot_curves(
    groups: Mapping[str, Sequence[Log]],
    baselines: Mapping[str, tuple[str, float]],
    title: str,
    path: str | os.PathLike[str] | None,
) -> Figure:
    """For each group the mean over its runs, and their range, as far as all of them have come."""
    labels = [
        textwrap.wrap(name + f" ({len(logs)} runs)" * (len(logs) > 1), 110) for name, logs in groups.items()
    ]
    columns = 2 if max(map(len, groups)) < 45 else 1
    figure = Figure((10, 4.1 + 0.21 * sum(map(len, labels)) / columns), layout="constrained")
    figure.suptitle(title, parse_math=False)
    returns, violations = figure.subplots(1, 2)
    means: list[float] = []
    shared = len(set(baselines.values())) == 1
    for number, (lines, (name, logs)) in enumerate(zip(labels, groups.items(), strict=True)):
        label = "\n".join(lines).replace("$", r"\$").lstrip("_")
        colour = SERIES_COLOURS[number % len(SERIES_COLOURS)]
        dashes = DASHES[number // len(SERIES_COLOURS) % 3]
        ended = [[(row["steps"], row["return"]) for row in log if np.isfinite(row["return"])] for log in logs]
        means += _band(returns, ended, colour, dashes, label)
        _band(violations, [_violations_so_far(log) for log in logs], colour, dashes, label)
        if name in baselines:
            rival, level = baselines[name]
            text = f"baseline: {rival}, {level:.1f}" if shared else f"baseline in its setting: {rival}"
            returns.axhline(level, color=INK if shared else colour, linewidth=1, linestyle="-.", label=text)
    squeezed = _squeeze_low_returns(returns, means, [level for _, level in baselines.values()])
    violations.set_ylim(-0.03 * max(1, violations.get_ylim()[1]), max(1, violations.get_ylim()[1]))
    of_returns = "return in training" + " (logarithmic below 0)" * squeezed
    for panel, name in ((returns, of_returns), (violations, "violations in training, so far")):
        panel.set(xlabel="steps", ylabel=name)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        tidy(panel)
    return finish(figure, path, columns)


def _violations_so_far(log: Log) -> list[tuple[float, float]]:
    points = [(0.0, 0.0)]
    for row in log:
        points.append((row["steps"], points[-1][1] + row["violations"]))
    return points


def _squeeze_low_returns(panel: Axes, means: list[float], levels: list[float]) -> bool:
    """The first returns may lie far below the rest. Then the axis turns logarithmic there, and cuts nothing off."""
    top = max([*means, *levels], default=0.0)
    knee = max(abs(top), 1e-9)
    if min(means, default=0.0) > -2 * knee:
        return False
    knee = 10 ** np.ceil(np.log10(knee))
    unit = knee / 10

    def forward(values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, -unit * np.log1p(np.abs(values) / unit), values)

    def inverse(places: np.ndarray) -> np.ndarray:
        return np.where(places < 0, -unit * np.expm1(np.abs(np.minimum(places, 0)) / unit), places)

    low, high = panel.dataLim.y0, max(panel.dataLim.y1, top)
    panel.set_yscale("function", functions=(forward, inverse))
    panel.set_ylim(1.3 * low, high + 0.08 * abs(high))
    decades = -unit * 10.0 ** np.arange(np.log10(-low / unit) + 0.1)
    ticks = MaxNLocator(4).tick_values(0, high) if high > 0 else ()
    upper = [tick for tick in ticks if 0 <= tick <= 1.08 * high]
    panel.set_yticks([*(tick for tick in decades if tick < 1.08 * min(high, 0) or high > 0), *upper])
    return True


def _band(
    panel: Axes, series: Sequence[Sequence[tuple[float, float]]], colour: str, dashes: str, label: str
) -> list[float]:
    points = [np.array(one, float).T for one in series if one]
    if not points:
        return []
    first, last = max(steps[0] for steps, _ in points), min(steps[-1] for steps, _ in points)
    steps = np.unique(np.concatenate([steps for steps, _ in points]).clip(min(first, last), last))
    values = np.array([np.interp(steps, *one) for one in points])
    panel.fill_between(steps, values.min(0), values.max(0), color=colour, alpha=0.18, linewidth=0)
    marker = "o" if len(steps) < 3 else None
    panel.plot(steps, values.mean(0), marker=marker, color=colour, linestyle=dashes, label=label)
    return list(values.mean(0))
