"""Plants of users' own: the shipped ones, random ones, and bad input."""

import copy
import pickle
import random
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sympy
from rollouts import boundary_starts, judged_again, run

import cra_gym.plants
import shields.synthesis
from cra_gym import Attacker, Plant
from cra_gym.engine import settings as settings_module
from cra_gym.envs.catalog import get_plant
from shields import Cycle, NotCertifiable, SolverFailure, Span, synthesize
from shields.exact.parser import parse_polynomial
from shields.numeric import finite_limits
from shields.shield import certified_share
from shields.synthesis.reach import relative_degree

ANY_PLANT = "CRA/Plant-v0"
PENDULUM = (Path(cra_gym.plants.__file__).parent / "pendulum.toml").read_text()
SHIPPED = {
    "lagged_highway": {},
    "room": {},
    "pendulum": {"architecture": "bft++", "timing": {"normal": 200}},
    "two_tanks": {},
}


def on_the_boundary(shield, count):
    low, high = finite_limits(shield.certificate.system)
    points = np.random.default_rng(0).uniform(
        low - 0.01 * (high - low), high + 0.01 * (high - low), (200 * count, len(low))
    )
    witness = np.array(shield.certificate.witness, float)
    return boundary_starts(shield, np.tile(witness, (count, 1)), points[shield.margins(points) < 0][:count])


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_plants_are_safe_with_the_shield_and_not_without(name):
    keywords = {"plant": name, "attacker": "worst_case", "disturbance": "worst_case", **SHIPPED[name]}
    for mode in ("rescale", "replace", "project"):
        late = run(
            ANY_PLANT,
            100,
            600,
            shield=mode,
            **{**keywords, "attacker": Attacker(rate=0.05), "disturbance": "random"},
        )
        result = run(ANY_PLANT, 460, 600, starts=on_the_boundary, shield=mode, **keywords)
        assert all(r["certified"].all() and r["min_h"].min() >= 0 for r in (late, result))
    assert judged_again(result, result["min_h"][:230].min(0).argmin(), epochs=230) >= 0
    bare = run(ANY_PLANT, 8, 600, shield=None, **keywords)
    assert (
        bare["cost"][-1, ::4].all() and judged_again(bare, 0, epochs=int(bare["cost"][:, 0].argmax()) + 1) < 0
    )


def test_relative_degrees():
    systems = [get_plant(name).system for name in ("room", "highway", "lagged_highway", "pendulum")]
    assert [relative_degree(system, system.safe[0]) for system in systems] == [1, 2, 3, 2]


