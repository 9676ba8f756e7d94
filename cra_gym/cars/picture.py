"""The two cars from the side. The follower stays in place, and the road moves."""

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing import style
from cra_gym.drawing.canvas import MARGIN, WIDTH, Canvas
from cra_gym.drawing.picture import Panel, Picture, readings_of
from cra_gym.drawing.snapshot import Recording, Snapshot
from cra_gym.drawing.style import DANGER, FAINT, INK, PAPER, READING, RULE, SHIELD, STATUS_COLOURS

CAR = 56  # pixels long; only the gap is to scale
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


class Road(Picture):
    """For a state that begins with v_l, v_f and D, where h is D less a constant."""

    axes, height = (1, 2), 112
    metres, per_second, view = "", "", 5.0
    panel_labels = ("gap", "speed", "input")
    time, travelled = np.inf, 0.0  # at the last frame

    def extra_height(self, now: Snapshot) -> int:
        return 0 if now.reading is None else 22

    def panels(self, recording: Recording) -> list[Panel]:
        (lead_speed, speed, gap), labels = recording.states.T[:3], self.panel_labels
        line = {"color": SHIELD, "linewidth": 0.8, "label": "gap the shield demands"}
        _, read_speed, read_gap, *_ = readings_of(recording)
        seen = gap if read_gap is None else read_gap
        demanded = (seen - recording.margins, line) if np.isfinite(recording.margins).any() else None
        return [
            Panel(labels[0], gap, gap[0] - recording.h[0], demanded, read_gap),
            Panel(
                labels[1],
                speed,
                None,
                (lead_speed, {"color": FAINT, "linewidth": 1.1, "label": "lead"}),
                read_speed,
            ),
            Panel(labels[2], recording.inputs[:, 0]),
        ]

    def draw(self, canvas: Canvas, top: float, now: Snapshot) -> None:
        lead_speed, speed, gap = now.state[:3].tolist()
        metres, per_second, view = self.metres, self.per_second, self.view
        self.travelled = self.travelled + (now.time - self.time) * speed if now.time >= self.time else 0.0
        self.time, self.travelled = now.time, self.travelled if np.isfinite(self.travelled) else 0.0
        scale, ground = ROOM / max(view, gap), top + 62
        seen = gap if now.reading is None else float(now.reading[2])
        lead, mark = (BUMPER + scale * max(distance, 0) for distance in (gap, seen))
        least_gap, demanded = gap - now.h, seen - now.margin

        if np.isfinite(demanded):
            _zone(canvas, mark - scale * demanded, mark, ground, style.SHIELD_TINT, SHIELD)
            canvas.text(WIDTH / 2, ground + 34, f"the shield demands {demanded:.1f}{metres}", SHIELD, "m")
        _zone(canvas, lead - scale * least_gap, lead, ground, style.DANGER_TINT, DANGER)
        canvas.box(0, ground, WIDTH, ground + 16, "#4a5159")
        for x in np.arange(-(self.travelled * ROOM / view % 120), WIDTH, 120):
            canvas.box(x, ground + 7, x + 36, ground + 9, RULE)

        crashed = now.status == Status.UNSAFE
        _car(canvas, BUMPER - CAR, ground, DANGER if crashed else STATUS_COLOURS[now.status])
        _car(canvas, lead, ground, FAINT)
        if now.reading is not None:
            read_lead, read_speed = now.reading[:2]
            canvas.box(mark - 1, ground - 38, mark + 1, ground, READING)
            text = f"read: gap {seen:.1f}{metres}, speed {read_speed:.1f}{per_second}, lead {read_lead:.1f}{per_second}"
            canvas.text(MARGIN, ground + 56, text, READING)
        canvas.text(BUMPER - 2, top + 14, f"{speed:.1f}{per_second}", anchor="r")
        canvas.text(lead + 2, top + 14, f"{lead_speed:.1f}{per_second}")
        canvas.text(MARGIN, ground + 34, f"gap {gap:.1f}{metres}", DANGER if crashed else INK, bold=True)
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
