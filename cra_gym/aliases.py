"""Import paths and entry points of earlier releases. Only saved specs and users' programs need them."""

from typing import NamedTuple

from cra_gym import registry
from shields.aliases import Aliases

_CARS = "cra_gym.tasks.cars"
ALIASES = Aliases(
    {
        (
            "cra_gym.engine",
            "cra_gym.engine.kernel",
        ): "agent attack batch calls cover>guarantee disturbance draws "
        "gauge>observed_margin hooks integrator machine records sensing series start step taylor",
        ("cra_gym.engine", "cra_gym.engine"): "core>batch_records players>callables",
        ("cra_gym.cars", _CARS): "baselines driving highway leads measures paper penalties picture scenarios "
        "stop_and_go",
        ("cra_gym.cars", f"{_CARS}.traffic"): "traffic>task road elsewhere>guarded_step",
        ("cra_gym.cars", f"{_CARS}.platoon"): "platoon>task line line_picture>picture cooperative>baselines",
        ("cra_gym.cars", "cra_gym.traces"): "replay",
        ("cra_gym.envs", "cra_gym.envs"): "foreign>under_attack parallel>pettingzoo",
        ("cra_gym.envs", f"{_CARS}.traffic"): "guarded_car",
        ("cra_gym.envs", "cra_gym"): "ids>aliases",
        ("cra_gym.evaluation", f"{_CARS}.platoon"): "lines>measures waves",
        ("cra_gym.drawing", _CARS): "space_time",
        ("cra_gym.runs", f"{_CARS}.platoon"): "driven>own_drivers",
        (
            "cra_gym.runs",
            "cra_gym.controllers",
        ): "controllers>loading asking>calling choosing>training_environment "
        "named interface>attacker_spaces attackers>learned_attacker rates model_memory",
        ("cra_gym.training", "cra_gym.training"): "answerable>line_rewards tally>environments",
        ("cra_gym.training", "cra_gym.evaluation"): "summary>baseline",
    },
    packages=("cra_gym.cars",),
)


def released_class(module: str, name: str) -> type:
    """Saved specs name the cars' classes as `cra_gym.envs.single:HighwayACC` and `cra_gym.envs.vector:HighwayACC`."""
    for entry in registry.ENTRIES.values():
        if entry.entry_points[0].endswith(f":{name}") and entry.classes:
            return registry.loaded(entry.entry_points[module.endswith(".vector")])  # type: ignore[no-any-return]
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class Kind(NamedTuple):
    """With `KINDS`, how `cra_gym.envs.ids` gave a task an id."""

    class_name: str
    configure: str
    disturbance: str | None
    max_episode_steps: int | None = 600


class _Kinds(dict[str, Kind]):
    def __setitem__(self, env_id: str, kind: Kind) -> None:
        super().__setitem__(env_id, kind)
        limit = kind.max_episode_steps
        registry.add(
            registry.Entry(env_id, kind.configure, max_episode_steps=limit, disturbance=kind.disturbance)
        )


KINDS = _Kinds(
    (
        one.id,
        Kind(one.entry_points[0].partition(":")[2], one.configure, one.disturbance, one.max_episode_steps),
    )
    for one in registry.ENTRIES.values()
    if not one.attacks
)
