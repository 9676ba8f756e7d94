"""The rows of an evaluation, side by side."""

import numpy as np
from matplotlib.figure import Figure

from cra_gym.evaluation.report import Report
from cra_gym.plots.drawing import tidy
from cra_gym.plots.recording import Recording, record_episode
from cra_gym.rendering.style import FAINT, RULE, SHIELD, SHIELD_TINT


def row_title(controller: str, shield: str | None) -> str:
    name = controller if len(controller) <= 32 else f"…{controller[-31:]}"
    return f"{name}, {'no shield' if shield is None else f'shield: {shield}'}"


def closest_call(report: Report, controllers: list[str]) -> tuple[int, dict[str, Recording]]:
    """The seed on which these controllers came to the least h, and its episode for each of their rows."""
    runs = [(row, row.episodes) for row in report.rows if row.episodes and row.controller in controllers]
    seed = runs[0][1].seeds[int(np.argmin(np.min([episodes.min_h for _, episodes in runs], axis=0)))]
    recordings: dict[str, Recording] = {}
    for row, _ in runs:
        title = row_title(row.controller, row.shield)
        recordings[title if title not in recordings else f"{title} ({len(recordings) + 1})"] = record_episode(
            report.controllers[row.controller],
            report.setup["env_id"],
            seed=seed,
            shield=row.shield,
            **report.keywords,
        )
    return seed, recordings


def plot_comparison(report: Report) -> Figure:
    """Violation rates with their intervals, and the spread of the returns and of the closest approaches."""
    runs = [(row, row.episodes) for row in report.rows if row.episodes]
    figure = Figure((10, 1.1 + 0.42 * len(runs)), layout="constrained")
    rates, returns, closest = panels = figure.subplots(1, 3, sharey=True)
    cars = np.isfinite(runs[0][1].least_gap).any()
    for place, (row, episodes) in enumerate(runs):
        summary, colour = episodes.summary(), FAINT if row.shield is None else SHIELD
        rates.plot(
            [100 * summary["violation_low"], 100 * summary["violation_high"]], [place] * 2, color=colour
        )
        rates.plot(100 * summary["violation_rate"], place, "o", color=colour)
        for panel, values in (
            (returns, episodes.returns),
            (closest, episodes.least_gap if cars else episodes.min_h),
        ):
            if len(finite := values[np.isfinite(values)]):
                least, lower, median, upper, most = np.percentile(finite, [0, 25, 50, 75, 100])
                tint = RULE if row.shield is None else SHIELD_TINT
                panel.plot([least, most], [place] * 2, color=colour, linewidth=1, zorder=1)
                panel.barh(place, upper - lower, 0.5, lower, color=tint, edgecolor=colour, zorder=2)
                panel.plot([median] * 2, [place - 0.25, place + 0.25], color=colour, linewidth=2, zorder=3)
    titles = [row_title(row.controller, row.shield) for row, _ in runs]
    rates.set_yticks(range(len(runs)), titles, parse_math=False)
    rates.set(xlim=(-4, 104), ylim=(len(runs) - 0.5, -0.5))
    names = ("episodes with a violation (%)", "return", "least gap (m)" if cars else "least h")
    for panel, name in zip(panels, names, strict=True):
        panel.set_xlabel(name)
        panel.use_sticky_edges = False
        tidy(panel)
    return figure
