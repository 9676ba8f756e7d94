"""Equations with functions, and in discrete time: reading, enclosing and simulating them."""

import copy
import pickle
from fractions import Fraction

import gymnasium as gym
import mpmath
import numpy as np
import pytest
import sympy
from published import CURVED, LARGE
from rollouts import judged_by_epoch, run
from scipy.integrate import quad, solve_ivp

from cra_gym import Plant
from shields import Cycle, NotCertifiable, Shield, Span, System, synthesize
from shields.exact.functions import ERROR, Call, enclose, value
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.motion import enclosed_calls
from shields.numeric import evaluate
from shields.runtime.rounding import least_slack

ANY_PLANT = "CRA/Plant-v0"
BARE = {"architecture": "none", "shield": None, "attacker": None}
RANGES = {"sin": 100, "cos": 100, "exp": 100, "tanh": 200, "sqrt": 1e6, "1/": 1e6, "atan": 1e4, "log": 1e9}


def true_value(function, z):
    with mpmath.workprec(600):
        z = mpmath.mpf(z.numerator) / z.denominator
        return Fraction(int((1 / z if function == "1/" else getattr(mpmath, function)(z)) * 2**300), 2**300)


def argument(function, generator):
    size = Fraction(RANGES[function] * 10 ** generator.uniform(-6, 0) ** generator.choice([1, 3]) + 1e-9)
    size = min(size, Fraction(RANGES[function]))
    return size if function in ("sqrt", "1/", "log") else size * int(generator.choice([-1, 1]))


@pytest.mark.parametrize("function", RANGES)
def test_values_and_their_lines_against_mpmath(function):
    generator = np.random.default_rng(0)
    for _ in range(25):
        low, high = sorted(argument(function, generator) for _ in range(2))
        line = enclose(Call(function, Polynomial.variable("z")), low, high)
        for share in (0, 1, *generator.random(20)):
            z = low + (high - low) * Fraction(share)
            true = true_value(function, z)
            assert abs(value(function, z) - true) <= ERROR
            assert abs(true - line.offset - line.slope * z) <= line.error and line.low <= true <= line.high


def test_a_line_is_nearly_the_best():
    line = enclose(Call("exp", Polynomial.variable("z")), Fraction(0), Fraction(1))
    assert 0.1059 < line.error < 0.1065  # the minimax line of exp on [0, 1] errs by 0.10593


def one_state(flow, **keywords):
    return Plant(
        epoch=0.1,
        states={"x": (-1, 2)},
        inputs={"u": (-1, 1)},
        dynamics={"x": flow},
        safe=["x + 1"],
        **keywords,
    )


