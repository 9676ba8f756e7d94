"""One whole episode, kept for a plot."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Unpack

import numpy as np

from cra_gym.architectures import Status
from cra_gym.drawing.snapshot import Recording, least_constraint, margins_of
from cra_gym.engine.kernel.records import EPISODE
from cra_gym.engine.simulation import Simulation
from cra_gym.evaluation.batches import Environment, drive, make_batch, prepared
from cra_gym.evaluation.own_wrappers import Wrapped
from cra_gym.evaluation.watching import Epoch
from cra_gym.registry import DEFAULT
from cra_gym.typing import Controller, ControllerLike, EpisodeKeywords
from shields.episode import Episode, name_of
from shields.validation import whole

_VECTORS = {"state": "states", "reading": "states", "input": "inputs", "disturbance": "disturbances"}
_NUMBERS = (
    "epoch",
    "status",
    "stage",
    "stage_run",
    "elapsed",
    "uptime",
    "known_left",
    "jumped_at",
    "intervened",
    "covered",
)


class _Camera:
    """It keeps the fields that a recording needs, of all rows at once."""

    def begin(self, simulation: Simulation) -> None:
        fields = [(name, float, (getattr(simulation, count),)) for name, count in _VECTORS.items()]
        self.kind = np.dtype([*fields, *((name, EPISODE[name]) for name in _NUMBERS), ("reward", float)])
        self.simulation, self.frames = simulation, list[np.ndarray]()
        self._name_of = cache(lambda shield: name_of(shield.certificate))
        self._take(0.0)

    def add(self, epoch: Epoch) -> None:
        self._take(epoch.rewards)

    def _take(self, rewards: np.ndarray | float) -> None:
        episodes, frame = self.simulation.episodes, np.empty(self.simulation.count, self.kind)
        for name in _VECTORS:
            frame[name] = episodes[name][:, : frame[name].shape[1]]
        for name in _NUMBERS:
            frame[name] = episodes[name]
        frame["reward"] = rewards
        self.frames.append(frame)

    @cached_property
    def tracks(self) -> np.ndarray:
        """[row, moment]"""
        return np.stack(self.frames, axis=1)

    def outline(self, row: int) -> Recording:
        """Without its margins and its `episode`, which take the most time."""
        simulation, track = self.simulation, self.tracks[row]
        settings, states, epochs = simulation.settings_of(row), track["state"].copy(), track[1:]
        return Recording(
            settings,
            violated=bool(track["status"][-1] == Status.UNSAFE),
            time=track["epoch"]
            * float(settings.system.epoch.numerator)
            / float(settings.system.epoch.denominator),
            states=states,
            h=least_constraint(settings.system, states),
            margins=np.full(len(track), np.nan),
            inputs=epochs["input"].copy(),
            statuses=simulation.stage_statuses(row)[epochs["stage_run"]],
            intervened=epochs["intervened"].copy(),
            rewards=epochs["reward"].copy(),
            readings=track["reading"].copy() if settings.sensed else None,
            covered=track["covered"].copy() if settings.guarded else None,
            car=row if simulation.line_length else None,
        )

    def completed(self, outline: Recording, row: int) -> Recording:
        track, settings, episode = self.tracks[row], outline.settings, None
        if np.isfinite(outline.states).all():
            # UP and INTRUDED count from the end.
            names = np.array([*(phase.name for phase in settings.architecture.phases), "normal", "corrupted"])
            held = (
                None if row else track["disturbance"][1:]
            )  # drag changes the braking of a car ahead within an epoch
            jumps = np.flatnonzero(track["jumped_at"] == track["epoch"]).tolist()
            certificate = self._name_of(settings.shield) if settings.shield else None
            episode = Episode(
                outline.states,
                outline.inputs,
                names[track["stage_run"][1:]],
                held,
                outline.readings,
                jumps,
                certificate,
            )
        return replace(outline, margins=margins_of(self.simulation, row, track), episode=episode)


def recorded(
    driver: Controller | Wrapped,
    env_id: str,
    keywords: dict[str, Any],
    seed: int,
    options: dict[str, Any] | None,
    every_car: bool,
) -> Recording:
    """Without `every_car`, all but the closest car of a platoon are only outlines."""
    envs, camera = make_batch(env_id, None if isinstance(driver, Wrapped) else 1, keywords), _Camera()
    drive(envs, driver, range(seed, seed + 1), options, camera)
    rows = list(map(camera.outline, range(camera.simulation.count)))
    closest = min(range(len(rows)), key=lambda row: (not rows[row].violated, rows[row].h.min()))
    for row in range(len(rows)) if every_car else [closest]:
        rows[row] = camera.completed(rows[row], row)
    return replace(rows[closest], cars=tuple(rows)) if camera.simulation.line_length else rows[0]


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
    first = whole(seed, "seed", 0, 2**64)
    return recorded(*prepared(controller, env_id, wrappers, make_keywords), first, options, every_car=True)
