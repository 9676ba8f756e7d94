"""Several controllers and shield modes on the same seeds."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from cra_gym.controllers.named import is_built_in
from cra_gym.controllers.training_environment import opened, shield_modes
from cra_gym.drawing.snapshot import Recording
from cra_gym.engine.settings import SHIELD_MODES
from cra_gym.envs.catalog import usual_shield
from cra_gym.envs.specs import object_name
from cra_gym.evaluation import tables
from cra_gym.evaluation.batches import (
    Environment,
    environment_of,
    sample_batch,
    with_its_module,
    with_own_control,
)
from cra_gym.evaluation.conditions import describe, setup_text
from cra_gym.evaluation.episodes import Episodes, paired_difference
from cra_gym.evaluation.own_wrappers import with_wrappers
from cra_gym.evaluation.recording import recorded
from cra_gym.evaluation.reporting import reportings
from cra_gym.evaluation.running import measure, notices, seeds_from
from cra_gym.evaluation.statistics import CONFIDENCE
from cra_gym.evaluation.tables import FORMAT_VERSION, csv_table, label_text, text_table
from cra_gym.registry import DEFAULT
from cra_gym.typing import ControllerLike, EvaluationKeywords, FilePath, ShieldMode
from shields import NotCertifiable
from shields.files import write_atomically
from shields.validation import choice, items, record

LABELS = ("controller", "shield")
WITH_AND_WITHOUT: tuple[ShieldMode | None, ...] = ("project", None)
SUFFIXES = (".json", ".csv", ".html")


@dataclass(frozen=True)
class Row:
    """One controller under one shield mode.

    Args:
        controller: The controller's name.
        shield: The shield mode, or None for no shield.
        episodes: What was measured, or None if the row could not run.
        note: Why it could not run.
    """

    controller: str
    shield: ShieldMode | None
    episodes: Episodes | None
    note: str | None = None

    @property
    def title(self) -> str:
        """A short label for plots."""
        name = self.controller if len(self.controller) <= 32 else f"…{self.controller[-31:]}"
        return f"{name}, {'no shield' if self.shield is None else f'shield: {self.shield}'}"


@dataclass(frozen=True, repr=False)
class Report:
    """What `evaluate` gives. `print` it, `save` it, or take `report[controller, shield]` for a row's `Episodes`.

    Args:
        rows: One for each controller and shield mode.
        setup: The conditions of the evaluation, in plain values.
        controllers: The controllers by name, so that an episode can be run again for a plot.
        keywords: The environment's keywords, for the same reason.
    """

    rows: tuple[Row, ...]
    setup: dict[str, Any]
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
        """False if a certified episode, or a covered epoch, had a violation."""
        runs = [row.episodes for row in self.rows if row.episodes is not None]
        return not any(run.failures.any() for run in runs)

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
        """What `save` writes as JSON."""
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

    def save(self, path: FilePath) -> None:
        """Write the report to a file.

        Args:
            path: Its name must end in .json, .csv or .html, which chooses the format.
        """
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
            results, changes = tables.table_parts(rows, LABELS), tables.return_changes(rows, LABELS)
            notes = tables.table_notes(rows, LABELS)
            calls = _telling_episodes(self)
            terms = {term: text for reporting in reportings() for term, text in reporting.terms.items()}
            content = html_page(setup, results, notes, self.rows, changes, calls, terms, FORMAT_VERSION)
        write_atomically(path, content)


def _telling_episodes(report: Report) -> Iterator[tuple[str, bool, int, dict[str, Recording]]]:
    """The shield's closest call, and the worst episode without it if that is a violation or there is no shield."""
    progress = notices()
    for number, name in enumerate(report.controllers, 1):
        rows = [row for row in report.rows if row.episodes and row.controller == name]
        shielded, bare = ([row for row in rows if (row.shield is None) is wanted] for wanted in (False, True))
        violated = any(row.episodes and row.episodes.violated.any() for row in bare)
        for chosen in filter(None, (shielded, bare if violated or not shielded else [])):
            progress.tell(f"drawing the episodes of controller {number} of {len(report.controllers)}")
            yield name, chosen is shielded, (seed := least_h_seed(chosen)), recordings_of(report, rows, seed)


def least_h_seed(rows: Sequence[Row]) -> int:
    """The seed on which one of these rows came to the least h."""
    runs = [row.episodes for row in rows if row.episodes]
    return runs[0].seeds[int(np.argmin(np.min([episodes.min_h for episodes in runs], axis=0)))]


def recordings_of(report: Report, rows: Sequence[Row], seed: int) -> dict[str, Recording]:
    recordings: dict[str, Recording] = {}
    for row in (row for row in rows if row.episodes):
        title = row.title if row.title not in recordings else f"{row.title} ({len(recordings) + 1})"
        driver, env_id = report.controllers[row.controller], report.setup["env_id"]
        keywords = with_own_control(driver, env_id, {**report.keywords, "shield": row.shield})
        options = keywords.pop("options", None)
        recordings[title] = recorded(driver, env_id, keywords, seed, options, every_car=False)
    return recordings


