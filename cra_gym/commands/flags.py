"""Flags that several subcommands share, and the environment keywords that they stand for."""

import argparse
import os
import re
from collections.abc import Sequence
from typing import Any, get_args

from cra_gym.architectures import ARCHITECTURES
from cra_gym.attackers import ATTACKERS, SENSOR_ERRORS
from cra_gym.cars.leads import LEADS
from cra_gym.cars.replay import REPLAYS
from cra_gym.cars.scenarios import SCENARIOS
from cra_gym.commands import trace
from cra_gym.engine.settings import CONTROLS
from cra_gym.envs.catalog import PLANTS, environment_for
from cra_gym.envs.ids import DEFAULT, DRIVING, by_default, full_id, latest
from cra_gym.runs.choosing import OF_PLATOONS, OF_TRAFFIC, first_origin, inherit, warn_of_other_trainings
from cra_gym.runs.named import with_learned_attacker
from cra_gym.typing import MessageMode

PLANT_HELP = f"a TOML file, or one of {', '.join(PLANTS)}"
SENSOR_KEYWORDS = ("sensors", "sensor_errors", "assumed_sensors")


def add_env_flag(parser: argparse.ArgumentParser, default: str = "v0") -> None:
    parser.add_argument(
        "-e", "--env", help=f"a version, as in v1, or an id, as in StopAndGoACC-v1 (default: {default})"
    )


def add_architecture_flags(parser: argparse.ArgumentParser) -> None:
    add_env_flag(parser)
    add = parser.add_argument
    add(
        "--architecture",
        help=f"one of {', '.join(ARCHITECTURES)} (default: reactive_restart; bft++ in traffic and "
        "platoons, where a,b,... gives each car its own)",
    )
    add("--timing", nargs="+", action="extend", metavar="STATUS=EPOCHS", help="as in normal=20")
    add("--budget", type=int, help="the most intrusions (default: no limit; 5 in stop-and-go, 2 in traffic)")
    add("--offline", help="the input while no controller runs: zero, hold, or values as in -1,0")
    add("--sensors", help="radar, true, or errors by state and a delay, as in D=0.5,delay=1")
    add(
        "--actuator-delay",
        type=int,
        metavar="EPOCHS",
        help="after which a command reaches the plant (default: 0)",
    )


def add_environment_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--plant", help=f"{PLANT_HELP} (default: highway)")
    add_architecture_flags(parser)
    add("--attacker", help=f"none, {', '.join(filter(None, ATTACKERS))} (default: random)")
    add("--shield", help="project (default), replace, rescale, smooth (default in traffic) or none")
    add(
        "--control",
        choices=CONTROLS,
        help="what an action is: the input, or its rate, which is easier to learn",
    )
    add("--lead", help=f"{', '.join(LEADS)}, a speed trace's file, or in traffic none (default: traffic)")
    add("--replay", choices=REPLAYS, help="where a trace breaks the bounds (default: windows)")
    add("--widen-bounds", action="store_true", default=None, help="fit the bounds to the trace")
    add(
        "--scenario",
        choices=SCENARIOS,
        metavar="CASE",
        help=f"of Euro NCAP or UN R157: {', '.join(SCENARIOS)}",
    )
    add("--cars", type=int, help="in a platoon (default: 8)")
    add("--messages", choices=get_args(MessageMode), help="in a platoon (default: true)")
    add("--drivers", nargs="+", metavar="CAR=CONTROLLER", help="for some of a platoon's cars, as in 0=ploeg")
    add("--cut-ins", type=float, metavar="RATE", help="in traffic, for each minute (default: 2)")
    add("--sensor-range", type=float, metavar="METRES", help="in traffic (default: 200)")
    add("--disturbance", help="for other plants than cars: none, random (default) or worst_case")
    add("--violation-penalty", type=float, metavar="REWARD", help="in v1 (default: 1000)")
    add("--sensor-errors", help=f"{', '.join(filter(None, SENSOR_ERRORS))} or none (default: noise)")
    add("--assumed-sensors", metavar="SENSORS", help="what the shield is certified for, if not those")
    trace.add_reader_arguments(parser)


def refuse_overwriting_plant(output: str, plant: str) -> None:
    if os.path.exists(output) and os.path.exists(plant) and os.path.samefile(output, plant):
        raise ValueError(f"--output: {output} is the plant's own file")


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


def _parse_sensors(text: str, name: str) -> str | dict[str, object]:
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


def _parse_offline(text: str) -> str | list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return text


def given_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The `gym.make` keywords, besides the plant, for the flags that were given. A trace is read here."""
    names = ("architecture", "timing", "budget", "offline", "attacker", "shield", "control", "lead", "replay")
    more = (
        "widen_bounds",
        "scenario",
        "disturbance",
        "violation_penalty",
        "actuator_delay",
        *OF_TRAFFIC,
        *OF_PLATOONS,
        "drivers",
    )
    given = {name: getattr(options, name, None) for name in (*names, *more, *SENSOR_KEYWORDS)}
    keywords = {name: value for name, value in given.items() if value is not None}
    for name in keywords.keys() & {"attacker", "shield", "disturbance", "sensor_errors", "lead"}:
        if keywords[name].lower() == "none":
            keywords[name] = None
    if "timing" in keywords:
        keywords["timing"] = parse_timing(keywords["timing"])
    for name in keywords.keys() & {"sensors", "assumed_sensors"}:
        keywords[name] = _parse_sensors(keywords[name], name)
    if "," in keywords.get("architecture", ""):
        keywords["architecture"] = keywords["architecture"].split(",")
    if "drivers" in keywords:
        keywords["drivers"] = dict(entry.partition("=")[::2] for entry in keywords["drivers"])
    if "offline" in keywords:
        keywords["offline"] = _parse_offline(keywords["offline"])
    if keywords.get("lead") and keywords["lead"] not in LEADS and os.path.exists(keywords["lead"]):
        keywords["lead"] = trace.read(keywords["lead"], options)
    return keywords


def _implied_plant(given: dict[str, Any], env: str | None) -> str | None:
    """The plant that some flags make sense on only."""
    case = SCENARIOS.get(given.get("scenario", ""))
    if given.keys() & OF_TRAFFIC or (case and (case.change or "TrafficACC" in (env or ""))):
        return "traffic"
    if given.keys() & {*OF_PLATOONS, "drivers"}:
        return "platoon"
    return "stop_and_go" if case else None


def environment(
    options: argparse.Namespace, controllers: Sequence[str] = (), always_inherit: bool = False
) -> tuple[str, dict[str, Any]]:
    """The id and its keywords. What the flags leave open, the controllers' training decides."""
    given = given_keywords(options)
    plant = options.plant or _implied_plant(given, options.env)
    (env_id, keywords), origin = environment_for(plant, options.env), first_origin(controllers, given)
    if origin and plant is None:
        env_id = full_id(options.env or origin.env_id, origin.env_id)
    elif options.env is None and origin is None:
        by_default(env_id, "-e v1")
    elif options.env is None and origin and origin.env_id in DRIVING:
        env_id = latest(env_id)
    keywords = with_learned_attacker(env_id, keywords | given)
    unnamed, given = plant is None and options.env is None, keywords
    if origin and (always_inherit or (unnamed and env_id != DEFAULT)):
        own_plant = {} if options.plant is None else {"plant": None}  # which displaces the training's
        merged = inherit(origin, env_id, own_plant | keywords)
        keywords = {name: value for name, value in merged.items() if (name, value) != ("plant", None)}
    if origin and unnamed:
        warn_of_other_trainings(controllers, env_id, keywords, given)
    return env_id, keywords