def random_plant(seed):
    """One or two states, with random couplings, a nonlinear term, a state-dependent gain or a saturation."""
    chance = random.Random(seed)

    def c(size=1.0):
        return round(chance.uniform(-size, size), 2)

    common = {"epoch": 0.02, "inputs": {"u": (-3 + c(), 3 + c())}, "disturbances": {"w": (-0.2, 0.2)}}
    if seed % 3 == 0:
        dynamics = {"x": f"{c()}*x + {c(0.5)}*x**2 + (1 + {c(0.3)}*x)*u + w"}
        return Plant(
            states={"x": (-1, 2)},
            dynamics=dynamics,
            safe=[f"1.2 + {c(0.3)} - x"],
            saturations={"x": "low"},
            **common,
        )
    if seed % 3 == 1:
        dynamics = {
            "x": f"y + {c(0.3)}*x",
            "y": f"{c(2)}*x + {c()}*y + {c(0.5)}*x*y + (1 + {c(0.3)}*x)*u + w",
        }
        return Plant(
            states={"x": (-1, 1), "y": (-2, 2)},
            dynamics=dynamics,
            safe=[f"0.6 - x**2 + {c(0.2)}*y"],
            **common,
        )
    dynamics = {"x": f"y + {c(0.2)}*w", "y": f"{-abs(c())}*y + {c(0.1)}*y**2 + u + w"}
    return Plant(
        states={"x": (None, None), "y": (-1.5, 2)},
        dynamics=dynamics,
        safe=["1 - x"],
        saturations={"y": "both"},
        **common,
    )


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.long
def test_simulation_refutes_no_certificate_of_a_random_plant(seed):
    architecture = ["reactive_restart", "yolo", "bft++"][seed // 3]
    keywords = {
        "plant": random_plant(seed),
        "architecture": architecture,
        "timing": {"corrupted": 3, "normal": 20 if seed % 3 == 1 else 120},
    }
    for attacker, disturbance in [
        ("worst_case", "worst_case"),
        (Attacker(rate=0.1), "worst_case"),
        ("faults", "random"),
    ]:
        result = run(
            ANY_PLANT,
            100,
            500,
            starts=on_the_boundary,
            attacker=attacker,
            disturbance=disturbance,
            **keywords,
        )
        assert result["certified"].all() and result["min_h"].min() >= 0
    assert judged_again(result, 0, epochs=40) >= 0


@pytest.mark.long
def test_units_do_not_defeat_the_solver():
    def share(metre, newton, offset):
        plant = Plant(
            epoch=0.01,
            states={"x": (offset - 2 * metre, offset + 2 * metre), "v": (-3 * metre, 3 * metre)},
            inputs={"force": (-8 * newton, 8 * newton)},
            dynamics={"x": "v", "v": f"force*{metre / newton} + 0.5*(x - {offset})"},
            safe=[f"{metre}**2 - (x - {offset})**2"],
        )
        return certified_share(shields.Shield(synthesize(plant.system, Cycle(normal=200, corrupted=4))))

    plain = share(1, 1, 0)
    assert plain > 0.1 and share(1e-3, 1e6, 0.25) == pytest.approx(plain, rel=0.1)


@pytest.mark.long
def test_an_ellipsoid_serves_where_no_polytopes_are_found(monkeypatch):
    monkeypatch.setattr(shields.synthesis._Search, "by_polytopes", lambda *_: None)
    keywords = {"plant": "pendulum", "attacker": "worst_case", **SHIPPED["pendulum"]}
    certificate = synthesize(get_plant("pendulum").system, Cycle(200, 2, (Span("restoration", "any", 2),)))
    result = run(ANY_PLANT, 64, 450, starts=on_the_boundary, certificate=certificate, **keywords)
    assert certificate.version == 1 and result["certified"].all() and result["min_h"].min() >= 0


def test_leaving_a_watched_domain_clears_certified():
    plant = Plant(
        epoch=0.1,
        states={"x": (None, None), "v": (-2, 2)},
        inputs={"u": (-1, 1)},
        dynamics={"x": "v", "v": "u"},
        safe=["5 - x"],
        domain=["x + 3"],
    )
    env = gym.make(ANY_PLANT, plant=plant, attacker=None)
    env.reset(options={"state": [0, 0]})
    infos = [env.step([-1.0])[4] for _ in range(30)]
    assert [info["certified"] for info in infos] == [info["state"][1] >= -2 for info in infos] != [True] * 30


def test_a_second_make_solves_nothing(tmp_path, monkeypatch):
    (tmp_path / "mine.toml").write_text(PENDULUM)
    keywords = {"plant": tmp_path / "mine.toml", **SHIPPED["pendulum"]}
    first = gym.make(ANY_PLANT, **keywords).unwrapped.certificate
    settings_module._find_shield.cache_clear()
    monkeypatch.delattr(shields.synthesis, "synthesize")
    assert gym.make(ANY_PLANT, **keywords).unwrapped.certificate == first


def start_near_zero(generator):
    return generator.normal(size=1)


def test_a_sympy_plant_with_its_own_reward_start_and_observation():
    x, u = sympy.symbols("x u", real=True)
    common = {
        "epoch": 0.1,
        "states": {x: (-2, 2)},
        "inputs": {u: (-1, 1)},
        "dynamics": {x: u - sympy.Rational(1, 2) * x},
    }
    plant = Plant(
        safe=[x <= 1, x + 1.0],
        reward=sympy.exp(-(x**2)) - u,
        observation=[sympy.sin(x), x],
        start=start_near_zero,
        **common,
    )
    env = gym.make(ANY_PLANT, plant=plant, architecture="bft++")
    starts = [env.reset(seed=seed)[1] for seed in range(20)]
    assert all(info["certified"] for info in starts) and np.std([info["state"] for info in starts]) > 0.2
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        observation, reward, _, _, info = twin.step([0.5])
        (state,), (applied,) = info["state"], info["input"]
        assert reward == pytest.approx(np.exp(-(state**2)) - applied) and observation[:2] == pytest.approx(
            [np.sin(state), state]
        )

    plant = Plant(safe=[1 - x, 1 + x], reward=x * u, observation=[x**2], start={x: (0.1, 0.2)}, **common)
    env = gym.make(ANY_PLANT, plant=plant, architecture="bft++", attacker=None)
    assert 0.1 <= env.reset(seed=0)[1]["state"][0] <= 0.2 and not callable(plant.reward)
    observation, reward, _, _, info = env.step([0.5])
    assert (observation[0], reward) == pytest.approx((info["state"][0] ** 2, 0.5 * info["state"][0]))


def test_no_certificate_names_the_condition_and_differs_from_a_solver_failure(monkeypatch):
    weak = Plant(
        epoch=0.1, states={"x": (None, 2)}, inputs={"u": (-1, 1)}, dynamics={"x": "u + 3"}, safe=["1 - x"]
    ).system
    with pytest.raises(NotCertifiable, match="(?s)No certificate found.*the domain of x is unbounded"):
        synthesize(weak, Cycle(normal=20, corrupted=1))

    def broken(*_, **__):
        raise shields.synthesis.sos.cvxpy.SolverError("out of order")

    monkeypatch.setattr("cvxpy.Problem.solve", broken)
    with pytest.raises(SolverFailure, match="says nothing about the plant"):
        synthesize(get_plant("room").system, Cycle(normal=20, corrupted=1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('theta = "omega"', 'theta = "omga"', "dynamics.theta: unknown name 'omga'"),
        ("0.25 - theta**2", "cos(theta)", r"safe\[0\]: expected a polynomial"),
        ("+ u + w", "+ u**2", "dynamics.omega: .* not affine"),
        ("+ u + w", "+ u*w", "dynamics.omega: .* not affine"),
        ("+ u + w", "+ u/0", "dynamics.omega: .* divided"),
        ("+ u + w", "+ theta**0.3", "dynamics.omega: an exponent"),
        ("+ u + w", "+ theta**9", "dynamics.omega: .* limit"),
        ("+ u + w", "+ 9**9**9**9", "dynamics.omega: .* limit"),
        ("+ u + w", "+ ((9**60)**60)**60", "dynamics.omega: .* limit"),
        ("+ u + w", "+ " + "(" * 5000, "dynamics.omega: .* limit"),
        ("+ u + w", "+ __import__('os').system('true')", "dynamics.omega"),
        ("+ u + w", "+ theta.real", "dynamics.omega: unexpected"),
        ("[-3, 3]", "[3, -3]", "states.omega: .* empty"),
        ("[-10, 10]", "[-inf, 10]", "inputs.u"),
        ("[-0.1, 0.1]", "[nan, 0.1]", "disturbances.w"),
        ("epoch = 0.01", "epoch = 0", "epoch"),
        ("epoch = 0.01", "epoch = 0.01\ndiscrete = 1", "discrete"),
        ("epoch = 0.01", "epoc = 0.01", "unknown key 'epoc'"),
        ('theta = "omega"', "", "dynamics: the key 'theta' is missing"),
        ('["0.25 - theta**2"]', '["u"]', r"safe\[0\]: unknown name 'u'"),
        ('["0.25 - theta**2"]', "[]", "safe"),
        ("u = [", "theta = [", "defined twice"),
        ("version = 1", "version = 2", "version"),
        ("[states]", "[states]\n" + "".join(f"x{i} = [0, 1]\n" for i in range(9)), "states: .* limit"),
        ("[states]", "[states", "line"),
        ("[states]", "#" * 300_000, "larger than the limit"),
    ],
    ids=lambda text: text[:25],
)
def test_bad_plant_files(old, new, message, tmp_path):
    (tmp_path / "p.toml").write_text(PENDULUM.replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        Plant.load(tmp_path / "p.toml")


def test_the_parser_agrees_with_python_on_arithmetic():
    cases = {
        "-x**2": -9,
        "2**-1*x": 1.5,
        "2**3**2": 512,
        "x - -x/2/3": 3.5,
        "1e1 - .5*(x - 1)^2": 8,
        "+x*-x": -9,
    }
    assert {text: float(parse_polynomial(text, ["x"], "key").at({"x": 3})) for text in cases} == cases


def test_fuzzed_plant_files_bring_only_clear_errors(tmp_path):
    pieces = [
        *"[]{}()\"'=,.*/^-+#\n\x00é",
        "**",
        "inf",
        "nan",
        "1e400",
        "0",
        "true",
        "1979-05-27",
        "[[a]]",
        "start",
        "observation",
        "u",
    ]
    chance, refused = random.Random(0), 0
    for _ in range(1500):
        text = PENDULUM + '[start]\ntheta = [0, 0.1]\n[saturations]\nomega = "both"\n'
        for _ in range(chance.randint(1, 2)):
            place = chance.randrange(len(text))
            text = text[:place] + chance.choice(pieces) + text[place + chance.choice([0, 1, 5, 11]) :]
        (tmp_path / "p.toml").write_text(text)
        try:
            Plant.load(tmp_path / "p.toml")
        except ValueError as error:
            refused += "p.toml" in str(error)
    assert 1000 < refused < 1500
