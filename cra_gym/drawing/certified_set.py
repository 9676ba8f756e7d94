"""A slice of the certified set, with a trajectory in it."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cra_gym.drawing.figures import draw_by_status, finish, mark_violation, segments_of, tidy
from cra_gym.drawing.picture import Picture, picture_of
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.style import DANGER_TINT, INK, SHIELD_TINT
from shields.exact.parser import parse_number
from shields.numeric import evaluate, finite_limits
from shields.validation import choice, items, record

GRID = 240
NEAR = 0.025  # of a state's range: how far from the slice a point still counts as in it
AFTER_RECOVERY = "#f0ecfc"


def plot_certified_set(
    recording: Recording,
    path: str | os.PathLike[str] | None = None,
    *,
    axes: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> Figure:
    """Plot a slice of the certified set, with an episode's path through it.

    Where the path is away from the slice it is drawn faintly. If the start is, a dashed line shows the edge of the
    certified starts in the start's own slice.

    Args:
        recording: An episode from `record_episode`.
        path: A .png, .svg or .pdf to save the figure in. Leave it out to restyle the figure first.
        axes: The names of the two states to show. By default they are the follower's speed and the gap, or a
            plant's first two. A plant with one state is drawn against time.
        at: The values of the other states. By default they are where the episode spent most time.
    """
    settings = recording.settings
    system, shield, names = settings.system, settings.shield, list(settings.system.states)
    if shield is None:
        raise ValueError("there is no certified set to plot: this plant and architecture have no certificate")
    picture = picture_of(settings)
    proved = shield.certificate.system
    if axes is None and proved.left_out and len(proved.in_proof.states) >= 2:
        axes = list(proved.in_proof.states)[:2]
    shown, states = _shown_states(picture, axes), picture.in_view(recording)
    hidden = [i for i in range(len(names)) if i not in shown]
    low, high = finite_limits(system)
    centre, near = _slice(states, hidden, NEAR * (high - low), names, at)

    tracks, labels = [states[:, i] for i in shown], [picture.label(names[i]) for i in shown]
    spans = [picture.span(i, states[np.isfinite(states[:, i]), i]) for i in shown]
    if len(shown) == 1:
        tracks, labels = [recording.time, *tracks], ["time (s)", *labels]
        spans.insert(0, (0, recording.time[-1]))
    mesh = np.meshgrid(*(np.linspace(*span, GRID) for span in spans))
    points = np.tile(centre, (GRID, GRID, 1))
    points[..., shown] = np.stack(mesh[-len(shown) :], axis=-1)

    figure = Figure((7.5, 6), layout="constrained")
    panel = figure.subplots()
    h = np.min([evaluate(constraint, system.states, points) for constraint in system.safe], axis=0)
    _fill(panel, mesh, -h, DANGER_TINT, "unsafe")
    if normal := shield.certificate.cycle.normal:
        after_recovery = shield.margins(points, uptime=0)
        _fill(panel, mesh, after_recovery, AFTER_RECOVERY, "certified just after a recovery")
    _fill(panel, mesh, shield.margins(points, normal), SHIELD_TINT, "certified when an attack may begin")
    segments, inside = segments_of(*tracks), near[:-1] & near[1:]
    draw_by_status(panel, segments[inside], recording.statuses[inside])
    draw_by_status(panel, segments[~inside], recording.statuses[~inside], faint=True)
    panel.plot(tracks[0][0], tracks[1][0], "o", color=INK, label="start", zorder=4)
    if not np.array_equal(centre[hidden], states[0, hidden]):
        points[..., hidden] = states[0, hidden]
        where = ", ".join(f"{names[i]} = {states[0, i]:.3g}" for i in hidden)
        _outline(panel, mesh, shield.margins(points, normal), f"edge of the certified starts at {where}")
    if recording.violated:
        mark_violation(panel, tracks[0][-1], tracks[1][-1])

    fixed = ", ".join(f"{names[i]} = {centre[i]:.3g}" for i in hidden)
    what = "readings" if shield.certificate.system.effective_sensors else "set"
    title = f"Certified {what} under {settings.architecture.name}" + (f", at {fixed}" if fixed else "")
    panel.set_title(title + ("" if inside.all() else "\n(faint: away from this slice)"), parse_math=False)
    panel.set(xlim=spans[0], ylim=spans[1], xlabel=labels[0], ylabel=labels[1])
    tidy(panel)
    return finish(figure, path, columns=2)


def _shown_states(picture: Picture, axes: Sequence[str] | None) -> list[int]:
    names = list(picture.system.states)
    if axes is None:
        return list(picture.axes[: len(names)])
    shown = [names.index(choice(name, "axes", names)) for name in items(axes, "axes", 2, 2)]
    if shown[0] == shown[1]:
        raise ValueError(f"axes: expected two different states, got {axes[0]} twice")
    return shown


def _slice(
    states: np.ndarray, hidden: list[int], reach: np.ndarray, names: list[str], at: Mapping[str, float] | None
) -> tuple[np.ndarray, np.ndarray]:
    """A state in the slice, and which of `states` are near the slice."""
    candidates = states[:: max(1, len(states) // 200)].copy()
    for name, value in record(at or {}, "at", (), [names[i] for i in hidden]).items():
        candidates[:, names.index(name)] = float(parse_number(value, f"at.{name}"))
    near = [(np.abs(states - candidate) <= reach)[:, hidden].all(axis=1) for candidate in candidates]
    best = int(np.argmax([flags.sum() for flags in near]))
    return candidates[best], near[best]


def _outline(panel: Axes, mesh: Sequence[np.ndarray], values: np.ndarray, label: str) -> None:
    if (values > 0).any() and (values < 0).any():
        top = values[np.isfinite(values)].max()
        clipped = np.clip(values, -top, top)
        panel.contour(*mesh, clipped, levels=[0], colors=INK, linewidths=0.9, linestyles="--")
        panel.plot([], [], "--", color=INK, linewidth=0.9, label=label)


def _fill(panel: Axes, mesh: Sequence[np.ndarray], values: np.ndarray, colour: str, label: str) -> None:
    """Colour the points with values >= 0."""
    if (values > 0).any():
        top = values[np.isfinite(values)].max()
        panel.contourf(*mesh, np.clip(values, -top, top), levels=[0, 2 * top], colors=[colour], zorder=0)
        panel.fill([], [], color=colour, label=label)
