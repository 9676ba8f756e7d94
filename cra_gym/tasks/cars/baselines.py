"""Baseline controllers for the car plants. Each maps observations, one or a batch, to actions."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cra_gym.engine.units import action_for
from cra_gym.tasks.cars.highway import Highway
from cra_gym.typing import Controller

V1_WIDTH = 8  # without lag or a budget; v0 observes fewer numbers
PLATOON_WIDTH = 12


def speeds_and_gap(observation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Undo the scaling of the highway's observation: v_l, v_f and D."""
    scaled = np.asarray(observation, np.float64)
    return 20 + 10 * scaled[..., 0], 20 + 10 * scaled[..., 1], 40 + 40 * scaled[..., 2]


def _lead_acceleration(plant: Highway, observation: np.ndarray) -> np.ndarray:
    if np.shape(observation)[-1] < V1_WIDTH + (plant.settings["lag"] is not None):
        raise ValueError("feedforward needs the lead's acceleration, which only the v1 environments observe")
    return (
        2 * np.asarray(observation, np.float64)[..., -5 if np.shape(observation)[-1] == PLATOON_WIDTH else -2]
    )


def drag(plant: Highway, speed: np.ndarray) -> np.ndarray:
    return np.polyval(np.array(plant.settings["drag"][::-1], np.float64), speed) / plant.settings["mass"]


def action_for_input(plant: Highway, command: np.ndarray) -> np.ndarray:
    return action_for(command, *plant.settings["acceleration"]).astype(np.float32)[..., None]


@dataclass(frozen=True)
class IDM:
    """The intelligent driver model (Treiber, Hennecke and Helbing, 2000), with drag compensated.

    It maps one observation, or a batch, to actions under `control="input"`. All arguments are in SI units.

    Args:
        time_gap: The time by which it wants to follow the lead.
        jam_distance: The gap that it keeps at rest, beyond the plant's least gap.
        acceleration: Its acceleration from rest on a free road.
        braking: The deceleration that it finds comfortable.
        exponent: How sharply the acceleration falls as the speed nears the desired one.
        desired_speed: Its speed on a free road. By default that is the plant's set speed.
        plant: The cars that it drives.
        feedforward: The share of the lead's last acceleration that it adds. Only v1 observes that.

    Example:
        >>> report = cra_gym.evaluate(IDM(time_gap=1.2), "CRA/HighwayACC-v1")
    """

    time_gap: float = 0.8
    jam_distance: float = 2.0
    acceleration: float = 1.5
    braking: float = 2.0
    exponent: float = 4.0
    desired_speed: float | None = None
    plant: Highway = field(default_factory=Highway)
    feedforward: float = 0.0
    batched, control = True, "input"

    def command(self, observation: np.ndarray) -> np.ndarray:
        """The input that it asks for, in m/s^2 and before any limit.

        Args:
            observation: One observation of a car environment, or a batch.
        """
        lead, speed, gap = speeds_and_gap(observation)
        closing = speed * (speed - lead) / (2 * np.sqrt(self.acceleration * self.braking))
        wanted = self.jam_distance + np.maximum(0, speed * self.time_gap + closing)
        free = (np.maximum(speed, 0) / (self.desired_speed or self.plant.set_speed)) ** self.exponent
        crowded = (wanted / np.maximum(gap - self.plant.least_gap, 1e-3)) ** 2
        command = self.acceleration * (1 - free - crowded) + drag(self.plant, speed)
        if self.feedforward:
            return command + self.feedforward * _lead_acceleration(self.plant, observation)
        return command

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return action_for_input(self.plant, self.command(observation))


