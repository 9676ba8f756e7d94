"""Certificates of polytopes: published plants, the enclosure of an epoch, and what the checker refuses."""

import json
import logging
import random
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest
from agreement import compare
from published import CURVED, HOPELESS, LARGE, LINEAR, largest_safe_set
from rollouts import edge_starts, judged_by_epoch, run
from scipy import optimize
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

import shields
from cra_gym import Attacker, Plant
from cra_gym.architectures import get_architecture
from cra_gym.commands import main
from cra_gym.envs.catalog import get_plant
from cra_gym.plots import record_episode
from shields import Certificate, Cycle, InvalidCertificate, NotCertifiable, Shield, check, synthesize
from shields.exact.polytopes.motion import Motion
from shields.exact.sets import UNIT
from shields.numeric import evaluate, limits
from shields.runtime.polytopes import linear_programs
from shields.synthesis import progress
from shields.synthesis.polytopes import hopeless, search

ANY_PLANT = "CRA/Plant-v0"
WORST = {"attacker": "worst_case", "disturbance": "worst_case"}
CART, MOTOR = LINEAR[:2]
whole_search = patch.object(search, "POLISHING", search.POLISHING)  # see conftest.py


def cycle_of(case):
    return get_architecture("bft++").with_timing(case.keywords["timing"]).cycle(None, False)


@cache
@whole_search
def shield_of(case):
    return Shield(synthesize(get_plant(case.plant).system, cycle_of(case)))


@pytest.mark.parametrize(
    ("case", "published"), list(zip(LINEAR, (0.286, 0.206, None, 0.42, 0.59), strict=True)), ids=str
)
@pytest.mark.long
def test_nearly_all_of_the_largest_safe_set_is_certified(case, published):
    shield = shield_of(case)
    grid, room, best = largest_safe_set(case, shield.certificate.system, 136, levels=5)
    certified, safe = shield.margins(grid, case.timing[-1]) >= 0, best >= 0
    assert certified.sum() > 0.85 * safe.sum() and best[certified].min() > -0.01
    assert published is None or safe.sum() / (room >= 0).sum() == pytest.approx(published, abs=0.015)


@pytest.mark.parametrize("case", [*LINEAR, CURVED[0]], ids=str)
def test_reckless_agents_are_safe_by_an_independent_solver(case):
    keywords = {"certificate": shield_of(case).certificate, **WORST, **case.keywords}
    result = run(ANY_PLANT, 64, 450, starts=edge_starts, **keywords)
    assert result["certified"].all() and result["min_h"].min() >= 0 and result["intervened"].any()
    assert judged_by_epoch(result, result["min_h"][:40].min(0).argmin(), case.flow, 40) >= 0


@pytest.mark.long
def test_four_states_and_a_disturbance():
    case = LARGE[0]
    certificate = synthesize(get_plant(case.plant).system, cycle_of(case))
    result = run(ANY_PLANT, 64, 200, starts=edge_starts, certificate=certificate, **WORST, **case.keywords)
    assert result["certified"].all() and result["min_h"].min() >= 0 and Shield(certificate).share > 0.3
    assert judged_by_epoch(result, result["min_h"][:60].min(0).argmin(), case.flow, 60) >= 0


@pytest.mark.parametrize(
    "keywords",
    [
        {"architecture": "reactive_restart", "timing": {"corrupted": 2, "restart": 1, "normal": 8}},
        {"architecture": "yolo", "timing": {"corrupted": 2, "restart": 1, "normal": 8}},
        {"architecture": "proactive_restart", "timing": {"corrupted": 2, "restart": 1, "normal": 8}},
        {"architecture": "dual_redundant", "timing": {"corrupted": 2, "normal": 8}},
        {"architecture": "simplex"},
        {"architecture": "bft++", "timing": {"normal": 2}, "budget": 2},
        {
            "architecture": "bft++",
            "sensors": {"error": {"p": 0.1, "v": 0.03}, "delay": 1},
            "sensor_errors": "spoof",
        },
    ],
    ids=lambda keywords: " ".join(list(keywords)[1:] + [keywords["architecture"]]),
)
def test_every_architecture_mode_and_sensor(keywords):
    keywords = {"plant": CART.plant, **keywords}
    certificate = gym.make(ANY_PLANT, **keywords).unwrapped.certificate
    for mode, attacker in (
        ("project", "worst_case"),
        ("replace", Attacker(rate=0.2)),
        ("rescale", "worst_case"),
    ):
        result = run(ANY_PLANT, 64, 250, starts=edge_starts, shield=mode, attacker=attacker, **keywords)
        assert result["certified"].all() and 0 <= result["min_h"].min() < 1
    tally = compare(certificate, result["start"] * 0.5, 40)
    assert certificate.version == 3 and tally["cut short"] > 5 and tally["too generous"] == 0
    recording = record_episode("full_throttle", env_id=ANY_PLANT, episode_epochs=60, **WORST, **keywords)
    assert shields.audit(certificate, recording.episode).passed


