"""One whole episode, kept for a plot."""

from collections.abc import Sequence
from dataclasses import replace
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
        self.simulation, self.epochs = simulation, list[Epoch]()
        self.moments = [[take_snapshot(simulation, row)] for row in range(simulation.count)]
        self.stages: list[list[str]] = [[] for _ in self.moments]

    def add(self, epoch: Epoch) -> None:
        self.epochs.append(epoch)
        for row, (moments, stages) in enumerate(zip(self.moments, self.stages, strict=True)):
            moments.append(take_snapshot(self.simulation, row))
            stages.append(self.simulation.last_stage_name(row))

    def recording(self, row: int) -> Recording:
        settings, columns = (
            self.simulation.settings_of(row),
            map(np.array, zip(*self.moments[row], strict=True)),
        )
        time, states, inputs, shown, h, margins, intervened, covered, read, jumped, _ = columns
        tracks = (
            (epoch.statuses[row], epoch.rewards[row], epoch.info["disturbance"][row]) for epoch in self.epochs
        )
        statuses, rewards, disturbances = map(np.array, zip(*tracks, strict=True))
        readings, episode = read if settings.sensed else None, None
        if np.isfinite(states).all():
            held = (
                None if row else disturbances
            )  # drag changes the acceleration of a car ahead within an epoch
            episode = Episode(
                states, inputs[1:], self.stages[row], held, readings, np.flatnonzero(jumped).tolist()
            )
        arrays = time, states, h, margins, inputs[1:], statuses, intervened[1:], rewards
        violated = bool(shown[-1] == Status.UNSAFE)
        return Recording(
            settings, violated, *arrays, episode, readings, covered if settings.guarded else None
        )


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

    Of a platoon it gives the car that came closest to a violation, and the attribute `cars` has them all.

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
    seed, camera = whole(seed, "seed", 0, 2**64), _Camera()
    drive(envs, driver, range(seed, seed + 1), options, camera)
    cars = tuple(map(camera.recording, range(camera.simulation.count)))
    if not camera.simulation.cars:
        return cars[0]
    cars = tuple(replace(recording, car=car) for car, recording in enumerate(cars))
    return replace(min(cars, key=lambda car: (not car.violated, car.h.min())), cars=cars)
