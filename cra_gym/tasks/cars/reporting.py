"""The cars' keys in summaries, and their columns and notes in tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cra_gym import registry
from cra_gym.evaluation.episodes import Episodes
from cra_gym.evaluation.reporting import Reporting, Rows
from cra_gym.evaluation.statistics import over_finite
from cra_gym.tasks.cars.ids import DRIVING
from cra_gym.tasks.cars.penalties import PENALTIES


class _Cars(Reporting):
    on_safety = {"closing speed (m/s)": ("{:.1f}", "closing_speed")}
    on_return = {
        **{f"{name} penalty": ("{:.1f}", f"{name}_penalty") for name in PENALTIES},
        "paid at rest": ("{:.1f}", "paid_at_rest"),
        "flow (/h)": ("{:.0f}", "flow"),
        "wave gain": ("{:.2f}", "wave_gain"),
        "energy (kWh/100km)": ("{:.1f}", "energy"),
        "time gap (s)": ("{:.2f}", "time_gap"),
        "jerk (m/s^3)": ("{:.2f}", "jerk"),
    }
    terms = {
        "closing speed": "The follower's speed less the lead's at a violation, on average. Between cars, h is the "
        "gap less its safety limit.",
        "penalty": "Summed over an episode. In the v1 environments, an epoch earns 1 less its five penalties.",
        "paid at rest": "The part of the penalties that fell while the car stood still, as for holding its brake.",
    }

    def summary(self, episodes: Episodes) -> dict[str, Any]:
        paid, entry = episodes.penalties, registry.find(episodes.env_id)
        penalties = np.full((len(episodes), len(PENALTIES)), np.nan) if paid is None else paid
        return {
            "return_ignores_penalties": paid is not None
            and not (entry and (entry.base or entry.id) in DRIVING),
            "penalties": over_finite(np.mean, penalties.sum(1)),
            **{f"{name}_penalty": over_finite(np.mean, penalties[:, i]) for i, name in enumerate(PENALTIES)},
            "paid_at_rest": over_finite(np.mean, episodes.paid_at_rest),
            **_of_a_platoon(episodes),
        }

    def headings(self, rows: Rows) -> Mapping[str, str | None]:
        changed: dict[str, str | None] = {} if _pays_at_rest(rows) else {"paid at rest": None}
        if all(row.get("least_gap") is not None for row in rows if "episodes" in row):
            changed |= dict.fromkeys(
                ("least h", "maximum impact")
            )  # they show where an episode began or was cut
        if _has_foreign_penalties(rows):
            changed |= {f"{name} penalty": f"{name} (v1)" for name in PENALTIES}
        return changed

    def notes(self, rows: Rows) -> list[str]:
        notes = []
        if _pays_at_rest(rows):
            notes.append(
                "Paid at rest: the part of the penalties that fell while the car stood still. The penalties are on "
                "the input, so a car pays for holding its brake, as the shield does close behind a stopped car."
            )
        if any(row.get("attacks_by_car") is not None and row.get("wave_gain") is None for row in rows):
            notes.append(
                "No wave gain: the lead never accelerated, or the line did not settle behind a steady lead."
            )
        if _has_foreign_penalties(rows):
            notes.append(
                "The return is v0's. The columns marked (v1) are v1's penalties, measured on the same episodes; "
                "they are not part of this return."
            )
        return notes


def _of_a_platoon(episodes: Episodes) -> dict[str, Any]:
    if episodes.accelerations is None or episodes.attacks_by_car is None:
        return {}
    lead, *cars = np.sqrt(np.nansum(episodes.accelerations**2, 0)).tolist()
    gains = [car / lead if lead > 1e-9 else None for car in cars]
    return {
        "flow": over_finite(np.mean, episodes.flow),
        "energy": over_finite(np.mean, episodes.energy),
        "wave_gain": gains[-1],
        "wave_gain_by_car": gains,
        "attacks_by_car": episodes.attacks_by_car.mean(0).tolist(),
    }


def _pays_at_rest(rows: Rows) -> bool:
    return any((row.get("paid_at_rest") or 0) >= 0.05 for row in rows)


def _has_foreign_penalties(rows: Rows) -> bool:
    return any(row.get("return_ignores_penalties") for row in rows)


REPORTING = _Cars()
