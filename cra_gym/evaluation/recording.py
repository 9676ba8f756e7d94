"""One whole episode, kept for a plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing.snapshot import Recording, take_snapshot
from cra_gym.engine.simulation import Simulation
from cra_gym.evaluation.driving import drive, make_batch
from cra_gym.evaluation.watching import Epoch
from cra_gym.evaluation.wrapped import Wrapped, with_wrappers
from shields.episode import Episode
from shields.exact.fields import whole


class _Camera:
    def begin(self, simulation: Simulation) -> None:
        self.simulation, self.moments, self.epochs = simulation, [take_snapshot(simulation, 0)], list[Any]()

    def add(self, epoch: Epoch) -> None:
        self.moments.append(take_snapshot(self.simulation, 0))
        stage = self.simulation.last_stage_name(0)
        self.epochs.append((epoch.statuses[0], epoch.rewards[0], epoch.info["disturbance"][0], stage))


def record_episode(
    controller: Any,
    env_id: str = "CRA/HighwayACC-v0",
    *,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    wrappers: Sequence[Any] = (),
    **make_keywords: Any,
) -> Recording:
    """The episode that `run_episodes` runs for this seed."""
    envs = make_batch(env_id, None if wrappers or isinstance(controller, Wrapped) else 1, make_keywords)
    settings, seed, camera = envs.unwrapped.settings, whole(seed, "seed", 0, 2**64), _Camera()
    drive(envs, with_wrappers(controller, settings, wrappers), range(seed, seed + 1), options, camera)
    moments, epochs = camera.moments, camera.epochs
    time, states, inputs, _, h, margins, intervened, _, read = map(np.array, zip(*moments, strict=True))
    readings = read if settings.sensed else None
    statuses, rewards, disturbances, stages = map(np.array, zip(*epochs, strict=True))
    episode = (
        Episode(states, inputs[1:], stages.tolist(), disturbances, readings)
        if np.isfinite(states).all()
        else None
    )
    tracks = time, states, h, margins, inputs[1:], statuses, intervened[1:], rewards
    return Recording(settings, moments[-1].status == Status.UNSAFE, *tracks, episode, readings)
