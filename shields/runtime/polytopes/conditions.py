"""The checker's conditions on an epoch between polytopes, in floats."""

import numpy as np

from shields.exact.polytopes.invariant import Region
from shields.exact.sets import MAX_SLABS, SCALE, UNIT


class Conditions:
    def __init__(self, region: Region) -> None:
        motion, self.n, self.m = region.motion, region.n, region.m
        self.region_rows = np.array(region.rows, np.float64) / SCALE
        self.doubt = np.array(motion.doubt, np.float64) / float(UNIT)
        self.boxes = np.array([cell.ends for cell in motion.cells], np.float64) / MAX_SLABS
        self.whole = np.array([[[-1.0, 1.0]] * self.n])  # the box, as the only cell
        maps = [
            _stacked([cell.maps[step] for cell in motion.cells]) for step in range(len(motion.cells[0].maps))
        ]
        self.last = maps.pop()
        earlier = [self.before(self.region_rows, step) for step in maps]
        self.within = np.concatenate([np.empty((len(self.boxes), 0, self.n + self.m + 1)), *earlier], axis=1)

    def of(self, rows: np.ndarray) -> np.ndarray:
        """[cell, condition]: its numbers on the states and the inputs, and its room. As `Region.conditions`."""
        return np.concatenate([self.within, self.before(rows, self.last)], axis=1)

    def as_read(self, rows: np.ndarray) -> np.ndarray:
        """Rows or conditions that a reading must meet, for the state behind it to meet these."""
        lowered = rows.copy()
        lowered[..., -1] -= np.abs(rows[..., : self.n]) @ self.doubt
        return lowered

    def before(self, rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        known, images = self.n + self.m, rows[:, :-1] @ step
        images[..., known] = rows[:, -1] - images[..., known] - np.abs(images[..., known + 1 :]).sum(-1)
        return images[..., : known + 1]


def _stacked(maps: list[list[list[int]]]) -> np.ndarray:
    """Cells may differ in their number of unknowns."""
    width = max(len(rows[0]) for rows in maps)
    return np.array([[row + [0] * (width - len(row)) for row in rows] for rows in maps], np.float64) / float(
        UNIT
    )
