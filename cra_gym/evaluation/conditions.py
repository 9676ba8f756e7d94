"""The conditions of an evaluation, in plain values for its report."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from enum import Enum
from typing import Any

from cra_gym import registry
from cra_gym.engine.settings import Settings
from cra_gym.envs.catalog import keyword_defaults
from cra_gym.envs.specs import arguments_of, object_name, plain
from cra_gym.plants import Plant
from cra_gym.traces import Trace
from cra_gym.traces.replay import Replay
from shields import Certificate


def _label(value: object) -> object:
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Trace):
        return repr(value) if value.source is None else value.source.path
    if isinstance(value, Plant) and value.settings:
        return arguments_of(value)
    if callable(value) or isinstance(value, Certificate):
        return object_name(value)
    return arguments_of(value) if is_dataclass(value) and not isinstance(value, type) else str(value)


def describe(env_id: str, keywords: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """The given keywords, with the defaults that matter most filled in."""
    described = {
        "env_id": env_id,
        "architecture": None,
        "timing": None,
        "attacker": keyword_defaults(env_id)["attacker"],
    }
    if isinstance(settings.disturbance, str):
        described[registry.entry(env_id).disturbance or "disturbance"] = settings.disturbance
    architecture = settings.architecture
    resolved: dict[str, Any] = {"architecture": architecture.name, "timing": architecture.timing}
    if "attacker" in (keywords.get("options") or ()):
        resolved["attacker"] = keywords["options"]["attacker"]
    if settings.budget is not None:
        resolved["budget"] = settings.budget
    if settings.system.sensors and "sensors" not in keywords:
        resolved["sensors"] = settings.system.sensors.to_dict()
    if settings.system.actuator_delay:
        resolved["actuator_delay"] = settings.system.actuator_delay
    if line := registry.entry(env_id).line:  # and a list shows as it was given
        resolved[line] = len(settings.line)
        for name in ("architecture", "timing", "budget"):
            if isinstance(keywords.get(name), list | tuple):
                resolved[name] = keywords[name]
    if isinstance(lead := settings.disturbance, Replay) and lead.left_out >= settings.system.epoch:
        hint = "replay 'limit' clips it to the bounds instead"
        brakings = f", with {lead.hard_brakings:,} hard braking(s)" * bool(lead.hard_brakings)
        resolved["left_out"] = f"{lead.left_out:g} s of the trace{brakings} ({hint})"
    return plain({**described, **registry.entry(env_id).presets, **keywords, **resolved}, _label)


def setup_text(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={setup_text(entry)}" for key, entry in value.items())
    if isinstance(value, list) and any(isinstance(entry, str | dict) for entry in value):
        return f"[{', '.join(map(setup_text, value))}]"
    return "none" if value is None else str(value)
