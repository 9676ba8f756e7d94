"""Draw docs/images/sensors.png: the gap that the shield demands, against the sensors' delay and error."""

from pathlib import Path

import gymnasium as gym
from matplotlib.figure import Figure

from cra_gym import Highway
from cra_gym.drawing.figures import tidy
from cra_gym.drawing.files import save_figure
from cra_gym.drawing.style import INK, SERIES_COLOURS

RADAR, DELAYS = Highway.named_sensors["radar"], range(6)
ERRORS = {"no error": 0, "radar's errors": 1, "twice those": 2, "four times those": 4}


def demanded_gap(factor: float, delay: int) -> float:
    sensors = {"error": {x: factor * error for x, error in RADAR["error"].items()}, "delay": delay}
    return -gym.make("CRA/HighwayACC-v1", sensors=sensors).unwrapped.shield.margin([30, 30, 0])


figure = Figure((6.4, 3.8), layout="constrained")
panel = figure.subplots()
for (name, factor), colour in zip(ERRORS.items(), SERIES_COLOURS, strict=False):
    gaps = [demanded_gap(factor, delay) for delay in DELAYS]
    panel.plot([delay / 10 for delay in DELAYS], gaps, "o-", color=colour, markersize=4, label=name)
    print(name, [round(gap, 2) for gap in gaps])
radar = RADAR["delay"] / 10, demanded_gap(1, RADAR["delay"])
panel.plot(*radar, "o", color=INK, markersize=11, fillstyle="none", label=f'"radar": {radar[1]:.1f} m')
panel.set(xlabel="delay (s)", ylabel="gap demanded at the reading (30, 30), in m")
panel.legend(frameon=False)
tidy(panel)
save_figure(figure, Path(__file__).parents[1] / "docs" / "images" / "sensors.png")
