"""`cra-gym demo`: from a plant to a shielded agent, a table and a plot."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cra_gym import registry
from cra_gym.architectures import get_architecture
from cra_gym.commands.flags import add_env_flag
from cra_gym.commands.output import Outcome
from cra_gym.commands.verdicts import describe
from cra_gym.envs.catalog import resolve
from cra_gym.evaluation import evaluate, text_table
from cra_gym.evaluation.report import LABELS
from cra_gym.evaluation.running import MAX_EPISODES
from cra_gym.registry import full_id
from cra_gym.runs.config import Config
from cra_gym.runs.numbering import next_folder
from cra_gym.runs.run import CERTIFICATE, require_unused
from cra_gym.training import train
from cra_gym.training.learning import require_training
from cra_gym.typing import ShieldMode
from shields import check
from shields.timing.retiming import retime
from shields.validation import choice, whole

ARCHITECTURE = "reactive_restart"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", help="a new folder (default: runs/demo-1, -2, ...)"
    )
    add_env_flag(parser, "v1")
    parser.add_argument("--steps", type=int, default=400_000, help="of training (default: %(default)s)")
    parser.add_argument("--episodes", type=int, default=200, help="for each row (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def run(options: argparse.Namespace) -> Outcome:
    require_training()
    folder = Path(options.output or next_folder("runs", "demo"))
    require_unused(folder)  # bad input is refused before the work, not after it
    demos = {entry.id: entry.demo for entry in registry.ENTRIES.values() if entry.demo}
    env_id = choice(full_id(options.env or "v1"), "env", demos)
    Config.of(seed=options.seed, steps=options.steps)
    whole(options.episodes, "episodes", 1, MAX_EPISODES)

    from cra_gym.plots import plot_episodes, record_episode
    from shields.synthesis import rate_bounds

    def tell(text: str) -> None:
        print(text, file=sys.stderr if options.json else sys.stdout, flush=True)

    tell("1. Synthesizing a certificate for cruise control, and checking it in exact arithmetic")
    # Only the plant, with no certificate yet.
    settings = resolve(env_id, {"architecture": "none", "shield": None})
    cycle = get_architecture(ARCHITECTURE).cycle(settings.budget)
    assert cycle is not None
    certificate = check(retime(rate_bounds(settings.system, settings.decay), cycle)).certificate
    verdict = describe(certificate)
    tell(verdict.text)

    tell("\n2. Training PPO behind the shield, under random attacks (a first run compiles the simulator)")
    setup: dict[str, Any] = {"env_id": env_id, "architecture": ARCHITECTURE, "certificate": certificate}
    keywords = setup | demos[env_id]["training"]
    trained = train(folder, steps=options.steps, seed=options.seed, progress="bar", **keywords)
    violations, episodes = (int(sum(row[key] for row in trained.log)) for key in ("violations", "episodes"))
    tell(f"{violations} violations in {episodes} training episodes")

    tell("\n3. Under the worst attack, with and without the shield, on the same seeds")
    controllers = {"PPO": trained.controller, **demos[env_id]["controllers"]}
    setup["attacker"] = "worst_case"
    report = evaluate(controllers, episodes=options.episodes, seed=options.seed, **setup)
    unshielded = report["PPO", None]
    seed = unshielded.seeds[int(np.argmax(unshielded.violated * unshielded.lengths))]  # its latest violation
    modes: dict[str, ShieldMode | None] = {"with the shield": "project", "without it": None}
    recordings = {
        f"PPO {label}, seed {seed}": record_episode(trained.controller, seed=seed, shield=shield, **setup)
        for label, shield in modes.items()
    }
    plot = folder / "demo.png"
    plot_episodes(recordings, plot)
    data = {
        "folder": str(folder),
        "plot": str(plot),
        "certificate": verdict.data,
        "training": {"violations": violations, "episodes": episodes},
        "evaluation": report.to_dict(),
    }
    text = (
        f"{text_table(report.summaries(), LABELS)}\n\nSaved {plot}. Next:\n"
        f"  cra-gym check {folder / CERTIFICATE}\n  cra-gym evaluate {folder} tuned_idm -o report.html\n"
        f"  cra-gym curves {folder}"
    )
    return Outcome(data, text, code=0 if report.guarantee_held and not violations else 1)