def test_text_and_sympy_give_the_same_plant_which_survives_a_file():
    x, u = sympy.symbols("x u")
    flow = sympy.sin(2 * x) * u - sympy.exp(-x) / (2 + sympy.cos(x)) + sympy.sqrt(x + 3) * sympy.tanh(x)
    system = one_state("sin(2*x)*u - exp(-x)/(2 + cos(x)) + (x + 3)**0.5*tanh(x)").system
    assert one_state(flow).system == system == System.from_dict(system.to_dict())


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("sin(u)", "not affine"),
        ("x/u", "not affine"),
        ("erf(x)", "unknown function 'erf'; known in dynamics: sin"),
        ("abs(x)", r"In place of abs, write .*sqrt\(x\*\*2"),
        ("log(0)", "not positive"),
        ("sin(x, 1)", "unexpected ','"),
        ("sin x", "unknown name 'sin'"),
        ("x**(1/3)", "a whole number, or half of one"),
        ("u/(x - x)", "divided by 0"),
        ("sqrt(-2)", "not positive"),
        ("sin(" * 60 + "x" + ")" * 60, "limit"),
        (" + ".join(f"sin({k}*x)" for k in range(1, 18)), "limit of 16"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_equations(flow, message):
    with pytest.raises(ValueError, match=f"dynamics.x: .*{message}"):
        one_state(flow)


@pytest.mark.parametrize(
    "function",
    [
        "ln",
        "log2",
        "log10",
        "log1p",
        "expm1",
        "cbrt",
        "sinh",
        "cosh",
        "cot",
        "sec",
        "csc",
        "asin",
        "acos",
        "asinh",
        "atanh",
    ],
)
def test_the_advised_rewriting_is_the_same_function(function):
    with pytest.raises(ValueError, match="In place of") as refusal:
        one_state(f"{function}(x)")
    system = one_state(str(refusal.value).partition("write ")[2]).system
    true = mpmath.log(0.3, 2) if function == "log2" else getattr(mpmath, function)(0.3)
    assert evaluate(system.dynamics["x"], ["x"], np.array([0.3]), system.calls) == pytest.approx(float(true))


@pytest.mark.parametrize("case", [*CURVED[:2], *LARGE[1:3]], ids=str)
def test_the_simulator_follows_the_published_equations(case, monkeypatch):
    result = run(ANY_PLANT, 8, 5, plant=case.plant, **BARE)
    moved = np.flatnonzero(result["min_h"].min(0) > 0)
    assert len(moved) and all(judged_by_epoch(result, index, case.flow) > 0 for index in moved)


def test_nested_functions_and_discrete_time_with_a_saturation():
    def flow(x, u, _):
        return [np.sin(3 * np.exp(np.tanh(x[0]))) / np.sqrt(2 + x[0]) + u[0] * np.cos(x[0])]

    text = "sin(3*exp(tanh(x)))/sqrt(2 + x) + u*cos(x)"
    result = run(ANY_PLANT, 4, 8, starts=[[0.5]] * 4, plant=one_state(text), **BARE)
    assert min(judged_by_epoch(result, index, flow) for index in range(4)) > 0
    plant = one_state(f"x + 2*({text})", discrete=True, saturations={"x": "both"})
    result = run(ANY_PLANT, 4, 30, starts=[[0.5]] * 4, plant=plant, **BARE)
    states = np.vstack([result["start"][None], result["state"]])[..., 0]
    free = states[:-1] + 2 * flow([states[:-1]], [result["input"][..., 0]], None)[0]
    assert states[1:] == pytest.approx(free.clip(-1, 2), abs=1e-13) and (free < -1).any()


def test_a_tank_runs_dry_and_fills_again():
    """Torricelli's law: from 1, h = (1 - t)**2 until it is empty."""
    plant = Plant(
        epoch=0.1,
        states={"h": (0, 4)},
        inputs={"u": (0, 2)},
        dynamics={"h": "u - 2*sqrt(h)"},
        safe=["4 - h"],
        saturations={"h": "low"},
    )
    env = gym.make(ANY_PLANT, plant=plant, **BARE)
    env.reset(options={"state": [1]})
    levels = [env.step([-1.0 if k < 15 else 1.0])[4]["state"][0] for k in range(200)]
    assert levels[:15] == pytest.approx(np.maximum(1 - np.arange(1, 16) / 10, 0) ** 2, abs=1e-9)
    assert levels[-1] == pytest.approx(1, abs=1e-6)


def test_a_pole_in_the_domain_is_kept_out_of_the_certificate_or_named():
    low, _ = synthesize(one_state("u - 0.05/x").system, Cycle(5, 1)).bounds.enclosure["x"]
    assert low > 0
    with pytest.raises(NotCertifiable, match=r"sqrt\(x - 5\) is not shown to stay clear of 0"):
        synthesize(one_state("u + sqrt(x - 5)").system, Cycle(5, 1), advise=False)


def test_an_environment_with_functions_is_copied_and_pickled():
    env = gym.make(ANY_PLANT, **CURVED[0].keywords)
    env.reset(seed=0)
    ends = [
        [e.step([1.0])[4]["state"] for _ in range(30)]
        for e in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)
    ]
    assert np.array_equal(ends[0], ends[2]) and np.array_equal(ends[1], ends[2])


