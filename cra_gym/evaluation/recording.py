"""One whole episode, kept for a plot."""

from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing.snapshot import Recording, take_snapshot
from cra_gym.evaluation.driving import drive, make_batch
from cra_gym.runs.named import get_controller
from shields.episode import Episode
from shields.exact.fields import whole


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
    moments, epochs = [take_snapshot(envs.simulation, 0)], []
    for _, rewards, statuses, info in drive(envs, controller, observations, range(seed, seed + 1)):
        moments.append(take_snapshot(envs.simulation, 0))
        epochs.append((statuses[0], rewards[0], info["disturbance"][0], envs.simulation.last_stage_name(0)))
    time, states, inputs, _, h, margins, intervened, _, read = map(np.array, zip(*moments, strict=True))
    readings = read if envs.settings.sensed else None
    statuses, rewards, disturbances, stages = map(np.array, zip(*epochs, strict=True))
    episode = (
        Episode(states, inputs[1:], stages.tolist(), disturbances, readings)
        if np.isfinite(states).all()
        else None
    )
    tracks = time, states, h, margins, inputs[1:], statuses, intervened[1:], rewards
    return Recording(envs.settings, bool(info["status"][0] == Status.UNSAFE), *tracks, episode, readings)
