"""The level-set method: what it finds, and that simulation cannot refute it."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cra_gym.envs.catalog import get_plant
from cra_gym.plants import Highway, PaperPlant
from shields import Cycle, NotCertifiable, Span, System
from shields.level_set import SoftConstraint, check_level_set, corollary_one, design_level_set
from shields.level_set.claims import chain_of
from shields.numeric import evaluate, limits

PAPER, HIGHWAY, ROOM = PaperPlant().system, Highway().system, get_plant("room").system


def system_of(dynamics, reach=50, inputs=("u",), **more):
    states = dict.fromkeys(dynamics, (-reach, reach))
    data = {"epoch": 0.1, "states": states, "inputs": dict.fromkeys(inputs, (-1, 1)), "safe": ["x"]}
    return System.from_dict({**data, "dynamics": dynamics, **more})


def restart(corrupted, offline, normal, timer=False):
    return Cycle(normal, corrupted, (Span("restart", "offline", offline),), timer)


SINGLE = system_of({"x": "u"})
TRIPLE = system_of({"x": "y", "y": "z", "z": "u + 0.5*v"}, inputs=("u", "v"))
FOUR_PHASES = Cycle(
    25,
    2,
    (
        Span("off", "offline", 2),
        Span("sc", "recovery", 3),
        Span("relapse", "any", 1),
        Span("boot", "offline", 1),
    ),
)


def advance(system, state, drivers):
    """The states within one epoch, by an ODE solver that shares nothing with the certificate."""
    names = [*system.states, *system.inputs, *system.disturbances]
    walls = [(names.index(w.state), float(w.limit), w.inward) for w in system.walls if system.saturates(w)]

    def flow(_, x):
        rates = [float(evaluate(f, names, np.append(x, drivers))) for f in system.dynamics.values()]
        for i, limit, inward in walls:
            rates[i] *= (x[i] - limit) * inward > 0 or rates[i] * inward > 0
        return rates

    times = np.linspace(0, float(system.epoch), 6)
    return solve_ivp(flow, times[[0, -1]], state, t_eval=times, rtol=1e-8, atol=1e-10).y.T


def ride_out(certificate, start, lengths):
    """One cycle against a greedy attacker and disturbance: the states, or None if they leave the domain."""
    system, cycle, states = certificate.system, certificate.cycle, [np.array(start)]
    chains = [chain_of(system, h) for h in system.safe]
    names, (low, high) = list(system.box), limits({**system.inputs, **system.disturbances})
    corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
    for mode, epochs in zip(["any", *(p.mode for p in cycle.phases), "recovery"], lengths, strict=True):
        for _ in range(epochs):
            x = states[-1]
            weakest = min(chains, key=lambda chain, x=x: float(evaluate(chain.levels[0], system.states, x)))
            points = np.hstack([np.tile(x, (len(corners), 1)), corners])
            drivers = corners[evaluate(weakest.rate, names, points).argmin()].copy()
            for i, u in enumerate(system.inputs if mode != "any" else ()):
                law = evaluate(certificate.policy[u], system.states, x)
                drivers[i] = system.offline[u] if mode == "offline" else law
            states += list(advance(system, x, drivers)[1:])
    watched = [*system.domain, *(w.distance for w in system.walls if not system.saturates(w))]
    return (
        np.array(states)
        if all(evaluate(g, system.states, np.array(states)).min() >= 0 for g in watched)
        else None
    )


def heights(certificate, states):
    """How far each level is above c."""
    system = certificate.system
    return np.array(
        [
            evaluate(member, system.states, np.asarray(states)) - float(level)
            for h, level_set in zip(system.safe, certificate.level_sets, strict=True)
            for member, level in zip(chain_of(system, h).levels, level_set.c, strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("system", "cycle", "corner"),
    [
        (PAPER, restart(3, 1, 7), lambda c: (c[1] - 1, -1, 2 + c[0])),
        (HIGHWAY, restart(10, 4, 40, timer=True), lambda c: (40, 40 - c[1], 2 + c[0])),
        (HIGHWAY, restart(10, 4, 40, timer=True), lambda c: (5, 5 - c[1], 2 + c[0])),
        (TRIPLE, FOUR_PHASES, lambda c: c),
        (ROOM, restart(3, 1, 60), lambda c: (291.15 + c[0],)),
    ],
    ids=[
        "paper",
        "highway",
        "saturating",
        "three levels, two inputs, five phases",
        "feedback, two constraints",
    ],
)
def test_simulation_from_the_corner_of_a_does_not_refute_a_design(system, cycle, corner):
    certificate = design_level_set(system, cycle)
    lowest = check_level_set(certificate).lowest
    start = corner([float(level) for level in certificate.level_sets[0].c])
    full, random = list(cycle.timing.values()), np.random.default_rng(0)
    at_least = [False, *(phase.mode == "recovery" for phase in cycle.phases), True]
    varied = [
        n + random.integers(3) if more else random.integers(n + 1)
        for n, more in zip(full, at_least, strict=True)
    ]
    for lengths in (full, varied):
        states = ride_out(certificate, start, lengths)
        assert states is not None
        for h, bound in zip(system.safe, lowest, strict=True):
            assert evaluate(h, system.states, states).min() >= float(bound) - 1e-7 > 0
        assert heights(certificate, states[-1]).min() >= -1e-6


def test_the_bound_is_attained_where_the_rates_are_exact():
    certificate = design_level_set(TRIPLE, restart(6, 3, 30), c=[2, 0.05, 0.1])
    states = ride_out(certificate, [2, 0.05, 0.1], [6, 3, 30])
    assert states[:, 0].min() < 1.5
    assert float(check_level_set(certificate).lowest[0]) == pytest.approx(states[:, 0].min(), abs=1e-4)


def test_a_shorter_phase_can_be_the_worse_one():
    # Offline, this plant climbs. A restart that ends at once leaves all the work to the recovery.
    climbing = system_of({"x": "0.5 + u"})
    found = design_level_set(climbing, restart(9, 50, 1), open_timing={"normal": (1, 20)})
    assert found.cycle.normal == 3  # 9 epochs at -0.5, won back at 1.5


def test_with_no_recovery_the_restart_is_one():
    climbing = system_of({"x": "0.5 + u"})
    found = design_level_set(climbing, restart(9, 1, 0, True), open_timing={"restart": (1, 50)})
    assert (found.cycle.coasting_phase, found.cycle.timing["restart"]) == ("restart", 9)
    assert not found.policy["u"]
    with pytest.raises(NotCertifiable, match="never acts"):
        design_level_set(climbing, found.cycle, policy={"u": -1})


def test_open_timing_takes_the_longest_attack_then_the_shortest_recovery():
    ranges = {"corrupted": (1, 40), "restart": (2, 6), "normal": (5, 12)}
    sinking = system_of({"x": "u - 0.2"})  # -1.2, -0.2 and 0.8 by mode
    found = design_level_set(sinking, restart(1, 1, 1), open_timing=ranges)
    assert found.cycle.timing == {"corrupted": 7, "restart": 6, "normal": 12}
    found = design_level_set(sinking, restart(1, 1, 1), open_timing={"normal": (5, 12)})
    assert found.cycle.normal == 5
    with pytest.raises(NotCertifiable, match="This timing works: corrupted=10, restart=0, normal=15"):
        design_level_set(sinking, restart(10, 0, 1), open_timing={"normal": (1, 14)})


def test_corollary_one():
    (level_set,) = corollary_one(SINGLE, 5, 5).level_sets
    assert Fraction(1, 2) < level_set.c[0] < Fraction(51, 100)
    for refused in ({"recovery": 4}, {"recovery": 5, "c": 0.5}):
        with pytest.raises(NotCertifiable):
            corollary_one(SINGLE, 5, **refused)
    with pytest.raises(ValueError, match="relative degree 1"):
        corollary_one(PAPER, 5, 5)


def test_a_given_policy_is_verified():
    cycle = restart(3, 1, 30)
    assert str(design_level_set(PAPER, cycle, policy={"u": "-0.6"}).level_sets[0].s["recovery"]) == "2/5"
    with pytest.raises(NotCertifiable, match="bounded below by -0.1"):
        design_level_set(PAPER, cycle, policy={"u": "-0.1"})
    with pytest.raises(NotCertifiable, match="above its limit"):
        design_level_set(PAPER, cycle, policy={"u": "-1.5"})


def test_a_held_policy_pays_for_the_hold():
    system = system_of({"x": "u"}, reach=2)
    found = design_level_set(system, Cycle(40, 1), c=[1], policy={"u": "1 - 0.5*x"})
    # At x = 1 the law gives 0.5. The hold's second-order error is (0.25 + 0.25) * 0.1**2 / 2.
    assert 0.497 < found.level_sets[0].s["recovery"] <= Fraction(4975, 10000)


def test_each_level_needs_its_own_recovery():
    # Braking fails far from the wall, where only the slope is below its level.
    system = system_of({"x": "y", "y": "u + 1 - 0.06*x"})
    with pytest.raises(NotCertifiable):
        design_level_set(system, Cycle(200, 1), c=[5, 0.5])
    assert design_level_set(
        replace(system, states={**system.states, "x": (-1, 20)}), Cycle(200, 1), c=[5, 0.5]
    )


def test_simplex_needs_only_invariance():
    certificate = design_level_set(ROOM, Cycle(0, 0))
    assert sum("invariance" in name for name in check_level_set(certificate).claims) == 2
    for sign, level_set in zip((1, -1), certificate.level_sets, strict=True):
        edge = 294.15 - sign * (3 - float(level_set.c[0]))
        assert heights(certificate, ride_out(certificate, [edge], [0, 10])).min() >= -1e-9


def test_a_soft_constraint_bounds_the_cost():
    soft = SoftConstraint(depth=2, budget=1.1, cost=(0, 1))
    verdict = check_level_set(design_level_set(SINGLE, Cycle(10, 10), c=[0], soft=soft))
    assert verdict.lowest == (-1,)
    assert 1 <= verdict.cost < 1.02  # the area of a triangle 2 s wide and 1 deep
    tight = design_level_set(SINGLE, Cycle(10, 10), soft=replace(soft, budget=0.3))
    assert 1 - 0.3**0.5 < tight.level_sets[0].c[0] < 1
    for refused in (replace(soft, budget=0.99), replace(soft, depth=1)):
        with pytest.raises(NotCertifiable):
            design_level_set(SINGLE, Cycle(10, 10), c=[0], soft=refused)


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (Highway(lag=0.5).system, "the disturbance w enters derivative 2"),
        (Highway(lead_speed=(0, 45)).system, "a saturation can hold"),
        (system_of({"x": "y", "y": "u"}, saturations={"x": "high"}), "the saturation at x high"),
        (system_of({"x": "1", "y": "u"}), "no input reaches"),
        (system_of({"x": "u"}, reach=0.3), "room for the dip"),
    ],
)
def test_refusals_say_why(system, reason):
    with pytest.raises(NotCertifiable, match=reason):
        design_level_set(system, Cycle(100, 5))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"c": [1]}, "relative degree"),
        ({"c": [1, -1]}, "0 or more"),
        ({"c": "big"}, "expected a list"),
        ({"policy": {"brake": 1}}, "unknown key 'brake'"),
        ({"policy": {"u": "__import__('os')"}}, "policy.u"),
        ({"open_timing": {"sc": (1, 2)}}, "unknown key 'sc'"),
        ({"open_timing": {"normal": (5, 2)}}, "from 5 to"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message) as caught:
        design_level_set(PAPER, restart(3, 1, 9), **keywords)
    assert not isinstance(caught.value, NotCertifiable)
