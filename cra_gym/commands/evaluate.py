"""`cra-gym evaluate`: compare controllers with and without the shield."""

import argparse
import os

from cra_gym import registry
from cra_gym.commands import flags
from cra_gym.commands.output import Outcome
from cra_gym.controllers.named import is_run_folder
from cra_gym.controllers.training_environment import shield_modes
from cra_gym.drawing.files import figure_format
from cra_gym.envs.catalog import usual_shield
from cra_gym.evaluation import Report, evaluate
from cra_gym.evaluation.report import least_h_seed, recordings_of, report_suffix
from cra_gym.typing import ShieldMode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each controller runs with the shield and without it; --shield picks the modes instead, as in "
        "replace,none. --attacker also takes a red-team run's folder."
    )
    add, names = parser.add_argument, ", ".join(registry.baselines())
    add(
        "controllers",
        nargs="+",
        metavar="CONTROLLER",
        help=f"{names}, package.module:attribute, a Stable-Baselines3 .zip (which is unpickled), "
        "or a training run's folder; a model or a run sets the defaults to those of its training",
    )
    add("--episodes", type=int, default=100, help="for each row (default: 100)")
    add("--seed", type=int, default=0, help="of the first episode (default: 0)")
    add(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="a .json, .csv or .html; may repeat",
    )
    add("--plot", metavar="FILE", help="draw the seed with the least h in any row, as .png, .svg or .pdf")
    add("--certified-set", metavar="FILE", help="draw that episode of the first row in the certified set")
    add("--space-time", metavar="FILE", help="draw that episode of the first row for a whole platoon")
    add("--axes", nargs=2, metavar="STATE", help="the states that --certified-set shows")
    add("--record", metavar="FILE", help="save that episode of the first row, for `cra-gym audit`")
    add(
        "--vec-normalize",
        metavar="FILE",
        help="the statistics that VecNormalize saved (which are unpickled), for each .zip",
    )
    flags.add_environment_flags(parser)


def _save_worst_episode(report: Report, options: argparse.Namespace) -> None:
    from cra_gym.plots import (
        plot_certified_set,
        plot_episodes,
        plot_space_time,
    )  # matplotlib is slow to import

    recordings = recordings_of(report, report.rows, least_h_seed(report.rows))
    if options.plot:
        plot_episodes(recordings, options.plot)
    if options.certified_set:
        plot_certified_set(next(iter(recordings.values())), options.certified_set, axes=options.axes)
    if options.space_time:
        plot_space_time(next(iter(recordings.values())), options.space_time)
    if options.record:
        episode = next(iter(recordings.values())).episode
        if episode is None:
            raise ValueError("--record: the state diverged in that episode, so there is nothing to audit")
        episode.save(options.record)


def run(options: argparse.Namespace) -> Outcome:
    plots = [path for path in (options.plot, options.certified_set, options.space_time) if path is not None]
    for path in plots:  # before the work, not after it
        figure_format(path)
    for path in options.output:
        report_suffix(path)
    if options.axes and not options.certified_set:
        raise ValueError("--axes applies only with --certified-set FILE")
    any_run = any(map(is_run_folder, options.controllers))
    env_id, keywords = flags.environment(options, options.controllers, always_inherit=any_run)
    behind, shields = keywords.pop("shield", None) or usual_shield(env_id), list[ShieldMode | None]()
    if options.shield is None:
        shields += [*shield_modes(options.controllers, behind, any_run or options.env is None), None]
    else:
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
    of_one_episode = [*plots, *filter(None, [options.record])]
    if of_one_episode:
        _save_worst_episode(report, options)
    saved = [*options.output, *of_one_episode]
    text = f"{report}\n\nSaved {', '.join(saved)}" if saved else str(report)
    return Outcome(report.to_dict(), text, code=0 if report.guarantee_held else 1)
