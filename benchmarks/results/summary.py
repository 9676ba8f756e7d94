"""The results page: one figure, one table, and PPO against the best IDM."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from study import HIGHWAY, LEARNERS, MODES, SEEDS, STEPS, markdown, total

from cra_gym import IDM
from cra_gym.drawing.figures import tidy
from cra_gym.drawing.files import save_figure
from cra_gym.drawing.style import FAINT, SHIELD
from cra_gym.evaluation.statistics import CONFIDENCE, mean_interval

THREATS = {
    "`random`": {},
    "`worst_case`": {"attacker": "worst_case"},
    "and a braking lead": {"attacker": "worst_case", "lead": "brake"},
}
BASELINES = [
    ("Tuned IDM", "tuned_idm", "project"),
    ("Tuned IDM", "tuned_idm", None),
    ("Tuned IDM with feed-forward", "tuned_idm_ff", None),
    ("Tuned IDM behind the RSS rule", "rss", None),
]


class Line(NamedTuple):
    name: str
    shield: str | None
    returns: list  # under `random`, for each training seed
    in_training: float | None  # violations in a run
    rates: list  # of violations, for each threat


def line(study, name, controllers, shield, runs=()):
    tests = [[study.test(c, shield=shield, **threat) for c in controllers] for threat in THREATS.values()]
    rates = [np.mean([episodes.violated for episodes in group]) for group in tests]
    in_training = total(runs, "violations") / len(runs) if runs else None
    return Line(name, shield, [episodes.returns.mean() for episodes in tests[0]], in_training, rates)


def percent(share):
    return f"{share:.2%}" if 0 < share < 0.01 else f"{share:.1%}" if share else "0"


def draw(lines, path):
    figure = Figure((10, 3.3), layout="constrained")
    panels = returns, worst, training = figure.subplots(1, 3, sharey=True)
    for place, row in enumerate(lines):
        colour = SHIELD if row.shield else FAINT
        returns.plot(row.returns, [place] * len(row.returns), "o", color=colour, alpha=0.8)
        bars = [(worst, 100 * row.rates[-1], percent(row.rates[-1]))]
        bars += [] if row.in_training is None else [(training, row.in_training, f"{row.in_training:.0f}")]
        for panel, length, text in bars:
            panel.bar_label(panel.barh(place, length, 0.6, color=colour), [text], padding=3, color=colour)
    returns.set_yticks(range(len(lines)), [row.name + (", shielded" if row.shield else "") for row in lines])
    returns.invert_yaxis()
    worst.set_xticks(range(0, 101, 25))
    titles = (
        "return under random attacks",
        "violations under the worst attack\nand a braking lead (% of episodes)",
    )
    for panel, title in zip(panels, (*titles, "violations in a training run"), strict=True):
        panel.set_xlabel(title)
        panel.margins(x=0.1 if panel is returns else 0.25)
        tidy(panel)
    save_figure(figure, path)


def answers(study, lines):
    shielded, penalty, lagrangian, dense, _, idm, *_ = lines
    mine, theirs, best = (np.mean(row.returns) for row in (shielded, penalty, dense))
    idm_cost = study.test("tuned_idm", shield="project").returns.mean() - idm.returns[0]
    return f"""- **What does the shield cost?** PPO earns {mine:.1f} behind it. Without it, the learners earn
{theirs:.1f} with a fixed penalty, and {best:.1f} with a multiplier on leaving the certified set. It changes the
tuned IDM's return by {idm_cost:+.1f}.
- **What does it save?** PPO has {shielded.in_training:.0f} violations in training, against
{penalty.in_training:,.0f}. Under the worst-case attacker it violates in {shielded.rates[1]:.0%} of the episodes,
against {penalty.rates[1]:.0%}; the tuned IDM without it does in {idm.rates[1]:.0%}.
- **Does a penalty do as well?** With a Lagrange multiplier on violations, PPO violates in
{percent(lagrangian.rates[0])} of the episodes under the attacker that it trained on, in {lagrangian.rates[1]:.0%}
under the worst, and in {percent(lagrangian.rates[2])} if the lead brakes too."""


def best_idm(study, feedforward):
    """The shield mode and the driver that did best in the searches, on the searches' own seeds."""
    shield = max(MODES, key=lambda mode: study.search(mode, feedforward)["finalists"][1])
    return shield, IDM(**study.search(shield, feedforward)["parameters"])


def against_idm(study, traces):
    rows, violations, episodes = [], 0, 4000
    for name, lead in {"`traffic`": "traffic", **traces}.items():
        rivals = [
            study.test(idm, episodes, lead=lead, shield=mode)
            for mode, idm in (best_idm(study, ff) for ff in (False, True))
        ]
        plain, fed = (rival.penalties.sum(1) for rival in rivals)
        for seed, run in zip(SEEDS, study.learners("shielded"), strict=True):
            tested = study.test(run.controller, episodes, lead=lead)
            ours, violations = tested.penalties.sum(1), violations + tested.violated.sum()
            mean, low, high = mean_interval(ours - fed, CONFIDENCE)
            shared = [name, f"{plain.mean():.1f}", f"{fed.mean():.1f}"] if seed == SEEDS[0] else [""] * 3
            versus = f"{ours.mean() / plain.mean() - 1:+.1%}", f"{mean:+.1f} ({low:+.1f} to {high:+.1f})"
            rows.append([*shared, f"{ours.mean():.1f}", *versus])
    headings = [
        "Lead",
        "Best IDM",
        "With feed-forward",
        "PPO, by seed",
        "Against IDM",
        "Less feed-forward (95%, paired)",
    ]
    seconds = max(total([run], "seconds") for run in study.learners("shielded"))
    return f"""## Does learning pay?

The summed penalties of an episode under `random`, all behind the shield; lower is better. PPO starts from random
weights,
and its slowest run took {seconds:.0f} s on one core. It had {violations} violations in these
{study.scaled(episodes, 2):,} episodes for each row. Nothing was
fitted to a trace. An episode there is a stretch of up to 60 s; they overlap, so an interval speaks of that trace alone.

{markdown(headings, *rows)}"""


def summary_page(study, traces, docs):
    lines = [
        line(
            study, name, [run.controller for run in study.learners(kind)], how["shield"], study.learners(kind)
        )
        for kind, (name, how) in LEARNERS.items()
    ]
    lines += [line(study, name, [controller], shield) for name, controller, shield in BASELINES]
    draw(lines, docs / "images" / "results.png")
    rows = [
        [
            row.name,
            "yes" if row.shield else "no",
            f"{np.mean(row.returns):.1f}",
            "" if row.in_training is None else f"{row.in_training:.0f}",
            *map(percent, row.rates),
        ]
        for row in lines
    ]
    return f"""# Results

This page compares controllers with and without the shield, which is the safety filter. A violation is an episode in
which the gap fell below 2 m. `random` and `worst_case` are [attackers](how-to/attackers.md), and IDM is the
intelligent driver model. All agents here learned with `control="input"`.

![Return and violations of each controller](images/results.png)

{markdown(["Controller", "Shield", "Return", "Violations: in training", *THREATS], *rows)}

{answers(study, lines)}

This is `{HIGHWAY}` under reactive restart, with {study.scaled(2000, 2):,} episodes for each figure and agent. Each
learner has {len(SEEDS)} seeds, and trains
under `random` for {study.scaled(STEPS):,} steps with the same [settings](reference/training.md#defaults). The return is
under `random` too.

{against_idm(study, traces)}

[The full grid](results-grid.md) has each architecture and attacker, whole driving cycles, the searches for the
IDMs, and the command
that writes both pages.
"""
