"""The environment for some controllers: the one that is named, or else the one that they were trained on."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from cra_gym import registry
from cra_gym.controllers.loading import Predictor, users_controller
from cra_gym.controllers.named import is_built_in, is_run_folder, load_controller_run
from cra_gym.envs.catalog import keyword_defaults, simulate, usual_shield
from cra_gym.envs.keywords import SHAPING, described, displaced, keyword, overridden, same
from cra_gym.envs.origin import Origin
from cra_gym.registry import DEFAULT, by_default, family, full_id
from cra_gym.typing import ControllerLike, ShieldMode
from shields import NotCertifiable


def opened(controller: ControllerLike) -> ControllerLike:
    """Loaded once, unless that needs the environment's settings."""
    return (
        controller if is_built_in(controller) or is_run_folder(controller) else users_controller(controller)
    )


def choose_environment(
    controllers: Sequence[ControllerLike], name: str, given: Mapping[str, Any], way_out: str = 'env_id="{}"'
) -> tuple[str, dict[str, Any]]:
    """The id and the keywords. `name` is the user's, or DEFAULT itself; `way_out` is as for `by_default`."""
    if name is not DEFAULT:
        origin = None if registry.find(registry.imported(name)) else first_origin(controllers, given)
        return full_id(name, origin.env_id if origin else DEFAULT), dict(given)
    if (origin := first_origin(controllers, given)) is None:
        return by_default(DEFAULT, way_out), dict(given)
    require_one_home(controllers, origin)
    # On the default id, such calls were released with the default keywords.
    keywords = dict(given) if origin.env_id == DEFAULT else inherit(origin, origin.env_id, given)
    warn_of_other_trainings(controllers, origin.env_id, keywords, given)
    return origin.env_id, keywords


def require_one_home(controllers: Sequence[ControllerLike], origin: Origin) -> None:
    """Where no id is named, a baseline's name must not leave a choice between users' ids."""
    registry.entry(origin.env_id)
    for name in () if trainings_of(controllers) else filter(is_built_in, controllers):
        owners = [some[name] for some in registry.of_all("baselines") if name in some]
        if owners[0].only_at_home and len(homes := dict.fromkeys(str(one.home) for one in owners)) > 1:
            raise ValueError(f"controller: {name} is a baseline of {' and '.join(homes)}; name the id")


def trainings_of(controllers: Iterable[ControllerLike]) -> list[Origin]:
    """Of those controllers that the user has trained, and that remember where."""
    origins = (_stated_origin(opened(one)) for one in controllers if not is_built_in(one))
    return [
        origin
        for origin in origins
        if origin and (entry := registry.find(origin.env_id)) and not entry.attacks
    ]


def warn_of_other_trainings(
    controllers: Sequence[ControllerLike], env_id: str, keywords: Mapping[str, Any], given: Mapping[str, Any]
) -> None:
    """Where the user has left it to the controllers, and the environment is not that of each one's training."""
    ignored = {*_dropped(given), *given, "shield", "certificate", "numpy_info"}
    for origin in trainings_of(controllers):
        defaults, names = (
            keyword_defaults(origin.env_id),
            (origin.keywords.keys() | keywords.keys()) - ignored,
        )
        sides = [{**defaults, **side} for side in (origin.keywords, keywords)]
        other = [name for name in sorted(names) if not same(*(side.get(name) for side in sides))]
        if other := [origin.env_id] if origin.env_id != env_id else other:
            warnings.warn(
                f"a controller runs in another setting than that of its training ({', '.join(other)}); see the "
                "report's first line, and pass the environment or the keywords that you mean",
                stacklevel=4,
            )


def shield_modes(controllers: Sequence[ControllerLike], mode: ShieldMode, add_own: bool) -> list[ShieldMode]:
    """`mode`, which nobody has named, and with `add_own` those that the controllers were trained behind."""
    origins = trainings_of(controllers)
    trained = [
        origin.keywords.get("shield") or (usual_shield(origin.env_id) if add_own else mode)
        for origin in origins
    ]
    if len(modes := list(dict.fromkeys([mode, *trained]))) > 1:
        outcome = (
            "each controller runs under each of those too" if add_own else "name that mode to run it there"
        )
        warnings.warn(
            f"the shield mode here is {mode!r}, but a controller was trained behind "
            f"{' and '.join(map(repr, modes[1:]))}; {outcome}",
            stacklevel=3,
        )
    return modes if add_own else [mode]


def first_origin(controllers: Iterable[ControllerLike], given: Mapping[str, Any]) -> Origin | None:
    """A run folder goes before the other controllers, since it knows the most."""
    named = registry.baselines()
    ordered = sorted(
        controllers,
        key=lambda one: (not is_run_folder(one), is_built_in(one) and 2 - named[one].only_at_home),
    )
    origin = next(filter(None, (_origin_of(controller, given) for controller in ordered)), None)
    if origin and registry.attacks(origin.env_id):
        raise ValueError(
            "controller: this model is an attacker; make it one with cra_gym.red_team.LearnedAttacker.of"
        )
    return origin


def _origin_of(controller: ControllerLike, given: Mapping[str, Any]) -> Origin | None:
    if is_built_in(controller):
        return Origin(home) if (home := registry.baselines()[controller].home) else None
    loaded = opened(controller)
    return _stated_origin(loaded) or (_recognised(loaded, given) if isinstance(loaded, Predictor) else None)


def _stated_origin(controller: ControllerLike) -> Origin | None:
    if is_run_folder(controller):
        return load_controller_run(controller, wrapped=True).origin
    return origin if isinstance(origin := getattr(controller, "origin", None), Origin) else None


def _recognised(predictor: Predictor, given: Mapping[str, Any]) -> Origin | None:
    """A model from before spaces were marked may still fit one id alone."""
    space = getattr(predictor.model, "observation_space", None)
    ours = [entry.id for entry in registry.ENTRIES.values() if not (entry.attacks or entry.base)]
    for env_id in ours if space is not None else ():
        keywords = {name: value for name, value in given.items() if name in keyword_defaults(env_id)}
        with suppress(ValueError, NotCertifiable), warnings.catch_warnings(action="ignore"):
            if simulate(env_id, 1, None, keywords | {"shield": None}).observation_space == space:
                return None if env_id == DEFAULT else Origin(env_id)
    return None


def _dropped(given: Mapping[str, Any]) -> set[str]:
    """Each controller runs under its own control."""
    return {*SHAPING, "control", *displaced(given)}


def inherit(origin: Origin, env_id: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a training that still fit on `env_id`, overridden by the `given` ones."""
    dropped = _dropped(given)
    if family(env_id) != family(origin.env_id):
        dropped.update(name for name, one in described().items() if not one.portable)
    for lost in [name for name in origin.missing if name not in dropped and name not in given]:
        message = f"the controller was trained with a Python object as {lost}, which it could not keep"
        if lost == "plant":
            raise ValueError(f"{message}; pass it again, as plant=...")
        warnings.warn(f"{message}. The default takes its place, unless you pass {lost}= again.", stacklevel=4)
        dropped.update(keyword(lost).displaces)
    return overridden({name: value for name, value in origin.keywords.items() if name not in dropped}, given)
