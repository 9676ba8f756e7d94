"""The environment ids, and all that depends on an id.

Registering loads no simulator, so an entry names what is heavy as text, "module:attribute", which `loaded` imports.
"""

import importlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import EnvSpec, parse_env_id

from shields.validation import record, table, whole

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes

    from cra_gym.typing import ControllerLike, PlantLike


class _Unsaid(str):
    """Equal to its id, but `is` tells it from one that a user has named."""


DEFAULT: str = _Unsaid("CRA/HighwayACC-v0")
ANY_PLANT, RED_TEAM = "CRA/Plant-v0", "CRA/RedTeam-v0"
TUNABLE = ("steps", "num_envs", "checkpoint_every", "hyperparameters")


class Baseline(NamedTuple):
    """A controller that has a name."""

    make: Callable[[Any], Any]  # from an environment's `Settings`; it refuses those that it cannot drive
    home: str | None = None  # the id that it runs on if none is named
    only_at_home: bool = False  # otherwise it may be tried on any id
    before_folders: bool = False  # otherwise a run folder of its name goes first, as that may be older


@dataclass(frozen=True, eq=False)
class Entry:
    """An id, with its keywords, baselines, measures, tables and training defaults."""

    id: str
    configure: str  # the function from its keywords to its `Settings`, whose docstring describes it
    classes: tuple[str, str] | None = None  # single and vector; by default they are made on demand
    max_episode_steps: int | None = 600
    simulation: str = "cra_gym.envs.catalog:plain_simulation"  # from the id, a count, a limit and keywords
    attacks: bool = False  # the learner is the attacker of another id
    base: str | None = None  # the id that this one is derived from

    defaults: Mapping[str, Any] = field(
        default_factory=dict
    )  # of keywords; see `envs.keywords.with_defaults`
    presets: Mapping[str, Any] = field(default_factory=dict)  # the `kwargs` of `gym.register`
    keywords: str | None = None  # an `envs.keywords.Keyword` for each that only some ids take
    named_plants: str | None = None  # what makes each plant that has a name
    records: str | None = None  # the classes whose arguments a spec or a run folder may hold
    plants: tuple[str, ...] = ()  # the names that select it in commands; the first is its own
    disturbance: str | None = None  # the keyword for what drives the disturbances
    line: str | None = None  # the keyword for the rows of an episode, if it has several

    baselines: str | Mapping[str, Baseline] = field(default_factory=dict)
    rival: str = "random"  # the baseline that a training is held against
    opponent: str = "idm"  # and the one that the red team attacks by default
    measures: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    further_runs: str | None = None  # from an evaluation's `Episodes` to those with what they cannot show
    reporting: str | None = None  # an `evaluation.reporting.Reporting`
    picture: Callable[..., object] | None = None
    results_since: str = "0.3.0"  # raise it when a correction changes results, so that sweeps run again

    training: str | None = None  # for each control, the `runs.config.Defaults` of each algorithm
    tuning: Mapping[str, Any] = field(default_factory=dict)  # changes to all of those
    advice: Mapping[str, str] = field(default_factory=dict)  # by control, for a training that fell short
    demo: Mapping[str, Any] | None = None  # what `cra-gym demo` trains with, and compares with

    @property
    def entry_points(self) -> tuple[str, str]:
        return self.classes or (f"cra_gym.envs.single:{self.id}", f"cra_gym.envs.vector:{self.id}")


ENTRIES: dict[str, Entry] = {}


def loaded(reference: object) -> Any:
    return resolve_name(reference) if isinstance(reference, str) else reference


def add(entry: Entry) -> None:
    single, vector = entry.entry_points
    gymnasium.register(entry.id, single, vector_entry_point=vector, max_episode_steps=entry.max_episode_steps)
    ENTRIES[entry.id] = entry