@pytest.mark.parametrize(
    ("flow", "limit"),
    [
        ("x + 0.001*u + 1e10*(1 - cos(x))**4", (-0.02, 0.02)),
        ("x + 50*u + 0.001*(sqrt(x) - 1000)**6", (999_000, 1_001_000)),
        ("x + 0.05*u + 1e-5*(x - 1000)**5 + 1e-9*sin(x/100)", (0, 1001)),
        ("x + 0.1*u + 1e4*(exp(x/1000) - 1 - x/1000)", (-1, 1)),
    ],
)
def test_the_slack_covers_digits_that_cancel(flow, limit):
    plant = Plant(
        epoch=1,
        discrete=True,
        states={"x": limit},
        inputs={"u": (-1, 1)},
        dynamics={"x": flow},
        safe=[f"{limit[1]} - x"],
    )
    starts, system = np.linspace(*limit, 50)[25:49, None], plant.system
    ends = run(ANY_PLANT, 24, 1, starts=starts, agent=lambda *_: np.zeros((24, 1)), plant=plant, **BARE)[
        "state"
    ][0]
    exact = sympy.lambdify(["x", "u"], flow, "mpmath")
    with mpmath.workprec(200):
        lost = max(abs(exact(mpmath.mpf(x), 0) - end) for (x,), (end,) in zip(starts, ends, strict=True))
    assert 1e-15 < lost / (limit[1] - limit[0]) * 2 < least_slack(system, system.states, {})


@pytest.mark.parametrize(
    ("text", "drag"),
    [
        ("200*exp(-((x - 0.5)/0.05)**2)", lambda x: 200 * np.exp(-(((x - 0.5) / 0.05) ** 2))),
        (
            "50*(tanh(50*x - 20) - tanh(50*x - 30))",
            lambda x: 50 * (np.tanh(50 * x - 20) - np.tanh(50 * x - 30)),
        ),
        ("100*sin(pi*x)**8", lambda x: 100 * np.sin(np.pi * x) ** 8),
        ("100*(1 - tanh(300*cos(4.5*x) + 270))", lambda x: 100 * (1 - np.tanh(300 * np.cos(4.5 * x) + 270))),
        ("200/(1 + (100*x - 5)**4)**2", lambda x: 200 / (1 + (100 * x - 5) ** 4) ** 2),
        (
            "50*(atan(900*x - 400) - atan(900*x - 500))",
            lambda x: 50 * (np.arctan(900 * x - 400) - np.arctan(900 * x - 500)),
        ),
        (
            "90*log(1 + 1/(0.001 + (30*x - 15)**2))",
            lambda x: 90 * np.log(1 + 1 / (0.001 + (30 * x - 15) ** 2)),
        ),
        ("900*sqrt(0.01 - (x - 0.5)**2)", lambda x: 900 * np.sqrt(max(0.01 - (x - 0.5) ** 2, 0))),
    ],
)
def test_the_simulator_steps_over_no_narrow_bump(text, drag):
    states, dynamics = {"x": (-2, 2), "v": (-20, 20)}, {"x": "v", "v": f"u - {text}"}
    plant = Plant(epoch=0.1, states=states, inputs={"u": (-1, 1)}, dynamics=dynamics, safe=["v"])
    env = gym.make(ANY_PLANT, plant=plant, **BARE)
    env.reset(options={"state": [0, 10]})
    solved = solve_ivp(lambda _, x: [x[1], -drag(x[0])], (0, 0.1), [0, 10], max_step=1e-4, rtol=1e-10)
    assert solved.y[1, -1] < 9.7 and env.step([0.0])[4]["state"] == pytest.approx(solved.y[:, -1], abs=1e-5)


