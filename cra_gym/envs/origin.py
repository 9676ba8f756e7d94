"""The environment that a model was trained on.

Stable-Baselines3 saves a model's spaces with it. So each space carries its environment's id and keywords, as plain
data, and a saved model can tell where to evaluate it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gymnasium import Space

from cra_gym import registry
from cra_gym.envs.keywords import keyword, with_defaults
from cra_gym.envs.specs import as_json
from cra_gym.traces import Trace
from cra_gym.typing import Control

_MARK, _VERSION = "cra_gym_origin", 1


class Origin(NamedTuple):
    env_id: str
    keywords: Mapping[str, Any] = {}
    missing: tuple[str, ...] = ()  # the names of further keywords, whose values could not be kept

    @property
    def control(self) -> Control:
        return with_control(self.env_id, self.keywords).get("control", "input")

    def advice_on_width(self) -> str:
        """For a controller that was trained here, and is given observations of another width."""
        return (
            f"evaluate it on {self.env_id} that it was trained on, with the keywords and in the wrappers of its "
            "training. A budget of intrusions adds an entry, and widen_bounds brings one where a trace stops; "
            "replay='limit' does not"
        )


def with_control(env_id: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With the id's own control spelled out, since what is stored may be opened where that id is unknown."""
    own = with_defaults(entry, {}) if (entry := registry.find(env_id)) else {}
    return {**({"control": own["control"]} if "control" in own else {}), **keywords}


def as_mark(origin: Origin) -> dict[str, Any]:
    kept, missing = {}, []
    for name, value in with_control(origin.env_id, origin.keywords).items():
        if name == "certificate":  # it is large, and can be found again
            continue
        try:
            if isinstance(value, Trace) or (isinstance(value, Mapping) and keyword(name).names):
                raise TypeError("it may be very long")
            kept[name] = as_json(value)
        except TypeError:
            missing.append(name)
    return {"version": _VERSION, "env_id": origin.env_id, "keywords": kept, "missing": missing}


def mark(origin: Origin, *spaces: Space[Any]) -> None:
    data = as_mark(origin)
    for space in spaces:
        vars(space)[_MARK] = data


def from_mark(data: Mapping[str, Any] | None) -> Origin | None:
    if data and data["version"] == _VERSION:
        return Origin(data["env_id"], data["keywords"], tuple(data["missing"]))
    return None


def origin_in(*spaces: object) -> Origin | None:
    """A wrapper may have replaced either space, so the first that is marked counts."""
    return next(filter(None, (from_mark(getattr(space, _MARK, None)) for space in spaces)), None)


def with_limit(origin: Origin, limit: int | None) -> Origin:
    """With the limit on its episodes' epochs, unless that is its id's own or there is none."""
    keywords = {name: value for name, value in origin.keywords.items() if name != "max_episode_steps"}
    entry = registry.find(origin.env_id)
    if limit not in (None, -1, entry and entry.max_episode_steps):
        keywords["max_episode_steps"] = limit
    return origin._replace(keywords=keywords)
