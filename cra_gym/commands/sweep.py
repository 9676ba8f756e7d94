"""`cra-gym sweep`: run the cells of a study that are not finished yet."""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cra_gym.commands.flags import add_env_flag
from cra_gym.commands.output import Outcome
from cra_gym.evaluation import csv_table, text_table
from cra_gym.runs.run import load_run
from cra_gym.sweep.cells import Places, Result
from cra_gym.sweep.cluster import run_on_ray
from cra_gym.sweep.local import run_locally
from cra_gym.sweep.study import VERSION, Cell, load_study
from cra_gym.training.learning import require_training
from shields.files import read_text, write_atomically
from shields.validation import whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", help="a TOML file")
    add("-o", "--output", help="the folder for results (default: the study's name with -results)")
    add_env_flag(parser, "the study's, or else v0")
    add("--workers", type=int, default=os.cpu_count() or 1, help="processes (default: one a core)")
    add(
        "--ray",
        nargs="?",
        const="",
        metavar="ADDRESS",
        help="run on this Ray cluster, or on a private one on loopback",
    )


def _cell_path(output: Path, cell: Cell) -> Path:
    return output / "cells" / f"{cell.key}.json"


def _store(output: Path, cell: Cell, result: Result) -> None:
    stored = {"format": "cra-gym sweep cell", "version": VERSION, "work": cell.work, "summary": result}
    write_atomically(_cell_path(output, cell), json.dumps(stored, indent=1) + "\n")


def _finished(output: Path, cell: Cell) -> Result | None:
    with suppress(OSError, ValueError, KeyError, TypeError):  # a missing or damaged cell is run again
        stored = json.loads(read_text(_cell_path(output, cell), 2**20))
        if stored["version"] == VERSION:
            return dict(stored["summary"])
    return None


def _trained(output: Path, cell: Cell) -> bool:
    with suppress(OSError, ValueError):
        return load_run(output / cell.work["run"]).finished
    return False


def _execute(
    cells: list[Cell], places: Places, options: argparse.Namespace, done: str
) -> Iterator[tuple[Cell, Result]]:
    if options.ray is not None and cells:
        results = run_on_ray(cells, places, options.workers, options.ray)
    else:
        results = run_locally(cells, places, options.workers)
    for count, (cell, result) in enumerate(results, 1):
        yield cell, result
        names = " / ".join(map(str, cell.labels.values()))
        print(f"[{count}/{len(cells)}] {'failed' if 'note' in result else done}: {names}", file=sys.stderr)


def run(options: argparse.Namespace) -> Outcome:
    study = Path(options.study)
    whole(options.workers, "--workers", 1, 4096)
    cells = load_study(study, options.env)
    trainings = {cell.training.key: cell.training for cell in cells if cell.training}
    if trainings:
        require_training()
    output = Path(options.output or study.with_name(f"{study.stem}-results"))
    if not (output / "cells").is_dir() and output.is_dir() and any(output.iterdir()):
        raise FileExistsError(f"{output} holds other files; give a new folder, or that of an earlier sweep")
    (output / "cells").mkdir(parents=True, exist_ok=True)
    untrained = {key: cell for key, cell in trainings.items() if not _trained(output, cell)}
    reusable = (cell for cell in cells if not (cell.training and cell.training.key in untrained))
    results = {cell.key: summary for cell in reusable if (summary := _finished(output, cell))}
    pending = [cell for cell in cells if cell.key not in results]
    places = Places(str(study.resolve().parent), str(output.resolve()))
    if untrained:
        hint = f"To watch: cra-gym curves {output}"
        print(f"Training {len(untrained)} of {len(trainings)} runs. {hint}", file=sys.stderr)
    trained = _execute(list(untrained.values()), places, options, "trained")
    failures = {cell.key: result for cell, result in trained if "note" in result}
    for cell in pending:
        if cell.training and cell.training.key in failures:
            results[cell.key] = failures[cell.training.key]
    runnable = [cell for cell in pending if cell.key not in results]
    for cell, result in _execute(runnable, places, options, "done"):
        results[cell.key] = result
        if "note" not in result:
            _store(output, cell, result)

    rows = [
        {**cell.labels, **results[cell.key], **({"run": cell.work["run"]} if cell.training else {})}
        for cell in cells
    ]
    report = {"format": "cra-gym sweep", "version": VERSION, "rows": rows}
    write_atomically(output / "results.json", json.dumps(report, indent=1) + "\n")
    write_atomically(output / "results.csv", csv_table(rows))
    failed = sum("note" in row for row in rows)
    counts = {"ran": len(pending) - failed, "reused": len(cells) - len(pending), "failed": failed}
    counts |= {"trained": len(untrained) - len(failures)} if trainings else {}
    tally = ", ".join(f"{count} {name}" for name, count in counts.items())
    negative = failed or any(row.get("certified_violations") for row in rows)
    text = f"{text_table(rows, list(cells[0].labels))}\n\nCells: {tally}. Results are in {output}"
    return Outcome(report | counts, text, int(bool(negative)))
