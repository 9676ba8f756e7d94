"""The timing argument for a barrier that the input drives directly."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import factorial

from shields.exact.certificate import Barrier, Rate
from shields.exact.cycle import ANY, Cycle
from shields.exact.errors import InvalidCertificate

PRECISION = Fraction(1, 10**40)


@lru_cache(maxsize=1024)
def response(decay: Fraction, epoch: Fraction, order: int) -> Fraction:
    """The `order`-fold integral of exp(-decay t) over an epoch: exact if decay = 0, else within PRECISION."""
    if abs(decay) * epoch > 1:
        raise InvalidCertificate("a decay times the epoch must lie in [-1, 1]")
    if decay == 0:
        return epoch**order / factorial(order)
    # The tail after 60 terms is below 2 epoch**order / 60!, which is under 1e-50.
    series = sum((-decay) ** k * epoch ** (order + k) / factorial(order + k) for k in range(60))
    return round(series / PRECISION) * PRECISION


def after_epoch(level: Fraction, rate: Rate, epoch: Fraction) -> Fraction:
    """A lower bound on the barrier one epoch after it was at least `level`."""
    slope = rate.bound - rate.decay * level
    return level + slope * response(rate.decay, epoch, 1) - (abs(slope) * PRECISION if rate.decay else 0)


def check_levels(
    levels: Sequence[Fraction], barrier: Barrier, stop: Fraction | None, cycle: Cycle, epoch: Fraction
) -> None:
    """From its level at any moment, the barrier reaches the level of whichever moment follows."""
    rates, jump = barrier.rates, barrier.jumps[0]
    if min(levels) <= 0:
        raise InvalidCertificate("a reserve is not positive")
    for moment, level, edges in zip(cycle.moments, levels, cycle.edges, strict=True):
        for mode, after in edges:
            if after_epoch(level, rates[mode], epoch) - jump < levels[after]:
                raise InvalidCertificate(
                    f"an epoch of mode {mode!r} from {moment} falls below the next reserve"
                )
    # The any-input rate holds in every mode, so it bounds the rest of an epoch that met a saturation.
    if stop is not None and min(stop, after_epoch(stop, rates[ANY], epoch)) - jump < max(levels):
        raise InvalidCertificate("a saturation can hold the barrier below its reserve")
