"""A drawing surface on Pillow, which draws large and scales down for smooth edges."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from cra_gym.drawing.style import FAINT, INK, PAPER, READING, RULE

WIDTH, MARGIN = 640, 16
OVERSAMPLING = 2


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    """Matplotlib's own font, found without the cost of importing it."""
    package = find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(getattr(package, "origin", "")).parent / "mpl-data" / "fonts" / "ttf" / name
    return ImageFont.truetype(str(path) if path.exists() else name, size * OVERSAMPLING)


class Canvas:
    def __init__(self, height: int) -> None:
        self.height = -(-height // 16) * 16  # video codecs want multiples of 16
        self._image = Image.new("RGB", (WIDTH * OVERSAMPLING, self.height * OVERSAMPLING), PAPER)
        self._draw = ImageDraw.Draw(self._image)

    def box(self, x0: float, y0: float, x1: float, y1: float, colour: str, radius: float = 0) -> None:
        left, right = sorted(min(max(x, -WIDTH), 2 * WIDTH) for x in (x0, x1))
        corners = [round(value * OVERSAMPLING) for value in (left, y0, right, y1)]
        self._draw.rounded_rectangle(corners, radius * OVERSAMPLING, colour)

    def text(
        self, x: float, y: float, text: str, colour: str = INK, anchor: str = "l", bold: bool = False
    ) -> None:
        """Centred on `y`, with its left, middle or right (`anchor`) at `x`."""
        place = (x * OVERSAMPLING, y * OVERSAMPLING)
        self._draw.text(place, text, colour, _font(13, bold), anchor=f"{anchor}m")

    def badge(self, x: float, y: float, text: str, colour: str, anchor: str = "l") -> float:
        """Gives its width."""
        width = _font(13, True).getlength(text) / OVERSAMPLING + 16
        left = x if anchor == "l" else x - width
        self.box(left, y - 11, left + width, y + 11, colour, radius=5)
        self.text(left + 8, y, text, PAPER, bold=True)
        return width

    def gauge(
        self,
        y: float,
        name: str,
        value: float,
        low: float,
        high: float,
        colour: str,
        reading: float | None = None,
    ) -> None:
        """A bar from zero, or from the nearer limit, to the value."""
        start, end = 210, WIDTH - MARGIN - 44

        def place(level: float) -> float:
            return start + (end - start) * min(max((level - low) / (high - low or 1), 0), 1)

        self.text(MARGIN, y, name[:12], FAINT)
        self.text(start - 52, y, f"{value:.3g}" if abs(value) >= 1e-3 else "0", anchor="r")
        self.text(start - 6, y, f"{low:.3g}", FAINT, "r")
        self.text(end + 6, y, f"{high:.3g}", FAINT)
        self.box(start, y - 4, end, y + 4, RULE)
        self.box(place(0), y - 4, place(value), y + 4, colour)
        self.box(place(value) - 1, y - 7, place(value) + 1, y + 7, INK)
        if reading is not None:
            self.box(place(reading) - 1, y - 10, place(reading) + 1, y + 10, READING)

    def paste(self, top: float, pixels: np.ndarray) -> None:
        """Pixels that are oversampled already."""
        self._image.paste(Image.fromarray(pixels), (0, round(top * OVERSAMPLING)))

    def pixels(self) -> np.ndarray:
        return np.array(self._image.reduce(OVERSAMPLING))
