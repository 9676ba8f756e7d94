"""A platoon's positions against time."""

import os

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cra_gym.architectures import Status
from cra_gym.drawing.figures import finish, mark_violation, segments_of, tidy
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.style import CAR_LENGTH, STATUS_COLOURS

MOST_CARS = 60


def plot_space_time(recording: Recording, path: str | os.PathLike[str] | None = None) -> Figure:
    """Plot where each car of a platoon is against time, coloured by its speed, with the attacks marked.

    Positions count from a point that moves at the lead's mean speed, so that the waves stand out. Of a long line,
    60 evenly spaced cars are drawn.

    Args:
        recording: An episode of CRA/PlatoonACC-v1 from `record_episode`.
        path: A .png, .svg or .pdf to save the figure in. Leave it out to restyle the figure first.
    """
    if not (cars := recording.cars):
        raise ValueError("recording: a space-time diagram needs an episode of CRA/PlatoonACC-v1")
    time, speeds = recording.time, np.array([cars[0].states[:, 0], *(car.states[:, 1] for car in cars)])
    lead = np.append(0, np.cumsum(np.diff(time) * (speeds[0, 1:] + speeds[0, :-1]) / 2))
    behind = np.cumsum([0 * time, *(car.states[:, 2] + CAR_LENGTH for car in cars)], axis=0)
    places = lead - lead[-1] * time / time[-1] - behind
    # A plot has no room for more, and each takes time. The lead and any car that violated stay.
    shown = {*np.linspace(0, len(cars), MOST_CARS + 1).round().astype(int).tolist()}
    shown |= set([1 + number for number, car in enumerate(cars) if car.violated][:MOST_CARS])
    rows = sorted(shown)
    title = f"{len(cars):,} cars" + f", of which {len(rows) - 1} are drawn" * (len(rows) <= len(cars))
    cars, speeds, places = tuple(cars[row - 1] for row in rows[1:]), speeds[rows], places[rows]
    figure = Figure((8.5, 5.5), layout="constrained")
    panel, segments = figure.subplots(), np.vstack([segments_of(time, track) for track in places])
    width = float(np.clip(40 / len(cars), 0.4, 2.2))
    lines = LineCollection(
        list(segments), array=speeds[:, :-1].ravel(), cmap="viridis", linewidths=width, capstyle="round"
    )
    panel.add_collection(lines)
    figure.colorbar(lines, label="speed (m/s)")
    corrupted = np.array([car.statuses == Status.CORRUPTED for car in cars])
    who, when = np.nonzero(np.diff(corrupted, prepend=False) & corrupted)
    red, size = STATUS_COLOURS[Status.CORRUPTED], 2 + 2 * width
    panel.plot(time[when], places[who + 1, when], "v", label="an attack begins", color=red, ms=size, mew=0)
    for track in (track for car, track in zip(cars, places[1:], strict=True) if car.violated):
        mark_violation(panel, time[-1], track[-1])
    panel.annotate("lead", (time[0], places[0, 0]), (2, 5), textcoords="offset points")
    panel.set(
        title=title, xlabel="time (s)", ylabel=f"position (m), less {lead[-1] / time[-1]:.1f} m/s of travel"
    )
    tidy(panel)
    return finish(figure, path, columns=2)
