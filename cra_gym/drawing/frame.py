"""One frame: who is in charge, then the plant, then the inputs."""

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing.canvas import MARGIN, WIDTH, Canvas
from cra_gym.drawing.picture import ROW, Picture
from cra_gym.drawing.snapshot import Snapshot
from cra_gym.drawing.style import DANGER, FAINT, SHIELD, STATUS_COLOURS, status_name
from cra_gym.engine.settings import Settings

HEADER = 42


def actuator_holder(settings: Settings, status: Status) -> str:
    offline = "last input held" if settings.hold_offline else "nobody drives"
    return {
        Status.NORMAL: "the agent drives",
        Status.CORRUPTED: "the attacker drives",
        Status.RESTORATION: "old inputs replay" if settings.replay_restoration else "the attacker drives",
        Status.SC: "the certified policy drives",
        Status.UNSAFE: "the safety limit was crossed",
    }.get(status, offline)


def _draw_header(canvas: Canvas, settings: Settings, now: Snapshot) -> None:
    colour = DANGER if now.status == Status.UNSAFE else STATUS_COLOURS[now.status]
    width = canvas.badge(MARGIN, 22, status_name(now.status).upper(), colour)
    canvas.text(MARGIN + width + 10, 22, actuator_holder(settings, now.status))
    digits = 1 if settings.system.epoch * 10 >= 1 else 2
    canvas.text(WIDTH - MARGIN, 22, f"{now.time:.{digits}f} s", FAINT, "r")
    right = WIDTH - MARGIN - 72
    if settings.guarded and not now.covered:
        canvas.box(0, 0, WIDTH, 4, DANGER)
    if now.intervened:
        canvas.badge(right, 22, "SHIELD INTERVENES", SHIELD, "r")
    elif not settings.guarded:
        canvas.text(right, 22, "no shield", FAINT, "r")
    elif not now.covered:
        canvas.text(right, 22, "outside the certificate", DANGER, "r")
    elif now.status in (Status.NORMAL, Status.SC) or settings.architecture.supervised:
        canvas.text(right, 22, "shield on", SHIELD, "r")
    else:
        canvas.text(right, 22, "shield bypassed", FAINT, "r")


def draw_frame(settings: Settings, now: Snapshot, picture: Picture) -> np.ndarray:
    system, inputs_at = settings.system, HEADER + picture.height + picture.extra_height(now)
    now = now._replace(state=np.nan_to_num(now.state), h=float(np.nan_to_num(now.h)))  # it may have diverged
    now = now if now.reading is None else now._replace(reading=np.nan_to_num(now.reading))
    canvas = Canvas(inputs_at + ROW * len(system.inputs) + 8)
    _draw_header(canvas, settings, now)
    picture.draw(canvas, HEADER, now)
    colour = SHIELD if now.intervened else STATUS_COLOURS[now.status]
    for row, (name, (low, high)) in enumerate(system.inputs.items()):
        label = picture.label(f"input {name}")
        canvas.gauge(inputs_at + ROW * (row + 0.5), label, now.input[row], float(low), float(high), colour)
    return canvas.pixels()
