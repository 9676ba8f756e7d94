"""CRA/StopAndGoACC-v0: the highway's task behind a lead that may stop."""

from dataclasses import replace
from typing import Unpack

from cra_gym.cars.highway import behind, car_plant
from cra_gym.cars.replay import Replay
from cra_gym.engine.settings import EPISODE_EPOCHS, Settings
from cra_gym.typing import LeadLike, PlantLike, ReplayMode, Scenario, SharedKeywords
from shields.validation import choice

# Euro NCAP's car-to-car rear braking tests: both cars at 50 km/h; the gap in m and the braking in m/s^2.
SCENARIOS = {f"ccrb_{gap}m_{braking}": (gap, braking) for gap in (12, 40) for braking in (2, 6)}


def stop_and_go(
    count_drag: bool = False,
    /,
    *,
    plant: PlantLike | None = None,
    lead: LeadLike | None = None,
    replay: ReplayMode = "windows",
    widen_bounds: bool = False,
    scenario: Scenario | None = None,
    **shared: Unpack[SharedKeywords],
) -> Settings:
    """Cruise control behind a lead that may stop, under a `budget` of intrusions: 5 unless given.

    - Action and reward: as on the highway.
    - Observation: the highway's, then the share of the budget that the shield knows to be left.
    - Start: the lead at 0 to 17 m/s or where its trace begins, the follower as on the highway; or a scenario's.
    - End: terminated on a violation; truncated at a trace's end, or without a trace after 600 epochs.
    """
    cars, start = car_plant(plant, "stop_and_go"), None
    if scenario is not None:
        gap, braking = SCENARIOS[choice(scenario, "scenario", SCENARIOS)]
        if lead is not None:
            raise ValueError("a scenario brings its own lead; leave lead out")
        cars = cars.adjusted(lead_acceleration=(-braking, cars.settings["lead_acceleration"][1]))
        lead, start = "brake", {"v_l": (50 / 3.6,) * 2, "v_f": (50 / 3.6,) * 2, "D": (gap, gap), "a": (0, 0)}
    settings = behind(
        "traffic" if lead is None else lead, cars, replay, widen_bounds, True, count_drag, shared
    )
    usual = None if isinstance(settings.disturbance, Replay) else EPISODE_EPOCHS
    return replace(settings, start=start, episode_epochs=settings.episode_epochs or usual)
