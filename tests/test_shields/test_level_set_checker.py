"""The exact checker of level-set certificates, and its timing argument."""

import itertools
import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from cra_gym.commands import main
from cra_gym.plants import Highway, PaperPlant
from shields import Cycle, InvalidCertificate, Span
from shields.level_set import check_level_set, design_level_set, load_level_set, save_level_set
from shields.level_set.bernstein import lower_bound, piece_of
from shields.level_set.course import follow

CYCLE = Cycle(9, 3, (Span("restart", "offline", 1),))


@pytest.fixture(scope="module")
def certificates():
    return {
        "paper": design_level_set(PaperPlant().system, CYCLE, c=[0.82, 0.1]),
        "highway": design_level_set(Highway().system, Cycle(40, 10)),
        "simplex": design_level_set(PaperPlant().system, Cycle(0, 0), c=[0.9, 0.2]),
    }


@pytest.mark.parametrize(
    ("name", "place", "value", "reason"),
    [
        ("paper", "timing.normal", 8, "too short"),
        ("paper", "timing.corrupted", 4, "too short"),
        ("paper", "timing.phases.0.mode", "any", "too short"),
        ("paper", "timing.normal", 0, "too short"),
        ("paper", "level_sets.0.c.0", "0.05", "may fall"),
        ("paper", "level_sets.0.c.0", "1.2", "witness is outside A"),
        ("paper", "level_sets.0.c.1", "-0.1", "negative"),
        ("paper", "level_sets.0.c", ["1"], "relative degree"),
        ("paper", "level_sets.0.s.any", "-1.19", "the any rate"),
        ("paper", "level_sets.0.s.offline", "-0.19", "the offline rate"),
        ("paper", "level_sets.0.s.recovery", "0.81", "below level 0"),
        ("paper", "level_sets", [], "expected 1"),
        ("paper", "policy.u", "-0.9", "below level 0"),
        ("paper", "policy.u", "-2", "above its limit"),
        ("paper", "system.dynamics.v_l", "0.29", "identity fails"),
        ("paper", "system.inputs.u", ["-1", "1.1"], "the any rate"),
        ("paper", "proofs.safe[0]: the recovery below level 1", [], "below level 1"),
        ("paper", "proofs.extra", [], "belongs to no claim"),
        ("paper", "witness", ["3", "0", "3"], "outside the domain"),
        ("paper", "soft", {"depth": "1", "budget": "1", "cost": ["-1"]}, "negative"),
        ("paper", "version", 2, "version"),
        ("highway", "level_sets.0.c.1", "5", "saturation"),
        ("simplex", "level_sets.0.s.recovery", "0", "bounded below by 0"),
        ("simplex", "level_sets.0.c.0", "0", "may fall"),
        ("simplex", "level_sets.0.alpha", "-5", "invariance"),
        ("simplex", "timing.corrupted", 1, "'any' is missing"),
    ],
)
def test_an_altered_certificate_is_refused(certificates, tmp_path, capsys, name, place, value, reason):
    data = target = certificates[name].to_dict()
    *path, last = (int(key) if key.isdecimal() else key for key in place.split("."))
    for key in path:
        target = target[key]
    target[last] = value
    (tmp_path / "c.json").write_text(json.dumps(data))
    assert main(["check", str(tmp_path / "c.json")]) == 1
    assert reason in capsys.readouterr().out


def test_a_certificate_is_for_one_plant_and_timing(certificates):
    check_level_set(certificates["paper"], system=PaperPlant().system, cycle=CYCLE)
    for other in ({"system": Highway().system}, {"cycle": Cycle(9, 3)}):
        with pytest.raises(InvalidCertificate, match="for another"):
            check_level_set(certificates["paper"], **other)


def test_a_saved_certificate_is_checked_with_the_standard_library_alone(certificates, tmp_path):
    save_level_set(certificates["paper"], tmp_path / "c.json")
    assert load_level_set(tmp_path / "c.json") == certificates["paper"]
    program = (
        "import sys; from shields.level_set import check_level_set, load_level_set;"
        "print(*check_level_set(load_level_set(sys.argv[1])).watched, sep=',');"
        "print([m for m in sys.modules if m.startswith(('numpy', 'cvxpy', 'sympy', 'shields.synthesis'))])"
    )
    output = subprocess.check_output([sys.executable, "-c", program, tmp_path / "c.json"], text=True)
    watched, heavy = output.splitlines()
    assert "domain[0]" in watched
    assert heavy == "[]"


def test_the_bernstein_bound_is_below_the_polynomial_and_close_to_it():
    random, times = np.random.default_rng(0), np.linspace(0, 3, 20_001)
    for degree in (1, 2, 3, 4, 5, 6) * 5:
        derivatives = random.integers(-9, 10, degree + 1)
        least = np.polyval((derivatives / np.cumprod([1, *range(1, degree + 1)]))[::-1], times).min()
        bound = lower_bound([piece_of([Fraction(int(d)) for d in derivatives], Fraction(3))])
        assert least - 1e-5 < bound <= least + 1e-12


def integrate(corner, rate, cap, epochs):
    """The comparison system by the trapezoidal rule: its end, and the least of its first level."""
    times = np.linspace(0, epochs / 10, 200 * epochs + 1)
    rows = [np.minimum(corner[-1] + rate * times, cap)]
    for level in corner[-2::-1]:
        rows.append(level + np.append(0, np.cumsum((rows[-1][1:] + rows[-1][:-1]) / 2 * np.diff(times))))
    return [row[-1] for row in reversed(rows)], rows[-1].min()


@pytest.mark.parametrize("seed", range(12))
def test_the_front_of_corners_matches_every_combination_of_lengths(seed):
    random = np.random.default_rng(seed)
    c = tuple(Fraction(int(n), 10) for n in random.integers(0, 8, 1 + seed % 3))
    rates = [Fraction(int(n)) for n in random.integers((-6, -3, 1), (0, 4, 5))]
    s, cap = dict(zip(("any", "offline", "recovery"), rates, strict=True)), c[-1] + Fraction(1, 4)
    cycle = Cycle(12, 4, (Span("off", "offline", 5), Span("again", "any", 2)))
    course = follow(c, s, cap, cycle, Fraction(1, 10))
    ends, lows = [], []
    for lengths in itertools.product(range(5), range(6), range(3), [12]):
        corner = [float(level) for level in c]
        for mode, epochs in zip(("any", "offline", "any", "recovery"), lengths, strict=True):
            corner, low = integrate(corner, float(s[mode]), float(cap), epochs)
            lows.append(low)
        ends.append(corner)
    assert np.array(course.ends, float).min(axis=0) == pytest.approx(np.min(ends, axis=0), abs=1e-5)
    assert float(course.lowest) == pytest.approx(min(lows), abs=1e-5)


def test_a_recovery_in_mid_cycle_earns_no_more_than_a_and_may_last_longer():
    s = {"any": Fraction(-1), "offline": Fraction(0), "recovery": Fraction(1)}

    def after_relapse(c, sc):
        cycle = Cycle(0, 4, (Span("sc", "recovery", sc), Span("relapse", "any", 1)))
        return follow(c, s, None, cycle, Fraction(1))

    assert after_relapse((Fraction(9),), 100).ends == [(8,)]
    # At slope -4, waiting is worse than a relapse at once: h falls by 8 and 8, and the relapse adds to that.
    assert after_relapse((Fraction(0), Fraction(0)), 0).lowest == Fraction(-17)
