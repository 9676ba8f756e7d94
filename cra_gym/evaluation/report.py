"""Several controllers and shield modes on the same seeds."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cra_gym.drawing.snapshot import Recording
from cra_gym.engine.settings import SHIELD_MODES
from cra_gym.evaluation.conditions import describe, setup_text
from cra_gym.evaluation.driving import make_batch
from cra_gym.evaluation.episodes import Episodes, paired_difference
from cra_gym.evaluation.recording import record_episode
from cra_gym.evaluation.running import run_episodes
from cra_gym.evaluation.statistics import CONFIDENCE
from cra_gym.evaluation.tables import (
    FORMAT_VERSION,
    csv_table,
    label_text,
    return_changes,
    table_notes,
    table_parts,
    text_table,
)
from cra_gym.evaluation.wrapped import with_wrappers
from cra_gym.runs.controllers import object_name
from cra_gym.runs.named import is_built_in
from shields import NotCertifiable
from shields.exact.fields import choice, record
from shields.files import write_atomically

LABELS = ("controller", "shield")
SUFFIXES = (".json", ".csv", ".html")


@dataclass(frozen=True)
class Row:
    controller: str
    shield: str | None
    episodes: Episodes | None
    note: str | None = None  # why there are no episodes

    @property
    def title(self) -> str:
        name = self.controller if len(self.controller) <= 32 else f"…{self.controller[-31:]}"
        return f"{name}, {'no shield' if self.shield is None else f'shield: {self.shield}'}"


@dataclass(frozen=True, repr=False)
class Report:
    """`print` it, `save` it, or take `report[controller, shield]` for the episodes of a row."""

    rows: tuple[Row, ...]
    setup: dict[str, Any]
    # What it takes to run an episode again, for a plot.
    controllers: dict[str, Any] = field(compare=False)
    keywords: dict[str, Any] = field(compare=False)

    def __getitem__(self, key: tuple[str, str | None]) -> Episodes:
        for row in self.rows:
            if (row.controller, row.shield) == key:
                if row.episodes is None:
                    raise NotCertifiable(row.note)
                return row.episodes
        raise KeyError(f"no row {key!r}; there are {[(row.controller, row.shield) for row in self.rows]}")

    @property
    def guarantee_held(self) -> bool:
        """False if a certified episode had a violation."""
        runs = [row.episodes for row in self.rows if row.episodes is not None]
        return not any((run.violated & run.certified).any() for run in runs)

    def summaries(self) -> list[dict[str, Any]]:
        """For each row its labels and summary, and what its shield did to the return, seed by seed."""
        unshielded = {row.controller: row.episodes for row in self.rows if row.shield is None}
        result = []
        for row in self.rows:
            entry: dict[str, Any] = {"controller": row.controller, "shield": row.shield}
            if row.episodes is not None:
                other = None if row.shield is None else unshielded.get(row.controller)
                paired = other is not None and len(other) > 1
                change = paired_difference(row.episodes, other) if other and paired else (None,) * 3
                keys = ("return_change", "return_change_low", "return_change_high")
                entry |= row.episodes.summary() | dict(zip(keys, change, strict=True))
            result.append(entry | {"note": row.note})
        return result

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "cra-gym evaluation",
            "version": FORMAT_VERSION,
            "confidence": CONFIDENCE,
            "setup": self.setup,
            "guarantee_held": self.guarantee_held,
            "rows": self.summaries(),
        }

    def __str__(self) -> str:
        setup = ", ".join(f"{key} {setup_text(value)}" for key, value in self.setup.items())
        return f"{label_text(setup.removeprefix('env_id '))}\n\n{text_table(self.summaries(), LABELS)}"

    __repr__ = __str__

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, CSV or HTML, as the name's suffix says."""
        suffix = report_suffix(path)
        if suffix == ".json":
            content = json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"
        elif suffix == ".csv":
            setup = {key: setup_text(value) for key, value in self.setup.items() if key != "episodes"}
            rows = [row | {"shield": label_text(row["shield"])} | setup for row in self.summaries()]
            content = csv_table(rows)
        else:
            from cra_gym.drawing.page import html_page  # matplotlib is slow to import

            rows, setup = self.summaries(), {key: setup_text(value) for key, value in self.setup.items()}
            results, changes = table_parts(rows, LABELS), return_changes(rows, LABELS)
            notes = table_notes(rows, LABELS)
            calls = ((name, *closest_call(self, [name])) for name in self.controllers)
            content = html_page(setup, results, notes, self.rows, changes, calls, FORMAT_VERSION)
        write_atomically(path, content)