def test_a_constraint_whose_digits_cancel_is_refused_and_not_misjudged():
    def plant(middle, discrete):
        dynamics, safe = {"x": "x + 0.1*u" if discrete else "0.1*u"}, [f"(x - {middle})**4 <= 1"]
        return Plant(
            epoch=1,
            discrete=discrete,
            states={"x": (0, 2 * middle)},
            inputs={"u": (-1, 1)},
            dynamics=dynamics,
            safe=safe,
        )

    with pytest.raises(NotCertifiable, match="floats lose too many digits"):
        synthesize(plant(1000, True).system, Cycle(5, 1), advise=False)
    result = run(ANY_PLANT, 8, 100, plant=plant(30, True), architecture="bft++", attacker="worst_case")
    assert result["certified"].all() and 0 <= result["min_h"].min() < 0.01


def test_a_certificate_that_floats_cannot_run_is_a_refusal():
    dynamics, safe = {"x": "-0.01*(x - 21) + 0.05*u"}, ["(x - 21)**8 <= 1"]
    plant = Plant(epoch=1, states={"x": (10, 30)}, inputs={"u": (-1, 1)}, dynamics=dynamics, safe=safe)
    with pytest.raises(NotCertifiable, match="cannot be run"):
        synthesize(plant.system, Cycle(12, 1), advise=False)


def test_a_loose_constraint_and_a_smoothed_root_cost_nothing():
    dynamics, safe = {"x": "u - 0.1*x*sqrt(x**2 + 0.01)"}, ["x**2 <= 16", "x**4 <= 1e14"]
    plant = Plant(epoch=0.1, states={"x": (-5, 5)}, inputs={"u": (-1, 1)}, dynamics=dynamics, safe=safe)
    result = run(ANY_PLANT, 8, 100, plant=plant, architecture="bft++", attacker="worst_case", starts=[3.9])
    assert result["certified"].all() and result["min_h"].min() >= 0


@pytest.mark.parametrize("limit", [2, 1000, np.inf])
@pytest.mark.parametrize(
    ("text", "h"),
    [
        ("1 - x**4", lambda x: 1 - x**4),
        ("(1 - x)*(1 + (x - 1)**6)", lambda x: (1 - x) * (1 + (x - 1) ** 6)),
        ("x**8", lambda x: x**8),
        ("x**5 - x**6", lambda x: x**5 - x**6),
    ],
)
def test_the_least_h_is_right_however_wide_the_domain(limit, text, h):
    states, dynamics = dict.fromkeys("xva", (-limit, limit)), {"x": "v", "v": "a", "a": "u"}
    plant = Plant(epoch=1, states=states, inputs={"u": (-8, 8)}, dynamics=dynamics, safe=[text])
    env = gym.make(ANY_PLANT, plant=plant, architecture="none", shield=None, attacker=None)
    for x, v, a, u in [(0, 0, 0, 8), (0.2, 0.3, 0.1, 2), (0.5, 0.6, 0, 0), (0.1, 0, 1.7, 0.1), (0, 3, -6, 0)]:
        env.reset(options={"state": [x, v, a]})
        info, t = env.step([u / 8])[4], np.linspace(0, 1, 1001)
        path = x + v * t + a * t**2 / 2 + u * t**3 / 6
        assert info["state"][0] == pytest.approx(path[-1])
        assert info["min_h"] == pytest.approx(h(path).min(), abs=1e-11)


@pytest.mark.parametrize("start", [(0, 4, -8, 0, 0), (0, 0, 0, 12, -48)], ids=["parabola", "quartic"])
@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("y**2", np.square),
        ("y**6", lambda y: y**6),
        ("cos(y)", np.cos),
        ("sin(y)", np.sin),
        ("tanh(y**3)", lambda y: np.tanh(y**3)),
        ("exp(-y**4)", lambda y: np.exp(-(y**4))),
        ("sqrt(1 + y)", lambda y: np.sqrt(1 + y)),
        ("1/(1 + y**6)", lambda y: 1 / (1 + y**6)),
    ],
)
def test_an_arc_that_returns_within_an_epoch_is_followed(start, text, function):
    """The series' first terms and its value at the end show nothing of it."""
    dynamics = {"x": text, "y": "v", "v": "a", "a": "j", "j": "u"}
    states = dict.fromkeys(dynamics, (-50, 50))
    plant = Plant(epoch=1, states=states, inputs={"u": (-64, 64)}, dynamics=dynamics, safe=["y**8 <= 2"])
    env = gym.make(ANY_PLANT, plant=plant, architecture="none", shield=None, attacker=None)
    env.reset(options={"state": [0, *start[:4]]})
    info, y = env.step([start[4] / 64])[4], np.polynomial.Polynomial(np.divide(start, [1, 1, 2, 6, 24]))
    assert info["state"][:2] == pytest.approx([quad(lambda t: function(y(t)), 0, 1)[0], 0], abs=1e-9)
    assert info["min_h"] == pytest.approx(2 - max(y(0.5), y(0.75)) ** 8, abs=1e-11)


