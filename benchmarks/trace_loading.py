"""Seconds to load a million rows, beside numpy.loadtxt splitting out the same two columns."""

import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from cra_gym.traces import load_trace
from cra_gym.traces.decoding import MAX_FILE_BYTES

ROWS = 1_000_000
START = datetime(2024, 1, 31, 12)
# Each layout's separator, time cell and number of further columns.
LAYOUTS: dict[str, tuple[str, Callable[[float], str], int]] = {
    "seconds": (",", lambda t: f"{t:.1f}", 0),
    "semicolons, decimal commas": (";", lambda t: f"{t:.1f}", 0),
    "spaces": (" ", lambda t: f"{t:.1f}", 0),
    "Unix times, 20 columns": (",", lambda t: f"{1.6e9 + t:.1f}", 18),
    "ISO date-times": (",", lambda t: (START + timedelta(seconds=t)).isoformat(timespec="milliseconds"), 0),
    "day-first date-times": (",", lambda t: f"{START + timedelta(seconds=t):%d/%m/%Y %H:%M:%S.%f}", 0),
}


def lines(separator: str, spell_time: Callable[[float], str], others: int) -> Iterator[str]:
    yield separator.join(["time", "speed (m/s)", *(f"x{n}" for n in range(others))]) + "\n"
    for row, speed in enumerate(20 + 5 * np.sin(np.arange(ROWS) / 100)):
        line = separator.join([spell_time(row / 10), f"{speed:.4f}", *["12.345"] * others]) + "\n"
        yield line.replace(".", ",") if separator == ";" else line


def timed(action: Callable[[], object]) -> tuple[float, float]:
    """Wall and processor seconds, the best of three."""
    runs = []
    for _ in range(3):
        wall, processor = time.perf_counter(), time.process_time()
        action()
        runs.append((time.perf_counter() - wall, time.process_time() - processor))
    return min(runs)


def refuse(path: Path) -> None:
    try:
        load_trace(path)
    except ValueError:
        return
    raise AssertionError("a file past the limit was read")


def main() -> None:
    print("| layout | load_trace, s | processor, s | numpy.loadtxt, s | ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for name, layout in LAYOUTS.items():
            with path.open("w") as file:
                file.writelines(lines(*layout))
            wall, processor = timed(partial(load_trace, path))
            # As text, since loadtxt reads neither decimal commas nor every date.
            peer, _ = timed(partial(np.loadtxt, path, object, delimiter=layout[0], usecols=(0, 1)))
            print(f"| {name} | {wall:.1f} | {processor:.1f} | {peer:.2f} | {wall / peer:.0f} |", flush=True)
        with path.open("wb") as large:
            large.truncate(MAX_FILE_BYTES + 1)
        print(f"\nA file past the size limit is refused in {timed(partial(refuse, path))[0] * 1e3:.2f} ms.")


if __name__ == "__main__":
    main()
