"""Episodes against time, side by side."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cra_gym.plants import Highway
from cra_gym.plots.drawing import draw_by_status, finish, mark_violation, segments_of, tidy
from cra_gym.plots.recording import Recording
from cra_gym.rendering.snapshot import has_cars
from cra_gym.rendering.style import DANGER, FAINT, SHIELD

MOST_COLUMNS = 4


def plot_episodes(recordings: Mapping[str, Recording], path: str | os.PathLike[str] | None = None) -> Figure:
    """A column for each recording: gap, speeds and input, or for other plants h, states and inputs."""
    names = {tuple(_panel_names(recording)) for recording in recordings.values()}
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
        (_draw_cars if has_cars(recording.settings.plant) else _draw_states)(panels, recording)
        _draw_inputs(panels[-recording.inputs.shape[1] :], recording)
        panels[0].set_title(str(title), parse_math=False)
        panels[-1].set_xlabel("time (s)")
        panels[-1].tick_params(labelbottom=True)
        for panel, label in zip(panels, labels, strict=True):
            tidy(panel)
            panel.set_ylabel(label if number % columns == 0 else "")
    for panel in (panel for unused in stacks[count:] for panel in unused):
        panel.set_visible(False)
    return finish(figure, path, columns=4 if columns == 1 else 5)


def _panel_names(recording: Recording) -> list[str]:
    plant, system = recording.settings.plant, recording.settings.system
    if isinstance(plant, Highway):
        return ["gap (m)", "speed (m/s)", "input (m/s²)"]
    return ["gap", "speed", "input"] if has_cars(plant) else ["h", *system.states, *system.inputs]


def _draw_safety(panel: Any, recording: Recording, values: np.ndarray, limit: float) -> None:
    draw_by_status(panel, segments_of(recording.time, values), recording.statuses)
    panel.axhline(limit, color=DANGER, linewidth=0.9, linestyle="--", label="safety limit")
    if recording.violated:
        mark_violation(panel, recording.time[-1], values[-1])


def _draw_cars(panels: Any, recording: Recording) -> None:
    time, (lead_speed, speed, gap) = recording.time, recording.states.T[:3]
    _draw_safety(panels[0], recording, gap, gap[0] - recording.h[0])
    if np.isfinite(recording.margins).any():
        demanded = gap - recording.margins
        panels[0].plot(time, demanded, color=SHIELD, linewidth=0.8, label="gap the shield demands")
    panels[1].plot(time, lead_speed, color=FAINT, linewidth=1.1, label="lead")
    draw_by_status(panels[1], segments_of(time, speed), recording.statuses)


def _draw_states(panels: Any, recording: Recording) -> None:
    _draw_safety(panels[0], recording, recording.h, 0.0)
    for panel, values in zip(panels[1:], recording.states.T, strict=False):
        draw_by_status(panel, segments_of(recording.time, values), recording.statuses)


def _draw_inputs(panels: Any, recording: Recording) -> None:
    time, acted = recording.time, recording.intervened
    for panel, values in zip(panels, recording.inputs.T, strict=True):
        panel.stairs(values, time, baseline=None, color=FAINT, linewidth=0.4, alpha=0.6)
        held = np.stack([np.column_stack([time[:-1], values]), np.column_stack([time[1:], values])], axis=1)
        draw_by_status(panel, held, recording.statuses)
        if acted.any():
            panel.plot(
                (time[:-1] + time[1:])[acted] / 2,
                np.ones(acted.sum()),
                "|",
                color=SHIELD,
                transform=panel.get_xaxis_transform(),
                clip_on=False,
                label="shield intervenes",
            )
        panel.margins(y=0.12)
