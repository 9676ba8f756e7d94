"""Confidence intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shields.validation import whole

CONFIDENCE = 0.95


class Difference(NamedTuple):
    """A mean difference with its confidence interval.

    Args:
        mean: The mean over the seeds.
        low: The interval's lower end.
        high: The interval's upper end.
    """

    mean: float
    low: float
    high: float


def _tail(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise ValueError(f"confidence: expected a number between 0 and 1, got {confidence}")
    return (1 - confidence) / 2


def binomial_interval(events: int, trials: int, confidence: float = CONFIDENCE) -> tuple[float, float]:
    """The exact two-sided interval of Clopper and Pearson for a probability.

    Args:
        events: How many trials had the event, such as a violation.
        trials: How many trials there were.
        confidence: The interval's level.
    """
    from scipy.special import betaincinv

    tail, rest = _tail(confidence), whole(trials, "trials", 0, 10**15) - whole(events, "events", 0, trials)
    return (
        float(betaincinv(events, rest + 1, tail)) if events else 0.0,
        float(betaincinv(events + 1, rest, 1 - tail)) if rest else 1.0,
    )


def mean_interval(values: np.ndarray, confidence: float) -> Difference:
    """Student's t interval."""
    from scipy.special import stdtrit

    mean, error = float(values.mean()), values.std(ddof=1) / np.sqrt(len(values))
    reach = float(stdtrit(len(values) - 1, 1 - _tail(confidence)) * error)
    return Difference(mean, mean - reach, mean + reach)


def over_finite(
    statistic: Callable[[np.ndarray], float], values: np.ndarray | None, least: int = 1
) -> float | None:
    if values is None:
        return None
    finite = values[np.isfinite(values)]
    with np.errstate(over="ignore", invalid="ignore"):
        result = float(statistic(finite)) if len(finite) >= least else np.nan
    return result if np.isfinite(result) else None
