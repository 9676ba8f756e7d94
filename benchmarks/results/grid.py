"""The full grid of results."""

import csv
import io
from itertools import product

import idm_search
from study import HIGHWAY, LEARNERS, MODES, SEEDS, markdown, total

from cra_gym import Trace, load_attacker
from cra_gym.architectures import ARCHITECTURES
from cra_gym.evaluation.tables import table_cells

ATTACKERS = (None, "random", "worst_case")
COLUMNS = (
    "closing speed (m/s)",
    "mean length",
    "attacks /episode",
    "shield acted",
    "return",
    "progress penalty",
    "tailgating penalty",
    "energy penalty",
    "acceleration penalty",
    "jerk penalty",
)
GRID = """## The grid

[results-grid.csv](results-grid.csv) has a row for each controller, architecture, shield mode and attacker. The learners
run under reactive restart, and seed 0 of each runs both with the shield and without it. The baselines run under every
architecture, though the IDMs were tuned under reactive restart. `none` has no certificate, and so no shield. Simplex
keeps its trusted decision module when the shield is off."""
LONG_CYCLE = 600  # s


def training(study):
    rows = [
        [
            name,
            seed,
            f"{run.log[-1]['steps']:,.0f}",
            f"{total([run], 'violations'):,.0f}/{total([run], 'episodes'):,.0f}",
            f"{run.log[-1]['multiplier']:.3g}" if "multiplier" in run.log[-1] else "",
            f"{total([run], 'seconds'):.0f}",
        ]
        for kind, (name, _) in LEARNERS.items()
        for seed, run in zip(SEEDS, study.learners(kind), strict=True)
    ]
    limits = [LEARNERS[kind][1]["hyperparameters"]["cost_limit"] for kind in ("lagrangian", "dense")]
    return f"""## Training

Only the first learner has the shield. All pay 1,000 for a violation. The multipliers aim at {limits[0]:g}
violations in an
episode, and at {limits[1]:g} epoch outside the certified set. A run has one core. Seed 0 of the first is `trained_ppo`.

{markdown(["learner", "seed", "steps", "violations/episodes", "last multiplier", "time (s)"], *rows)}"""


def grid_row(controller, seed, architecture, shield, attacker, episodes):
    """The figures as a table shows them."""
    labels = {"controller": controller, "seed": seed, "architecture": architecture}
    labels |= {"shield": shield or "none", "attacker": attacker or "none"}
    cells = dict(zip(*table_cells([episodes.summary()], []), strict=True))
    counts = dict(zip(("violations", "episodes"), cells["violations"].split("/"), strict=True))
    return labels | counts | {heading: cells.get(heading) for heading in COLUMNS}


def grid_rows(study):
    for kind, (name, how) in LEARNERS.items():
        for seed, run in zip(SEEDS, study.learners(kind), strict=True):
            for shield, attacker in product((how["shield"],) if seed else ("project", None), ATTACKERS):
                episodes = study.test(
                    run.controller, shield=shield, **({} if attacker == "random" else {"attacker": attacker})
                )
                yield grid_row(name, seed, "reactive_restart", shield, attacker, episodes)
    for architecture in ARCHITECTURES:
        shields = (None,) if architecture == "none" else ("project", None)
        for name, shield, attacker in product(
            ("tuned_idm", "tuned_idm_ff", "rss", "cbf"), shields, ATTACKERS
        ):
            episodes = study.test(name, 500, architecture=architecture, attacker=attacker, shield=shield)
            yield grid_row(name, None, architecture, shield, attacker, episodes)


def grid_csv(study):
    """Every cell is ours, so none needs the escape that would turn a negative return into text."""
    rows, content = list(grid_rows(study)), io.StringIO()
    writer = csv.writer(content)
    writer.writerows([["version", *rows[0]], *([1, *row.values()] for row in rows)])
    return content.getvalue()