def test_the_sensors_are_needed():
    sensors = {"error": {"p": 0.1, "v": 0.03}, "delay": 1}
    keywords = {"sensors": sensors, "sensor_errors": "spoof", "assumed_sensors": "true", **CART.keywords}
    assert run(ANY_PLANT, 64, 250, starts=edge_starts, **WORST, **keywords)["cost"].any()


@pytest.mark.parametrize("budget", [None, 2])
def test_the_dense_cost_sees_a_state_outside_its_set_during_an_attack(budget):
    plant = Plant(
        epoch=1,
        discrete=True,
        states={"x": (-2, 2)},
        inputs={"u": (-1, 1)},
        dynamics={"x": "x + 0.1*u"},
        safe=["abs(x) <= 1"],
    )
    env = gym.make(
        ANY_PLANT, plant=plant, architecture="bft++", budget=budget, cost="uncertified", attacker="worst_case"
    )
    for start, cost in ((0.55, 0), (0.75, 1)):  # four epochs of attack move it by 0.4
        env.reset(options={"state": [start]})
        assert env.step([0.0])[4]["cost"] == cost


def test_an_audit_finds_inputs_that_no_shield_has_seen():
    keywords = {"env_id": ANY_PLANT, "episode_epochs": 60, "shield": None, **CART.keywords}
    assert not shields.audit(
        shield_of(CART).certificate, record_episode("full_throttle", **keywords).episode
    ).inputs_admissible


def test_with_no_uptime_the_shield_takes_the_worst():
    shield, states = shield_of(CART), np.random.default_rng(0).uniform(-5, 5, (3000, 2))
    every = np.min([shield.margins(states, uptime) for uptime in range(13)], axis=0)
    assert ((shield.margins(states) >= 0) == (every >= 0)).all() and 500 < (every >= 0).sum() < 1000
    for state in states[every >= 0][:50]:
        assert shield.filter(state, [1.0]) <= min(shield.admissible(state, t).high for t in range(13)) + 1e-12


def test_the_projection_of_two_inputs_meets_the_conditions_of_an_optimum():
    shield, generator, active = shield_of(LINEAR[2]), np.random.default_rng(0), 0
    for state in edge_starts(shield, 200):
        low, high, normals, offsets = shield.admissible(state, 400)
        if len(offsets):
            wanted = generator.uniform(low, high)
            applied = shield.filter(state, wanted, 400)
            sizes = np.linalg.norm(normals, axis=1)
            # No admissible input lies further along the way to the wanted one.
            best = linprog(
                applied - wanted, -normals / sizes[:, None], -offsets / sizes, bounds=np.c_[low, high]
            )
            assert (normals @ applied >= offsets).all()
            assert (wanted - applied) @ (best.x - applied) <= 1e-7 * np.sum((high - low) ** 2)
            active += not np.array_equal(applied, wanted)
    assert active > 20


@pytest.mark.parametrize("states", [1, 2, 4, 8])
def test_the_linear_programs_against_scipy(states):
    generator, box = np.random.default_rng(states), np.array([[[-1.0, 1.0]] * states])
    rows = np.column_stack([generator.normal(size=(70, states)), generator.uniform(0.2, 2, 70)])
    claims = generator.normal(size=(20, states + 1))
    expected = [-linprog(-c[:-1], rows[:, :-1], rows[:, -1], bounds=(-1, 1)).fun - c[-1] for c in claims]
    assert linear_programs.bounds(rows, claims[None], box, -1e3)[0] == pytest.approx(expected, abs=1e-8)


# The enclosure of an epoch.