def closest_call(report: Report, controllers: list[str]) -> tuple[int, dict[str, Recording]]:
    """The seed on which these controllers came to the least h, and its episode for each of their rows."""
    runs = [(row, row.episodes) for row in report.rows if row.episodes and row.controller in controllers]
    seed = runs[0][1].seeds[int(np.argmin(np.min([episodes.min_h for _, episodes in runs], axis=0)))]
    recordings: dict[str, Recording] = {}
    for row, _ in runs:
        title = row.title if row.title not in recordings else f"{row.title} ({len(recordings) + 1})"
        driver, env_id = report.controllers[row.controller], report.setup["env_id"]
        recordings[title] = record_episode(driver, env_id, seed=seed, shield=row.shield, **report.keywords)
    return seed, recordings


def report_suffix(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise ValueError(f"the report's name must end in one of {', '.join(SUFFIXES)}, unlike {path}")
    return suffix


def _by_name(controllers: Any) -> dict[str, Any]:
    if isinstance(controllers, Mapping):
        return {str(name): controller for name, controller in controllers.items()}
    named: dict[str, Any] = {}
    for controller in controllers if isinstance(controllers, list | tuple) else [controllers]:
        base = str(controller) if isinstance(controller, str | os.PathLike) else object_name(controller)
        name, number = base, 1
        while name in named:
            number += 1
            name = f"{base} {number}"
        named[name] = controller
    return named


def evaluate(
    controllers: Any,
    env_id: str = "CRA/HighwayACC-v0",
    *,
    episodes: int = 100,
    seed: int = 0,
    shields: Sequence[str | None] = ("project", None),
    options: dict[str, Any] | None = None,
    wrappers: Sequence[Any] | Mapping[str, Sequence[Any]] = (),
    **make_keywords: Any,
) -> Report:
    """Run one controller, a list or a mapping of names under each of the shield modes, on the same seeds.

    `wrappers` is a list for all controllers but the built-in ones, or a mapping from names to lists.
    A mode without a certificate gets a row that says so. If that is every mode, NotCertifiable is raised.
    """
    if "shield" in make_keywords:
        raise ValueError(f"evaluate compares shield modes: pass shields=[{make_keywords['shield']!r}]")
    modes = [shields] if shields is None or isinstance(shields, str) else shields
    modes = list(dict.fromkeys(choice(mode, "shields", SHIELD_MODES) for mode in modes))
    named = _by_name(controllers)
    if not (named and modes):
        raise ValueError("evaluate needs at least one controller and one shield mode")
    settings, refusals = None, {}
    for mode in modes:
        try:
            settings = make_batch(env_id, 1, {**make_keywords, "shield": mode}).settings
        except NotCertifiable as reason:
            refusals[mode] = str(reason)
    if settings is None:
        raise NotCertifiable(refusals[modes[0]])
    if not isinstance(wrappers, Mapping):
        wrappers = {name: wrappers for name, controller in named.items() if not is_built_in(controller)}
    record(wrappers, "wrappers", (), named)
    named = {name: with_wrappers(given, settings, wrappers.get(name, ())) for name, given in named.items()}
    keywords = make_keywords if options is None else {**make_keywords, "options": options}
    rows = tuple(
        Row(name, mode, None, refusals[mode])
        if mode in refusals
        else Row(
            name, mode, run_episodes(driver, env_id, episodes=episodes, seed=seed, shield=mode, **keywords)
        )
        for name, driver in named.items()
        for mode in modes
    )
    setup = describe(env_id, {**keywords, "episodes": episodes, "seed": seed}, settings)
    if any(wrappers.values()):
        setup["wrappers"] = {name: object_name(own) for name, own in wrappers.items() if own}
    return Report(rows, setup, named, keywords)
