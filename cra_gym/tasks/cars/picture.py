"""The two cars from the side. The follower stays in place, and the road moves."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing import style
from cra_gym.drawing.canvas import MARGIN, WIDTH, Canvas
from cra_gym.drawing.picture import Panel, Picture, readings_of
from cra_gym.drawing.snapshot import Recording, Snapshot
from cra_gym.drawing.style import DANGER, FAINT, INK, PAPER, READING, RULE, SHIELD, STATUS_COLOURS

CAR = 56  # pixels long; only the gap is to scale
CHANGE_SHOWN, NEWCOMER = 1.5, "#e69f00"  # s, and the colour of a car that cuts in
BUMPER = MARGIN + CAR + 8
ROOM = WIDTH - BUMPER - CAR - MARGIN - 8


def _car(canvas: Canvas, rear: float, ground: float, colour: str) -> None:
    canvas.box(rear + 9, ground - 29, rear + 41, ground - 12, colour, radius=7)
    canvas.box(rear + 14, ground - 26, rear + 24, ground - 19, PAPER, radius=2)
    canvas.box(rear + 26, ground - 26, rear + 37, ground - 19, PAPER, radius=2)
    canvas.box(rear, ground - 18, rear + CAR, ground - 5, colour, radius=4)
    for axle in (rear + 13, rear + CAR - 13):
        canvas.box(axle - 6, ground - 12, axle + 6, ground, INK, radius=6)
        canvas.box(axle - 2, ground - 8, axle + 2, ground - 4, RULE, radius=2)


def _zone(canvas: Canvas, start: float, end: float, ground: float, tint: str, edge: str) -> None:
    canvas.box(start, ground - 34, end, ground, tint)
    canvas.box(start - 1, ground - 34, start + 1, ground, edge)


def _sensor_range(numbers: Mapping[str, float]) -> float:
    return numbers.get("sensor_range", np.inf)


def _draw_old_lead(canvas: Canvas, now: Snapshot, scale: float, ground: float) -> bool:
    """For a while after a lead change, as if it kept its speed. Gives whether the new lead has cut in."""
    if (since := now.scene.get("since_change", np.inf)) > CHANGE_SHOWN:
        return False
    old_gap = now.scene["old_gap"] + since * (now.scene["old_speed"] - now.state[1])
    cut_in, rear = old_gap > now.state[2], BUMPER + scale * max(old_gap, 0)
    if rear < WIDTH:
        _car(canvas, rear, ground - (0 if cut_in else 6), RULE)  # one that has left is in the far lane
    if not cut_in:
        canvas.text(rear + CAR / 2, ground - 44, "cuts out", FAINT, "m")
    return bool(cut_in)


class Road(Picture):
    """For a state that begins with v_l, v_f and D, where h is D less a constant."""

    axes, height = (1, 2), 112
    metres, per_second, view = "", "", 5.0
    panel_labels = ("gap", "speed", "input")
    time, travelled = np.inf, 0.0  # at the last frame

    def extra_height(self, now: Snapshot) -> int:
        return 0 if now.reading is None else 22

    def figures(self, recording: Recording, title: str) -> Iterator[tuple[Any, str]]:
        if recording.cars:
            from cra_gym.tasks.cars.space_time import plot_space_time  # matplotlib is slow to import

            caption = f"The whole line ({title}). The plots beside this one are of the car that came closest."
            yield plot_space_time(recording), caption

    def in_view(self, recording: Recording) -> np.ndarray:
        """An empty road is a stopped car at the edge of the sensor's range, as the shield takes it."""
        states, sensor_range = recording.states.copy(), _sensor_range(recording.settings.task_arguments)
        states[states[:, 2] >= sensor_range, 0], states[:, 2] = 0, np.minimum(states[:, 2], sensor_range)
        return states

    def panels(self, recording: Recording) -> list[Panel]:
        (lead_speed, speed, gap), labels = recording.states.T[:3], self.panel_labels
        _, read_speed, read_gap, *_ = readings_of(recording)
        unseen = np.where(gap < _sensor_range(recording.settings.task_arguments), 0, np.nan)
        read_gap = None if read_gap is None else read_gap + unseen
        line = {"color": SHIELD, "linewidth": 0.8, "label": "gap the shield demands"}
        seen = gap + unseen if read_gap is None else read_gap
        demanded = (seen - recording.margins, line) if np.isfinite(recording.margins).any() else None
        lead = lead_speed + unseen, {"color": FAINT, "linewidth": 1.1, "label": "lead"}
        return [
            Panel(labels[0], gap + unseen, gap[0] - recording.h[0], demanded, read_gap),
            Panel(labels[1], speed, None, lead, read_speed),
            Panel(labels[2], recording.inputs[:, 0]),
        ]

    def draw(self, canvas: Canvas, top: float, now: Snapshot) -> None:
        (lead_speed, speed, true_gap), sensor_range = now.state[:3].tolist(), _sensor_range(now.scene)
        metres, per_second, view = self.metres, self.per_second, self.view
        self.travelled = self.travelled + (now.time - self.time) * speed if now.time >= self.time else 0.0
        self.time, self.travelled = now.time, self.travelled if np.isfinite(self.travelled) else 0.0
        gap, empty = min(true_gap, sensor_range), true_gap >= sensor_range
        scale, ground = ROOM / max(view, gap), top + 62
        seen = gap if now.reading is None else min(float(now.reading[2]), sensor_range)
        lead, mark = (BUMPER + scale * max(distance, 0) for distance in (gap, seen))
        least_gap, demanded = true_gap - now.h, seen - now.margin

        if np.isfinite(demanded):
            _zone(canvas, mark - scale * demanded, mark, ground, style.SHIELD_TINT, SHIELD)
            canvas.text(WIDTH / 2, ground + 34, f"the shield demands {demanded:.1f}{metres}", SHIELD, "m")
        _zone(canvas, lead - scale * least_gap, lead, ground, style.DANGER_TINT, DANGER)
        canvas.box(0, ground, WIDTH, ground + 16, "#4a5159")
        for x in np.arange(-(self.travelled * ROOM / view % 120), WIDTH, 120):
            canvas.box(x, ground + 7, x + 36, ground + 9, RULE)

        crashed, cut_in = now.status == Status.UNSAFE, _draw_old_lead(canvas, now, scale, ground)
        _car(canvas, BUMPER - CAR, ground, DANGER if crashed else STATUS_COLOURS[now.status])
        if not empty:
            _car(canvas, lead, ground, NEWCOMER if cut_in else FAINT)
            canvas.text(lead + 2, top + 14, f"{lead_speed:.1f}{per_second}{', cuts in' * cut_in}")
        if now.reading is not None:
            ahead = f"gap {seen:.1f}{metres}, lead {now.reading[0]:.1f}{per_second}"
            text = (
                f"read: speed {now.reading[1]:.1f}{per_second}, {ahead if seen < sensor_range else 'no lead'}"
            )
            canvas.box(mark - 1, ground - 38, mark + 1, ground, READING)
            canvas.text(MARGIN, ground + 56, text, READING)
        canvas.text(BUMPER - 2, top + 14, f"{speed:.1f}{per_second}", anchor="r")
        text = f"no car within {gap:g}{metres}" if empty else f"gap {gap:.1f}{metres}"
        canvas.text(MARGIN, ground + 34, text, DANGER if crashed else INK, bold=True)
        canvas.text(WIDTH - MARGIN, ground + 34, f"safety limit {least_gap:.3g}{metres}", DANGER, "r")


class RoadInMetres(Road):
    metres, per_second, view = " m", " m/s", 60.0
    panel_labels = ("gap (m)", "speed (m/s)", "input (m/s²)")
    labels = {
        "v_l": "lead's speed (m/s)",
        "v_f": "follower's speed (m/s)",
        "D": "gap (m)",
        "input u": "input (m/s²)",
    }

    def span(self, index: int, track: np.ndarray) -> tuple[float, float]:
        """The follower's speed and the gap are cut to what matters."""
        if index in self.axes:
            return min(0.0, track.min()), max(10.0, 1.15 * track.max())
        return super().span(index, track)