def wobbly(discrete=False):
    flows = {
        "x": "4*v + 0.3*sin(2*x + v)*w",
        "v": "-5*x + u/(2 + x) + 0.3*exp(v)*tanh(x) - 0.3*sqrt(2 + v) + w",
    }
    return Plant(
        epoch=0.2,
        states={"x": (-1, 1.5), "v": (-1, 1)},
        inputs={"u": (-1, 2)},
        disturbances={"w": (-0.3, 0.5)},
        dynamics={x: f"{x} + 0.05*({flow})" for x, flow in flows.items()} if discrete else flows,
        safe=["x + 1"],
        discrete=discrete,
    ).system


def spring():
    states, dynamics = {"x": (-1, 1.5), "v": (-1, 1)}, {"x": "4*v", "v": "u + w - 5*x"}
    return Plant(
        epoch=0.2,
        states=states,
        inputs={"u": (-1, 2)},
        disturbances={"w": (-0.3, 0.5)},
        dynamics=dynamics,
        safe=["x"],
    ).system


@pytest.mark.parametrize(
    ("system", "slabs", "steps"), [(spring(), (1, 1), 2), (wobbly(), (4, 2), 4), (wobbly(True), (2, 4), 1)]
)
def test_the_maps_enclose_what_an_ode_solver_finds(system, slabs, steps):
    motion, generator = Motion(system, system.states, slabs, steps, 0), np.random.default_rng(0)
    low, high = limits(system.states)
    middle, radius, used, sagged = (low + high) / 2, (high - low) / 2, [], []
    directions = generator.normal(size=(20, 2))

    def flow(x, *drivers):
        return np.array(
            [
                evaluate(f, system.box, np.array([*x, *drivers]), system.calls)
                for f in system.dynamics.values()
            ]
        )

    for _ in range(100):
        cell = motion.cells[generator.integers(len(motion.cells))]
        start, push = generator.uniform(*np.transpose(cell.ends) / 64), generator.choice([-1.0, 1.0])
        path, u = [middle + radius * start], 0.5 + 1.5 * push
        if system.discrete:
            path += [path[0], path[0] + 0.2 * flow(path[0], u, generator.choice([-0.3, 0.5]))]
        for w in (
            ()
            if system.discrete
            else generator.choice([-0.3, 0.5], 2 * steps, p=generator.dirichlet([0.3] * 2))
        ):
            solved = solve_ivp(
                lambda _, x, u=u, w=w: flow(x, u, w), (0, 0.1 / steps), path[-1], rtol=1e-10, atol=1e-12
            )
            path.append(solved.y[:, -1])
        path = (np.array(path) - middle) / radius
        if np.abs(path).max() < 1:
            for rows, end in zip(cell.maps, path[2::2], strict=True):
                along = directions @ np.array(rows, float) / UNIT
                miss = directions @ end - along[:, :4] @ [*start, push, 1]
                used.append((np.abs(miss) / np.abs(along[:, 4:]).sum(1)).max())
            sagged.append(
                (
                    np.abs(path[1::2] - (path[:-1:2] + path[2::2]) / 2) / np.array(motion.sag, float) * UNIT
                ).max()
            )
    assert len(sagged) > 40 and 0.4 < max(used) <= 1
    assert system.discrete or 0.2 < max(sagged) <= 1


def test_limits_hold_between_the_samples():
    """It turns by a quarter in an epoch, so a corner of the box is back in the box at each sample."""
    dynamics = {"x": "15.7*y - x", "y": "u - 15.7*x - y"}
    plant = Plant(
        epoch=0.1,
        states={"x": (-1, 1), "y": (-1, 1)},
        inputs={"u": (-0.1, 0.1)},
        dynamics=dynamics,
        safe=["1 - x"],
    )
    shield = Shield(synthesize(plant.system, Cycle(3, 1)))
    assert shield.margin([0.69, 0.69]) > 0 > shield.margin([0.76, 0.76])


# What the checker refuses.


def changed(data, path, change):
    *parents, last = path
    place = data
    for key in parents:
        place = place[key]
    place[last] = change(place[last]) if callable(change) else change
    return data


def wider(rows):
    return [" ".join([*row.split()[:-1], str(int(row.split()[-1]) + 10**7)]) for row in rows]


def negated(claims):
    return [" ".join(f"-{n}" if i % 2 else n for i, n in enumerate(claim.split())) for claim in claims]


LEADS = "is not shown to lead"