def register(
    id: str,
    *,
    plant: "PlantLike",
    baselines: "Mapping[str, ControllerLike] | None" = None,
    measures: "Mapping[str, Callable[[np.ndarray, np.ndarray], float]] | None" = None,
    picture: "Callable[[Axes, np.ndarray], object] | None" = None,
    training: Mapping[str, Any] | None = None,
    max_episode_steps: int = 600,
    **keywords: object,
) -> None:
    """Make a plant an id that works wherever ours do. Another process names it as "module:id".

    Args:
        id: A name as Gymnasium takes it, such as "Lab/Boiler-v0".
        plant: A `Plant`, the path of a TOML file, or a name such as "pendulum".
        baselines: Controllers by name. The first is the one that a training is held against, and that the red
            team attacks by default.
        measures: Functions of (state, input) by name. An evaluation reports the mean of each over the epochs.
        picture: A function of (axes, state) that draws a state on Matplotlib's axes, for frames and reports.
        training: Defaults for `train`: any of "steps", "num_envs", "checkpoint_every" and "hyperparameters".
        max_episode_steps: The epochs after which an episode is truncated.
        **keywords: Keywords of CRA/Plant-v0, which become this id's defaults.

    Example:
        >>> register("Lab/Boiler-v0", plant="boiler.toml", architecture="bft++", baselines={"pid": pid})
        >>> print(cra_gym.evaluate("pid", "Lab/Boiler-v0"))
    """
    if not (isinstance(id, str) and re.fullmatch(r"([\w-]+/)?[\w-]+", id)) or re.fullmatch(r"v\d+", id):
        raise ValueError(f"id: expected a name such as 'Lab/Boiler-v0', got {repr(id)[:60]}")
    if parse_env_id(id)[0] == "CRA":
        raise ValueError(f"id: the namespace CRA is the package's own; choose another, as in 'Lab/{id[4:]}'")
    drivers, functions = _by_name(baselines, "baselines"), _by_name(measures, "measures")
    for name, function in functions.items():
        _require_function(function, f"measures.{name}", "state", "input")
    if picture is not None:
        _require_function(picture, "picture", "axes", "state")
    for name, driver in drivers.items():
        if isinstance(driver, type):
            raise ValueError(f"baselines.{name}: {driver.__name__} is a class; pass an instance")
        silent = callable(driver) and not (hasattr(driver, "control") or getattr(driver, "physical", False))
        if silent and keywords.get("control") == "rate":
            warnings.warn(
                f"baselines.{name}: under control='rate' its actions are taken as rates; give it the attribute "
                "control = 'input' if they are inputs, or 'rate' to confirm",
                stacklevel=2,
            )
    tuning = dict(record(training or {}, "training", (), TUNABLE))
    table(tuning.get("hyperparameters", {}), "training.hyperparameters")
    defaults = {"plant": plant, **keywords}
    defaults |= {name: _pinned(defaults[name]) for name in defaults.keys() & {"plant", "certificate"}}
    first = next(iter(drivers), None)
    general = ENTRIES[ANY_PLANT]
    add(
        replace(
            general,
            id=id,
            base=ANY_PLANT,
            classes=None,
            max_episode_steps=whole(max_episode_steps, "max_episode_steps", 1, 10**15),
            defaults=defaults,
            baselines={
                name: Baseline(_constant(_pinned(driver)), id, True) for name, driver in drivers.items()
            },
            rival=first or general.rival,
            opponent=first or general.opponent,
            measures=functions,
            picture=picture,
            tuning=tuning,
        )
    )


def _require_function(function: object, key: str, *arguments: str) -> None:
    try:
        with suppress(ValueError):  # some built-in functions show no signature
            inspect.signature(function).bind(*arguments)  # type: ignore[arg-type]
    except TypeError:
        raise ValueError(
            f"{key}: expected a function of ({', '.join(arguments)}), got {repr(function)[:60]}"
        ) from None


def _pinned(value: object) -> object:
    """A path as it is now, since the working directory may change. A bare word may be one of our names."""
    if isinstance(value, str | PurePath) and not str(value).isidentifier() and os.path.exists(value):
        return os.path.abspath(value)
    return value


def _constant(value: object) -> Callable[[object], object]:
    return lambda _: value


def _by_name(given: Mapping[str, Any] | None, key: str) -> dict[str, Any]:
    named = {} if given is None else dict(table(given, key))
    for name in (name for name in named if not (isinstance(name, str) and re.fullmatch(r"\w[\w -]*", name))):
        raise ValueError(f"{key}: expected names of letters, digits and spaces, got {repr(name)[:60]}")
    return named


