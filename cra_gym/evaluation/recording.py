"""One whole episode, kept for a plot."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing.snapshot import Recording, take_snapshot
from cra_gym.engine.simulation import Simulation
from cra_gym.envs.ids import DEFAULT
from cra_gym.evaluation.batches import Environment, drive, make_batch, prepared
from cra_gym.evaluation.own_wrappers import Wrapped
from cra_gym.evaluation.watching import Epoch
from cra_gym.typing import ControllerLike, EpisodeKeywords
from shields.episode import Episode
from shields.validation import whole


class _Camera:
    def begin(self, simulation: Simulation) -> None:
        self.simulation, self.moments, self.epochs = simulation, [take_snapshot(simulation, 0)], list[Any]()

    def add(self, epoch: Epoch) -> None:
        self.moments.append(take_snapshot(self.simulation, 0))
        stage = self.simulation.last_stage_name(0)
        self.epochs.append((epoch.statuses[0], epoch.rewards[0], epoch.info["disturbance"][0], stage))


def record_episode(
    controller: ControllerLike | Wrapped,
    env_id: Environment = DEFAULT,
    *,
    seed: int = 0,
    options: dict[str, Any] | None = None,
    wrappers: Sequence[object] = (),
    **make_keywords: Unpack[EpisodeKeywords],
) -> Recording:
    """Run one episode and keep all of it, for a plot or an audit. It is the one that `evaluate` runs for that seed.

    Args:
        controller: Anything that `evaluate` takes as a controller.
        env_id: The environment, as for `evaluate`.
        seed: Fixes the start, the lead and the attacker's draws.
        options: Passed to `reset`, as in {"state": [25, 25, 40]}.
        wrappers: The wrappers that the controller was trained in, innermost first.
        **make_keywords: The environment's keywords; see `cra_gym.typing.EnvKeywords`.

    Example:
        >>> recording = record_episode("idm", "CRA/HighwayACC-v1", seed=3, attacker="worst_case")
        >>> plot_episodes({"IDM": recording}, "episode.png")
    """
    driver, env_id, keywords = prepared(controller, env_id, wrappers, make_keywords)
    envs = make_batch(env_id, None if isinstance(driver, Wrapped) else 1, keywords)
    settings, seed, camera = envs.unwrapped.settings, whole(seed, "seed", 0, 2**64), _Camera()
    drive(envs, driver, range(seed, seed + 1), options, camera)
    moments, epochs = camera.moments, camera.epochs
    time, states, inputs, _, h, margins, intervened, covered, read, jumped, _ = map(
        np.array, zip(*moments, strict=True)
    )
    readings = read if settings.sensed else None
    statuses, rewards, disturbances, stages = map(np.array, zip(*epochs, strict=True))
    finite = np.isfinite(states).all()
    episode = (
        Episode(states, inputs[1:], stages.tolist(), disturbances, readings, np.flatnonzero(jumped).tolist())
        if finite
        else None
    )
    tracks = time, states, h, margins, inputs[1:], statuses, intervened[1:], rewards
    return Recording(
        settings,
        moments[-1].status == Status.UNSAFE,
        *tracks,
        episode,
        readings,
        covered if settings.guarded else None,
    )
