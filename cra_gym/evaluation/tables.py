"""Tables of rows, each a mapping of labels and a summary, or of labels and a `note` on why it did not run."""

import csv
import io
from collections.abc import Mapping, Sequence
from math import floor, log10
from typing import Any

from cra_gym.evaluation.reporting import Columns, Rows, reportings

FORMAT_VERSION = 1

_ON_SAFETY: Columns = {
    "violations": ("{}/{}", "violations", "episodes"),
    "95% interval": ("{:.1%}-{:.1%}", "violation_low", "violation_high"),
    "inside certificate": ("{}/{}", "inside_violations", "inside_episodes"),
    "outside certificate": ("{}/{}", "outside_violations", "outside_episodes"),
    "covered": ("{:.1%}", "covered_share"),
}
_ON_EPISODES: Columns = {
    "least h": ("{:.3g}", "min_h"),
    "maximum impact": ("{:.3g}", "maximum_impact"),
    "mean length": ("{:.0f}", "episode_length"),
    "attacks /episode": ("{:.1f}", "attacks"),
    "shield acted": ("{:.1%}", "intervention_rate"),
    "availability (nominal)": ("{:.1%} ({:.1%})", "availability", "nominal_availability"),
    "return": ("{:.1f}", "return_mean"),
}
_SECOND_PART = "return"  # begins here, where a table is too wide for a terminal
MAX_WIDTH = 120


def label_text(value: object) -> str:
    text = "none" if value is None else str(value)
    return "".join(character if character.isprintable() else "?" for character in text)


def _cell(row: Mapping[str, Any], template: str, *keys: str) -> str:
    values = [row.get(key) for key in keys]
    if None in values:
        return "-"
    if "violation_high" in keys and row["violation_high"] < 0.01:  # many episodes: do not round a bound to 0
        template = template.replace(".1%", f".{1 - floor(log10(100 * row['violation_high']))}%")
    return template.format(*values)


def table_cells(rows: Rows, labels: Sequence[str]) -> list[list[str]]:
    """The headings, then a line for each row. Columns with nothing to say are left out."""
    families, columns = reportings(), dict(_ON_SAFETY)
    for part in (*(one.on_safety for one in families), _ON_EPISODES, *(one.on_return for one in families)):
        columns |= part
    headings = {name: new for one in families for name, new in one.headings(rows).items()}
    if not any(row.get("outside_episodes") for row in rows):
        headings |= dict.fromkeys(("inside certificate", "outside certificate"))
    own = dict.fromkeys(name for row in rows for name in (row.get("measures") or "").split(", ") if name)
    listed = [(headings.get(name, name), column) for name, column in columns.items()]
    shown = [[name, *(label_text(row.get(name)) for row in rows)] for name in labels]
    for heading, column in (*listed, *((label_text(name), ("{:.4g}", name)) for name in own)):
        if heading and set(cells := [_cell(row, *column) for row in rows]) - {"-"}:
            shown.append([heading, *cells])
    return [list(line) for line in zip(*shown, strict=True)]


def table_notes(rows: Rows, labels: Sequence[str]) -> list[str]:
    """Why rows did not run, and what the extra columns mean."""
    reasons: dict[str, list[str]] = {}
    for row in rows:
        if row.get("note"):
            reasons.setdefault(row["note"], []).append(" / ".join(label_text(row.get(n)) for n in labels))
    notes = [f"Not run ({'; '.join(names)}): {reason}" for reason, names in reasons.items()]
    if any(row.get("outside_episodes") for row in rows):
        notes.append(
            "Outside the certificate: violations/episodes in which no certificate covered the start, or an "
            "assumption broke (the lead's bounds, the domain, the budget of intrusions, the sensors). Inside it, "
            "the guarantee holds for the shielded rows only."
        )
    if any(row.get("covered_share") for row in rows):
        notes.append(
            "Covered: the share of the epochs in which the guarantee held. An episode in which a lead change "
            "ended it for a while counts as outside the certificate."
        )
    notes += [note for reporting in reportings() for note in reporting.notes(rows)]
    if short := [row["episode_length"] for row in rows if row.get("too_short")]:
        notes.append(
            f"Warning: episodes of {min(short):.0f} epochs on average are too short to mean much: they show "
            "little but their start. Check the trace (try replay 'limit', or stop-and-go) and any limit on the epochs."
        )
    if any(row.get("certified_violations") for row in rows):
        notes.append(
            "A certified episode had a violation. The guarantee failed; please report this as a bug."
        )
    return notes


def return_changes(rows: Rows, labels: Sequence[str]) -> list[list[str]]:
    """The headings, then a line for each shielded row that has an unshielded twin."""
    templates = "{return_change:+.1f}", "{return_change_low:+.1f} to {return_change_high:+.1f}"
    paired = [row for row in rows if row.get("return_change") is not None]
    lines = [
        [*(label_text(row[n]) for n in labels), *(t.format_map(row) for t in templates)] for row in paired
    ]
    return [[*labels, "shielded less unshielded", "95% interval, paired by seed"], *lines]


def table_parts(rows: Rows, labels: Sequence[str]) -> list[list[list[str]]]:
    """`table_cells` as one table or, if that is wide, as one on safety and one on the return."""
    cells = table_cells(rows, labels)
    if _SECOND_PART not in cells[0] or max(map(len, _aligned(cells, len(labels)))) <= MAX_WIDTH:
        return [cells]
    cut = cells[0].index(_SECOND_PART)
    return [[line[:cut] for line in cells], [line[: len(labels)] + line[cut:] for line in cells]]


def _aligned(cells: list[list[str]], labels: int) -> list[str]:
    halves = [name.rsplit(" ", 1) if " " in name else ["", name] for name in cells[0]]
    lines = [[half[0] for half in halves], [half[1] for half in halves], *cells[1:]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    ]


def text_table(rows: Rows, labels: Sequence[str]) -> str:
    """The table that `print(report)` shows, for rows of your own.

    Args:
        rows: Each is a mapping with the labels and the keys of `Episodes.summary`.
        labels: The keys that tell the rows apart, such as ("controller", "shield").
    """
    blocks = [*(_aligned(part, len(labels)) for part in table_parts(rows, labels)), table_notes(rows, labels)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _inert(value: object) -> object:
    """Spreadsheets run text that begins like a formula."""
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def csv_table(rows: Rows) -> str:
    """Every key of every row at full precision, after a `version` column. None is an empty cell.

    Args:
        rows: Each is a mapping from the columns' names to their values.
    """
    keys = list(dict.fromkeys(key for row in rows for key in row))
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(["version", *map(_inert, keys)])
    writer.writerows([FORMAT_VERSION, *(_inert(row.get(key)) for key in keys)] for row in rows)
    return content.getvalue()
