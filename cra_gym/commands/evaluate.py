"""`cra-gym evaluate`: compare controllers with and without the shield."""

import argparse
import os
import sys
from typing import Any

from cra_gym.commands import flags
from cra_gym.commands.output import Outcome
from cra_gym.drawing.files import figure_format
from cra_gym.envs.catalog import in_version
from cra_gym.envs.ids import DRIVING
from cra_gym.evaluation import Report, evaluate
from cra_gym.evaluation.report import closest_call, report_suffix
from cra_gym.runs.controllers import NAMES, NEED_V1
from cra_gym.runs.named import is_run_folder, load_controller_run, with_learned_attacker

_LEAD_KEYWORDS = ("lead", "replay", "widen_bounds", "scenario")

# A flag, and the keywords of a training run that no longer fit once it is given.
_DISPLACES = {
    "architecture": ("timing", "certificate"),
    "lead": _LEAD_KEYWORDS,
    "scenario": (*_LEAD_KEYWORDS, "certificate"),
    "sensors": ("certificate", "assumed_sensors"),
    **dict.fromkeys(("timing", "budget", "offline", "widen_bounds", "assumed_sensors"), ("certificate",)),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each controller runs with the shield and without it; --shield picks the modes instead, as in "
        "replace,none. --attacker also takes a red-team run's folder."
    )
    parser.add_argument(
        "controllers",
        nargs="+",
        metavar="CONTROLLER",
        help=f"{', '.join(NAMES)}, package.module:attribute, a Stable-Baselines3 .zip (which is unpickled), "
        "or a training run's folder; the first such folder sets the defaults",
    )
    parser.add_argument("--episodes", type=int, default=100, help="for each row (default: 100)")
    parser.add_argument("--seed", type=int, default=0, help="of the first episode (default: 0)")
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="a .json, .csv or .html; may repeat",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the closest call into a .png, .svg or .pdf")
    parser.add_argument("--certified-set", metavar="FILE", help="draw the first row's in the certified set")
    parser.add_argument("--axes", nargs=2, metavar="STATE", help="the states that --certified-set shows")
    parser.add_argument(
        "--record", metavar="FILE", help="save the first row's closest call, for `cra-gym audit`"
    )
    parser.add_argument(
        "--vec-normalize",
        metavar="FILE",
        help="the statistics that VecNormalize saved (which are unpickled), for each .zip",
    )
    flags.add_environment_flags(parser)


def _environment(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    folder = next(filter(is_run_folder, options.controllers), None)
    run = None if folder is None else load_controller_run(folder)
    on_v1 = run.env_id in DRIVING if run else any(name in NEED_V1 for name in options.controllers)
    env_id, given = flags.environment(options, "v1" if on_v1 else None)
    if run is not None and options.plant is None and options.scenario is None:
        env_id = in_version(run.env_id, options.env) if options.env else run.env_id
    given = with_learned_attacker(env_id, given)
    if run is None:
        return env_id, given
    # These shape training, and would skew the comparison.
    dropped = {"intervention_penalty", "violation_penalty", "cost"}
    same_kind = env_id.rpartition("-")[0] == run.env_id.rpartition("-")[0]
    dropped.update(name for flag in given for name in _DISPLACES.get(flag, ()))
    if options.plant is not None or not same_kind:
        dropped |= {"plant", "certificate"}
    if not same_kind:
        dropped |= {*_LEAD_KEYWORDS, "disturbance", "budget", "offline", *flags.SENSOR_KEYWORDS}
    kept = {name: value for name, value in run.keywords.items() if name not in dropped}
    if "timing" in given:
        given["timing"] = {**(kept.get("timing") or {}), **given["timing"]}
    return env_id, kept | given


def _save_closest_call(report: Report, options: argparse.Namespace) -> None:
    from cra_gym.plots import plot_certified_set, plot_episodes  # matplotlib is slow to import

    _, recordings = closest_call(report, list(report.controllers))
    if options.plot:
        plot_episodes(recordings, options.plot)
    if options.certified_set:
        plot_certified_set(next(iter(recordings.values())), options.certified_set, axes=options.axes)
    if options.record:
        episode = next(iter(recordings.values())).episode
        if episode is None:
            raise ValueError("--record: the state diverged in that episode, so there is nothing to audit")
        episode.save(options.record)


def run(options: argparse.Namespace) -> Outcome:
    plots = [path for path in (options.plot, options.certified_set) if path is not None]
    for path in plots:  # before the work, not after it
        figure_format(path)
    for path in options.output:
        report_suffix(path)
    if options.axes and not options.certified_set:
        raise ValueError("--axes applies only with --certified-set FILE")
    if any(":" in name for name in options.controllers):
        sys.path.append(os.getcwd())  # a console script does not look for modules there
    env_id, keywords = _environment(options)
    shields = [keywords.pop("shield", None) or "project", None]
    if options.shield is not None:
        shields = [None if mode.lower() == "none" else mode for mode in options.shield.split(",")]
    if options.vec_normalize:
        models = [name for name in options.controllers if os.path.isfile(name)]
        if not models:
            raise ValueError("--vec-normalize applies only to a model's .zip")
        keywords["wrappers"] = dict.fromkeys(models, [options.vec_normalize])
    report = evaluate(
        options.controllers, env_id, episodes=options.episodes, seed=options.seed, shields=shields, **keywords
    )
    if options.attacker and callable(keywords["attacker"]):
        report.setup["attacker"] = options.attacker  # its folder says more than its class
    for path in options.output:
        report.save(path)
    of_closest_call = [*plots, *filter(None, [options.record])]
    if of_closest_call:
        _save_closest_call(report, options)
    saved = [*options.output, *of_closest_call]
    text = f"{report}\n\nSaved {', '.join(saved)}" if saved else str(report)
    return Outcome(report.to_dict(), text, code=0 if report.guarantee_held else 1)
