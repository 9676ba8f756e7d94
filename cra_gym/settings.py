"""The keywords of the environments, checked and resolved."""

import inspect
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from cra_gym.architectures import Architecture, get_architecture
from cra_gym.attackers import Attacker, View, get_attacker
from cra_gym.certificates import certify
from cra_gym.leads import DISTURBANCES, Replay, lead_bounds, prepare_replay, read_lead
from cra_gym.plants import Highway, PaperPlant, Plant, get_plant
from cra_gym.traces import Trace
from cra_gym.traces.bounds import widened
from shields import Certificate, Cycle, NotCertifiable, System, load_certificate
from shields.exact.checker import require_same
from shields.exact.fields import choice, record, whole
from shields.exact.parser import parse_number
from shields.shield import Shield

SHIELD_MODES = ("project", "replace", "rescale", None)
EPISODE_EPOCHS = 600
STOP_AND_GO_BUDGET = 5

# Euro NCAP's car-to-car rear braking tests: both cars at 50 km/h; the gap in m and the braking in m/s^2.
SCENARIOS = {f"ccrb_{gap}m_{braking}": (gap, braking) for gap in (12, 40) for braking in (2, 6)}


@dataclass(frozen=True, eq=False)
class Settings:
    plant: Plant
    system: System  # the plant's, with the offline input in force
    architecture: Architecture
    attacker: Attacker | Callable[[View], Any]
    disturbance: str | None | Replay | Callable[[View], Any]
    shield_mode: str | None
    shield: Shield | None  # there with shield=None too if a certificate exists, so that starts pair up
    hold_offline: bool
    replay_restoration: bool
    budget: int | None
    enforce_budget: bool
    intervention_penalty: float
    episode_epochs: int | None
    start: Any


def _shared(
    plant: Plant,
    disturbance: Any,
    start: Any,
    /,
    *,
    architecture: str | Architecture = "reactive_restart",
    timing: Mapping[str, int] | None = None,
    attacker: Any = "random",
    shield: str | None = "project",
    certificate: Certificate | str | os.PathLike[str] | None = None,
    offline: str | float | Sequence[float] | None = None,
    restoration: str = "attacker",
    budget: int | None = None,
    enforce_budget: bool = True,
    intervention_penalty: float = 0.0,
    episode_epochs: int | None = None,
) -> Settings:
    chosen = get_architecture(architecture)
    if isinstance(architecture, str):
        chosen = chosen.with_timing(plant.default_timings.get(architecture))
    chosen, attacker = chosen.with_timing(timing), get_attacker(attacker)
    choice(shield, "shield", SHIELD_MODES)
    choice(restoration, "restoration", ("attacker", "replay"))
    choice(enforce_budget, "enforce_budget", (True, False))
    if parse_number(intervention_penalty, "intervention_penalty") < 0:
        raise ValueError(f"intervention_penalty: expected 0 or more, got {intervention_penalty}")
    epochs = None if episode_epochs is None else whole(episode_epochs, "episode_epochs", 1, 10**15)
    budget = None if budget is None else whole(budget, "budget", 0, 10**9)
    hold = isinstance(offline, str) and offline == "hold"
    system = _with_offline(plant.system, offline)
    cycle = chosen.cycle(budget, hold)
    needed = shield is not None or chosen.supervised or (chosen.has_safety_controller and not plant.direct)
    return Settings(
        plant=plant,
        system=system,
        architecture=chosen,
        attacker=attacker,
        disturbance=disturbance,
        shield_mode=shield,
        shield=_shield(plant, system, cycle, certificate, needed),
        hold_offline=hold,
        replay_restoration=restoration == "replay",
        budget=None if chosen.supervised else budget,  # Simplex's guarantee needs none
        enforce_budget=enforce_budget,
        intervention_penalty=float(intervention_penalty),
        episode_epochs=epochs,
        start=start,
    )


def _with_offline(system: System, offline: Any) -> System:
    if offline is None or isinstance(offline, str):
        choice(offline, "offline (or a fail-safe input)", (None, "zero", "hold"))
        offline = [0] * len(system.inputs) if offline == "zero" else list(system.offline.values())
    values = list(offline) if isinstance(offline, list | tuple | np.ndarray) else [offline]
    if len(values) != len(system.inputs):
        raise ValueError(f"offline: expected a value for each of {', '.join(system.inputs)}, got {offline!r}")
    levels = {u: parse_number(value, "offline") for u, value in zip(system.inputs, values, strict=True)}
    for u, (low, high) in system.inputs.items():
        if not low <= levels[u] <= high and levels[u] not in (0, system.offline[u]):
            raise ValueError(
                f"offline: {float(levels[u]):g} is outside the range of {u}, {float(low):g} to {float(high):g}"
            )
    return replace(system, offline=levels)