def report_suffix(path: FilePath) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise ValueError(f"the report's name must end in one of {', '.join(SUFFIXES)}, unlike {path}")
    return suffix


def _by_name(controllers: object) -> dict[str, Any]:
    if isinstance(controllers, Mapping):
        return {str(name): controller for name, controller in controllers.items()}
    named: dict[str, Any] = {}
    for controller in controllers if isinstance(controllers, list | tuple) else [controllers]:
        base = object_name(controller)
        name, number = base, 1
        while name in named:
            number += 1
            name = f"{base} {number}"
        named[name] = controller
    return named


def evaluate(
    controllers: ControllerLike | Sequence[ControllerLike] | Mapping[str, ControllerLike],
    env_id: Environment = DEFAULT,
    *,
    episodes: int = 100,
    seed: int = 0,
    shields: Sequence[ShieldMode | None] = WITH_AND_WITHOUT,
    options: dict[str, Any] | None = None,
    wrappers: Sequence[object] | Mapping[str, Sequence[object]] = (),
    **make_keywords: Unpack[EvaluationKeywords],
) -> Report:
    """Run controllers with and without the shield, on the same seeds.

    Each controller runs under the `control` that it was made for, unless you give one for all.

    Args:
        controllers: One, a list, or a mapping from names to them. Each is a built-in name such as "tuned_idm" or
            "trained_ppo", a Stable-Baselines3 model or its .zip, a run or its folder, a function of the
            observation, or "package.module:attribute". A .zip is unpickled, so load only one that you trust.
        env_id: An id, a version such as "v1", or an environment that you have made. If it is left out, the
            controller's training environment is used, with its keywords, and otherwise CRA/HighwayACC-v0.
        episodes: How many to run for each controller and shield mode.
        seed: Episode i has the seed `seed + i`.
        shields: The shield modes to compare, where None is no shield. By default they are None and the modes of
            the trainings, or that of the given environment or id.
        options: Passed to `reset`, as in {"state": [25, 25, 40]}.
        wrappers: The wrappers that the controllers were trained in, innermost first. A list applies to all but
            the built-in controllers, and a mapping gives each name its own list.
        **make_keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Returns:
        A report with a row for each controller and mode. A mode with no certificate gets a row that says so.

    Raises:
        NotCertifiable: No mode can run, since there is no certificate.

    Example:
        >>> report = evaluate([model, "tuned_idm"], "CRA/HighwayACC-v1", attacker="worst_case")
        >>> print(report)
        >>> report.save("report.html")
    """
    if "shield" in (given := dict(make_keywords)):
        raise ValueError(f"evaluate compares shield modes: pass shields=[{given['shield']!r}]")
    with_its_module(env_id)
    named, inherited = {name: opened(one) for name, one in _by_name(controllers).items()}, env_id is DEFAULT
    env_id, keywords, brought = environment_of(list(named.values()), env_id, given)
    behind = keywords.pop("shield", None) or usual_shield(env_id)
    if shields is WITH_AND_WITHOUT:
        shields = [*shield_modes(list(named.values()), behind, inherited), None]
    modes = _modes(shields)
    if not (named and modes):
        raise ValueError("evaluate needs at least one controller and one shield mode")
    envs, refusals = None, {}
    for mode in modes:
        try:
            envs = sample_batch(env_id, {**keywords, "shield": mode})
        except NotCertifiable as reason:
            refusals[mode] = str(reason)
    if envs is None:
        raise NotCertifiable(refusals[modes[0]])
    if not isinstance(wrappers, Mapping):
        own = [*items(wrappers, "wrappers", 0, 100), *brought]
        wrappers = {name: own for name, controller in named.items() if not is_built_in(controller)}
    record(wrappers, "wrappers", (), named)
    drivers = {name: with_wrappers(given, envs, wrappers.get(name, ())) for name, given in named.items()}
    rows, seeds, progress = [], seeds_from(seed, episodes), notices()
    for (name, driver), mode in product(drivers.items(), modes):
        if mode in refusals:
            rows.append(Row(name, mode, None, refusals[mode]))
        else:
            setting = with_own_control(driver, env_id, {**keywords, "shield": mode})
            rows.append(Row(name, mode, measure(driver, env_id, setting, seeds, options, progress)))
    keywords |= {} if options is None else {"options": options}
    setup = describe(env_id, {**keywords, "episodes": episodes, "seed": seed}, envs.settings)
    controls = {
        name: with_own_control(driver, env_id, keywords)["control"] for name, driver in drivers.items()
    }
    if "rate" in controls.values():
        setup["control"] = controls if "input" in controls.values() else "rate"
    if any(wrappers.values()):
        setup["wrappers"] = {name: object_name(own) for name, own in wrappers.items() if own}
    return Report(tuple(rows), setup, drivers, keywords)


def _modes(shields: Sequence[ShieldMode | None] | None) -> list[ShieldMode | None]:
    given = [shields] if shields is None or isinstance(shields, str) else shields
    return list(dict.fromkeys(choice(mode, "shields", SHIELD_MODES) for mode in given))
