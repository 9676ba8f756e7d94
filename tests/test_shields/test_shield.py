"""The shield on its own, without Gymnasium."""

import numpy as np
import pytest
from reference import HIGHWAY, highway_flow, solve_epoch
from rollouts import TANK_BARRIERS
from scipy.optimize import minimize

from cra_gym.envs.catalog import resolve
from shields import OutsideDomain, Shield
from shields.numeric import limits


def certificate(env_id=HIGHWAY, **keywords):
    return resolve(env_id, keywords).shield.certificate


def pressed_state(shield):
    """A state in which part of the input range is admissible."""
    state = np.array([25.0, 27.0, 200.0])
    state[2] -= shield.margin(state) - 1
    return state


def test_the_three_modes():
    project, replace, rescale = (Shield(certificate(), mode) for mode in ("project", "replace", "rescale"))
    state = pressed_state(project)
    (low,), (high,), *_ = project.admissible(state)
    assert low == -6 < high < 0
    assert [project.filter(state, [u])[0] for u in (-9, high - 0.1, 2)] == [-6, high - 0.1, high]
    assert [replace.filter(state, [u])[0] for u in (high - 0.1, high + 1e-9)] == [
        high - 0.1,
        project.recovery(state)[0],
    ]
    assert [rescale.filter(state, [u])[0] for u in (-6, -2, 2)] == pytest.approx(
        [low, (low + high) / 2, high]
    )
    assert all(shield.filter([25, 25, 200], [1.3])[0] == 1.3 for shield in (project, replace, rescale))


def test_the_largest_admissible_input_spends_the_margin_and_no_more():
    shield = Shield(certificate())
    state = pressed_state(shield)
    after, _ = solve_epoch(shield.certificate.system, state, shield.filter(state, [2]), [-4], highway_flow)
    assert 0 <= shield.margin(after) < 0.05


def test_a_fresh_recovery_leaves_more_room():
    shield = Shield(certificate())
    margins = [shield.margin([25, 27, 60], uptime) for uptime in (0, 15, 30, 999)]
    assert margins[0] > margins[1] > margins[2] == margins[3] == shield.margin([25, 27, 60])


@pytest.mark.parametrize(
    "state", [[20, 30, 3], [20, 20, -5], [5, 1e200, 1e300], [-1e308, 1e308, 1e308], [5, 5000, 1e9]]
)
@pytest.mark.filterwarnings("ignore::shields.OutsideDomain")
def test_where_nothing_can_be_shown_it_applies_the_recovery_policy(state):
    shield = Shield(certificate())
    assert shield.margin(state) < 0 and shield.filter(state, [2])[0] == -6 == shield.admissible(state).high[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([20, np.nan, 50], [0]), "state"),
        (([20, 20], [0]), "v_l, v_f, D"),
        (([20, 20, 50], [np.inf]), "command"),
        (([20, 20, 50], 0.0), "command"),
        (([20, 20, 50], [0], -1), "uptime"),
        (([20, 20, 50], [0], 3, 1), "no budget"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Shield(certificate()).filter(*arguments)


def test_an_uptime_past_the_timer_is_refused():
    with pytest.raises(ValueError, match="timer fires at 50"):
        Shield(certificate(architecture="yolo")).filter([20, 20, 50], [0], uptime=50)


def test_projection_with_two_inputs_against_a_general_solver():
    found = certificate("CRA/Plant-v0", **TANK_BARRIERS)
    shield, rescale, random, both_active = (
        Shield(found),
        Shield(found, "rescale"),
        np.random.default_rng(0),
        0,
    )
    states = random.uniform(0.2, 1, (200_000, 2))
    margins = shield.margins(states)
    near = states[(margins >= 0) & (margins < 0.004)]
    for state in near[np.argsort(-np.abs(near - 0.6).min(1))[:60]]:
        low, high, normals, offsets = shield.admissible(state)
        wanted = 0.04 * (state > 0.6) + random.uniform(0, 0.004, 2) * np.where(state > 0.6, -1, 1)
        applied = shield.filter(state, wanted)
        if len(offsets):
            scale = np.linalg.norm(normals, axis=1)
            slack = {"type": "ineq", "fun": lambda u, n=normals, b=offsets, s=scale: (n @ u - b) / s}
            best = minimize(
                lambda u, w=wanted: 1e3 * np.sum((u - w) ** 2),
                low,
                bounds=np.c_[low, high],
                constraints=slack,
                tol=1e-14,
            )
            assert applied == pytest.approx(best.x, abs=1e-6) and (normals @ applied >= offsets).all()
            assert (normals @ rescale.filter(state, wanted) >= offsets - 1e-15).all()
            both_active += np.sum(slack["fun"](applied) < 1e-8) == 2
    assert both_active > 3


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("CRA/StopAndGoACC-v0", {"architecture": "proactive_restart"}),
        ("CRA/Plant-v0", TANK_BARRIERS),
        ("CRA/Plant-v0", {"plant": "room", "architecture": "bft++"}),
    ],
)
@pytest.mark.parametrize("mode", ["project", "replace", "rescale"])
def test_a_batch_gives_what_its_rows_give(env_id, keywords, mode):
    shield, random = Shield(certificate(env_id, **keywords), mode), np.random.default_rng(0)
    system, cycle = shield.certificate.system, shield.certificate.cycle
    low, high = np.clip(limits(system.states), 0, 40) if "ACC" in env_id else limits(system.states)
    states, commands = (
        random.uniform(low, high, (60, len(low))),
        random.uniform(*limits(system.inputs), (60, len(system.inputs))),
    )
    phases = [("sc", None)[i % 2] if cycle.timer else None for i in range(60)]
    timers = (
        random.integers(1 if cycle.timer else 0, 9, 60),
        [cycle.budget and (None, 0, 3)[i % 3] for i in range(60)],
        phases,
    )
    rows = list(zip(states, commands, *timers, strict=True))
    filtered = shield.filter(states, commands, *timers)
    assert (
        filtered.tolist() == [shield.filter(*row).tolist() for row in rows] and (filtered != commands).any()
    )
    assert shield.margins(states, *timers).tolist() == [shield.margin(row[0], *row[2:]) for row in rows]
    shared = shield.filter(np.asfortranarray(states.reshape(6, 10, -1)), commands[0], 2)
    assert shared.reshape(60, -1).tolist() == [
        shield.filter(state, commands[0], 2).tolist() for state in states
    ]
    assert shield.filter(states[:0], commands[:0], timers[0][:0]).shape == (0, len(system.inputs))


def test_a_faulty_batch_is_named():
    shield, states = Shield(certificate()), np.tile([25.0, 25, 60], (4, 1))
    for arguments, message in [
        ((states, np.ones(4)), r"command: expected .* \(u\), or rows of them; got \[1.0"),
        ((states, np.ones((3, 1))), "differ in their numbers of rows"),
        ((states, [1], [1, 2]), "differ in their numbers of rows"),
        ((states, [1], [1, 2, -1, 3]), "uptime"),
        ((states, [1], [1, 2], [None] * 3), "timers' shapes"),
        ((states * [[1], [1], [np.nan], [1]], [1]), r"not finite in row \[2\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            shield.filter(*arguments)
    with pytest.warns(OutsideDomain, match="v_l") as caught:
        assert shield.filter(states * [[1], [9], [9], [1]], [0])[:, 0].tolist() == [0, -6, -6, 0]
    assert [warning.filename for warning in caught] == [__file__]
