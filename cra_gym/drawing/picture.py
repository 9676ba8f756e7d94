"""How a plant looks in frames and plots. This is the general way; a plant may bring a subclass."""

from typing import Any, NamedTuple

import numpy as np

from cra_gym.drawing.canvas import MARGIN, WIDTH, Canvas
from cra_gym.drawing.snapshot import Recording, Snapshot
from cra_gym.drawing.style import DANGER, FAINT, INK, READING, SHIELD
from cra_gym.plants import Plant
from shields import System
from shields.numeric import finite_limits, limits

ROW = 24  # pixels


class Panel(NamedTuple):
    """Of a timeline. The last ones are the inputs'."""

    label: str
    values: np.ndarray
    limit: float | None = None  # of safety
    beside: tuple[np.ndarray, dict[str, Any]] | None = None  # another curve, with its style
    reading: np.ndarray | None = None


class Picture:
    axes: tuple[int, ...] = (0, 1)  # the states that a plot of the certified set shows
    labels: dict[str, str] = {}  # in place of a state's name, or of "input u"
    height = 0  # of what `draw` draws; 0 for a row for h and one for each state

    def __init__(self, system: System) -> None:
        self.system, self.height = system, self.height or ROW * (len(system.states) + 1)

    def extra_height(self, now: Snapshot) -> int:
        return 0

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def span(self, index: int, track: np.ndarray) -> tuple[float, float]:
        """A state's range in the domain, widened to hold its track."""
        low, high = (ends[index] for ends in limits(self.system.states))
        pad = 0.15 * (float(np.ptp(track)) or 1.0)
        low = min(low, track.min()) if np.isfinite(low) else track.min() - pad
        return low, max(high, track.max()) if np.isfinite(high) else track.max() + pad

    def in_view(self, recording: Recording) -> np.ndarray:
        """The states as a plot of the certified set shows them."""
        return recording.states

    def panels(self, recording: Recording) -> list[Panel]:
        states = zip(self.system.states, recording.states.T, readings_of(recording), strict=True)
        tracks = [Panel(name, track, reading=reading) for name, track, reading in states]
        return [Panel("h", recording.h, 0.0), *tracks, *map(Panel, self.system.inputs, recording.inputs.T)]

    def draw(self, canvas: Canvas, top: float, now: Snapshot) -> None:
        canvas.text(MARGIN, top + ROW / 2, f"h = {now.h:.3g}", DANGER if now.h < 0 else INK, bold=True)
        if not np.isnan(now.margin):
            canvas.text(210, top + ROW / 2, f"the shield's margin: {now.margin:.3g}", SHIELD)
        ranges = zip(self.system.states, now.state, *finite_limits(self.system), strict=True)
        for row, (name, value, low, high) in enumerate(ranges):
            reading = None if now.reading is None else now.reading[row]
            canvas.gauge(top + ROW * (row + 1.5), name, value, low, high, FAINT, reading)
        if now.reading is not None:
            canvas.text(WIDTH - MARGIN, top + ROW / 2, "| reading", READING, "r")


def readings_of(recording: Recording) -> list[Any]:
    """For each state, its track of readings or None."""
    return [None] * recording.states.shape[1] if recording.readings is None else list(recording.readings.T)


def picture_of(plant: Plant) -> Picture:
    return plant.picture() or Picture(plant.system)
