"""`cra-gym train`: train a controller, or an attacker against one."""

import argparse
import json
import math
import os
import sys
from functools import partial
from typing import Any

from cra_gym.commands import flags
from cra_gym.commands.output import INTERRUPTED, Outcome
from cra_gym.evaluation.baseline import comparison, standing_of, warning
from cra_gym.registry import RED_TEAM, entry, full_id
from cra_gym.runs.config import ALGORITHMS, RED_TEAM_STEPS
from cra_gym.runs.numbering import next_folder
from cra_gym.runs.run import CONFIG, load_run
from cra_gym.training import Run, resume, train
from cra_gym.training.learning import Progress
from cra_gym.typing import FilePath

_SETTINGS = ("algorithm", "steps", "seed", "num_envs", "checkpoint_every", "skip_uncontrolled", "tensorboard")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    switch = partial(parser.add_argument, action="store_true", default=None)  # None if it is not given
    steps = ", ".join(f"{defaults.steps:,} for {name}" for name, defaults in ALGORITHMS.items())
    add = parser.add_argument
    add("-o", "--output", metavar="FOLDER", help="a new folder (default: runs/ppo-1, -2, ...)")
    add("--resume", metavar="FOLDER", help="go on with a run that was stopped")
    add("--algorithm", type=str.lower, choices=ALGORITHMS, help="default: ppo")
    add(
        "--steps",
        type=int,
        help=f"default: {steps}; fewer with --control rate, and at most {RED_TEAM_STEPS:,} for an attacker",
    )
    add("--seed", type=int, help="default: 0")
    add("--num-envs", type=int, help="episodes that run side by side")
    add("--checkpoint-every", type=int, metavar="STEPS")
    add("--set", nargs="+", action="extend", metavar="NAME=VALUE", help="hyperparameters, as in gamma=0.98")
    switch("--skip-uncontrolled", help="ask the agent only when it has control")
    add(
        "--intervention-penalty", type=float, metavar="REWARD", help="lost in each epoch that the shield acts"
    )
    add(
        "--cost", choices=("violation", "uncertified"), help="what ppo_lagrangian limits (default: violation)"
    )
    add("--device", help="torch's, as in cuda or auto (default: cpu)")
    switch("--tensorboard", help="write its logs into the run's folder")
    add(
        "--red-team",
        metavar="CONTROLLER",
        help="train an attacker against this: idm, cbf, a run's folder, ...",
    )
    switch("--drives-lead", help="that attacker also drives the lead")
    switch("--spoofs", help="it also chooses the sensors' errors")
    add("--quiet", action="store_true", help="show no progress bar")
    flags.add_environment_flags(parser)


def run(options: argparse.Namespace) -> Outcome:
    given = {name: value for name, value in vars(options).items() if value is not None}
    name = "red-team" if options.red_team else options.algorithm or "ppo"
    folder = options.resume or options.output or next_folder("runs", name)
    try:
        if options.resume is None:
            return _report(_begin(folder, options))
        if others := sorted(
            given.keys() - {"command", "json", "quiet", "resume", "red_team", "device", "env"}
        ):
            names = ", ".join(f"--{name.replace('_', '-')}" for name in others)
            raise ValueError(f"--resume goes on with the run's own settings; leave out {names}")
        if options.env and full_id(options.env, (own := load_run(folder).origin).env_id) not in (
            own.env_id,
            own.keywords.get("target"),
        ):
            raise ValueError(f"--resume goes on with the run's own id, {own.env_id}; leave out --env")
        again = {} if options.red_team is None else {"controller": options.red_team}  # if it is code
        return _report(resume(folder, progress=_progress(options), device=options.device or "cpu", **again))
    except KeyboardInterrupt:
        if os.path.exists(os.path.join(folder, CONFIG)):
            print(f"Stopped. To go on: cra-gym train --resume {folder}", file=sys.stderr)
        return Outcome({"folder": str(folder), "finished": False}, "", INTERRUPTED)


def _progress(options: argparse.Namespace) -> Progress:
    return False if options.quiet else "bar"  # the report has the rest


def _begin(folder: FilePath, options: argparse.Namespace) -> Run:
    env_id, keywords = flags.environment(options, [options.red_team] if options.red_team else [])
    if options.red_team is not None:
        taken = {"attacker": True, "sensor_errors": options.spoofs}
        taken |= {entry(env_id).disturbance or "disturbance": options.drives_lead}
        for name in (name for name, learned in taken.items() if learned and getattr(options, name) is None):
            keywords.pop(name, None)  # of the controller's training
        powers = {"drives_lead": bool(options.drives_lead), "spoofs": bool(options.spoofs)}
        keywords |= {"controller": options.red_team, "target": env_id, **powers}
        env_id = RED_TEAM
    elif options.drives_lead or options.spoofs:
        raise ValueError("--drives-lead and --spoofs apply only with --red-team CONTROLLER")
    names = (*_SETTINGS, "device")
    keywords |= {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    hyperparameters = dict(map(_parse_setting, options.set or ()))
    return train(folder, env_id, hyperparameters=hyperparameters, progress=_progress(options), **keywords)


def _parse_setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name, json.loads(value)
    except ValueError:
        raise ValueError(
            f"--set: expected NAME=VALUE, as in gamma=0.98 or net_arch=[32,32]; got {text!r}"
        ) from None


def _report(run: Run) -> Outcome:
    if not (log := run.log):
        raise ValueError(f"{run.folder} is finished, but its log is missing")
    total = {name: sum(row[name] for row in log) for name in log[-1]}
    returns = [row["return"] for row in log if not math.isnan(row["return"])]
    data: dict[str, Any] = {
        "folder": str(run.folder),
        "finished": run.finished,
        "steps": int(log[-1]["steps"]),
        **{name: int(total[name]) for name in ("epochs", "episodes", "violations", "interventions")},
        "availability": sum(row["availability"] * row["epochs"] for row in log) / total["epochs"],
        "first_return": returns[0] if returns else None,
        "last_return": returns[-1] if returns else None,
        "seconds": total["seconds"],
        "cpu_seconds": total["cpu_seconds"],
    }
    if standing := standing_of(run):
        data["return"] = None if math.isnan(standing.own) else standing.own
        data |= {name: getattr(standing, name) for name in ("baseline", "baseline_return", "far_below")}
    trend = f"{returns[0]:.1f} on average" if returns else "no episode has ended"
    if len(returns) > 1:
        trend = f"{returns[0]:.1f} at first, {returns[-1]:.1f} at last"
    lines = [
        f"Trained {run.config.algorithm.upper()} for {data['steps']:,} steps in {data['seconds']:.0f} s.",
        *([f"  return         {comparison(standing)}"] if standing else []),
        f"  in training    {trend}",
        f"  violations     {data['violations']:,} in {data['episodes']:,} episodes",
        f"  interventions  {data['interventions'] / data['epochs']:.1%} of the epochs of the training",
        f"  availability   {data['availability']:.1%}",
        *([warning(standing, run)] if standing and standing.far_below else []),
        f"Saved {run.folder}. To plot its learning curves: cra-gym curves {run.folder}",
    ]
    return Outcome(data, "\n".join(lines))