def test_a_search_that_narrows_its_box_to_nothing_refuses():
    plant = Plant(
        epoch=0.5,
        states={"x": (-2, 2)},
        inputs={"u": (-1, 1)},
        dynamics={"x": "u + 0.2*x/sqrt(x**2 + 1e-8)"},
        safe=["x**2 <= 1"],
    )
    with pytest.raises(NotCertifiable):
        synthesize(plant.system, Cycle(14, 1), advise=False)


@pytest.mark.parametrize("saturations", [None, {"a": "low", "b": "low"}])
@pytest.mark.parametrize("joined", [False, True])
def test_a_tank_runs_dry_or_level_as_torricelli_says(saturations, joined):
    flow = "sqrt(a - b)/2" if joined else "sqrt(a)"
    plant = Plant(
        epoch=1,
        states={"a": (0, 5), "b": (0, 5)},
        inputs={"u": (0, 1)},
        dynamics={"a": f"u - {flow}", "b": flow},
        safe=["a <= 5"],
        domain=["a**2*(9 - a)"],  # all of whose terms vanish at the end
        saturations=saturations,
    )
    starts = np.linspace([0.01, 0], [2, 0], 32) + [2.5 * joined, 2.5 * joined]
    head = starts[:, 0] - starts[:, 1]
    keywords = {"architecture": "none", "shield": None, "attacker": None}
    envs = gym.make_vec(ANY_PLANT, 32, plant=plant, **keywords)
    envs.reset(options={"state": starts})
    for t in range(1, 5):
        *_, terminated, truncated, info = envs.step(-np.ones((32, 1)))
        a, b = info["state"].T
        assert not (terminated | truncated).any() and a + b == pytest.approx(starts.sum(1), abs=1e-10)
        assert a - b * joined == pytest.approx(np.maximum(np.sqrt(head) - t / 2, 0) ** 2, abs=1e-10)


def test_the_range_of_a_call_holds_its_values_on_any_box():
    rng = np.random.default_rng(0)
    for _ in range(60):
        powers = rng.integers(-3, 4, 5).tolist()
        text = " + ".join(f"({c})*x**{k}/100" for k, c in enumerate(powers)) + " + x**5/999"
        system, ends = one_state(f"u + tanh({text})").system, sorted(rng.choice(9, 2, replace=False) - 4)
        _, ranges = enclosed_calls(system, system.box | {"x": tuple(Fraction(int(end), 2) for end in ends)})
        ((low, high),), x = [ranges[name] for name in system.calls], np.linspace(*ends, 97) / 2
        values = np.tanh(np.polyval(powers[::-1], x) / 100 + x**5 / 999)
        assert float(low) - 1e-12 <= values.min() and values.max() <= float(high) + 1e-12


def test_a_squared_divisor_and_a_gain_that_vanishes():
    system = one_state("u + 1/(3*x**2)").system
    _, ranges = enclosed_calls(system, system.box | {"x": (Fraction(1, 10), Fraction(1, 2))})
    assert [float(end) for end in ranges["(1/(3*x**2))"]] == pytest.approx([4 / 3, 100 / 3])
    dying = Plant(
        epoch=1,
        discrete=True,
        states={"x": (-0.1, 1)},
        inputs={"u": (0, 1)},
        dynamics={"x": "0.5*x + 0.3*u*x"},
        safe=["x <= 0.6"],
    )
    assert Shield(synthesize(dying.system, Cycle(5, 2))).share > 0.98


