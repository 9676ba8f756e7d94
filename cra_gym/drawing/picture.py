"""How a plant looks in frames and plots. This is the general way; a plant may bring a subclass."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cra_gym import registry
from cra_gym.drawing.canvas import MARGIN, OVERSAMPLING, WIDTH, Canvas
from cra_gym.drawing.snapshot import Recording, Snapshot
from cra_gym.drawing.style import DANGER, FAINT, INK, READING, SHIELD
from cra_gym.engine.settings import Settings
from shields import System
from shields.numeric import finite_limits, limits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROW, USERS_HEIGHT = 24, 240  # pixels
PIXELS_PER_INCH = 80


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

    def figures(self, recording: Recording, title: str) -> Iterator[tuple["Figure", str]]:
        """What an HTML report shows of an episode besides its timeline, each with its caption."""
        yield from ()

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


class UsersPicture(Picture):
    """What a user's function draws on Matplotlib's axes, above the general picture."""

    def __init__(self, system: System, function: Callable[..., object]) -> None:
        super().__init__(system)
        self.function, self.height = function, self.height + USERS_HEIGHT

    def _figure(self, state: np.ndarray) -> "Figure":
        from matplotlib.backends.backend_agg import FigureCanvasAgg  # matplotlib is slow to import
        from matplotlib.figure import Figure

        size = WIDTH / PIXELS_PER_INCH, USERS_HEIGHT / PIXELS_PER_INCH
        figure = Figure(size, PIXELS_PER_INCH * OVERSAMPLING, layout="constrained")
        self.function(figure.add_subplot(), state.copy())
        FigureCanvasAgg(figure)
        return figure

    def draw(self, canvas: Canvas, top: float, now: Snapshot) -> None:
        drawn: Any = self._figure(now.state).canvas
        drawn.draw()
        canvas.paste(top, np.asarray(drawn.buffer_rgba())[..., :3])
        super().draw(canvas, top + USERS_HEIGHT, now)

    def figures(self, recording: Recording, title: str) -> Iterator[tuple["Figure", str]]:
        closest = int(np.nanargmin(recording.h))
        caption = f"The plant at its least h ({title}), at the time {recording.time[closest]:g}."
        yield self._figure(np.nan_to_num(recording.states[closest])), caption


def readings_of(recording: Recording) -> list[Any]:
    """For each state, its track of readings or None."""
    return [None] * recording.states.shape[1] if recording.readings is None else list(recording.readings.T)


def picture_of(settings: Settings) -> Picture:
    if (entry := registry.find(settings.env_id)) and entry.picture:
        return UsersPicture(settings.plant.system, entry.picture)
    return settings.plant.picture() or Picture(settings.plant.system)
