"""What was measured in each episode, and its summary."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cra_gym.architectures import Status
from cra_gym.evaluation.reporting import reportings
from cra_gym.evaluation.statistics import (
    CONFIDENCE,
    Difference,
    binomial_interval,
    mean_interval,
    over_finite,
)

ONLINE = [Status.NORMAL, Status.CORRUPTED, Status.SC]
# What reports and sweeps put beside a summary.
RESERVED = (
    *(
        "measures",
        "return",
        "version",
        "note",
        "run",
        "controller",
        "shield",
        "architecture",
        "timing",
        "attacker",
    ),
    *("sensors", "seed", "env_id", "control", "return_change", "return_change_low", "return_change_high"),
)


@dataclass(frozen=True, eq=False)
class Episodes:
    """What was measured in each episode, as arrays with an entry for each seed. An epoch is one time step.

    A measure that does not apply is NaN here, and None in the summary.

    Args:
        seeds: The episodes' seeds.
        returns: The sum of the rewards.
        lengths: The number of epochs.
        violated: Whether a safety constraint was violated.
        outside: Whether no certificate covered the start, an assumption broke, or a lead change left it uncovered.
        certified: Whether the guarantee applied to the end, which needs the shield or Simplex.
        min_h: The least value of the safety constraints. It is negative on a violation.
        impact: The constraints' value at the start, less `min_h`.
        interventions: The epochs in which the shield changed the action.
        status_epochs: The epochs in each `Status`, in columns. A violating epoch counts for the status it ran in.
        nominal_epochs: The epochs in which a healthy controller ran.
        least_gap: The least gap between the cars, in m.
        time_gap: The mean of the gap over the speed while the follower moves, in s.
        jerk: The follower's root mean square jerk, in m/s^3.
        attacks: The intrusions that began.
        penalties: The sum of each of v1's five penalties, in columns. It is None for other plants than cars.
        closing_speed: The follower's speed less the lead's at a violation, in m/s.
        telling_length: Episodes that end sooner with no violation are too short to mean much.
        env_id: The id that they ran on.
        covered_epochs: In traffic, the epochs at whose end the guarantee held. It is None elsewhere.
        covered: In traffic, whether it held at the episode's end. In a platoon, for any car that violated.
        flow: In a platoon, the vehicles that pass in an hour. A platoon's other measures are over all its cars.
        energy: Its tractive energy, in kWh for each car and 100 km.
        accelerations: The root mean square acceleration of its lead and then of each car, in columns, when the
            episode is run again from settled gaps. It is NaN past the first 32 episodes, and where they do not settle.
        attacks_by_car: The intrusions on each of its cars, in columns.
        paid_at_rest: The part of the penalties that fell in epochs through which the car stood still.
        measures: The plant's own measures, by name.
    """

    seeds: range
    returns: np.ndarray
    lengths: np.ndarray
    violated: np.ndarray
    outside: np.ndarray
    certified: np.ndarray
    min_h: np.ndarray
    impact: np.ndarray
    interventions: np.ndarray
    status_epochs: np.ndarray
    nominal_epochs: np.ndarray
    least_gap: np.ndarray
    time_gap: np.ndarray
    jerk: np.ndarray
    attacks: np.ndarray | None = None
    penalties: np.ndarray | None = None
    closing_speed: np.ndarray | None = None
    telling_length: int = 0
    env_id: str | None = None
    covered_epochs: np.ndarray | None = None
    covered: np.ndarray | None = None
    flow: np.ndarray | None = None
    energy: np.ndarray | None = None
    accelerations: np.ndarray | None = None
    attacks_by_car: np.ndarray | None = None
    paid_at_rest: np.ndarray | None = None
    measures: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def failures(self) -> np.ndarray:
        """Which episodes had a violation that the guarantee rules out."""
        return self.violated & (self.certified if self.covered is None else self.covered)

    def __len__(self) -> int:
        return len(self.seeds)

    @staticmethod
    def joined(parts: Sequence["Episodes"]) -> "Episodes":
        """Several batches of episodes as one.

        Args:
            parts: Batches on consecutive seeds.
        """
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        arrays["measures"] = {
            name: np.concatenate([p.measures[name] for p in parts]) for name in parts[0].measures
        }
        return replace(parts[0], seeds=range(parts[0].seeds.start, parts[-1].seeds.stop), **arrays)

    def summary(self) -> dict[str, Any]:
        """The measures over all episodes, as plain numbers. The manual's "Measures and files" defines each key."""
        count, violations = len(self), int(self.violated.sum())
        outside, outside_violations = int(self.outside.sum()), int((self.violated & self.outside).sum())
        low, high = binomial_interval(violations, count)
        inside_low, inside_high = binomial_interval(violations - outside_violations, count - outside)
        epochs, total = self.status_epochs.sum(0), self.status_epochs.sum()
        unbroken = self.lengths[~self.violated]
        summary = {
            "episodes": count,
            "epochs": int(total),
            "violations": violations,
            "violation_rate": violations / count,
            "violation_low": low,
            "violation_high": high,
            "inside_episodes": count - outside,
            "inside_violations": violations - outside_violations,
            "inside_violation_low": inside_low,
            "inside_violation_high": inside_high,
            "outside_episodes": outside,
            "outside_violations": outside_violations,
            "certified_episodes": int(self.certified.sum()),
            "certified_violations": int(self.failures.sum()),
            **(
                {}
                if self.covered_epochs is None
                else {"covered_share": _share(self.covered_epochs.sum(), total)}
            ),
            "min_h": over_finite(np.min, self.min_h),
            "least_gap": over_finite(np.min, self.least_gap),
            "return_mean": over_finite(np.mean, self.returns),
            "return_std": over_finite(lambda values: values.std(ddof=1), self.returns, least=2),
            "time_gap": over_finite(np.mean, self.time_gap),
            "jerk": over_finite(np.mean, self.jerk),
            "interventions": float(self.interventions.mean()),
            "intervention_rate": _share(self.interventions.sum(), epochs[Status.NORMAL]),
            "availability": _share(epochs[ONLINE].sum(), total),
            "nominal_availability": _share(self.nominal_epochs.sum(), total),
            "agent_share": _share(epochs[Status.NORMAL], total),
            "maximum_impact": over_finite(np.max, self.impact),
            "episode_length": float(self.lengths.mean()),
            "too_short": bool(len(unbroken) and unbroken.mean() < self.telling_length),
            "attacks": over_finite(np.mean, self.attacks),
            "closing_speed": over_finite(np.mean, self.closing_speed),
        }
        for reporting in reportings():
            summary |= reporting.summary(self)
        for name in self.measures.keys() & {*summary, *RESERVED}:
            raise ValueError(f"measures: reports have a key {name!r} already; give the measure another name")
        own = {name: over_finite(np.mean, values) for name, values in self.measures.items()}
        return summary | own | ({"measures": ", ".join(own)} if own else {})


def paired_difference(a: Episodes, b: Episodes, confidence: float = CONFIDENCE) -> Difference:
    """The mean of a's return less b's on the same seed, with Student's t interval.

    Args:
        a: One row of a report, such as `report["mine", "project"]`.
        b: Another row, on the same seeds.
        confidence: The interval's level.
    """
    if a.seeds != b.seeds:
        raise ValueError(f"a paired difference needs the same seeds, got {a.seeds} and {b.seeds}")
    if len(a) < 2:
        raise ValueError("a paired difference needs at least 2 episodes")
    if a.env_id != b.env_id:
        warnings.warn(f"these returns are of different tasks: {a.env_id} and {b.env_id}", stacklevel=2)
    return mean_interval(a.returns - b.returns, confidence)


def _share(part: int, total: int) -> float | None:
    return float(part / total) if total else None
