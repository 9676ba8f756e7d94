"""Test cases of Euro NCAP and of UN Regulation 157. The latter's figures are from ASAM's public ALKS scenarios."""

from typing import NamedTuple

from cra_gym.tasks.cars.highway import Highway
from shields.validation import choice


class Change(NamedTuple):
    """Of the lead, at the end of the first epoch."""

    gap: float
    further: bool  # the gap counts from the old lead's
    speed: float


class Case(NamedTuple):
    """Both cars start at one speed. All is in SI units."""

    speed: float
    gap: float | None  # None on an empty road
    braking: float = 0  # of the lead, to a stop
    change: Change | None = None

    def start(self, far: float = 0) -> dict[str, tuple[float, float]]:
        gap = far if self.gap is None else self.gap
        return {"v_l": (self.speed,) * 2, "v_f": (self.speed,) * 2, "D": (gap, gap), "a": (0, 0)}

    def cars(self, cars: Highway) -> Highway:
        """With the lead's braking as the bound that the proof assumes."""
        hardest, fastest = cars.settings["lead_acceleration"]
        return cars.adjusted(lead_acceleration=(-self.braking or hardest, fastest))


_TIME_GAPS = {7.2: 1.0, 10: 1.1, 20: 1.2, 30: 1.3, 40: 1.4, 50: 1.5, 60: 1.6}  # by the speed in km/h
SCENARIOS = {
    **{f"ccrb_{gap}m_{braking}": Case(50 / 3.6, gap, braking) for gap in (12, 40) for braking in (2, 6)},
    **{f"r157_brake_{kmh:.0f}": Case(kmh / 3.6, time * kmh / 3.6, 6) for kmh, time in _TIME_GAPS.items()},
    "r157_cut_in": Case(60 / 3.6, None, change=Change(30, False, 40 / 3.6)),
    "r157_cut_out": Case(60 / 3.6, 2 * 60 / 3.6, change=Change(50, True, 0)),
}


def case_of(scenario: object, own_lead: bool) -> Case:
    case = SCENARIOS[choice(scenario, "scenario", SCENARIOS)]
    if own_lead:
        raise ValueError("a scenario brings its own lead; leave lead out")
    return case
