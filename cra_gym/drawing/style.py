"""The colours that frames and plots share. The statuses' are from Okabe and Ito's palette."""

from cra_gym.architectures import Status

STATUS_COLOURS = {
    Status.NORMAL: "#009e73",
    Status.CORRUPTED: "#d55e00",
    Status.RESTART: "#0072b2",
    Status.RESTORATION: "#e69f00",
    Status.SC: "#cc79a7",
    Status.SWITCHING: "#56b4e9",
    Status.UNSAFE: "#1b1f24",
}
SERIES_COLOURS = ("#5b3fc4", "#d55e00", "#009e73", "#0072b2", "#e69f00", "#cc79a7", "#56b4e9", "#6a737d")
INK, FAINT, RULE, PAPER = "#1b1f24", "#6a737d", "#d5d9de", "#ffffff"
CAR_LENGTH = 5.0  # m, in a platoon's pictures and its flow
READING = "#b8860b"
SHIELD, SHIELD_TINT, DANGER, DANGER_TINT = "#5b3fc4", "#d9d1f7", "#c1121f", "#f6cdd0"


def status_name(status: Status) -> str:
    return "safety controller" if status == Status.SC else status.name.lower()
