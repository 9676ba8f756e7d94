"""Run episodes and measure them as they go, so that memory does not grow with their length."""

from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.evaluation.driving import drive, make_batch
from cra_gym.evaluation.episodes import Episodes
from cra_gym.runs.controllers import Controller
from cra_gym.runs.named import get_controller
from shields.exact.fields import whole
from shields.numeric import evaluate

BATCH = 1024
MAX_EPISODES = 10_000_000
TELLING_EPOCHS = 100  # a shorter episode, or one of less than two attack cycles, shows little but its start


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


def _measure(envs: Any, controller: Controller, seeds: range, options: dict[str, Any] | None) -> Episodes:
    observations, info = envs.reset(seed=seeds.start, options=options)
    settings, starts, count = envs.settings, info["state"], len(seeds)
    system = settings.system
    first_h = np.min([evaluate(h, system.states, starts) for h in system.safe], axis=0)
    returns, min_h, violated = np.zeros(count), first_h.copy(), np.zeros(count, np.bool_)
    interventions, status_epochs = np.zeros(count, np.int64), np.zeros((count, len(Status)), np.int64)
    measures = settings.plant.measures(starts)
    for running, rewards, statuses, info in drive(envs, controller, observations, seeds):
        returns[running] += rewards[running]
        min_h[running] = np.fmin(min_h[running], info["min_h"][running])
        violated[running] = info["status"][running] == Status.UNSAFE
        interventions[running] += info["intervened"][running]
        status_epochs[running, statuses[running]] += 1
        measures.add(running, info)
    final = envs.simulation.episodes  # each stays as its last epoch left it
    # As in the paper's comparison, a safety controller counts as nominal except under Simplex.
    healthy = [Status.NORMAL] if settings.architecture.supervised else [Status.NORMAL, Status.SC]
    return Episodes(
        seeds=seeds,
        returns=returns,
        lengths=status_epochs.sum(1),
        violated=violated,
        outside=~(final["covered"] & final["assumptions_held"]),
        certified=final["certified"].copy(),
        min_h=min_h,
        impact=first_h - min_h,
        interventions=interventions,
        status_epochs=status_epochs,
        nominal_epochs=status_epochs[:, healthy].sum(1),
        attacks=final["intrusions"].copy(),
        telling_length=max(TELLING_EPOCHS, 2 * sum(filter(None, settings.architecture.timing.values()))),
        **{key: np.full(count, np.nan) for key in ("least_gap", "time_gap", "jerk")}
        | measures.results(min_h),
    )
