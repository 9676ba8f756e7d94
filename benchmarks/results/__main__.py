"""Train, search and evaluate, and write the results pages and the shipped policy from what comes out.

If it is stopped, the same command goes on: finished trainings and searches are kept in --folder.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import platform
import re
import shlex
import textwrap
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

from grid import grid_csv, grid_page
from study import FIRST_TEST_SEED, Study
from summary import summary_page

from cra_gym import load_trace
from cra_gym.tasks.cars.named import TRAINED_FILE
from shields.files import write_atomically


def method(options):
    traces = [(name, Path(file).name, unit, publisher) for name, file, unit, publisher in options.trace]
    flags = [shlex.join(["--trace", *trace]) for trace in traces]
    flags += [] if options.scale == 1 else [f"--scale {options.scale}"]
    sources = "".join(f"\n- {name}, `{file}`: {publisher}." for name, file, _, publisher in traces)
    packages = ", ".join(f"{name} {version(name)}" for name in ("stable-baselines3", "torch", "numpy"))
    return f"""## Method

This command writes this page, its CSV file and
[the summary](results.md). If it is stopped, run it again and it goes on.

```sh
make results RESULTS="{" ".join(flags)}"
```

Measured on {os.cpu_count()} cores ({processor()}), with Python {platform.python_version()}, {packages}.
All episodes have seeds from {FIRST_TEST_SEED:,}, which pair up across rows, and which no training, search or
tuning used.
[The reference](reference/measures.md) defines the columns.
""" + (f"\nThe traces are not part of this repository:\n{sources}" if traces else "")


def processor():
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return platform.processor() or platform.machine()


def rewrapped(page):
    """Fill the paragraphs and list items, whose lengths depend on the figures in them."""
    blocks = page.strip().split("\n\n")
    for i, block in enumerate(blocks):
        if not block.startswith(("|", "#", "`" * 3)):
            indent = "  " * block.startswith("- ")
            parts = (" ".join(part.split()) for part in re.split(r"\n(?=- )", block))
            fill = partial(textwrap.fill, width=120, subsequent_indent=indent, break_on_hyphens=False)
            blocks[i] = "\n".join(map(fill, parts))
    return "\n\n".join(blocks) + "\n"


def write_pages(options):
    traces = {name: load_trace(file, unit=unit) for name, file, unit, _ in options.trace}
    study, docs = Study(options.folder, options.scale), Path(options.docs)
    study.prepare(options.workers)
    write_atomically(docs / "results.md", rewrapped(summary_page(study, traces, docs)))
    write_atomically(docs / "results-grid.md", rewrapped(grid_page(study, traces, method(options).rstrip())))
    write_atomically(docs / "results-grid.csv", grid_csv(study))
    if options.scale == 1:
        study.learner("shielded", 0).controller.save(TRAINED_FILE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trace",
        nargs=4,
        action="append",
        default=[],
        metavar=("NAME", "FILE", "UNIT", "PUBLISHER"),
        help="a speed trace to compare on; may repeat",
    )
    parser.add_argument("--folder", default="runs/results", help="for the runs (default: %(default)s)")
    parser.add_argument("--docs", default="docs", help="for the pages (default: %(default)s)")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--scale", type=float, default=1, help="a share of all steps and episodes, for a trial"
    )
    options = parser.parse_args()
    if not 0 < options.scale <= 100:
        parser.error("--scale: expected a number above 0 and up to 100")
    try:
        write_pages(options)
    except (ValueError, OSError, ImportError) as error:
        parser.error(str(error))
    print(f"Saved {options.docs}/results.md, results-grid.md and results-grid.csv")


if __name__ == "__main__":
    main()
