"""A picture of a trace against the lead's bounds."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cra_gym.drawing.files import save_figure
from cra_gym.traces.bounds import LeadBounds
from cra_gym.traces.trace import Trace


def save_plot(
    trace: Trace,
    bounds: Mapping[str, LeadBounds],
    driven: Mapping[str, np.ndarray],
    path: str | os.PathLike[str],
) -> None:
    """Plot speed, acceleration and the steps that are driven within each of the named bounds, segments end to end."""
    elapsed = np.append(0, np.cumsum(np.where(trace.joined, np.diff(trace.time), 0)))
    starts = np.flatnonzero(~trace.joined) + 1
    slope = np.full(len(trace), np.nan)
    slope[:-1][trace.joined] = trace.acceleration

    figure = Figure(figsize=(10, 6), layout="constrained")
    speed, acceleration, within = figure.subplots(3, sharex=True, height_ratios=[4, 3, 1])
    speed.plot(np.insert(elapsed, starts, np.nan), np.insert(trace.speed, starts, np.nan), linewidth=1)
    acceleration.plot(elapsed, slope, drawstyle="steps-post", linewidth=0.6)
    for row, (name, limits) in enumerate(bounds.items()):
        style = {"color": f"C{row + 1}", "linestyle": (4 * row, (4, 4)), "linewidth": 1}
        speed.hlines(limits.speed, 0, elapsed[-1], label=f"{name} bounds", **style)
        acceleration.hlines(limits.acceleration, 0, elapsed[-1], **style)
        edges = elapsed[np.flatnonzero(np.diff(driven[name], prepend=False, append=False))]
        spans = list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))
        within.broken_barh(spans, (row - 0.4, 0.8), facecolor=style["color"])
    if 0 < len(starts) <= 200:  # more would hide the curve
        across = speed.get_xaxis_transform()
        speed.vlines(elapsed[starts], 0, 1, transform=across, color="0.8", zorder=0, label="new segment")
    labels = [f"driven, {name}: {np.diff(elapsed)[driven[name]].sum() / elapsed[-1]:.1%}" for name in bounds]
    within.set_yticks(range(len(bounds)), labels)
    within.set(xlabel="time, without gaps (s)", xlim=(0, elapsed[-1]), ylim=(len(bounds) - 0.4, -0.6))
    speed.set_ylabel("speed (m/s)")
    speed.set_title(Path(trace.source.path).name if trace.source else "", parse_math=False)
    acceleration.set_ylabel("acceleration (m/s²)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
