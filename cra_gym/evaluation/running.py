"""Run episodes and measure them as they go, so that memory does not grow with their length."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from itertools import product
from typing import Any, Unpack

import numpy as np

from cra_gym import registry
from cra_gym.architectures import Status
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.catalog import keyword_defaults
from cra_gym.evaluation.batches import Environment, drive, make_batch, prepared
from cra_gym.evaluation.episodes import Episodes
from cra_gym.evaluation.own_wrappers import Wrapped
from cra_gym.evaluation.watching import Epoch
from cra_gym.registry import DEFAULT
from cra_gym.typing import Controller, ControllerLike, EpisodeKeywords
from shields.notices import Notices
from shields.validation import whole

BATCH, MOST_ROWS = 1024, 2**14
MAX_EPISODES = 10_000_000
PAUSE = 10.0  # seconds between lines on a long evaluation's progress
TELLING_EPOCHS = 100  # a shorter episode, or one of less than two attack cycles, shows little but its start
_UNLESS_MEASURED = ("least_gap", "time_gap", "jerk")  # are NaN


def run_episodes(
    controller: ControllerLike | Wrapped,
    env_id: Environment = DEFAULT,
    *,
    episodes: int = 100,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    wrappers: Sequence[object] = (),
    **make_keywords: Unpack[EpisodeKeywords],
) -> Episodes:
    """Run one controller in one setting, and measure each episode.

    Args:
        controller: Anything that `evaluate` takes as a controller.
        env_id: The environment, as for `evaluate`.
        episodes: How many to run.
        seed: Episode i begins as `reset(seed=seed + i, options=options)` does.
        options: Passed to `reset`, as in {"state": [25, 25, 40]}.
        wrappers: The wrappers that the controller was trained in, innermost first.
        **make_keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Example:
        >>> run_episodes("tuned_idm", "CRA/HighwayACC-v1", shield=None).violated.mean()
    """
    seeds = seeds_from(seed, episodes)
    return measure(*prepared(controller, env_id, wrappers, make_keywords), seeds, options, notices())


def seeds_from(seed: int, episodes: int) -> range:
    first = whole(seed, "seed", 0, 2**63)
    return range(first, first + whole(episodes, "episodes", 1, MAX_EPISODES))


def notices() -> Notices:
    return Notices("cra_gym.evaluation", PAUSE)


def measure(
    driver: Controller | Wrapped,
    env_id: str,
    keywords: dict[str, Any],
    seeds: range,
    options: dict[str, Any] | None,
    progress: Notices,
) -> Episodes:
    alone = isinstance(driver, Wrapped)
    entry = registry.entry(env_id)
    rows = whole((keyword_defaults(env_id) | keywords)[entry.line], entry.line, 1, 10**9) if entry.line else 1
    size = 1 if alone else min(BATCH, len(seeds), max(MOST_ROWS // rows, 1))
    envs, parts = make_batch(env_id, None if alone else size, keywords), []
    for start in range(0, len(seeds), size):
        batch, meter = seeds[start : start + size], _Meter(entry.measures)
        if len(batch) != size:
            envs = make_batch(env_id, len(batch), keywords)
        drive(envs, driver, batch, options, meter)
        parts.append(meter.episodes(batch, env_id))
        if (done := start + len(batch)) < len(seeds):
            progress.tell(
                f"{done:,} of {len(seeds):,} episodes with shield={envs.unwrapped.settings.shield_mode!r}"
            )
    episodes = Episodes.joined(parts)
    if entry.further_runs:
        episodes = registry.loaded(entry.further_runs)(episodes, driver, keywords, options)
    return episodes


class _Meter:
    def __init__(self, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.functions = functions

    def begin(self, simulation: Simulation) -> None:
        self.simulation, count = simulation, simulation.count
        self.first_h = simulation.episodes["min_h"].copy()
        self.min_h = self.first_h.copy()
        self.returns, self.violated = np.zeros(count), np.zeros(count, np.bool_)
        self.interventions, self.covered_epochs = np.zeros((2, count), np.int64)
        self.status_epochs = np.zeros((count, len(Status)), np.int64)
        self.measures = simulation.task.measures(simulation.current_states)
        self.sums = {name: np.zeros(count) for name in self.functions}

    def add(self, epoch: Epoch) -> None:
        running, rewards, statuses, info = epoch
        self.returns[running] += rewards[running]
        self.min_h[running] = np.fmin(self.min_h[running], info["min_h"][running])
        self.violated[running] = info["status"][running] == Status.UNSAFE
        self.interventions[running] += info["intervened"][running]
        self.covered_epochs[running] += self.simulation.episodes["covered"][running]
        self.status_epochs[running, statuses[running]] += 1
        self.measures.add(running, info)
        for (name, function), i in product(self.functions.items(), running.tolist()):
            value = function(info["state"][i].copy(), info["input"][i].copy())
            try:
                self.sums[name][i] += float(np.asarray(value).item())
            except (TypeError, ValueError):
                raise ValueError(f"measures.{name}: expected one number, got {repr(value)[:60]}") from None

    def _results(self, lengths: np.ndarray) -> dict[str, Any]:
        """The fields of `Episodes` that the plant fills, and under "measures" all else that it measures."""
        results = self.measures.results(self.min_h)
        known = {field.name for field in fields(Episodes) if field.default is None} | set(_UNLESS_MEASURED)
        own = {name: np.asarray(values, float) for name, values in results.items() if name not in known}
        for name in (name for name, values in own.items() if values.shape != lengths.shape or "," in name):
            raise ValueError(
                f"measures.{name}: expected a name with no comma, and one number for each episode"
            )
        own |= {name: sums / lengths for name, sums in self.sums.items()}
        unmeasured = {name: np.full(len(lengths), np.nan) for name in _UNLESS_MEASURED}
        return unmeasured | {name: results[name] for name in results.keys() & known} | {"measures": own}

    def episodes(self, seeds: range, env_id: str) -> Episodes:
        architecture = self.simulation.settings.architecture
        may_lose_cover = self.simulation.task.reports_cover
        final = self.simulation.episodes  # each stays as its last epoch left it
        # As in the paper's comparison, a safety controller counts as nominal except under Simplex.
        trusted = np.array([not kind.architecture.supervised for kind in self.simulation.kinds])[
            final["model"]
        ]
        rows = Episodes(
            seeds=seeds,
            env_id=env_id,
            returns=self.returns,
            lengths=self.status_epochs.sum(1),
            violated=self.violated,
            outside=~(final["certified_start"] & final["assumptions_held"]),
            certified=final["certified"].copy(),
            min_h=self.min_h,
            impact=self.first_h - self.min_h,
            interventions=self.interventions,
            status_epochs=self.status_epochs,
            nominal_epochs=self.status_epochs[:, Status.NORMAL] + self.status_epochs[:, Status.SC] * trusted,
            attacks=final["intrusions"].copy(),
            covered_epochs=self.covered_epochs if may_lose_cover else None,
            covered=final["covered"].copy() if may_lose_cover else None,
            telling_length=max(TELLING_EPOCHS, 2 * sum(filter(None, architecture.timing.values()))),
            **self._results(self.status_epochs.sum(1)),
        )
        return self.measures.by_episode(rows)
