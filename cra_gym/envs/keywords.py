"""What commands, sweeps, stored runs and ids must know of a keyword, besides its default."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from cra_gym import registry
from cra_gym.envs.specs import as_json


class Keyword(NamedTuple):
    displaces: tuple[str, ...] = ()  # the keywords of a training or an id that no longer fit once it is given
    portable: bool = True  # a training's value still fits on an id of another family
    shapes: bool = False  # it is for training, and would skew a comparison
    may_be_none: bool = False  # which a flag or a study writes as "none"
    names: tuple[str, ...] = ()  # if it has any, other text is the file of a trace
    names_controllers: bool = False
    flag: Mapping[str, Any] | None = None  # argparse's arguments, unless the commands add it themselves
    parse: Callable[[Any], object] | None = None  # what that flag holds
    read: Callable[[Any], object] | None = None  # to the object that a run folder keeps
    implies: Callable[[Any, str], str | None] | None = None  # a plant's name, from its value and any --env


_IN_THE_PROOF = Keyword(("certificate",))
_OF_THE_PLANT = Keyword(("certificate",), portable=False)
_SHARED = {
    "architecture": Keyword(("timing", "certificate")),
    **dict.fromkeys(("timing", "actuator_delay"), _IN_THE_PROOF),
    **dict.fromkeys(("plant", "budget", "offline", "assumed_sensors"), _OF_THE_PLANT),
    "certificate": Keyword(portable=False),
    "sensors": Keyword(("certificate", "assumed_sensors"), portable=False),
    **dict.fromkeys(("attacker", "shield"), Keyword(may_be_none=True)),
    **dict.fromkeys(("disturbance", "sensor_errors"), Keyword(portable=False, may_be_none=True)),
    **dict.fromkeys(("intervention_penalty", "violation_penalty", "cost"), Keyword(shapes=True)),
    "controller": Keyword(names_controllers=True),
}
SHAPING = tuple(name for name, keyword in _SHARED.items() if keyword.shapes)


def described() -> dict[str, Keyword]:
    """Those of all ids, as far as there is anything to say of them."""
    return {name: one for some in (_SHARED, *registry.of_all("keywords")) for name, one in some.items()}


def keyword(name: str) -> Keyword:
    return _SHARED.get(name) or described().get(name, Keyword())


def displaced(given: Mapping[str, Any]) -> set[str]:
    return {name for key in given for name in keyword(key).displaces}


def overridden(kept: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A timing is overridden status by status."""
    timings = kept.get("timing"), given.get("timing")
    both = all(isinstance(timing, Mapping) and timing for timing in timings)
    return {**kept, **given, **({"timing": {**kept["timing"], **given["timing"]}} if both else {})}


def same(a: object, b: object) -> bool:
    """Python objects that cannot be compared count as the same."""
    with suppress(TypeError):
        return bool(as_json(a) == as_json(b))
    return True


def with_defaults(entry: registry.Entry, given: Mapping[str, Any]) -> dict[str, Any]:
    """With those of the id's defaults that still fit. Another architecture, say, does not get the id's timing."""
    given = {**entry.presets, **given}
    if not entry.defaults:
        return given
    given = {name: value for name, value in given.items() if name != "timing" or value}
    changed = {k: v for k, v in given.items() if k not in entry.defaults or not same(v, entry.defaults[k])}
    dropped = displaced(changed)
    return overridden({name: value for name, value in entry.defaults.items() if name not in dropped}, given)


def from_text(keywords: Mapping[str, Any], read_trace: Callable[[str], object]) -> dict[str, Any]:
    """The values that a flag or a study can only name: None, and traces."""
    result = dict(keywords)
    for name, value in keywords.items():
        own = keyword(name)
        if isinstance(value, str) and own.may_be_none and value.lower() == "none":
            result[name] = None
        elif isinstance(value, str) and own.names and value not in own.names:
            result[name] = read_trace(value)
    return result


def controllers_in(value: object) -> list[Any]:
    """Of a keyword that names one controller, a list or a table of them."""
    if isinstance(value, Mapping):
        return list(value.values())
    return list(value) if isinstance(value, list | tuple) else [value]
