"""A report as one HTML file, with no script and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from cra_gym.drawing.certified_set import plot_certified_set
from cra_gym.drawing.comparison import plot_comparison
from cra_gym.drawing.picture import picture_of
from cra_gym.drawing.snapshot import Recording
from cra_gym.drawing.timelines import plot_episodes

Cells = Sequence[Sequence[str]]  # the headings, then the rows
Calls = Iterable[tuple[str, bool, int, dict[str, Recording]]]  # whose, whether shielded, the seed, each row's

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="cra-gym evaluation, version $version">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>cra-gym evaluation</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; font-size: 1.2rem }
.scrolls { overflow-x: auto }
table { border-collapse: collapse; margin-bottom: 1rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #d5d9de; text-align: right; vertical-align: bottom }
td { white-space: nowrap }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .1rem 1.2rem }
dt, figcaption { color: #57606a }
dd { margin: 0 }
figure { margin: 1.2rem 0 }
img { max-width: 100% }
</style>
</head>
<body>
<h1>cra-gym evaluation</h1>"""

_INTRODUCTION = (
    "Each controller runs on the same seeds, with and without the shield, which is a safety filter. An epoch is one "
    "time step. The safety constraint is a function h of the state, and a violation is h falling below 0."
)
_MODES = {
    "project": "The shield replaces an unsafe action by the nearest safe one.",
    "replace": "The shield replaces an unsafe action by that of the backup controller.",
    "rescale": "The shield maps the whole range of actions onto the safe ones.",
    "smooth": "The shield begins early, and so corrects an action gently.",
    "none": "There is no shield.",
}
_TERMS = {
    "violations": "Episodes in which h fell below 0 at any time, with the exact (Clopper-Pearson) interval.",
    "mean length": "Of an episode, in epochs. A violation ends it.",
    "shield acted": "The share of the agent's epochs in which the shield changed its action.",
    "availability": "The share of epochs with a controller online, corrupted or not; nominal: a healthy one.",
    "maximum impact": "The largest fall of h from an episode's start.",
}
_SLICE = (
    "The certified set holds the states from which the shield can keep h above 0 through every attack. It depends on "
    "all states, so a point that is away from this slice may seem to lie outside it."
)


def _table(lines: Cells) -> str:
    rows = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line)
        for line, tag in zip(lines, ["th", *["td"] * (len(lines) - 1)], strict=True)
    )
    return f'<div class="scrolls"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _definitions(entries: dict[str, str]) -> str:
    pairs = (f"<dt>{escape(key)}</dt><dd>{escape(value)}</dd>" for key, value in entries.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _figure(figure: Figure, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def html_page(
    setup: dict[str, str],
    results: Sequence[Cells],
    notes: list[str],
    rows: Sequence[Any],
    changes: Cells,
    calls: Calls,
    terms: dict[str, str],
    version: int,
) -> str:
    """`rows` are a report's."""
    used = {row.shield or "none" for row in rows}
    modes = {f"shield: {mode}": text for mode, text in _MODES.items() if mode in used}
    caption = (
        "Left: violation rates with 95% intervals. Boxes: range, quartiles and median over the episodes."
    )
    parts = [_HEAD.replace("$version", str(version)), f"<p>{_INTRODUCTION}</p>", _definitions(setup | modes)]
    parts += ["<h2>Results</h2>", *map(_table, results), *(f"<p>{escape(note)}</p>" for note in notes)]
    parts.append(_figure(plot_comparison(rows), caption))
    parts += ["<h2>What the shield does to the return</h2>", _table(changes)] if changes[1:] else []
    for name, shielded, seed, recordings in calls:
        heading = "the shield's closest call" if shielded else "its worst episode unshielded"
        how = "with" if shielded else "without"
        parts.append(f"<h2>{escape(name)}: {heading}</h2>")
        caption = f"Seed {seed}, on which {name} came to its least h {how} the shield."
        parts.append(_figure(plot_episodes(recordings), caption))
        for title, recording in list(recordings.items())[:: 1 if shielded else -1][:1]:
            parts += [_figure(*drawn) for drawn in picture_of(recording.settings).figures(recording, title)]
        if shielded:
            title, recording = next(item for item in recordings.items() if item[1].settings.shield_mode)
            parts.append(_figure(plot_certified_set(recording), f"The same episode ({title}). {_SLICE}"))
    headings = " ".join(heading for part in results for heading in part[0])
    terms = {term: meaning for term, meaning in (_TERMS | terms).items() if term in headings}
    return "\n".join([*parts, "<h2>Terms</h2>", _definitions(terms), "</body>\n</html>\n"])
