"""From the rows of a table to the samples of its drives."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cra_gym.traces.cells import is_missing
from cra_gym.traces.continuity import continuous_steps
from cra_gym.traces.table import Column
from cra_gym.traces.units import Floats, ask


def ordered_rows(
    time: Floats, speed: Floats, identifiers: list[Column], lines: Sequence[int], notes: list[str]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The complete rows, drive by drive, and the breaks among them: at missing cells and each change of drive."""
    drive, rows = np.zeros(len(time), dtype=np.intp), np.arange(len(time))
    for column in identifiers:
        codes = _codes(column.cells)
        if 0 < codes.max() < 0.9 * (len(codes) - 1):  # otherwise it is constant, or numbers the rows
            drive = np.unique(drive * (codes.max() + 1) + codes, return_inverse=True)[1]
            notes.append(f"drives are told apart by column {column.label}")
    grouped, told = np.argsort(drive, kind="stable"), len(notes)
    together, steps = np.diff(drive[grouped]) == 0, np.diff(time[grouped])
    if np.count_nonzero(steps[together] < 0) > 2 * np.count_nonzero(steps[together] > 0):
        rows, grouped, together = rows[::-1], grouped[::-1], together[::-1]
        notes.append("the newest row came first, so the rows are reversed")
    if (together & (np.abs(np.diff(grouped)) > 1) & continuous_steps(time[grouped], None)).any():
        rows = grouped
        notes.append("the rows of the drives were interleaved, and are grouped")
    if (by_time := _sorted_if_shuffled(time, speed, drive, grouped)) is not None:
        rows, notes[told:] = by_time, ["the rows were in no order, and are sorted by time"]
    missing = np.isnan(time[rows]) | np.isnan(speed[rows])
    sparse = np.sum(~missing[1:] & ~missing[:-1]) < np.sum(~missing) / 4  # the speed is a slower channel
    stretch = np.cumsum((missing & ~sparse) | (np.diff(drive[rows], prepend=-1) != 0))[~missing]
    if len(rows := rows[~missing]) < 2:
        raise ValueError("fewer than two rows have both a time and a speed")
    if missing.any():
        notes.append(f"{missing.sum():,} row(s) without a time or a speed are left out")

    together, steps = np.diff(stretch) == 0, np.diff(time[rows])
    repeated = together & (steps == 0) & (np.diff(speed[rows]) == 0)
    # So many restarts mean a coarse clock, mixed vehicles or the wrong column, not separate drives.
    if (stalled := together & (steps <= 0) & ~repeated).sum() > max(5, len(stalled) / 10):
        raise ValueError(
            f"the time stands still or runs back in {stalled.sum():,} of {len(stalled):,} steps, first at "
            f"line {lines[rows[stalled.argmax() + 1]]}: sort the rows by time, {ask('time')} for a finer "
            f"clock, {ask('time_step')} if the rows are evenly spaced, or {ask('drive')} for "
            "the column that tells vehicles apart"
        )
    if repeated.any():
        notes.append(f"{repeated.sum():,} row(s) that repeat the one before are left out")
    kept = np.append(True, ~repeated)
    return rows[kept], np.flatnonzero(np.diff(stretch[kept])) + 1


def _sorted_if_shuffled(
    time: Floats, speed: Floats, drive: NDArray[np.intp], grouped: NDArray[np.intp]
) -> NDArray[np.intp] | None:
    """Restarts, mixed vehicles and a wrong column also run back. Sorted, those give no even clock or smooth speed."""
    together = np.diff(drive[grouped]) == 0
    if not (backwards := np.count_nonzero(together & (np.diff(time[grouped]) < 0))):
        return None
    rows = np.lexsort((time, drive))
    before, after = (np.nansum(np.abs(np.diff(speed[order]))[together]) for order in (grouped, rows))
    steps = np.diff(time[rows])[together]
    even = np.isclose(steps, np.nanmedian(steps), rtol=0.01, atol=0).mean()
    if backwards <= max(2, together.sum() / 10):  # these could be separate drives, so ask for both signs
        return rows if even == 1 and after < before else None
    return rows if np.mean(steps == 0) < 0.1 and (even > 0.8 or after < before / 1.5) else None


def _codes(cells: list[str]) -> NDArray[np.intp]:
    """A number for each identifier, in order of appearance. An empty cell continues the one above."""
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    number = {cell: code for code, cell in enumerate(distinct)}
    codes = np.array([number.get(cell, -1) for cell in cells])
    last_filled = np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))
    return codes[last_filled].clip(min=0)


def alternates(speed: Floats) -> bool:
    """Whether samples lie much nearer those a few rows on than their neighbours, as when vehicles take turns."""
    near, *far = (np.median(np.abs(speed[k:] - speed[:-k])) for k in range(1, min(9, len(speed) // 10 + 2)))
    return bool(near > 0.5 and near > 4 * min(far, default=near))
