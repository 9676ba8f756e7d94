"""What the name of a column says about its content and unit."""

import re
from functools import partial

from cra_gym.traces.units import SPEED_SPELLINGS, TIME_SPELLINGS, folded, unit_spelled

_SPEED = re.compile(
    r"\b(speeds?|velocity|vel|spd|geschwindigkeit|vitesse|velocidade?|velocità|snelheid)\b|^v\b|\bv$"
)
_OTHER_SPEED = re.compile(
    r"\b(relative|rel|delta|diff|difference|dv|wind|engine|motor|rpm|angular|yaw|vertical|lateral|lat|y|z"
    r"|limit|max|min|avg|average|mean|std|accuracy|error|acc?el\w*|voltage|volts?|battery"
    r"|range|rate|closing|approach|v?rel(v|vel|spd|ativ\w*)?|radial|doppler|rdot|δv|set|setpoint|offset"
    r"|valid|flag|units?|v (acc|class|length|width))\b"
)
_TIME = re.compile(r"\b(time|timestamps?|zeit\w*|uhrzeit|temps|tiempo|tempo|tijd|utc|epoch|elapsed)\b")
_OTHER_TIME = re.compile(r"\b(headway|gap|collision|delta|diff|zone|delay|reaction)\b")
_DRIVE = re.compile(
    r"(vehicle|veh|car|leader|lead|trip|drive|trajectory|traj|run|segment|cycle|episode|pair|case|device)"
    r" (id|number|num|no|nr|index|name)|vehicle|trip|drive|trajectory|run|segment|cycle|episode|vin"
)
# Words that are found even when run together with others, as in CYCMPS or relativevelocity.
_COMPOUND_PARTS = re.compile(
    r"(speeds?|velocity|timestamps?|time|relative|leader|vehicle|trajectory|engine|^cyc(?!l)|(?<=\w{3})id$)"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SCALE = re.compile(r"\d[.,]\d|1/\d|[*×/] ?\d|(?<![a-z])x ?10|\b10+ ?(x|k?m|s)|1e-?\d|\b(tenths|deci|centi)")


def _spaced(name: str) -> str:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\b[a-z])(?=[A-Z][a-z]{2})", " ", name[:200])
    spaced = _COMPOUND_PARTS.sub(r" \1 ", folded(name))
    return folded(re.sub(r"\b(milli|micro|nano) ", r"\1", spaced.replace("_", " ")))


def _words(name: str) -> str:
    """The words outside brackets, in lower case with single spaces."""
    return " ".join(re.findall(r"[^\W\d_]+", _BRACKETS.sub(" ", _spaced(name))))


def _unit_in(name: str, spellings: dict[str, str]) -> str | None:
    text = _spaced(name)
    found = {
        unit
        for unit, pattern in spellings.items()
        # Neither the end of cm/s nor the start of m/s², m/s^2 or m/s/s.
        if re.search(rf"(?<![^\W\d])(?:{pattern})(?![^\W_]|[/^*]|[-−]\d| per\b)", text)
    }
    return found.pop() if len(found) == 1 and not _SCALE.search(text) else None


stated_speed_unit = partial(_unit_in, spellings=SPEED_SPELLINGS)
stated_time_unit = partial(_unit_in, spellings=TIME_SPELLINGS)


def stated_units(name: str) -> set[str]:
    return {unit for unit in (stated_speed_unit(name), stated_time_unit(name)) if unit}


def has_unknown_time_unit(name: str) -> bool:
    """Whether the name seems to give a unit that is not understood, as `Time (0.1 s)` does."""
    text = folded(name)
    remarks = set(_BRACKETS.findall(text)) - {"", "-", "utc", "gmt", "unix", "epoch"}
    counts = re.search(r"\b(frames?|ticks?|samples?|cs|ds)\b", _words(name))
    return stated_time_unit(name) is None and bool(remarks or counts or _SCALE.search(text))


def names_speed(name: str) -> bool:
    words = _words(name)
    if _OTHER_SPEED.search(words) or names_time(name):
        return False
    if _SPEED.search(words):
        return True
    # Without a word for speed, "ms" is milliseconds and "fps" a frame rate.
    return stated_speed_unit(name) is not None and not re.search(r"\b(ms|fps|kn)\b", _spaced(name))


def names_time(name: str) -> bool:
    words = _words(name)
    if _OTHER_TIME.search(words) or _SPEED.search(words):
        return False
    first, _, rest = words.partition(" ")
    abbreviated = first in ("t", "ts") and (not rest or unit_spelled(rest, TIME_SPELLINGS))
    return bool(_TIME.search(words) or abbreviated or re.search(r"\b(secs?|seconds)$", words))


def names_distance(name: str) -> bool:
    lengths = {"m", "km", "ft", "mi", "meters", "metres", "miles"} & set(_BRACKETS.findall(folded(name)))
    words = re.search(r"\b(distance|dist|odometer|weg|strecke|distancia)\b", _words(name))
    return bool(lengths or words) and not (names_time(name) or names_speed(name))


def names_leader(name: str) -> bool:
    """With no word for speed, any other word casts doubt, as in lead_rdot (m/s)."""
    words = _words(name)
    rest, count = re.subn(r"\b(lead|leader|leading|lv|preceding)\b( car| vehicle)?", "", words)
    return bool(count and (_SPEED.search(words) or not rest.strip() or unit_spelled(rest, SPEED_SPELLINGS)))


def names_drive(name: str, *, before_speed: bool) -> bool:
    """An `id` or `track id` after the speed is that of something observed, such as a radar target."""
    words = _words(name)
    plain = ("date", "datum", "fecha", *(("id", "track id") if before_speed else ()))
    return bool(_DRIVE.fullmatch(words)) or words in plain


def without_unit(name: str) -> str:
    return folded(_BRACKETS.sub(" ", folded(name)))
