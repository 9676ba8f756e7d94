"""A report as one HTML file, with no script and nothing to fetch."""

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import Any

from cra_gym.evaluation.conditions import setup_text
from cra_gym.evaluation.report import LABELS, Report
from cra_gym.evaluation.tables import FORMAT_VERSION, label_text, table_cells, table_notes
from cra_gym.plots import plot_certified_set, plot_episodes
from cra_gym.plots.comparison import closest_call, plot_comparison

_HEAD = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="cra-gym evaluation, version {FORMAT_VERSION}">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>cra-gym evaluation</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h2 {{ margin-top: 2.2rem; font-size: 1.2rem }}
.scrolls {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .3rem .6rem; border-bottom: 1px solid #d5d9de; text-align: right; vertical-align: bottom }}
td {{ white-space: nowrap }}
th:nth-child(-n+2), td:nth-child(-n+2) {{ text-align: left }}
dl {{ display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .1rem 1.2rem }}
dt, figcaption {{ color: #57606a }}
dd {{ margin: 0 }}
figure {{ margin: 1.2rem 0 }}
img {{ max-width: 100% }}
</style>
</head>
<body>
<h1>cra-gym evaluation</h1>"""

_TERMS = {
    "violations": "Episodes in which h fell below 0 at any time, with the exact (Clopper-Pearson) interval.",
    "shield acted": "The share of the agent's epochs in which the shield changed its action.",
    "availability": "The share of epochs with a controller online, corrupted or not; nominal: a healthy one.",
    "maximum impact": "The largest fall of h from an episode's start.",
}


def _table(lines: Sequence[Sequence[str]]) -> str:
    rows = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line)
        for line, tag in zip(lines, ["th", *["td"] * (len(lines) - 1)], strict=True)
    )
    return f'<div class="scrolls"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _definitions(entries: dict[str, Any]) -> str:
    pairs = (f"<dt>{escape(key)}</dt><dd>{escape(setup_text(value))}</dd>" for key, value in entries.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _figure(figure: Any, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _return_changes(rows: list[dict[str, Any]]) -> list[str]:
    lines = [
        [
            *(label_text(row[label]) for label in LABELS),
            f"{row['return_change']:+.1f}",
            f"{row['return_change_low']:+.1f} to {row['return_change_high']:+.1f}",
        ]
        for row in rows
        if row.get("return_change") is not None
    ]
    headings = [*LABELS, "shielded less unshielded", "95% interval, paired by seed"]
    return ["<h2>What the shield does to the return</h2>", _table([headings, *lines])] if lines else []


def html_page(report: Report) -> str:
    rows = report.summaries()
    parts = [_HEAD, _definitions(report.setup), "<h2>Results</h2>", _table(table_cells(rows, LABELS))]
    parts += [f"<p>{escape(note)}</p>" for note in table_notes(rows, LABELS)]
    parts += [
        _figure(
            plot_comparison(report),
            "Left: violation rates with 95% intervals. Boxes: range, quartiles and median over the episodes.",
        ),
        *_return_changes(rows),
    ]
    for name in report.controllers:
        seed, recordings = closest_call(report, [name])
        parts.append(f"<h2>{escape(name)}: the closest call</h2>")
        parts.append(_figure(plot_episodes(recordings), f"Seed {seed}, on which {name} came to its least h."))
        title, recording = next(iter(recordings.items()))
        if recording.settings.shield is not None:
            parts.append(_figure(plot_certified_set(recording), f"The same episode ({title})."))
    return "\n".join([*parts, "<h2>Terms</h2>", _definitions(_TERMS), "</body>\n</html>\n"])
