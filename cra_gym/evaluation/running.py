"""Run episodes and measure them as they go, so that memory does not grow with their length."""

from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.evaluation.driving import drive, make_batch
from cra_gym.evaluation.episodes import Episodes
from cra_gym.evaluation.named import Controller, get_controller
from cra_gym.plants import Highway
from shields.exact.fields import whole
from shields.numeric import evaluate

BATCH = 1024
MAX_EPISODES = 10_000_000
MOVING = 1.0  # m/s; a time gap means nothing near standstill


def run_episodes(
    controller: Any,
    env_id: str = "CRA/HighwayACC-v0",
    *,
    episodes: int = 100,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    **make_keywords: Any,
) -> Episodes:
    """Episode i begins as `gym.make(env_id, **make_keywords).reset(seed=seed + i, options=options)` does."""
    first = whole(seed, "seed", 0, 2**63)
    seeds = range(first, first + whole(episodes, "episodes", 1, MAX_EPISODES))
    envs = make_batch(env_id, min(BATCH, len(seeds)), make_keywords)
    controller, parts = get_controller(controller, envs.settings), []
    for start in range(0, len(seeds), BATCH):
        batch = seeds[start : start + BATCH]
        if len(batch) != envs.num_envs:
            envs = make_batch(env_id, len(batch), make_keywords)
        parts.append(_measure(envs, controller, batch, options))
    return Episodes.joined(parts)


class _Comfort:
    """The follower's time gap and jerk, from its speed and the gap at the end of each epoch."""

    def __init__(self, starts: np.ndarray, epoch: float) -> None:
        self.epoch, self.speed = epoch, starts[:, 1].copy()
        self.acceleration: np.ndarray | None = None
        self.time_gaps, self.moving, self.squared_jerks, self.changes = np.zeros((4, len(starts)))

    def add(self, running: np.ndarray, states: np.ndarray) -> None:
        speed, gap = states[:, 1], states[:, 2]
        moving = running[speed[running] >= MOVING]
        self.time_gaps[moving] += gap[moving] / speed[moving]
        self.moving[moving] += 1
        acceleration = (speed - self.speed) / self.epoch
        if self.acceleration is not None:
            self.squared_jerks[running] += ((acceleration - self.acceleration)[running] / self.epoch) ** 2
            self.changes[running] += 1
        self.speed, self.acceleration = speed, acceleration

    def results(self) -> tuple[np.ndarray, np.ndarray]:
        """NaN where nothing was added."""
        with np.errstate(invalid="ignore"):
            return self.time_gaps / self.moving, np.sqrt(self.squared_jerks / self.changes)


def _measure(envs: Any, controller: Controller, seeds: range, options: dict[str, Any] | None) -> Episodes:
    observations, info = envs.reset(seed=seeds.start, options=options)
    settings, starts, count = envs.settings, info["state"], len(seeds)
    system, shield = settings.system, settings.shield
    first_h = np.min([evaluate(h, system.states, starts) for h in system.safe], axis=0)
    covered = np.zeros(count, np.bool_)
    if shield is not None:
        covered = shield.margins(starts, shield.certificate.cycle.normal) >= 0
    returns, min_h, violated = np.zeros(count), first_h.copy(), np.zeros(count, np.bool_)
    interventions, status_epochs = np.zeros(count, np.int64), np.zeros((count, len(Status)), np.int64)
    cars = isinstance(settings.plant, Highway)
    comfort = _Comfort(starts if cars else np.zeros((count, 3)), float(system.epoch))
    for running, rewards, statuses, info in drive(envs, controller, observations, seeds):
        returns[running] += rewards[running]
        min_h[running] = np.fmin(min_h[running], info["min_h"][running])
        violated[running] = info["cost"][running] > 0
        interventions[running] += info["intervened"][running]
        status_epochs[running, statuses[running]] += 1
        if cars:
            comfort.add(running, info["state"])
    time_gap, jerk = comfort.results()
    final = envs.simulation.episodes  # each stays as its last epoch left it
    # As in the paper's comparison, a safety controller counts as nominal except under Simplex.
    healthy = [Status.NORMAL] if settings.architecture.supervised else [Status.NORMAL, Status.SC]
    return Episodes(
        seeds=seeds,
        returns=returns,
        lengths=status_epochs.sum(1),
        violated=violated,
        outside=~(covered & final["assumptions_held"]),
        certified=final["certified"].copy(),
        min_h=min_h,
        impact=first_h - min_h,
        interventions=interventions,
        status_epochs=status_epochs,
        nominal_epochs=status_epochs[:, healthy].sum(1),
        least_gap=min_h + (settings.plant.least_gap if cars else np.nan),
        time_gap=time_gap,
        jerk=jerk,
    )
