"""The cars' entries in the registry."""

from dataclasses import replace
from typing import Any

from cra_gym import registry
from cra_gym.registry import Entry

HIGHWAY, TRAFFIC, PLATOON = "CRA/HighwayACC-v1", "CRA/TrafficACC-v1", "CRA/PlatoonACC-v1"
DRIVING = (HIGHWAY, "CRA/StopAndGoACC-v1", TRAFFIC, PLATOON)  # their reward is 1 less the five penalties

_HERE = "cra_gym.tasks.cars"
_V0 = Entry(
    "",
    "",
    keywords=f"{_HERE}.keywords:KEYWORDS",
    named_plants=f"{_HERE}.named:PLANTS",
    records=f"{_HERE}.named:RECORDS",
    disturbance="lead",
    baselines=f"{_HERE}.named:ONE_CAR",
    rival="idm",
    reporting=f"{_HERE}.reporting:REPORTING",
    results_since="0.1.0",
    demo={"training": {}, "controllers": {"IDM": "idm", "CBF filter": "cbf"}},
)
_V1 = replace(
    _V0,
    rival="tuned_idm",
    training=f"{_HERE}.training:ONE_CAR",
    advice={"input": 'With control="rate" (--control rate), PPO learns this task in about 200,000 steps.'},
    demo={
        "training": {  # the usual defaults are for a run twenty times as long
            "num_envs": 16,
            "hyperparameters": {"n_steps": 128, "batch_size": 256, "gamma": 0.99, "gae_lambda": 0.97},
        },
        "controllers": {"IDM": "tuned_idm", "CBF filter": "cbf"},
    },
)
_LINE = replace(
    _V1,
    simulation=f"{_HERE}.platoon.own_drivers:simulation_for",
    line="cars",
    baselines=f"{_HERE}.named:IN_A_LINE",
    rival="tuned_cacc",
    further_runs=f"{_HERE}.platoon.waves:with_waves",
    results_since="0.4.0",
    training=f"{_HERE}.training:IN_A_LINE",
    advice={},
)
_PAPER = replace(_V0, disturbance=None, rival="random", demo=None)
_HIGHWAYS = ("highway", "lagged_highway")


def _add(like: Entry, name: str, kind: str, configure: str, *plants: str, **changes: Any) -> None:
    classes = f"{_HERE}.envs:{kind}", f"{_HERE}.envs:{kind}Vector"
    registry.add(
        replace(
            like,
            id=f"CRA/{name}",
            configure=f"{_HERE}.{configure}",
            classes=classes,
            plants=plants,
            **changes,
        )
    )


def add_cars() -> None:
    endless = {
        "max_episode_steps": None
    }  # it ends its own episodes, so that a whole driving cycle can be one
    _add(_V0, "HighwayACC-v0", "HighwayACC", "highway:highway", *_HIGHWAYS)
    _add(_V0, "StopAndGoACC-v0", "StopAndGoACC", "stop_and_go:stop_and_go", "stop_and_go", **endless)
    _add(_V1, "HighwayACC-v1", "HighwayACCv1", "driving:highway_v1", *_HIGHWAYS)
    _add(_V1, "StopAndGoACC-v1", "StopAndGoACCv1", "driving:stop_and_go_v1", "stop_and_go", **endless)
    _add(_V1, "TrafficACC-v1", "TrafficACC", "traffic.task:traffic", "traffic")
    _add(_LINE, "PlatoonACC-v1", "PlatoonACC", "platoon.task:platoon", "platoon")
    _add(_PAPER, "PaperACC-v0", "PaperACC", "paper:paper", "paper")
