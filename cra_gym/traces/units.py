"""Units of speed and time, and how people spell them."""

import math
import re
import unicodedata
from contextlib import suppress
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

METRES_PER_SECOND = {
    "m/s": Fraction(1),
    "km/h": Fraction(1000, 3600),
    "mph": Fraction("0.44704"),
    "ft/s": Fraction("0.3048"),
    "kn": Fraction(1852, 3600),
}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

_PER = r"(?: ?/ ?|[ _]?per[ _]?|[ _.·*]?)"
_INVERSE = r"(?:\^?[-−]1)?"
_SECOND = rf"s(?:ec(?:ond)?)?{_INVERSE}"
_HOUR = rf"h(?:r|our)?{_INVERSE}"
SPEED_SPELLINGS = {
    "m/s": rf"mps|m(?:et(?:er|re)s?)?{_PER}{_SECOND}",
    "km/h": rf"km?ph|(?:km|kilomet(?:er|re)s?){_PER}{_HOUR}|км/ч",
    "mph": rf"mph|mi(?:les?)?{_PER}{_HOUR}",
    "ft/s": rf"ft?ps|(?:ft|feet){_PER}{_SECOND}",
    "kn": r"kn|kts?|knots?",
}
TIME_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek|sekunden|secondes|segundos",
    "ms": r"ms|msecs?|millis|millisec(?:ond)?s?",
    "us": r"[uμ]s|[uμ]secs?|micros|microsec(?:ond)?s?",
    "ns": r"ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "min": r"mins?|minutes?|minuten",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}


def folded(text: str) -> str:
    """`text` without differences of letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def unit_spelled(text: str, spellings: dict[str, str]) -> str | None:
    """The unit that the whole of `text` spells, brackets aside."""
    bare = folded(text).strip("()[]{}<> ").removeprefix("in ")
    return next((unit for unit, pattern in spellings.items() if re.fullmatch(pattern, bare)), None)


def is_unit(text: str) -> bool:
    return bool(unit_spelled(text, SPEED_SPELLINGS) or unit_spelled(text, TIME_SPELLINGS))


def speed_unit(text: str) -> str:
    unit = unit_spelled(str(text), SPEED_SPELLINGS)
    if unit is None:
        raise ValueError(f"unknown unit {text!r}: {ask('unit')} as one of {', '.join(METRES_PER_SECOND)}")
    return unit


def in_metres_per_second(speed: Floats, unit: str) -> Floats:
    factor = METRES_PER_SECOND[speed_unit(unit)]
    return speed * factor.numerator / factor.denominator  # keeps 18 km/h at exactly 5 m/s


def seconds_per_tick(time_unit: str | float) -> float:
    """Seconds in one unit of time, given by its name or as a number."""
    if unit := unit_spelled(str(time_unit), TIME_SPELLINGS):
        return SECONDS[unit]
    with suppress(TypeError, ValueError):
        if 0 < float(time_unit) < math.inf:
            return float(time_unit)
    raise ValueError(f"unknown time unit {time_unit!r}: {ASK_TIME_UNIT}")


def ask(argument: str) -> str:
    """How an error asks for an argument, for callers of Python and of the command alike."""
    return f"pass {argument}= (--{argument.replace('_', '-')})"


ASK_TIME_UNIT = f"{ask('time_unit')} as one of {', '.join(SECONDS)}, hhmmss, or as the seconds in one tick"
