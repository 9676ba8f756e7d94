"""Train, search and evaluate, and write the results page from what comes out.

If it is stopped, the same command goes on: finished trainings and the search are kept in --folder.
"""

import argparse
import json
import os
import platform
import shlex
import sys
import time
from contextlib import suppress
from importlib.metadata import version
from itertools import product
from pathlib import Path

import idm_search

import cra_gym
from cra_gym import IDM, load_attacker, load_run, load_trace
from cra_gym.architectures import ARCHITECTURES
from cra_gym.evaluation import paired_difference, run_episodes
from cra_gym.evaluation.tables import table_cells
from cra_gym.red_team import ENV_ID as RED_TEAM
from cra_gym.runs.config import ALGORITHMS, RED_TEAM_STEPS
from shields import NotCertifiable
from shields.files import write_atomically

SEEDS = (0, 1, 2)
FIRST_TEST_SEED = 1_000_000  # no training, search or tuning used these
ATTACKERS = ("random", "worst_case")
STEPS, UNSHIELDED_STEPS = ALGORITHMS["ppo"].steps, 1_000_000
COLUMNS = ("violations", "95% interval", "least gap (m)", "return", "time gap (s)", "shield acted")


class Study:
    def __init__(self, folder, scale):
        self.folder, self.scale = Path(folder), scale

    def scaled(self, count, least=1):
        return max(least, round(count * self.scale))

    def trained(self, name, steps, env_id="CRA/HighwayACC-v0", **keywords):
        folder, steps = self.folder / name, self.scaled(steps)
        print(folder, file=sys.stderr)
        if not (folder / "config.json").exists():
            return cra_gym.train(folder, env_id, steps=steps, **keywords)
        config = load_run(folder).config
        if (config.steps, config.hyperparameters) != (steps, ALGORITHMS["ppo"].hyperparameters):
            raise ValueError(f"{folder} was trained with other settings; choose another --folder")
        return cra_gym.resume(folder)

    def best_idm(self):
        generations = self.scaled(8), self.scaled(30)
        path = self.folder / "idm-search-{}-{}.json".format(*generations)
        if not path.exists():
            print("searching for the best IDM", file=sys.stderr)
            began = time.process_time()
            found = idm_search.search(*generations) | {"cpu_seconds": time.process_time() - began}
            write_atomically(path, json.dumps(found, indent=1))
        return json.loads(path.read_text())

    def test(self, controller, episodes, **keywords):
        return run_episodes(controller, episodes=self.scaled(episodes, 2), seed=FIRST_TEST_SEED, **keywords)


def markdown(headings, *rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (headings, ["---"] * len(headings), *rows)
    )


def summary_table(rows, labels):
    cells = table_cells(rows, labels)
    kept = [
        i for i, heading in enumerate(cells[0]) if heading in (*labels, *COLUMNS, "availability (nominal)")
    ]
    return markdown(*([line[i] for i in kept] for line in cells))


def total(run, column):
    return sum(row[column] for row in run.log)


def training_table(runs):
    rows = [
        [
            name,
            f"{run.log[-1]['steps']:,.0f}",
            f"{total(run, 'violations'):,.0f}/{total(run, 'episodes'):,.0f}",
            f"{total(run, 'seconds'):.0f}",
            f"{total(run, 'cpu_seconds'):.0f}",
        ]
        for name, run in runs.items()
    ]
    return markdown(
        ["run", "steps", "violations/episodes in training", "wall time (s)", "CPU time (s)"], *rows
    )


def baselines(study):
    sections = []
    for attacker in ATTACKERS:
        rows = []
        for architecture, controller, shield in product(ARCHITECTURES, ("idm", "cbf"), ("project", None)):
            with suppress(NotCertifiable):
                episodes = study.test(
                    controller, 500, architecture=architecture, attacker=attacker, shield=shield
                )
                labels = {"architecture": architecture, "controller": controller.upper(), "shield": shield}
                rows.append(labels | episodes.summary())
        sections.append(f"### Attacker `{attacker}`\n\n{summary_table(rows, list(labels))}")
    return f"""## Each architecture, with IDM and the CBF filter

IDM keeps a time gap of {IDM().time_gap} s. The CBF filter is the textbook one and knows nothing of attacks.
Under `none` no certificate exists, so it has no shielded rows. Simplex keeps its trusted decision module
when the shield is off.

""" + "\n\n".join(sections)


