"""One whole episode, kept for a plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cra_gym.evaluation.driving import drive, make_batch
from cra_gym.evaluation.named import get_controller
from cra_gym.rendering.snapshot import take_snapshot
from cra_gym.settings import Settings
from shields.episode import Episode
from shields.exact.fields import whole


@dataclass(frozen=True, eq=False)
class Recording:
    settings: Settings
    violated: bool
    # At the start and after each epoch:
    time: np.ndarray
    states: np.ndarray
    h: np.ndarray
    margins: np.ndarray  # NaN while no shield runs
    # For each epoch:
    inputs: np.ndarray
    statuses: np.ndarray  # a violating epoch has the status that it ran in
    intervened: np.ndarray
    rewards: np.ndarray
    episode: Episode | None = None  # for `shields.audit`; None if the state diverged


def record_episode(
    controller: Any,
    env_id: str = "CRA/HighwayACC-v0",
    *,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    **make_keywords: Any,
) -> Recording:
    """The episode that `run_episodes` runs for this seed."""
    envs, seed = make_batch(env_id, 1, make_keywords), whole(seed, "seed", 0, 2**64)
    controller = get_controller(controller, envs.settings)
    observations, _ = envs.reset(seed=seed, options=options)
    moments, statuses, rewards, disturbances, stages = [take_snapshot(envs.simulation, 0)], [], [], [], []
    for epoch in drive(envs, controller, observations, range(seed, seed + 1)):
        moments.append(take_snapshot(envs.simulation, 0))
        statuses.append(epoch.statuses[0])
        rewards.append(epoch.rewards[0])
        disturbances.append(epoch.info["disturbance"][0])
        stages.append(envs.simulation.last_stage_name(0))
    states, inputs = np.array([m.state for m in moments]), np.array([m.input for m in moments[1:]])
    return Recording(
        settings=envs.settings,
        violated=bool(epoch.info["cost"][0]),
        time=np.array([moment.time for moment in moments]),
        states=states,
        h=np.array([moment.h for moment in moments]),
        margins=np.array([moment.margin for moment in moments]),
        inputs=inputs,
        statuses=np.array(statuses),
        intervened=np.array([moment.intervened for moment in moments[1:]]),
        rewards=np.array(rewards),
        episode=Episode(states, inputs, stages, disturbances) if np.isfinite(states).all() else None,
    )
