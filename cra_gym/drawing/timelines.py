"""Episodes against time, side by side."""

import os
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cra_gym.drawing.figures import draw_by_status, finish, mark_violation, segments_of, tidy
from cra_gym.drawing.picture import Panel, picture_of
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.style import DANGER, DANGER_TINT, FAINT, READING, SHIELD

MOST_COLUMNS = 4


def plot_episodes(recordings: Mapping[str, Recording], path: str | os.PathLike[str] | None = None) -> Figure:
    """Plot episodes against time: the gap, the speeds and the input, or for other plants h, the states and the inputs.

    Args:
        recordings: Episodes from `record_episode`, by their titles. Each gets a column.
        path: A .png, .svg or .pdf to save the figure in. Leave it out to restyle the figure first.
    """
    contents = [picture_of(recording.settings).panels(recording) for recording in recordings.values()]
    names = {tuple(panel.label for panel in content) for content in contents}
    if len(names) != 1:
        raise ValueError("plot_episodes needs one or more recordings of the same plant, by their labels")
    labels, count = names.pop(), len(recordings)
    blocks = -(-count // MOST_COLUMNS)
    columns, rows = -(-count // blocks), len(labels)
    figure = Figure((max(7.5, 4.8 * columns), 0.7 + blocks * (0.6 + 1.7 * rows)), layout="constrained")
    grid = figure.subplots(blocks * rows, columns, sharex=True, sharey="row", squeeze=False)
    stacks = [grid[i // columns * rows :, i % columns][:rows] for i in range(blocks * columns)]
    for number, (title, recording) in enumerate(recordings.items()):
        panels = stacks[number]
        for axes, content in zip(panels[: -recording.inputs.shape[1]], contents[number], strict=False):
            _draw_track(axes, recording, content)
        _draw_inputs(panels[-recording.inputs.shape[1] :], recording)
        panels[0].set_title(
            str(title) + f", car {recording.car}" * (recording.car is not None), parse_math=False
        )
        panels[-1].set_xlabel("time (s)")
        panels[-1].tick_params(labelbottom=True)
        for panel, label in zip(panels, labels, strict=True):
            _shade_uncovered(panel, recording)
            tidy(panel)
            panel.set_ylabel(label if number % columns == 0 else "")
    for panel in (panel for unused in stacks[count:] for panel in unused):
        panel.set_visible(False)
    return finish(figure, path, columns=4 if columns == 1 else 5)


def _shade_uncovered(axes: Axes, recording: Recording) -> None:
    if recording.covered is not None:
        edges = np.diff(~recording.covered[:-1], prepend=False, append=False)
        for start, end in recording.time[edges].reshape(-1, 2):
            axes.axvspan(start, end, color=DANGER_TINT, linewidth=1.5, zorder=0, label="not covered")


def _draw_track(axes: Axes, recording: Recording, panel: Panel) -> None:
    draw_by_status(axes, segments_of(recording.time, panel.values), recording.statuses)
    if panel.limit is not None:
        axes.axhline(panel.limit, color=DANGER, linewidth=0.9, linestyle="--", label="safety limit")
        if recording.violated:
            mark_violation(axes, recording.time[-1], panel.values[-1])
    if panel.reading is not None:
        axes.plot(recording.time, panel.reading, color=READING, linewidth=0.7, label="reading", zorder=4)
    if panel.beside:
        axes.plot(recording.time, panel.beside[0], **panel.beside[1])


def _draw_inputs(panels: Iterable[Axes], recording: Recording) -> None:
    time, acted = recording.time, recording.intervened
    for panel, values in zip(panels, recording.inputs.T, strict=True):
        panel.stairs(values, time, baseline=None, color=FAINT, linewidth=0.4, alpha=0.6)
        held = np.stack([np.column_stack([time[:-1], values]), np.column_stack([time[1:], values])], axis=1)
        draw_by_status(panel, held, recording.statuses)
        if acted.any():
            marks = (time[:-1] + time[1:])[acted] / 2, np.ones(acted.sum())
            across = panel.get_xaxis_transform()
            panel.plot(*marks, "|", color=SHIELD, transform=across, clip_on=False, label="shield intervenes")
        panel.margins(y=0.12)
