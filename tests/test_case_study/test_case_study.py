"""The case study's figures, against an ODE solver and the theorem's formulas written out."""

import json
from argparse import Namespace
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cra_gym.case_study import runs
from cra_gym.case_study.printed import DESIGNS
from cra_gym.commands import main, paper

CYCLES = {
    "bft++": [1] * 4 + [-1] * 4,
    "yolo": [1] * 5 + [0] * 5,
    "dual_redundant": [1] * 5 + [0] * 5,
    "proactive_restart": [1, 1, 1, 0, -1],
    "reactive_restart": [1, 1, 1, 0, -1, -1],
}


def solved(inputs, start=(0, 0, 3)):
    """The states after each epoch, and the least gap. An input may be a function of the state."""
    states, least = [np.array(start, float)], start[2]
    for u in inputs:
        held = u(states[-1]) if callable(u) else u
        path = solve_ivp(
            lambda _, x, u=held: [0.3, u - x[1] - 0.5 * x[1] ** 2, x[0] - x[1]],
            (0, 0.1),
            states[-1],
            t_eval=np.linspace(0, 0.1, 201),
            rtol=1e-11,
            atol=1e-12,
        ).y
        states.append(path[:, -1])
        least = min(least, path[2].min())
    return np.array(states), least


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    plot = tmp_path_factory.mktemp("paper") / "figures.png"
    return paper.run(Namespace(plot=str(plot))), plot


@pytest.fixture
def rows(outcome):
    return {row["architecture"]: row for row in outcome[0].data["table_3"]}


def test_the_bounds_are_the_best_there_are(outcome):
    for domain, least_speed in (("on X", -3), ("if v_f >= 0", 0)):
        drag = min(v + v * v / 2 for v in (Fraction(n, 10) for n in range(10 * least_speed, 30)))
        expected = {
            m: str(Fraction(3, 10) + drag - u) for m, u in (("any", 1), ("offline", 0), ("recovery", -1))
        }
        assert outcome[0].data["rate_bounds"][domain] == expected
    assert list(outcome[0].data["rate_bounds"]["on X"].values()) == ["-6/5", "-1/5", "4/5"]


def test_the_least_last_phases(rows):
    found = {name: tuple(rows[name]["least_last_phase"].values()) for name in CYCLES}
    assert found == {
        "bft++": (11, 4),
        "yolo": (None, 19),
        "dual_redundant": (None, 19),
        "proactive_restart": (9, 3),
        "reactive_restart": (9, 3),
    }


@pytest.mark.parametrize("name", CYCLES)
def test_trajectories_and_impacts_match_an_ode_solver(rows, name):
    states, least = solved((CYCLES[name] * 4)[:20])
    run = runs.run_of(next(design for design in DESIGNS if design.name == name))
    assert run.states == pytest.approx(states, abs=1e-6)
    assert rows[name]["impact"]["ours"] == pytest.approx(3 - least, abs=1e-6)
    stated = {"bft++": 0.0584, "proactive_restart": 0.0604, "reactive_restart": 0.04465}.get(name, 0.1059)
    assert rows[name]["impact"]["ours"] == pytest.approx(stated, abs=5e-5)


def test_simplex_matches_an_ode_solver():
    def safety_controller(x):
        return np.clip(0.3 + x[1] + 0.5 * x[1] ** 2 + (x[0] - x[1] - 0.2), -1, 0)

    states, _ = solved([1] * 5 + [safety_controller] * 15)
    assert runs.run_of(DESIGNS[0]).states == pytest.approx(states, abs=1e-6)


def test_forward_euler_explains_the_printed_impact_of_yolo(rows):
    assert f"{rows['yolo']['impact']['printed']:.4f}" in rows["yolo"]["impact"]["cause"]


def test_availability_and_freedom_agree_with_the_paper(rows):
    for row in rows.values():
        assert row["availability"]["ours"] == pytest.approx(row["availability"]["printed"], abs=0.005)
        assert row["design_freedom"]["ours"] == row["design_freedom"]["printed"]


def test_the_printed_yolo_design_fails_from_a_state_of_its_level_set(outcome):
    found = outcome[0].data["yolo_counterexample"]
    lead, follower, gap = (Fraction(str(value)) for value in found["start"])
    assert gap - 2 >= Fraction(2, 10) and lead - follower >= Fraction(1, 10)
    states, least = solved(CYCLES["yolo"], found["start"])
    assert (states**2).sum(axis=1).max() < 10
    assert found["least_gap"] == pytest.approx(least, abs=1e-6)
    assert found["least_gap"] == pytest.approx(1.887, abs=5e-4)


def test_the_papers_start_is_never_in_danger(outcome):
    found, (states, least) = outcome[0].data["undefended"], solved([1] * 60)
    assert found["least_gap"] == pytest.approx(least, abs=1e-6)
    assert found["least_gap"] == pytest.approx(2.5735, abs=5e-5)
    assert found["leaves_X_in_epoch"] == np.argmax((states**2).sum(axis=1) > 10) == 38


def test_the_report(outcome):
    report, plot = outcome
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "0.1088 | 0.0584" in report.text
    assert len(json.loads(json.dumps(report.data))["table_3"]) == 6


def test_a_bad_plot_name_is_refused(capsys):
    assert main(["paper", "-o", "figures.doc"]) == 2
    assert "png, svg, pdf" in capsys.readouterr().err
