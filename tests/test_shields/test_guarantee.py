"""Where floats, tolerances, timers and the domain meet the proof: "certified" must never be wrong."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY
from rollouts import full_throttle, run

import shields
from cra_gym import Plant, UnderAttack
from cra_gym.commands import main
from shields import Cycle, InvalidCertificate, NotCertifiable, Shield, Span, System, check, synthesize
from shields.synthesis.direct import bounds_with_policy, shapes_of
from shields.synthesis.trial import require_lasting
from shields.timing.retiming import retime

CASES = Path(__file__).parents[1] / "cases"
ANY_PLANT = "CRA/Plant-v0"
WORST = {"attacker": "worst_case", "disturbance": "worst_case"}


def full_reverse(*arguments):
    return -full_throttle(*arguments)


def assert_certified_and_safe(result):
    assert result["certified"].all() and result["min_h"].min() >= 0


# The float layer stays in the proof's region.


def test_a_state_stays_behind_a_wall_where_its_flow_is_zero():
    result = run(ANY_PLANT, 100, 600, agent=full_throttle, plant=CASES / "growth.toml")
    assert_certified_and_safe(result)
    assert 0 <= result["state"][..., 0].min() < 1e-13


def test_a_closed_wall_is_watched_too():
    plant = Plant(
        epoch=0.1,
        states={"x": (None, None), "c": (0, 1)},
        inputs={"u": (-1, 1)},
        disturbances={"w": (0, 1)},
        dynamics={"x": "u", "c": "w - c"},
        safe=["x"],
    )
    env = gym.make(ANY_PLANT, plant=plant, disturbance=lambda _: 0.0).unwrapped
    assert not check(env.certificate).watched and env.reset(options={"state": [50, 0]})[1]["certified"]
    env.simulation.episodes["state"][0, 1] = -1e-6  # far more than rounding
    assert not env.step([0.0])[4]["certified"]


@pytest.mark.parametrize("floor", ["0.1", "0.3", "0.7", "1/3"])
def test_rounding_makes_no_violation_of_a_constraint_that_a_saturation_keeps(floor):
    plant = Plant(
        epoch=0.1,
        states={"x": (floor, 2)},
        inputs={"u": (-1, 1)},
        dynamics={"x": "u"},
        safe=[f"{k}*(x - {floor})" for k in (3, 7, 0.7)],
        saturations={"x": "both"},
    )
    result = run(
        ANY_PLANT, 4, 40, agent=full_reverse, plant=plant, architecture="none", shield=None, attacker=None
    )
    assert result["min_h"].min() == 0 and (result["state"][-1] == float(Fraction(floor))).all()


# The buffer follows the sizes of the numbers.


def test_meters_that_count_up_to_large_numbers():
    plant = CASES / "meters.toml"
    result = run(ANY_PLANT, 4, 6000, agent=full_reverse, plant=plant, max_episode_steps=-1, **WORST)
    assert_certified_and_safe(result)
    assert result["min_h"].min() < 1 and result["state"].max() > 1e10


@pytest.mark.parametrize("trim", [1e9, 3e11])
def test_inputs_far_from_zero(trim):
    plant = Plant(
        epoch=0.1,
        states={"x": (None, None)},
        inputs={"u": (trim - 1, trim + 2)},
        offline={"u": trim},
        dynamics={"x": f"0.7*(u - {trim}) - 0.1"},
        safe=["x"],
        start={"x": (1, 3)},
    )
    result = run(ANY_PLANT, 50, 600, agent=full_reverse, plant=plant, attacker="worst_case")
    assert_certified_and_safe(result)


def drifting_pair(speed):
    """Both move fast and far, and nothing can win back what rounding takes while the follower is at its floor."""
    return Plant(
        epoch=0.1,
        states={"lead": (None, None), "own": (None, None), "v": (0, 5)},
        inputs={"u": (-3, 1)},
        dynamics={"lead": f"{speed}", "own": f"{speed} + v", "v": "u"},
        safe=["lead - own"],
        saturations={"v": "both"},
    )


def test_rounding_that_eats_the_buffer_clears_certified_first():
    starts = [[1e9 + gap, 1e9, 0] for gap in np.linspace(20, 30, 16)]
    keywords = {"plant": drifting_pair(12345.678), "architecture": "simplex", "attacker": None}
    envs = gym.make_vec(ANY_PLANT, 16, autoreset_mode="Disabled", max_episode_steps=-1, **keywords).unwrapped
    envs.reset(seed=0, options={"state": starts})
    for _ in range(300):
        info = envs.step(np.ones((16, 1)))[4]
    assert info["certified"].all() and info["min_h"].max() < 1
    for _ in range(5000):  # an error of the size that the buffer is made for, always in the same direction
        envs.simulation.episodes["state"][:, 1] += 1e-5
        info = envs.step(np.ones((16, 1)))[4]
        assert not (info["certified"] & (info["cost"] > 0)).any()
    assert info["cost"].all()


# A certificate says something.


def says_nothing(**changes):
    data = json.loads((CASES / "says_nothing.json").read_text())
    data["system"] |= changes.pop("system", {})
    return data | changes


@pytest.mark.parametrize(
    "data",
    [
        says_nothing(),
        json.loads(
            (CASES / "leans_on_a_wall.json").read_text()
        ),  # a barrier closes it, given a watched limit
        says_nothing(system={"safe": ["x + 1"]}),
        says_nothing(system={"safe": ["x*(10 - x)"], "domain": ["x*(10 - x)"]}),
        says_nothing(
            proofs={
                "the barriers imply safe[0]": [
                    {"constraints": ["x above low"], "basis": ["1"], "gram": [["5"]]}
                ]
            }
        ),
        says_nothing(  # the wall is closed only while y keeps to its own watched limit
            system={"states": {"x": ["0", "10"], "y": ["0", "1"]}, "dynamics": {"x": "y", "y": "u - 5"}},
            walls={"x low": "inward"},
            witness=["5", "0.5"],
        ),
    ],
)
def test_a_constraint_that_follows_only_from_a_watched_limit_is_refused(data, tmp_path, capsys):
    (tmp_path / "c.json").write_text(json.dumps(data))
    assert main(["check", str(tmp_path / "c.json")]) == 1
    assert "watched limit" in capsys.readouterr().out


def test_a_constraint_may_follow_from_a_saturation(tmp_path):
    (tmp_path / "c.json").write_text(json.dumps(says_nothing(system={"saturations": {"x": "low"}})))
    assert list(check(shields.load_certificate(tmp_path / "c.json")).watched) == ["x high"]


@pytest.mark.parametrize(("plant", "conditional"), [("paper", True), ("highway", False)])
def test_the_first_line_names_the_domain_where_it_is_watched(plant, conditional, tmp_path, capsys):
    assert main(["synthesize", plant, "-o", str(tmp_path / "c.json")]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert ("while the state stays in the domain" in first) == conditional == ("at all times" not in first)


def test_a_level_sets_first_line_names_the_domain_too(capsys):
    assert main(["check", str(Path(__file__).parents[1] / "stored" / "v1" / "level_set.json")]) == 0
    assert "while the state stays in the domain" in capsys.readouterr().out.splitlines()[0]


def test_a_state_that_may_escape_in_finite_time_is_watched():
    def watched(flow):
        states = {"x": (None, None), "y": (None, None)}
        plant = Plant(
            epoch=0.1, states=states, inputs={"u": (-1, 1)}, dynamics={"x": "u", "y": flow}, safe=["x"]
        )
        return list(check(synthesize(plant.system, Cycle(5, 1), advise=False)).watched)

    assert (watched("-y"), watched("-y**3")) == ([], ["y finite"])


def test_no_policy_is_offered_that_drives_out_of_the_domain():
    """The brakes are so weak that only a cart which already flees is certified, and it cannot stop in time."""
    states = {"x": (0, 10), "v": (-9, 9), "clock": (None, None)}
    dynamics = {"x": "v", "v": "u", "clock": "1"}
    plant = Plant(epoch=1, states=states, inputs={"u": (-0.1, 4)}, dynamics=dynamics, safe=["10 - x"])
    with pytest.raises(NotCertifiable, match="drive the plant out of the domain"):
        synthesize(plant.system, Cycle(50, 1), advise=False)


def test_resting_on_a_saturation_is_not_leaving_the_domain():
    plant = Plant(
        epoch=0.1,
        states={"T": (0, 100), "valve": (0.2, 2), "wear": (0, 1000)},
        inputs={"u": (-10, 10)},
        dynamics={"T": "u", "valve": "2*u", "wear": "0.001*valve"},
        safe=["80 - T"],
        saturations={"valve": "both", "T": "low"},
    )
    bounds = bounds_with_policy(plant.system, next(shapes_of(plant.system, plant.system.safe)), 0)
    certificate = retime(bounds, Cycle(30, 10))
    require_lasting(certificate)
    assert list(check(certificate).watched) == ["wear high"]


@pytest.mark.long
def test_the_obstacles_near_empty_certificate_is_not_offered():
    system = Plant.load(CASES / "plants" / "obstacle.toml").system
    bounds = bounds_with_policy(system, next(shapes_of(system, system.safe)), 1)
    with pytest.raises(NotCertifiable, match="drive the plant out of the domain"):
        require_lasting(retime(bounds, Cycle(400, 2, (Span("restoration", "any", 2),))))


# A tolerance is in the proof.


class Erring(gym.Env):
    """Steps a plant by `exact`, then errs by `error`."""

    def __init__(self, exact, start, error, limits):
        self.exact, self.start, self.error = exact, start, np.array(error)
        self.action_space, self.observation_space = gym.spaces.Box(*limits, (1,)), gym.spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        self.x = np.array(self.start, float)
        return 0, {}

    def step(self, action):
        self.x = self.exact(self.x, float(action[0])) + self.error
        return 0, 0.0, False, False, {}


def under_attack(inner, plant, action, epochs, **keywords):
    env = UnderAttack(inner, plant, lambda env: env.x, attacker="worst_case", **keywords)
    assert env.reset(seed=0)[1]["certified"]
    infos = [env.step([action])[4]]
    while len(infos) < epochs and not infos[-1]["cost"]:
        infos.append(env.step([action])[4])
    return env, {key: np.array([info[key] for info in infos]) for key in infos[0]}


def leaking_tank():
    return Plant(
        epoch=0.1, states={"x": (-1, 50)}, inputs={"u": (-1, 2)}, dynamics={"x": "u - 0.5"}, safe=["x"]
    )


@pytest.mark.parametrize(("share", "timing"), [(0.8, {}), (0.999, {})])
def test_an_environment_that_errs_within_the_tolerance(share, timing):
    inner = Erring(lambda x, u: x + 0.1 * (u - 0.5), [5], [-share * 1e-4 * 51], (-1, 2))
    env, result = under_attack(inner, leaking_tank(), -1.0, 500, tolerance=1e-4, timing=timing)
    assert_certified_and_safe(result)
    assert result["min_h"].min() < 0.05 and env.certificate.system.tolerance == {"x": Fraction("0.0051")}


def test_an_error_past_the_tolerance_clears_certified():
    inner = Erring(lambda x, u: x + 0.1 * (u - 0.5), [5], [-1.01e-4 * 51], (-1, 2))
    assert not under_attack(inner, leaking_tank(), -1.0, 1, tolerance=1e-4)[1]["certified"].any()


def cart(x, u):
    """Exact, for x' = v and v' = u with v held in [-2, 2]."""
    free = min(0.1, (np.sign(u) * 2 - x[1]) / u) if u else 0.1
    end = x[1] + u * free
    return np.array([x[0] + (x[1] + end) / 2 * free + end * (0.1 - free), end])


def cart_plant(low=-2):
    states = {"x": (None, None), "v": (low, 2)}
    return Plant(
        epoch=0.1,
        states=states,
        inputs={"u": (-1, 1)},
        dynamics={"x": "v", "v": "u"},
        safe=["5 - x"],
        saturations={"v": "both"},
    )


def test_a_chain_allows_for_errors_in_each_of_its_members():
    inner = Erring(cart, [0, 0], [0.99e-4 * 200, 0.99e-4 * 4], (-1, 1))
    env, result = under_attack(inner, cart_plant(), 1.0, 600, tolerance=1e-4, architecture="bft++")
    assert_certified_and_safe(result)
    assert result["min_h"].min() < 0.05


def test_a_certificate_cannot_claim_a_tolerance_without_paying_for_it():
    env = UnderAttack(Erring(cart, [0, 0], 0, (-1, 1)), cart_plant(), lambda env: env.x, tolerance=1e-4)
    certificate = env.certificate
    (barrier,), bounds = certificate.bounds.barriers, certificate.bounds
    assert barrier.jumps == (Fraction("0.02"), Fraction("0.0004"), 0) and certificate.version == 2
    for jumps, reason in [
        ((Fraction("0.0199"), *barrier.jumps[1:]), "jump 0"),
        ((barrier.jumps[0], 0, 0), "jump 1"),
        ((Fraction("0.1"), *barrier.jumps[1:]), "timing argument"),
    ]:
        with pytest.raises(InvalidCertificate, match=reason):
            check(replace(certificate, bounds=replace(bounds, barriers=(replace(barrier, jumps=jumps),))))


def test_where_no_error_can_be_won_back_the_default_tolerance_counts_as_rounding():
    def stopping(x, u):
        return cart(x + [0, -2], u) + [0.2, 2] if x[1] < 1 else cart(x, u)

    inner = Erring(stopping, [-5, 0], 0, (-1, 1))
    env, result = under_attack(inner, cart_plant(low=0), 1.0, 400, architecture="bft++", budget=2)
    assert_certified_and_safe(result)
    assert not env.certificate.system.tolerance and env.tolerance == 1e-9


# Timers that are left out are taken at their worst.


def sinking(cycle):
    """With no controller, or an attacker, it sinks; offline it sinks faster than the healthy phases suggest."""
    system = {"epoch": 0.1, "states": {"x": [None, None]}, "inputs": {"u": [-1, 3]}, "offline": {"u": -1}}
    return Shield(synthesize(System.from_dict({**system, "dynamics": {"x": "u"}, "safe": ["x"]}), cycle))


def test_a_filter_with_no_timers_allows_for_a_restart_after_the_safety_controller():
    shield = sinking(Cycle(30, 4, (Span("sc", "recovery", 10), Span("restart", "offline", 12))))
    x, lowest = 3.0, np.inf
    for healthy in ([True] * 30 + [False] * 4 + [True] * 10 + [False] * 12) * 5:
        x += 0.1 * (shield.filter([x], [-1.0])[0] if healthy else -1)
        lowest = min(lowest, x)
    assert 0 <= lowest < 1e-4
    assert shield.margin([5]) == pytest.approx(5 - 1.2, abs=1e-4) == shield.margin([5], phase="sc")
    assert shield.margin([5], uptime=30) == pytest.approx(5 - 0.4, abs=1e-4)


def test_a_margin_with_no_uptime_is_the_least_over_a_timers_cycle():
    shield = sinking(Cycle(40, 5, (Span("sc", "recovery", 2), Span("restart", "offline", 20)), timer=True))
    known = [shield.margin([9], uptime) for uptime in range(46)] + [
        shield.margin([9], n, phase="sc") for n in range(3)
    ]
    assert shield.margin([9]) == min(known) < shield.margin([9], uptime=40) - 0.05
    lows = [shield.admissible([1.95], uptime).low[0] for uptime in range(45)]
    assert shield.filter([1.95], [-1.0])[0] >= max(lows) > min(lows)


@pytest.mark.parametrize("architecture", ["yolo", "proactive_restart", "dual_redundant"])
def test_on_the_highway_no_uptime_is_never_more_generous(architecture):
    shield = gym.make(HIGHWAY, architecture=architecture).unwrapped.shield
    states, cycle = (
        np.random.default_rng(0).uniform([5, 0, 2], [45, 45, 200], (500, 3)),
        shield.certificate.cycle,
    )
    least = np.min(
        [shield.margins(states, uptime) for uptime in range(cycle.normal + cycle.corrupted + 1)], axis=0
    )
    np.testing.assert_array_equal(shield.margins(states), least)


# Outside the domain nothing passes.


@pytest.mark.parametrize(
    ("state", "limit"), [([0, 3, 30], "v_l low"), ([46, 3, 300], "v_l high"), ([20, -1e-9, 300], "v_f low")]
)
@pytest.mark.parametrize("mode", ["project", "replace", "rescale"])
def test_outside_the_domain_the_shield_recovers_and_says_so(mode, state, limit):
    shield = Shield(gym.make(HIGHWAY).unwrapped.certificate, mode)
    with pytest.warns(shields.OutsideDomain, match=limit):
        assert shield.filter(state, [2.0])[0] == -6
    with pytest.warns(shields.OutsideDomain, match=limit):
        assert shield.admissible(state).high[0] == -6
    assert shield.broken_limits(state) == [limit] and shield.margin(state) == -np.inf


def test_a_curved_limit_counts_too():
    shield = gym.make("CRA/PaperACC-v0").unwrapped.shield
    with pytest.warns(shields.OutsideDomain, match=r"domain\[0\]"):
        assert shield.filter([1, 0, 3.9], [1.0])[0] == -1


def test_the_shield_lists_every_assumption():
    shield = gym.make("CRA/StopAndGoACC-v0").unwrapped.shield
    assert {name: str(limit) for name, limit in shield.watched.items()} == {
        "v_l low": "v_l",
        "v_l high": "45 - v_l",
        "v_f low": "v_f",
        "v_f high": "110 - v_f",
    }
    text = "; ".join(shield.assumptions)
    for words in (
        "v_l saturates at 45",
        "w stays in [-4, 4]",
        "u stays in [-6, 2]",
        "at most 5 intrusions",
        "restart",
    ):
        assert words in text
