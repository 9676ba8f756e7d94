"""Flags that several subcommands share, and the environment keywords that they stand for."""

import argparse
import os
import re
from typing import Any

from cra_gym.architectures import ARCHITECTURES
from cra_gym.attackers import ATTACKERS, SENSOR_ERRORS
from cra_gym.cars.highway import CARS
from cra_gym.cars.leads import LEADS
from cra_gym.cars.replay import REPLAYS
from cra_gym.cars.stop_and_go import SCENARIOS
from cra_gym.commands import trace
from cra_gym.envs.catalog import PLANTS, environment_for

PLANT_HELP = f"a TOML file, or one of {', '.join(PLANTS)}"
SENSOR_KEYWORDS = ("sensors", "sensor_errors", "assumed_sensors")


def add_env_flag(parser: argparse.ArgumentParser, default: str = "v0") -> None:
    parser.add_argument(
        "-e", "--env", help=f"a version, as in v1, or an id, as in StopAndGoACC-v1 (default: {default})"
    )


def add_architecture_flags(parser: argparse.ArgumentParser) -> None:
    add_env_flag(parser)
    parser.add_argument(
        "--architecture", help=f"one of {', '.join(ARCHITECTURES)} (default: reactive_restart)"
    )
    parser.add_argument(
        "--timing", nargs="+", action="extend", metavar="STATUS=EPOCHS", help="as in normal=20"
    )
    parser.add_argument(
        "--budget", type=int, help="the most intrusions (default: no limit; 5 in stop-and-go)"
    )
    parser.add_argument(
        "--offline", help="the input while no controller runs: zero, hold, or values as in -1,0"
    )
    parser.add_argument("--sensors", help="radar, true, or errors by state and a delay, as in D=0.5,delay=1")


def add_environment_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plant", help=f"{PLANT_HELP} (default: highway)")
    add_architecture_flags(parser)
    parser.add_argument("--attacker", help=f"none, {', '.join(filter(None, ATTACKERS))} (default: random)")
    parser.add_argument("--shield", help="project (default), replace, rescale or none")
    parser.add_argument("--lead", help=f"{', '.join(LEADS)}, or a speed trace's file (default: traffic)")
    parser.add_argument(
        "--replay", choices=REPLAYS, help="where a trace breaks the bounds (default: windows)"
    )
    parser.add_argument(
        "--widen-bounds", action="store_true", default=None, help="fit the bounds to the trace"
    )
    parser.add_argument("--scenario", choices=SCENARIOS, help="a Euro NCAP case, for stop_and_go")
    parser.add_argument(
        "--disturbance", help="for other plants than cars: none, random (default) or worst_case"
    )
    parser.add_argument("--violation-penalty", type=float, metavar="REWARD", help="in v1 (default: 1000)")
    parser.add_argument(
        "--sensor-errors", help=f"{', '.join(filter(None, SENSOR_ERRORS))} or none (default: noise)"
    )
    parser.add_argument(
        "--assumed-sensors", metavar="SENSORS", help="what the shield is certified for, if not those"
    )
    trace.add_reader_arguments(parser)


def parse_timing(entries: list[str]) -> dict[str, int]:
    timing = {}
    for entry in (part for text in entries for part in text.replace(",", " ").split()):
        name, _, epochs = entry.partition("=")
        if not epochs.isdecimal():
            raise ValueError(
                f"--timing: expected STATUS=EPOCHS with a whole number, as in normal=20; got {entry!r}"
            )
        timing[name] = int(epochs)
    return timing


def _parse_sensors(text: str, name: str) -> Any:
    if "=" not in text:
        return "true" if text.lower() == "none" else text
    pairs = [entry.split("=") for entry in re.sub(r"\s*=\s*", "=", text).replace(",", " ").split()]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        flag = name.replace("_", "-")
        raise ValueError(
            f"--{flag}: expected each of STATE=ERROR and delay=EPOCHS once, as in D=0.5,delay=1; got {text!r}"
        )
    errors = dict(pairs)
    delay = errors.pop("delay", "0")
    return {"error": errors, "delay": int(delay) if delay.isdecimal() and len(delay) < 20 else delay}


def _parse_offline(text: str) -> Any:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return text


def given_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The `gym.make` keywords, besides the plant, for the flags that were given. A trace is read here."""
    names = ("architecture", "timing", "budget", "offline", "attacker", "shield", "lead", "replay")
    given = {
        name: getattr(options, name, None)
        for name in (*names, "widen_bounds", "scenario", "disturbance", "violation_penalty", *SENSOR_KEYWORDS)
    }
    keywords = {name: value for name, value in given.items() if value is not None}
    for name in keywords.keys() & {"attacker", "shield", "disturbance", "sensor_errors"}:
        if keywords[name].lower() == "none":
            keywords[name] = None
    if "timing" in keywords:
        keywords["timing"] = parse_timing(keywords["timing"])
    for name in keywords.keys() & {"sensors", "assumed_sensors"}:
        keywords[name] = _parse_sensors(keywords[name], name)
    if "offline" in keywords:
        keywords["offline"] = _parse_offline(keywords["offline"])
    if "lead" in keywords and keywords["lead"] not in LEADS and os.path.exists(keywords["lead"]):
        keywords["lead"] = trace.read(keywords["lead"], options)
    return keywords


def environment(options: argparse.Namespace, usual_env: str | None = None) -> tuple[str, dict[str, Any]]:
    plant = options.plant or ("stop_and_go" if getattr(options, "scenario", None) else None)
    is_car = plant is None or plant in CARS  # other plants have one version
    env_id, keywords = environment_for(plant, options.env or (usual_env if is_car else None))
    return env_id, keywords | given_keywords(options)
