"""A frame of a platoon from above. Its lead is at the top right, and a long line wraps."""

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing.canvas import MARGIN, WIDTH, Canvas
from cra_gym.drawing.style import CAR_LENGTH, DANGER, FAINT, INK, RULE, SHIELD, STATUS_COLOURS, status_name
from cra_gym.engine.batch_records import BatchRecords

MOST_LANES, LANE, TOP = 12, 30, 44  # the last two in pixels
CARS_IN_A_LANE, LABELLED = 9, 40


def draw_line_frame(core: BatchRecords, line: int) -> np.ndarray:
    episodes, settings = core.episodes[line * core.line_length : (line + 1) * core.line_length], core.settings
    gaps, speeds = np.nan_to_num(episodes["state"][:, 2]).clip(0, 1e6), episodes["state"][:, 1]
    lanes = min(-(-(core.line_length + 1) // CARS_IN_A_LANE), MOST_LANES)
    behind = np.append(0, np.cumsum(gaps + CAR_LENGTH))  # each front's distance from the lead's
    room, canvas = WIDTH - 2 * MARGIN, Canvas(TOP + (LANE + 14) * lanes + 26)
    scale = room * lanes / max(behind[-1] + 2 * CAR_LENGTH, 30.0 * (core.line_length + 1))
    guard = f"shield: {settings.shield_mode}" if settings.shield_mode else "no shield"
    canvas.text(
        MARGIN, 18, f"{core.line_length} cars, {guard}, lead at {episodes['state'][0, 0]:.1f} m/s", bold=True
    )
    canvas.text(
        WIDTH - MARGIN, 18, f"{float(int(episodes['epoch'][0]) * settings.system.epoch):.1f} s", FAINT, "r"
    )
    for lane in range(lanes):
        canvas.box(0, TOP + (LANE + 14) * lane, WIDTH, TOP + (LANE + 14) * lane + 18, RULE)
    statuses = list(map(Status, episodes["status"].tolist()))
    colours = [FAINT, *(DANGER if status == Status.UNSAFE else STATUS_COLOURS[status] for status in statuses)]
    for place, (distance, colour) in enumerate(zip(behind, colours, strict=True)):
        lane, along = divmod(distance * scale, room)
        front, top, length = WIDTH - MARGIN - along, TOP + (LANE + 14) * lane, max(CAR_LENGTH * scale, 2)
        canvas.box(front - length, top + 4, front, top + 14, colour, radius=2)
        if place and episodes["intervened"][place - 1]:
            canvas.box(front - length, top - 6, front, top - 2, SHIELD)
        if place and core.line_length <= LABELLED:
            canvas.text(front - length / 2, top + 28, f"{speeds[place - 1]:.0f}", INK, "m")
    left, bottom = float(MARGIN), canvas.height - 14
    for status in sorted(set(statuses)):
        left += 6 + canvas.badge(
            left, bottom, status_name(status).upper(), colours[1 + statuses.index(status)]
        )
    if episodes["intervened"].any():
        canvas.badge(WIDTH - MARGIN, bottom, "SHIELD", SHIELD, "r")
    return canvas.pixels()