def agents(study, shielded, unshielded):
    runs = {
        f"trained {how} the shield, seed {seed}": run
        for how, group in (("with", shielded), ("without", unshielded))
        for seed, run in group.items()
    }
    sections = []
    for attacker in ATTACKERS:
        rows = [
            {"PPO": name, "shield": shield}
            | study.test(run.controller, 500, attacker=attacker, shield=shield).summary()
            for (name, run), shield in product(runs.items(), ("project", None))
        ]
        sections.append(f"### Attacker `{attacker}`\n\n{summary_table(rows, ['PPO', 'shield'])}")
    return f"""## PPO, trained and run with and without the shield

Reactive restart, with the default hyperparameters, trained under the `random` attacker on one core. The
agents without a shield train for fewer steps, so the table does not show what the shield does to the speed
of learning.

{training_table(runs)}

""" + "\n\n".join(sections)


def comparison(study, shielded, search, traces):
    idm, rows, verdicts = IDM(**search["parameters"]), [], []
    for name, lead in {"held-out seeds": "traffic", **traces}.items():
        rival, outcomes = study.test(idm, 4000, lead=lead, shield=search["shield"]), []
        for seed, run in shielded.items():
            ours = study.test(run.controller, 4000, lead=lead)
            mean, low, high = paired_difference(ours, rival)
            outcomes.append("higher" if low > 0 else "lower" if high < 0 else "no clear difference")
            returns = (f"{episodes.returns.mean():.2f}" for episodes in (ours, rival))
            violations = f"{ours.violated.sum()}/{len(ours)}"
            rows.append(
                [name, seed, violations, *returns, f"{mean:+.2f} ({low:+.2f} to {high:+.2f})", outcomes[-1]]
            )
        counts = f"higher for {outcomes.count('higher')} and lower for {outcomes.count('lower')}"
        verdicts.append(f"- On {name}, PPO's return is {counts} of the {len(outcomes)} training seeds.")
    ranges = [
        [name, f"{low:g} to {high:g}", f"{search['parameters'][name]:.3g}"]
        for name, (low, high) in idm_search.RANGES.items()
    ]
    trials = ", ".join(f"`{mode}` {value:.1f}" for mode, value in search["trials"].items())
    headings = [
        "lead",
        "training seed",
        "PPO's violations",
        "PPO",
        "IDM",
        "difference (95% interval)",
        "PPO is",
    ]
    verdict = "\n".join(verdicts)
    return f"""## Shielded PPO against the best shielded IDM

{verdict}

{markdown(headings, *rows)}

The intervals are Student's t on the differences of returns, seed by seed, under the `random` attacker. Each
is about one trained agent. On a trace, a seed picks a stretch of at most 60 s inside the lead's bounds, the
start and the attacks. The stretches overlap, so the interval speaks of that trace and of no other. Neither
PPO nor IDM was fitted to a trace.

IDM comes from differential evolution over {search["candidates"]:,} candidates, each on {idm_search.EPISODES} \
episodes of the environment
that PPO trains on ({search["cpu_seconds"]:.0f} s of CPU time). A first round tried each shield mode ({trials}),
and the search went on with `{search["shield"]}`. On {idm_search.FINAL_EPISODES} fresh episodes its last \
{idm_search.POPULATION} candidates earned {search["finalists"][0]:.1f} to {search["finalists"][1]:.1f},
and the best of them is the one above:

{markdown(["parameter", "searched", "found"], *ranges)}"""