def test_notation_as_people_write_it():
    def system(**keywords):
        usual = {"states": {"E": (-2, 2)}, "dynamics": {"E": "u"}, "safe": ["1 - E", "1 + E"]}
        return Plant(epoch=0.1, inputs={"u": (-1, 1)}, **usual | keywords).system

    e, u = sympy.symbols("E u")
    for safe in (
        ["-1 <= E < 1"],
        ["abs(E) <= 1"],
        ["1 >= E", "E > -1"],
        [abs(e) <= 1],
        [(e < 1) & (e >= -1)],
    ):
        assert set(system(safe=safe).safe) == set(system().safe)
    assert (
        system(states={"E": np.array([-2, 2])})
        == system()
        == system(states={"E": ("-b", "b")}, constants={"a": 1, "b": "2*a"})
    )
    for ends in (("-pi/2", "pi"), (-sympy.pi / 2, sympy.pi)):
        assert [float(end) for end in system(states={"E": ends}).states["E"]] == [-np.pi / 2, np.pi]
    assert system(dynamics={"E": u - e * sympy.exp(1)}) == system(dynamics={"E": f"u - {np.e}*E"})
    assert system(dynamics={"E": "pi*u"}, constants={"pi": 1}) == system()
    assert (
        system(constants={"a": "9.81/2", "b": sympy.Float(1 / 3), "c": sympy.sqrt(4.0 * sympy.pi)})
        == system()
    )
    with pytest.warns(UserWarning, match="taken for the plant's E"):
        assert system(safe=[sympy.sympify("1 - E"), "1 + E"]) == system()
    with pytest.warns(UserWarning, match="taken for the plant's pi"):
        system(dynamics={"E": sympy.pi * u}, constants={"pi": 1})
    for safe in ("abs(E) >= 1", "abs(E)*(E) <= 1", "E <=", "E => 1"):
        with pytest.raises(ValueError, match=r"safe\[0\]"):
            system(safe=[safe])
    with pytest.warns(UserWarning, match="start.E lies outside"):
        system(start={"E": 5})


@pytest.mark.parametrize(
    ("keywords", "hint"),
    [
        (
            {"inputs": {"u": (280, 360)}, "dynamics": {"x": "(u - 320 - x)/2"}},
            "u is 0, outside its range; see `offline`",
        ),
        ({"safe": ["x >= 0.5", "x <= -0.5"]}, "^No certificate found: no state of the domain"),
        (
            {"states": {"x": (-1, 1), "s": (None, None)}, "dynamics": {"x": "u + sin(s)/9", "s": "2"}},
            "limits on s too",
        ),
    ],
)
@pytest.mark.long
def test_a_refusal_points_to_the_slip(keywords, hint, monkeypatch):
    monkeypatch.setattr("shields.synthesis.polytopes.search.PATIENCE", (0.1, 0.1))
    usual = {"states": {"x": (-1, 1)}, "inputs": {"u": (-1, 1)}, "dynamics": {"x": "u"}, "safe": ["x <= 0.9"]}
    with pytest.raises(NotCertifiable, match=hint):
        synthesize(
            Plant(epoch=0.1, **usual | keywords).system,
            Cycle(5, 1, (Span("restart", "offline", 1),)),
            advise=False,
        )


def test_signs_that_are_pasted_from_a_paper():
    def plant(flow, safe, low):
        return Plant(
            epoch=0.1, states={"x": (low, 5)}, inputs={"u": (-1, 1)}, dynamics={"x": flow}, safe=[safe]
        )

    assert plant("−2·x – 1e−3 + 3×u", "−1 ≤ x ≤ 4", "−5") == plant("-2*x - 1e-3 + 3*u", "-1 <= x <= 4", -5)