def find(env_id: object) -> Entry | None:
    """The id's entry, also if `gym.register` has derived the id from one that has an entry."""
    spec = gymnasium.registry.get(env_id) if isinstance(env_id, str) else None
    if spec is None:
        return None
    if (own := ENTRIES.get(spec.id)) and spec.entry_point == own.entry_points[0] and not spec.kwargs:
        return own
    maker = spec.entry_point or spec.vector_entry_point
    if isinstance(maker, str) and maker.startswith("cra_gym."):
        module, _, name = maker.partition(":")
        maker = getattr(importlib.import_module(module), name, None)
    # A user's subclass or wrappers may change the task in ways that a batch of ours would leave out.
    ours = (
        isinstance(maker, type) and maker.__module__.startswith("cra_gym.") and not spec.additional_wrappers
    )
    if not ours or (base := ENTRIES.get(getattr(maker, "env_id", ""))) is None:
        return None
    presets = {name: value for name, value in spec.kwargs.items() if name != "render_mode"}
    changes: dict[str, Any] = {
        "presets": presets,
        "max_episode_steps": spec.max_episode_steps,
        "classes": None,
    }
    return replace(base, id=spec.id, base=base.base or base.id, **changes)


def entry(env_id: object) -> Entry:
    if (found := find(env_id)) is None:
        raise _unknown(env_id, list(ENTRIES))
    return found


def attacks(env_id: str) -> bool:
    return (found := find(env_id)) is not None and found.attacks


def spec_of(env_id: str) -> EnvSpec:
    """From which Gymnasium makes the id, single or vector. By its name, Gymnasium would warn of a v0."""
    single, vector = entry(env_id).entry_points
    return replace(gymnasium.spec(env_id), entry_point=single, vector_entry_point=vector, kwargs={})


def of_all(part: str) -> list[Any]:
    """This part of each entry that has it, loaded, with no repeats."""
    parts = [getattr(one, part) for one in ENTRIES.values()]
    return [loaded(one) for i, one in enumerate(parts) if one and one not in parts[:i]]


def baselines() -> dict[str, Baseline]:
    """Those of all ids. Of several with one name, the first."""
    named: dict[str, Baseline] = {}
    for some in of_all("baselines"):
        named |= {name: baseline for name, baseline in some.items() if name not in named}
    return named


def family(env_id: str) -> str:
    """The id without its version."""
    return re.sub(r"-v\d+$", "", env_id)


def _latest(ids: list[str]) -> str:
    return max(ids, key=lambda env_id: parse_env_id(env_id)[2] or 0)


def latest(env_id: str) -> str:
    return _latest([env_id, *(other for other in ENTRIES if family(other) == family(env_id))])


def _unknown(name: object, valid: list[str]) -> ValueError:
    if isinstance(name, str) and attacks(name):
        hint = "in it the agent attacks, so name its target; "
    elif isinstance(name, str) and name in gymnasium.registry and name not in ENTRIES:
        hint = "Gymnasium knows it, but its entry point is none of cra-gym's classes, or it has wrappers; "
    else:
        foreign = isinstance(name, str) and "/" in name and not name.startswith("CRA/")
        hint = f"import the module that registers it, or name it as module:{str(name)[:60]}; " * foreign
    return ValueError(
        f"environment id (or a version, such as v1): unknown value {repr(name)[:60]}; {hint}valid: {', '.join(valid)}"
    )


def imported(name: object) -> str:
    """The id of "module:id", once that module has been imported."""
    module, _, text = str(name).rpartition(":")
    if module:
        try:
            importlib.import_module(module)
        except Exception as error:  # importing runs the user's code
            raise ValueError(f"environment id: cannot import {module[:60]}: {error}") from error
    return text


def full_id(name: object, usual: str = DEFAULT, attackers: bool = False) -> str:
    """`name` is a version of the `usual` id, or an id with or without CRA/, its version and Gymnasium's `module:`."""
    text = imported(name)
    text = f"{family(usual)}-{text}" if re.fullmatch(r"v\d+", text) else text
    for wanted in (text, f"CRA/{text}"):
        named = filter(None, (find(one) for one in list(gymnasium.registry) if wanted in (one, family(one))))
        if found := [one.id for one in named if attackers or not one.attacks]:
            return _latest(found)
    raise _unknown(
        text if isinstance(name, str) else name,
        [one.id for one in ENTRIES.values() if attackers or not one.attacks],
    )


def by_default(env_id: str, way_out: str = 'env_id="{}"') -> str:
    """Say that nobody chose this id, if it has a later version. `way_out` is how to name that."""
    if (current := latest(env_id)) != env_id:
        print(
            f"cra-gym: using the outdated {env_id} by default; for v1, pass {way_out.format(current)}",
            file=sys.stderr,
        )
    return str(env_id)


def named_or_default(name: str, attackers: bool = False) -> str:
    return by_default(name) if name is DEFAULT else full_id(name, attackers=attackers)
