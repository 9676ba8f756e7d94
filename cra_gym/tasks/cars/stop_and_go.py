"""CRA/StopAndGoACC-v0: the highway's task behind a lead that may stop."""

from dataclasses import replace
from typing import Unpack

from cra_gym.architectures import EPISODE_EPOCHS
from cra_gym.engine.settings import Settings
from cra_gym.tasks.cars.highway import behind, car_plant
from cra_gym.tasks.cars.scenarios import case_of
from cra_gym.traces.replay import Replay
from cra_gym.typing import LeadLike, PlantLike, ReplayMode, Scenario, SharedKeywords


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
        case = case_of(scenario, lead is not None)
        if case.change:
            raise ValueError(f"scenario: in {scenario} the lead changes, so it needs CRA/TrafficACC-v1")
        cars, lead, start = case.cars(cars), "brake", case.start()
    settings = behind(
        "traffic" if lead is None else lead, cars, replay, widen_bounds, True, count_drag, shared
    )
    usual = None if isinstance(settings.disturbance, Replay) else EPISODE_EPOCHS
    return replace(settings, start=start, episode_epochs=settings.episode_epochs or usual)