def _shield(plant: Plant, system: System, cycle: Cycle | None, given: Any, needed: bool) -> Shield | None:
    if cycle is None:
        if needed or given is not None:
            raise NotCertifiable(
                "Nothing ends an intrusion under this architecture, so no certificate exists. "
                "Pass shield=None, or an architecture that recovers, such as 'reactive_restart'."
            )
        return None
    if given is not None:
        certificate = given if isinstance(given, Certificate) else load_certificate(given)
        # One that allows for errors holds for the exact plant too.
        require_same(replace(system, tolerance=certificate.system.tolerance), certificate.system, "plant")
        require_same(cycle, certificate.cycle, "timing")
        return Shield(certificate)
    found = _find_shield(plant.direct, json.dumps(system.to_dict()), cycle, needed)
    if isinstance(found, str) and needed:
        raise NotCertifiable(found)
    return None if isinstance(found, str) else found


@lru_cache(maxsize=32)
def _find_shield(direct: bool, system: str, cycle: Cycle, advise: bool) -> Shield | str:
    """The shield, or why there is none."""
    try:
        return Shield(certify(System.from_dict(json.loads(system)), cycle, direct=direct, advise=advise))
    except NotCertifiable as reason:
        return str(reason)


def _cars(
    plant: Highway,
    lead: Any,
    replay: str,
    widen_bounds: bool,
    whole_traces: bool,
    start: Any,
    shared: dict[str, Any],
) -> Settings:
    lead = read_lead(lead)
    if isinstance(lead, Trace):
        if choice(widen_bounds, "widen_bounds", (False, True)):
            bounds = widened(lead_bounds(plant), lead)
            plant = plant.adjusted(lead_speed=bounds.speed, lead_acceleration=bounds.acceleration)
        lead = prepare_replay(lead, plant, replay, whole_traces)
    elif replay != "windows" or widen_bounds:
        raise ValueError("replay and widen_bounds apply only when the lead is a trace")
    if plant.system.states["v_l"][0] == 0:
        shared = {"budget": STOP_AND_GO_BUDGET, **shared}
    return _shared(plant, lead, start, **shared)


def _car_plant(plant: Any, default: str) -> Highway:
    found = get_plant(default if plant is None or isinstance(plant, Mapping) else plant)
    if not isinstance(found, Highway):
        raise ValueError(
            f"plant: expected a Highway or a table of its arguments, got {plant!r}; use CRA/Plant-v0"
        )
    return (
        found.adjusted(**record(plant, "plant", (), found.settings)) if isinstance(plant, Mapping) else found
    )


def highway(
    *,
    plant: Any = None,
    lead: Any = "traffic",
    replay: str = "windows",
    widen_bounds: bool = False,
    **shared: Any,
) -> Settings:
    return _cars(_car_plant(plant, "highway"), lead, replay, widen_bounds, False, None, shared)


def stop_and_go(
    *,
    plant: Any = None,
    lead: Any = None,
    replay: str = "windows",
    widen_bounds: bool = False,
    scenario: str | None = None,
    **shared: Any,
) -> Settings:
    cars, start = _car_plant(plant, "stop_and_go"), None
    if scenario is not None:
        gap, braking = SCENARIOS[choice(scenario, "scenario", SCENARIOS)]
        if lead is not None:
            raise ValueError("a scenario brings its own lead; leave lead out")
        cars = cars.adjusted(lead_acceleration=(-braking, cars.settings["lead_acceleration"][1]))
        lead, start = "brake", {"v_l": (50 / 3.6,) * 2, "v_f": (50 / 3.6,) * 2, "D": (gap, gap)}
    settings = _cars(cars, "traffic" if lead is None else lead, replay, widen_bounds, True, start, shared)
    if settings.episode_epochs is None and not isinstance(settings.disturbance, Replay):
        return replace(settings, episode_epochs=EPISODE_EPOCHS)
    return settings


def paper(**shared: Any) -> Settings:
    plant = PaperPlant()
    return _shared(plant, None, plant.start, **shared)


def any_plant(*, plant: Any = None, disturbance: Any = "random", **shared: Any) -> Settings:
    if plant is None:
        raise ValueError(
            "CRA/Plant-v0 needs plant=: a Plant, the path of a TOML file, or a name such as 'pendulum'"
        )
    found = get_plant(plant)
    if not callable(disturbance):
        choice(disturbance, "disturbance (or a callable)", DISTURBANCES)
    if isinstance(found, Highway):
        return _cars(found, disturbance or "constant", "windows", False, False, None, shared)
    return _shared(found, disturbance, found.start, **shared)


KINDS: dict[str, Callable[..., Settings]] = {
    "CRA/HighwayACC-v0": highway,
    "CRA/StopAndGoACC-v0": stop_and_go,
    "CRA/PaperACC-v0": paper,
    "CRA/Plant-v0": any_plant,
}


def resolve(env_id: str, keywords: Mapping[str, Any]) -> Settings:
    """The settings that `gym.make(env_id, **keywords)` runs with."""
    kind = KINDS[choice(env_id, "environment id", KINDS)]
    parameters = [p for function in (kind, _shared) for p in inspect.signature(function).parameters.values()]
    valid = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    return kind(**record(keywords, env_id, (), valid))
