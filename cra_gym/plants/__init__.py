"""Plants in general, and those that ship as TOML files."""

from functools import partial
from pathlib import Path

from cra_gym.plants.plant import Plant

PLANTS = {path.stem: partial(Plant.load, path) for path in sorted(Path(__file__).parent.glob("*.toml"))}
