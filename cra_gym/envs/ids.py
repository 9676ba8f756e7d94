"""The environment ids. Registering them loads no simulator, so each names its function as text."""

import re
import sys
from collections.abc import Collection
from typing import NamedTuple


class Kind(NamedTuple):
    class_name: str  # in envs.single and envs.vector; saved specs hold it
    configure: str  # the function from its keywords to its Settings, whose docstring describes it
    disturbance: str | None  # the keyword for what drives the disturbances
    max_episode_steps: int | None = 600


KINDS = {
    "CRA/HighwayACC-v0": Kind("HighwayACC", "cra_gym.cars.highway:highway", "lead"),
    # It ends its own episodes, so that a whole driving cycle can be one.
    "CRA/StopAndGoACC-v0": Kind("StopAndGoACC", "cra_gym.cars.stop_and_go:stop_and_go", "lead", None),
    "CRA/HighwayACC-v1": Kind("HighwayACCv1", "cra_gym.cars.driving:highway_v1", "lead"),
    "CRA/StopAndGoACC-v1": Kind("StopAndGoACCv1", "cra_gym.cars.driving:stop_and_go_v1", "lead", None),
    "CRA/TrafficACC-v1": Kind("TrafficACC", "cra_gym.cars.traffic:traffic", "lead"),
    "CRA/PlatoonACC-v1": Kind("PlatoonACC", "cra_gym.cars.platoon:platoon", "lead"),
    "CRA/PaperACC-v0": Kind("PaperACC", "cra_gym.cars.paper:paper", None),
    "CRA/Plant-v0": Kind("PlantEnv", "cra_gym.envs.catalog:any_plant", "disturbance"),
}
RED_TEAM = "CRA/RedTeam-v0"
TRAFFIC, PLATOON = "CRA/TrafficACC-v1", "CRA/PlatoonACC-v1"
DRIVING = ("CRA/HighwayACC-v1", "CRA/StopAndGoACC-v1", TRAFFIC, PLATOON)


class _Unsaid(str):
    """Equal to its id, but `is` tells it from one that a user has named."""


DEFAULT: str = _Unsaid("CRA/HighwayACC-v0")


def family(env_id: str) -> str:
    """The id without its version."""
    return env_id.rpartition("-")[0]


def latest(env_id: str) -> str:
    return max(other for other in (*KINDS, RED_TEAM) if family(other) == family(env_id))


def full_id(name: object, usual: str = DEFAULT, valid: Collection[str] = KINDS) -> str:
    """`name` is a version of the `usual` id, or an id with or without CRA/, its version and Gymnasium's prefix."""
    text = f"{family(usual)}-{name}" if re.fullmatch(r"v\d+", str(name)) else str(name)
    text = f"CRA/{text.removeprefix('cra_gym:').removeprefix('CRA/')}"
    if not (found := [env_id for env_id in valid if text in (env_id, family(env_id))]):
        raise ValueError(
            f"environment id (or a version, such as v1): unknown value {repr(name)[:60]}; valid: {', '.join(valid)}"
        )
    return max(found)


def by_default(env_id: str, way_out: str = 'env_id="{}"') -> str:
    """Say that nobody chose this id, if it has a later version. `way_out` is how to name that."""
    if (current := latest(env_id)) != env_id:
        print(
            f"cra-gym: using the outdated {env_id} by default; for v1, pass {way_out.format(current)}",
            file=sys.stderr,
        )
    return str(env_id)


def named_or_default(name: str, valid: Collection[str] = KINDS) -> str:
    return by_default(name) if name is DEFAULT else full_id(name, valid=valid)