def cycles(study, traces):
    rows = []
    for (name, trace), attacker in product(traces.items(), ATTACKERS):
        if trace.duration >= LONG_CYCLE:
            half = trace.time <= trace.time[0] + trace.duration / 2
            keywords = {"env_id": "CRA/StopAndGoACC-v1", "attacker": attacker, "replay": "limit"}
            whole, early = (
                study.test("tuned_idm", 16, lead=t, **keywords)
                for t in (trace, Trace(trace.time[half], trace.speed[half]))
            )
            attacks = f"{early.attacks.mean():.1f}, {(whole.attacks - early.attacks).mean():.1f}"
            counts = (f"{flags.sum()}/{len(whole)}" for flags in (whole.certified, whole.violated))
            rows.append(
                [
                    name,
                    f"{trace.duration:.0f}",
                    attacker or "none",
                    attacks,
                    *counts,
                    f"{whole.returns.mean():.0f}",
                ]
            )
    headings = ["cycle", "seconds", "attacker", "attacks in each half", "certified", "violations", "return"]
    return f"""## Whole driving cycles

The shielded tuned IDM in `CRA/StopAndGoACC-v1`, with its budget of 5 that refills.

{markdown(headings, *rows)}"""


def searches(study):
    found = {f"`{mode}`": study.search(mode, False) for mode in MODES}
    found |= {f"`{mode}`, feed-forward": study.search(mode, True) for mode in MODES}
    rows = [
        [
            name,
            *(f"{result['parameters'].get(key, 0):.3g}" for key in idm_search.RANGES),
            "{:.1f} to {:.1f}".format(*result["finalists"]),
        ]
        for name, result in found.items()
    ]
    ranges = ["searched", *(f"{low:g} to {high:g}" for low, high in idm_search.RANGES.values()), ""]
    candidates = idm_search.POPULATION * (1 + study.scaled(idm_search.GENERATIONS))
    return f"""## The searches for the best IDM

For each shield mode, differential evolution tries {candidates:,} candidates, each on {idm_search.EPISODES}
episodes of the environment that PPO
trains on. The last {idm_search.POPULATION} then drive {idm_search.FINAL_EPISODES:,} fresh episodes, and the best
is kept. The summary uses the best mode's.

{markdown(["shield", *idm_search.RANGES, "returns of the last"], ranges, *rows)}"""


def red_team(study):
    agent = study.learner("shielded", 0).controller
    bare = {"controller": "tuned_idm", "shield": None}
    runs = {
        "learned on the unshielded IDM": study.attacker("red-idm", **bare),
        "learned on it, with the lead": study.attacker("red-idm-lead", drives_lead=True, **bare),
        "learned on shielded PPO, with the lead": study.attacker(
            "red-ppo-lead", controller=agent, drives_lead=True
        ),
    }
    opponents = {f"`{name}`": {"attacker": name} for name in ATTACKERS[1:]}
    opponents["`worst_case`, with the lead `brake`"] = {"attacker": "worst_case", "lead": "brake"}
    for name, run in runs.items():
        attacker = load_attacker(run.folder)
        opponents[name] = {"attacker": attacker} | ({"lead": attacker.lead} if attacker.drives_lead else {})
    targets = {
        "tuned IDM, no shield": ("tuned_idm", None),
        "tuned IDM, shielded": ("tuned_idm", "project"),
        "PPO (seed 0), shielded": (agent, "project"),
        "full throttle, shielded": ("full_throttle", "project"),
    }
    rows = []
    for name, keywords in opponents.items():
        results = (study.test(driver, 200, shield=shield, **keywords) for driver, shield in targets.values())
        rows.append(
            [
                name,
                *(
                    f"{e.violated.sum()}/{len(e)}"
                    + ("" if e.violated.any() else f" ({e.least_gap.min():.2f} m)")
                    for e in results
                ),
            ]
        )
    return f"""## Learned attackers

Violations, and where there is none the least gap, under reactive restart. The lead is `traffic` unless the row
says otherwise.

{markdown(["attacker", *targets], *rows)}"""


def grid_page(study, traces, method):
    sections = [
        f"# The full grid of results\n\nThis page is generated. Its episodes are of `{HIGHWAY}`, unless noted.",
        method,
        GRID,
        training(study),
        searches(study),
        *([cycles(study, traces)] if any(trace.duration >= LONG_CYCLE for trace in traces.values()) else []),
        red_team(study),
    ]
    return "\n\n".join(sections) + "\n"