@pytest.mark.parametrize(
    ("case", "path", "change", "reason"),
    [
        (CART, ("polytopes", "sets", 0), wider, LEADS),
        (CART, ("polytopes", "sets", 3), lambda rows: [*rows, "1 0 -5"], LEADS),
        (CART, ("polytopes", "multipliers", 0), negated, LEADS),
        (CART, ("polytopes", "multipliers", 0), lambda claims: claims[:-1], LEADS),
        (CART, ("polytopes", "multipliers", 0), lambda claims: [*claims, ""], "belong to no claim"),
        (CART, ("polytopes", "multipliers", 0, 0), "-1 5", LEADS),
        (CART, ("polytopes", "multipliers"), lambda moves: moves[1:], "a list for each"),
        (CART, ("polytopes", "set_of"), lambda text: " ".join("0" for _ in text.split()), "a list for each"),
        (CART, ("polytopes", "slack"), 2**58, LEADS),
        (CART, ("polytopes", "slack"), -1, "slack"),
        (CART, ("polytopes", "slabs"), "64 64", "cells"),
        (CART, ("polytopes", "steps"), 10**6, "steps"),
        (CART, ("policy", "u"), "0", LEADS),
        (CART, ("policy", "u"), lambda law: f"{law} + p*v", "affine"),
        (CART, ("enclosure", "p"), ["-5.001", "5"], "the region keeps safe"),
        (CART, ("enclosure", "p"), ["1", "1"], "flat"),
        (CART, ("witness",), ["4.9", "3"], "witness"),
        (CART, ("version",), 2, "version 3"),
        (CART, ("system", "safe", 0), "4.9 - p", "the region keeps safe"),
        (CART, ("system", "states", "v"), ["-4", "6"], "the region keeps v low"),
        (CART, ("system", "domain"), ["25 - p**2 - v**2"], "the region keeps domain"),
        (CART, ("system", "inputs", "u"), ["-1", "1.02"], LEADS),
        (CART, ("system", "epoch"), "0.202", LEADS),
        (CART, ("system", "discrete"), True, LEADS + "|steps"),
        (CART, ("system", "tolerance"), {"v": "0.01"}, LEADS),
        (CART, ("system", "sensors"), {"delay": 1}, LEADS),
        (CART, ("system", "sensors"), {"error": {"v": "0.05"}}, LEADS),
        (CURVED[0], ("system", "dynamics", "omega"), "15.5*sin(theta) + 3*u", LEADS),
        (CURVED[0], ("system", "dynamics", "omega"), "15*tanh(theta) + 3*u", LEADS),
        (CURVED[0], ("system", "dynamics", "omega"), "15*sin(theta) + 3*u + 1e-9/theta", "clear of 0"),
        (CURVED[0], ("system", "dynamics", "omega"), "15*sin(theta) + 3*u + 1e-9*sqrt(theta)", "clear of 0"),
        (CURVED[0], ("system", "dynamics", "omega"), "15*sin(1000*theta) + 3*u", "passes the limit"),
    ],
    ids=lambda value: "" if callable(value) else str(value)[:30],
)
def test_an_altered_certificate_is_refused(case, path, change, reason, tmp_path):
    (tmp_path / "c.json").write_text(json.dumps(changed(shield_of(case).certificate.to_dict(), path, change)))
    with pytest.raises(InvalidCertificate, match=reason):
        check(shields.load_certificate(tmp_path / "c.json"))


def test_a_barriers_certificate_cannot_take_functions_or_discrete_time():
    for change in ({"discrete": True}, {"dynamics": {"T": "sin(T)"}}):
        data = gym.make(ANY_PLANT, plant="room").unwrapped.certificate.to_dict()
        data["system"] |= change
        with pytest.raises(ValueError, match="needs polytopes"):
            Certificate.from_dict(data)


def test_no_change_of_a_number_breaks_the_checker_or_gets_an_unsafe_set_through():
    certificate, chance, passed = shield_of(MOTOR).certificate, random.Random(0), 0
    grid, _, best = largest_safe_set(MOTOR, certificate.system, 55, levels=3)
    for _ in range(60):
        sets = [list(rows) for rows in certificate.polytopes.sets]
        rows = chance.choice([sets[0], chance.choice(sets)])
        i, j = chance.randrange(len(rows)), chance.randrange(3)
        rows[i] = (
            *rows[i][:j],
            rows[i][j] + chance.choice([-1, 1]) * 10 ** chance.randint(0, 9),
            *rows[i][j + 1 :],
        )
        try:
            shield = Shield(replace(certificate, polytopes=replace(certificate.polytopes, sets=sets)))
        except InvalidCertificate:
            continue
        passed += 1
        assert best[shield.margins(grid, 12) >= 0].min() > -0.01
    assert 0 < passed < 40


