"""Flags that several subcommands share, and the environment keywords that they stand for."""

import argparse
import os
import re
from collections.abc import Sequence
from typing import Any

from gymnasium.envs.registration import parse_env_id

from cra_gym.architectures import ARCHITECTURES
from cra_gym.attackers import ATTACKERS, SENSOR_ERRORS
from cra_gym.commands import trace
from cra_gym.controllers.named import with_learned_attacker
from cra_gym.controllers.training_environment import (
    first_origin,
    inherit,
    require_one_home,
    warn_of_other_trainings,
)
from cra_gym.engine.settings import CONTROLS
from cra_gym.envs.catalog import all_keywords, environment_for, named_plants
from cra_gym.envs.keywords import described, from_text
from cra_gym.registry import DEFAULT, by_default, full_id, latest

PLANT_HELP = f"a TOML file, or one of {', '.join(named_plants())}"


def add_env_flag(parser: argparse.ArgumentParser, default: str = "v0") -> None:
    parser.add_argument(
        "-e",
        "--env",
        help=f"a version, as in v1, or an id, as in StopAndGoACC-v1 or module:Lab/Boiler-v0 (default: {default})",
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
    for name, keyword in described().items():
        if keyword.flag:
            add(f"--{name.replace('_', '-')}", **keyword.flag)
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
    given = {name: getattr(options, name, None) for name in all_keywords() if name != "plant"}
    keywords = {name: value for name, value in given.items() if value is not None}
    keywords |= {
        name: one.parse(keywords[name]) for name, one in described().items() if one.parse and name in keywords
    }
    if "timing" in keywords:
        keywords["timing"] = parse_timing(keywords["timing"])
    for name in keywords.keys() & {"sensors", "assumed_sensors"}:
        keywords[name] = _parse_sensors(keywords[name], name)
    if "," in keywords.get("architecture", ""):
        keywords["architecture"] = keywords["architecture"].split(",")
    if "offline" in keywords:
        keywords["offline"] = _parse_offline(keywords["offline"])
    return from_text(keywords, lambda path: trace.read(path, options) if os.path.exists(path) else path)


def _implied_plant(given: dict[str, Any], env: str | None) -> str | None:
    """The plant that some flags make sense on only."""
    implied = (
        one.implies(given[name], env or "")
        for name, one in described().items()
        if one.implies and name in given
    )
    return next(filter(None, implied), None)


def environment(
    options: argparse.Namespace, controllers: Sequence[str] = (), always_inherit: bool = False
) -> tuple[str, dict[str, Any]]:
    """The id and its keywords. What the flags leave open, the controllers' training decides."""
    given = given_keywords(options)
    plant = options.plant or _implied_plant(given, options.env)
    (env_id, keywords), origin = environment_for(plant, options.env), first_origin(controllers, given)
    if origin and plant is None:
        if options.env is None:
            require_one_home(controllers, origin)
        env_id = full_id(options.env or origin.env_id, origin.env_id)
    elif options.env is None and origin is None:
        by_default(env_id, "-e v1")
    elif options.env is None and origin and (parse_env_id(origin.env_id)[2] or 0) > 0:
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