def red_team(study, agent):
    runs = {
        name: study.trained(folder, RED_TEAM_STEPS, RED_TEAM, **keywords)
        for name, folder, keywords in (
            ("learned on unshielded IDM", "red-idm", {"shield": None}),
            (
                "learned on unshielded IDM, with the lead",
                "red-idm-lead",
                {"shield": None, "drives_lead": True},
            ),
            (
                "learned on shielded PPO, with the lead",
                "red-ppo-lead",
                {"controller": agent, "drives_lead": True},
            ),
        )
    }
    opponents = {f"`{name}`": {"attacker": name} for name in ATTACKERS}
    opponents["`worst_case`, with the lead `brake`"] = {"attacker": "worst_case", "lead": "brake"}
    for name, run in runs.items():
        attacker = load_attacker(run.folder)
        opponents[name] = {"attacker": attacker} | ({"lead": attacker.lead} if attacker.drives_lead else {})
    targets = {
        "IDM, no shield": ("idm", None),
        "IDM, shielded": ("idm", "project"),
        "PPO (seed 0), shielded": (agent, "project"),
        "full throttle, shielded": ("full_throttle", "project"),
    }
    rows = []
    for name, keywords in opponents.items():
        results = (study.test(driver, 200, shield=shield, **keywords) for driver, shield in targets.values())
        rows.append([name, *(f"{e.violated.sum()}/{len(e)} ({e.least_gap.min():.2f} m)" for e in results)])
    return f"""## Learned attackers

Violations, and in brackets the least gap, under reactive restart. IDM keeps {IDM().time_gap} s. The lead is
`traffic` unless the row says otherwise. Only the rows with that lead compare with `random`.

{markdown(["attacker", *targets], *rows)}

{training_table(runs)}"""


def introduction(options):
    traces = [(Path(file).name, unit, publisher) for file, unit, publisher in options.trace]
    flags = " ".join(shlex.join(["--trace", *trace]) for trace in traces)
    flags += "" if options.steps == STEPS else f" --steps {options.steps}"
    scale = "" if options.scale == 1 else f" --scale {options.scale}"
    sources = "".join(f"\n- `{name}`: {publisher}." for name, _, publisher in traces)
    packages = ", ".join(f"{name} {version(name)}" for name in ("stable-baselines3", "torch", "numpy"))
    return f"""# Results

This command writes the page, with every figure in it. If it is stopped, run it again and it goes on.

```sh
make results RESULTS="{flags}{scale}"
```

Measured on one of {os.cpu_count()} cores ({processor()}), with Python {platform.python_version()}, {packages}.
All episodes are of `CRA/HighwayACC-v0`, on seeds from {FIRST_TEST_SEED:,}, which pair up across rows. A violation
is a gap below 2 m. [evaluation.md](evaluation.md) defines the columns.
""" + (f"\nThe traces are not part of this repository. Their publishers:\n{sources}" if traces else "")


def processor():
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return platform.processor() or platform.machine()


def write_page(options):
    traces = {f"`{Path(file).name}`": load_trace(file, unit=unit) for file, unit, _ in options.trace}
    study, steps = Study(options.folder, options.scale), options.steps
    search = study.best_idm()
    shielded = {seed: study.trained(f"shielded-{seed}", steps, seed=seed) for seed in SEEDS}
    unshielded = {s: study.trained(f"unshielded-{s}", UNSHIELDED_STEPS, seed=s, shield=None) for s in SEEDS}
    sections = [
        introduction(options).rstrip(),
        comparison(study, shielded, search, traces),
        agents(study, shielded, unshielded),
        red_team(study, shielded[0].controller),
        baselines(study),
    ]
    write_atomically(options.page, "\n\n".join(sections) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trace",
        nargs=3,
        action="append",
        default=[],
        metavar=("FILE", "UNIT", "PUBLISHER"),
        help="a speed trace to compare on; may repeat",
    )
    parser.add_argument("--steps", type=int, default=STEPS, help="of shielded PPO (default: %(default)s)")
    parser.add_argument("--folder", default="runs/results", help="for the runs (default: %(default)s)")
    parser.add_argument("--page", default="docs/results.md", help="default: %(default)s")
    parser.add_argument(
        "--scale", type=float, default=1, help="a share of all steps and episodes, for a trial"
    )
    options = parser.parse_args()
    if not 0 < options.scale <= 100:
        parser.error("--scale: expected a number above 0 and up to 100")
    try:
        write_page(options)
    except (ValueError, OSError, ImportError) as error:
        parser.error(str(error))
    print(f"Saved {options.page}")


if __name__ == "__main__":
    main()
