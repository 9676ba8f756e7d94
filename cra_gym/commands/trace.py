"""`cra-gym trace`: show what is read from a speed trace."""

import argparse
import os
from dataclasses import asdict
from typing import Any

from cra_gym.commands.output import Outcome
from cra_gym.traces import HIGHWAY_BOUNDS, STOP_AND_GO_BOUNDS, Trace, load_trace, share_within, windows
from cra_gym.traces.bounds import steps_within
from cra_gym.traces.replay import USEFUL_WINDOW, as_seen, driven_steps, hard_brakings

BOUNDS = {"highway": HIGHWAY_BOUNDS, "stop-and-go": STOP_AND_GO_BOUNDS}
EPOCH = 0.1  # s, as in the cars

_READER_FLAGS: dict[str, dict[str, Any]] = {
    "speed": {"metavar": "COLUMN", "help": "the speed's column, by name or by index from 0"},
    "time": {"metavar": "COLUMN", "help": "the time's column, by name or by index from 0"},
    "unit": {"help": "the speed's unit: m/s, km/h, mph, ft/s or kn"},
    "time_unit": {"metavar": "UNIT", "help": "s, ms, us, ns, min, h, d, hhmmss, or the seconds in one tick"},
    "time_step": {"type": float, "metavar": "SECONDS", "help": "between rows, for speeds with no times"},
    "drive": {"metavar": "COLUMN", "help": "the column that tells drives or vehicles apart"},
    "max_gap": {"type": float, "metavar": "SECONDS", "help": "the longest step within one drive"},
    "absolute": {
        "action": "store_true",
        "default": None,
        "help": "take each speed's size, if its sign is a direction",
    },
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "day_first": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02/2024 is 1 February"},
    "sheet": {"help": "the workbook's sheet, by name or by index from 0"},
    "encoding": {"help": "the text's encoding, such as cp1251"},
}


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a trace", "needed only where the file is ambiguous")
    for name, settings in _READER_FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def read(path: str | os.PathLike[str], options: argparse.Namespace) -> Trace:
    """The trace at `path`, read with the flags of `add_reader_arguments`."""
    return load_trace(
        path, **{name: value for name in _READER_FLAGS if (value := getattr(options, name)) is not None}
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a CSV, TSV, whitespace table or xlsx workbook")
    parser.add_argument("--plot", metavar="FILE", help="also draw the trace into a .png, .svg or .pdf")
    add_reader_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    trace = read(options.file, options)
    seen = as_seen(trace, HIGHWAY_BOUNDS, EPOCH)  # both bounds have the same accelerations
    driven = {name: driven_steps(seen, steps_within(seen, bounds), EPOCH) for name, bounds in BOUNDS.items()}
    report = _report(trace, seen, driven)
    if options.plot is not None:
        from cra_gym.drawing.trace import save_plot  # matplotlib is slow to import

        save_plot(seen, BOUNDS, driven, options.plot)
        report["plot"] = options.plot
    return Outcome(report, _text(report))


def _report(trace: Trace, seen: Trace, driven: dict[str, Any]) -> dict[str, Any]:
    assert trace.source is not None
    report: dict[str, Any] = asdict(trace.source) | {
        "samples": len(trace),
        "lone_samples": len(trace) - sum(map(len, trace.segments)),
        "segments": len(trace.segments),
        "duration": trace.duration,
        "speed": [float(trace.speed.min()), float(trace.speed.max())],
        "acceleration": [float(trace.acceleration.min()), float(trace.acceleration.max())],
        "within": {},
    }
    for name, bounds in BOUNDS.items():
        durations = [window.duration for window in windows(seen, bounds)]
        stretches = [stretch.duration for stretch in seen.stretches(driven[name])]
        report["within"][name] = asdict(bounds) | {
            "share": share_within(seen, bounds),
            "windows": len(durations),
            "longest_window": max(durations, default=0.0),
            "driven": sum(stretches),
            "stretches": len(stretches),
            "hard_brakings": hard_brakings(seen, bounds),
        }
    if seen is not trace:
        report["notes"] += (
            f"the speed jumps between close samples, so it is judged every {EPOCH:g} s, as it is driven",
        )
    return report


def _text(report: dict[str, Any]) -> str:
    lone = f", {report['lone_samples']:,} of them alone between breaks" if report["lone_samples"] else ""
    clock = f"column {report['time_column']}, read as {report['time_unit']}"
    rows = [
        ("file", f"{report['path']} ({report['form']})"),
        ("time", clock.replace("column none, read as", "no column;")),
        ("speed", f"column {report['speed_column']}, read as {report['speed_unit']}"),
        ("samples", f"{report['samples']:,}{lone}"),
        ("segments", f"{report['segments']:,}, lasting {report['duration']:,.1f} s"),
        ("range", "{:.2f} to {:.2f} m/s, {:.2f} to {:.2f} m/s²".format(*_limits(report))),
    ]
    for name, fit in report["within"].items():
        driven, whole = (f"{round(seconds, 1):,g}" for seconds in (fit["driven"], report["duration"]))
        text = f"{driven} of {whole} s are driven"
        if fit["stretches"]:
            text += f", in {fit['stretches']:,} stretch(es), the longest {fit['longest_window']:,.1f} s"
        rows.append((name, text))
        outside = (1 - fit["share"]) * report["duration"]
        dropped = {
            "outside {:g} to {:g} m/s or {:g} to {:g} m/s²".format(*_limits(fit)): outside,
            f"in stretches under {USEFUL_WINDOW:g} s": report["duration"] - outside - fit["driven"],
        }
        rows += [
            ("", f"{seconds:,.1f} s are {why}") for why, seconds in dropped.items() if seconds > 0.9 * EPOCH
        ]
    if count := report["within"]["highway"]["hard_brakings"]:  # both bounds have the same accelerations
        rows.append(("dropped", f"{count:,} hard braking(s), which --replay limit keeps"))
    rows += [("note", note) for note in report["notes"]]
    if "plot" in report:
        rows.append(("plot", report["plot"]))
    return "\n".join(f"{name:<13}{text}" for name, text in rows)


def _limits(entry: dict[str, Any]) -> tuple[float, ...]:
    return *entry["speed"], *entry["acceleration"]