@dataclass(frozen=True)
class CBFFilter:
    """A textbook control barrier function filter (as in Ames et al., 2017), which knows nothing of attacks.

    It has two barriers: h1 = D - least gap - headway v_f, and h2 = h1 - (v_f**2 - v_l**2) / (2 braking). It
    applies the input nearest to the nominal one with h' >= -gain h, for a lead that may brake at `braking`.

    Args:
        headway: The time gap in the barriers, in s.
        gain: How fast a barrier may fall towards 0, in 1/s.
        braking: The deceleration that it assumes of both cars, in m/s^2.
        nominal: A function from observations to accelerations. By default it tracks the set speed.
        plant: The cars that it drives.
    """

    headway: float = 0.3
    gain: float = 1.0
    braking: float = 4.0
    nominal: Callable[[np.ndarray], np.ndarray] | None = None
    plant: Highway = field(default_factory=Highway)
    batched, control = True, "input"

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        lead, speed, gap = speeds_and_gap(observation)
        resistance = drag(self.plant, speed)
        cruising = 0.5 * (self.plant.set_speed - speed) + resistance
        wanted = cruising if self.nominal is None else self.nominal(observation)
        spacing = gap - self.plant.least_gap - self.headway * speed
        stopping = spacing - (speed**2 - lead**2) / (2 * self.braking)
        most = np.minimum(
            (lead - speed + self.gain * spacing) / self.headway,
            (self.gain * stopping - speed) / (self.headway + speed / self.braking),
        )
        return action_for_input(self.plant, np.minimum(wanted, most + resistance))


@dataclass(frozen=True)
class RSSFilter:
    """The safe distance of responsibility-sensitive safety (Shalev-Shwartz, Shammah and Shashua, 2017).

    It knows nothing of attacks. The distance lets the follower use full throttle for `response` seconds, and then stop
    at `braking` behind a lead that brakes as hard as it can. Any closer, it brakes at least that hard, and otherwise
    it passes on the controller's action.

    Args:
        controller: A function from observations to actions under `control="input"`. By default it is the tuned IDM.
        response: The follower's response time, in s.
        braking: The deceleration that the follower promises, in m/s^2.
        plant: The cars that it drives.
    """

    controller: Callable[[np.ndarray], np.ndarray] | None = None
    response: float = 0.3
    braking: float = 4.0
    plant: Highway = field(default_factory=Highway)
    control = "input"

    def __post_init__(self) -> None:
        if not (self.controller is None or callable(self.controller)):
            raise ValueError(f"controller: expected a callable, such as IDM(); got {self.controller!r}")
        if getattr(self.controller, "physical", False):
            raise ValueError(
                "controller: RSSFilter passes on observations; convert them with env.unwrapped.units"
            )
        if getattr(self.controller, "control", None) == "rate":
            raise ValueError("controller: RSSFilter limits inputs, but this controller's actions are rates")
        if not (self.response >= 0 and self.braking > 0):
            raise ValueError(
                f"response and braking: expected positive numbers, got {self.response} and {self.braking}"
            )

    @property
    def reset(self) -> Callable[..., None]:
        """The controller's `reset`, so that one that keeps state is copied for each episode."""
        return self.controller.reset  # type: ignore[union-attr]

    @property
    def batched(self) -> bool:
        """Whether it takes a batch of observations, as its controller does."""
        return getattr(self.controller, "batched", self.controller is None)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        lead, speed, gap = speeds_and_gap(observation)
        (hardest, throttle), lead_braking = (
            self.plant.settings["acceleration"],
            -self.plant.settings["lead_acceleration"][0],
        )
        braking, faster = min(self.braking, -hardest), speed + throttle * self.response
        stopping = (speed + faster) / 2 * self.response + faster**2 / (2 * braking)
        # A follower that brakes harder than the lead comes closest before they stop, which the rule leaves out.
        distance = stopping - lead**2 / (2 * max(lead_braking, braking))
        most = np.where(gap - self.plant.least_gap < np.maximum(distance, 0), -braking, throttle)
        wanted = (self.controller or tuned_idm(self.plant))(observation)
        return np.minimum(
            np.reshape(wanted, (*most.shape, 1)), action_for_input(self.plant, most), dtype=np.float32
        )


# benchmarks/results/idm_search.py found these on CRA/HighwayACC-v1, behind the default shield and under `random`.
def tuned_idm(plant: Highway) -> IDM:
    return IDM(0.395, 0.0102, 34.6, 2.92, 0.107, plant.set_speed * 37.7 / 30, plant)


def tuned_idm_ff(plant: Highway) -> IDM:
    return IDM(0.519, 0.0295, 18.3, 4.93, 0.146, plant.set_speed * 43.4 / 30, plant, feedforward=0.366)


BASELINES: dict[str, Callable[..., Controller]] = {
    "idm": IDM,
    "cbf": CBFFilter,
    "tuned_idm": tuned_idm,
    "tuned_idm_ff": tuned_idm_ff,
    "rss": RSSFilter,
}