def test_polytopes_with_no_room_for_rounding_check_but_do_not_run():
    certificate = shield_of(CART).certificate
    exact = replace(certificate, polytopes=replace(certificate.polytopes, slack=0))
    assert check(exact).invariant
    with pytest.raises(ValueError, match="room for rounding"):
        Shield(exact)


# Answers that help.


@pytest.mark.parametrize("case", HOPELESS, ids=str)
@pytest.mark.long
def test_a_refusal_says_that_nothing_can_be_safe_and_its_advice_works(case):
    system = get_plant(case.plant).system
    with pytest.raises(NotCertifiable, match="no controller can be safe") as refusal:
        synthesize(system, cycle_of(case))
    advice = str(refusal.value).splitlines()[-1].removeprefix("This timing works: ").rstrip(".")
    advised = case._replace(timing=tuple(int(part.split("=")[1]) for part in advice.split(", ")))
    assert refusal.value.impossible and check(synthesize(system, cycle_of(advised), advise=False))
    with pytest.raises(NotCertifiable):  # it is close to the best
        synthesize(
            system,
            cycle_of(advised._replace(timing=(*advised.timing[:2], advised.timing[2] * 3 // 4))),
            advise=False,
        )


@pytest.mark.long
def test_the_advice_agrees_with_the_dynamic_program():
    system, short = get_plant(CART.plant).system, CART._replace(timing=(2, 2, 3))
    assert largest_safe_set(short, system, 55, levels=3)[2].max() < 0
    with pytest.raises(NotCertifiable, match=r"no controller can be safe(.|\n)*normal=[56]\."):
        synthesize(system, cycle_of(short))


def test_a_safe_plant_that_is_not_certified_is_not_called_impossible():
    """Nothing moves y, so it is safe. But nothing wins back a rounding error either, as polytopes need."""
    dynamics = {"x": "u", "y": "y"}
    plant = Plant(
        epoch=0.1,
        states={"x": (-1, 1), "y": (-1, 1)},
        inputs={"u": (-1, 1)},
        dynamics=dynamics,
        safe=["1 - x**2"],
        discrete=True,
    )
    with pytest.raises(NotCertifiable, match="with polytopes") as refusal:
        synthesize(plant.system, Cycle(5, 1), advise=False)
    assert not refusal.value.impossible


def test_the_share_is_reported_and_a_sliver_brings_a_warning(tmp_path, capsys):
    assert (
        main(["synthesize", str(CART.plant), "--architecture", "bft++", "-o", str(tmp_path / "c.json")]) == 0
    )
    share = Shield(shields.load_certificate(tmp_path / "c.json")).share
    assert f"starts    {share:.1%}" in capsys.readouterr().out and 0.2 < share < 0.286
    states = {"x": (-100, 100)}
    plant = Plant(epoch=0.1, states=states, inputs={"u": (-1, 1)}, dynamics={"x": "x + u"}, safe=["x + 100"])
    with pytest.warns(UserWarning, match=r"Only [01]\.\d+% of the allowed states"):
        shield = gym.make(ANY_PLANT, plant=plant, architecture="simplex").unwrapped.shield
    assert shield.share == pytest.approx(0.01, rel=0.1)  # past 1, no input holds it


def test_a_long_search_shows_its_progress(monkeypatch, caplog):
    monkeypatch.setattr(progress, "PAUSE", 0)
    with caplog.at_level(logging.WARNING):
        synthesize(get_plant(MOTOR.plant).system, Cycle(4, 1))
    assert "searching with polytopes: 1 tried, the best with" in caplog.text


def test_a_faulty_program_is_not_taken_for_an_infeasible_one(monkeypatch):
    faulty = optimize.milp([0], constraints=optimize.LinearConstraint([[1e25]], 0, 1))
    infeasible = optimize.milp([0], constraints=optimize.LinearConstraint([[1]], ub=-1))
    assert faulty.status == infeasible.status
    relaxed = hopeless.Relaxed(get_plant("gym_pendulum").system)
    for result in (faulty, infeasible):
        monkeypatch.setattr(optimize, "milp", lambda *_, result=result, **__: result)
        assert relaxed._drifts_away(Cycle(normal=12, corrupted=2)) == (result is infeasible)
