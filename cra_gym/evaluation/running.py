"""Run episodes and measure them as they go, so that memory does not grow with their length."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from cra_gym.architectures import Status
from cra_gym.cars.highway import Highway
from cra_gym.cars.platoon import MAX_CARS
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.ids import DEFAULT, PLATOON, TRAFFIC
from cra_gym.evaluation.batches import Environment, drive, make_batch, prepared
from cra_gym.evaluation.episodes import Episodes
from cra_gym.evaluation.lines import Flow
from cra_gym.evaluation.own_wrappers import Wrapped
from cra_gym.evaluation.watching import Epoch
from cra_gym.evaluation.waves import settled_accelerations
from cra_gym.typing import Controller, ControllerLike, EpisodeKeywords
from shields.notices import Notices
from shields.validation import whole

BATCH, MOST_ROWS = 1024, 2**14
MAX_EPISODES = 10_000_000
PAUSE = 10.0  # seconds between lines on a long evaluation's progress
TELLING_EPOCHS = 100  # a shorter episode, or one of less than two attack cycles, shows little but its start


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
    cars = whole(keywords.get("cars", 1), "cars", 1, MAX_CARS) if env_id == PLATOON else 1
    size = 1 if alone else min(BATCH, len(seeds), MOST_ROWS // cars)
    envs, parts = make_batch(env_id, None if alone else size, keywords), []
    for start in range(0, len(seeds), size):
        batch, meter = seeds[start : start + size], _Meter()
        if len(batch) != size:
            envs = make_batch(env_id, len(batch), keywords)
        drive(envs, driver, batch, options, meter)
        parts.append(meter.episodes(batch, env_id))
        if (done := start + len(batch)) < len(seeds):
            progress.tell(
                f"{done:,} of {len(seeds):,} episodes with shield={envs.unwrapped.settings.shield_mode!r}"
            )
    episodes = Episodes.joined(parts)
    if env_id != PLATOON:
        return episodes
    return replace(episodes, accelerations=settled_accelerations(driver, keywords, seeds, options))


class _Meter:
    def begin(self, simulation: Simulation) -> None:
        self.simulation, count = simulation, simulation.count
        self.first_h = simulation.episodes["min_h"].copy()
        self.min_h = self.first_h.copy()
        self.returns, self.violated = np.zeros(count), np.zeros(count, np.bool_)
        self.interventions, self.covered_epochs = np.zeros((2, count), np.int64)
        self.status_epochs = np.zeros((count, len(Status)), np.int64)
        plant, starts = simulation.settings.plant, simulation.current_states
        self.measures = Flow(starts, cast(Highway, plant)) if simulation.cars else plant.measures(starts)

    def add(self, epoch: Epoch) -> None:
        running, rewards, statuses, info = epoch
        self.returns[running] += rewards[running]
        self.min_h[running] = np.fmin(self.min_h[running], info["min_h"][running])
        self.violated[running] = info["status"][running] == Status.UNSAFE
        self.interventions[running] += info["intervened"][running]
        self.covered_epochs[running] += self.simulation.episodes["covered"][running]
        self.status_epochs[running, statuses[running]] += 1
        self.measures.add(running, info)

    def episodes(self, seeds: range, env_id: str) -> Episodes:
        architecture = self.simulation.settings.architecture
        on_a_road = env_id == TRAFFIC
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
            covered_epochs=self.covered_epochs if on_a_road else None,
            covered=final["covered"].copy() if on_a_road else None,
            telling_length=max(TELLING_EPOCHS, 2 * sum(filter(None, architecture.timing.values()))),
            **{key: np.full(len(seeds), np.nan) for key in ("least_gap", "time_gap", "jerk")}
            | self.measures.results(self.min_h),
        )
        return self.measures.by_line(rows, self.simulation.cars) if isinstance(self.measures, Flow) else rows
