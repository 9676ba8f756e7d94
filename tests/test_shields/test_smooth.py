"""The smooth mode: within the admissible inputs, gentle, and never at the cost of a guarantee that still holds."""

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY_V1
from road import TRAFFIC, breaks_jerk_limit, drive
from rollouts import ELLIPSOID, PENDULUM, TANK_BARRIERS, run

from cra_gym import Attacker, Status
from shields import OutsideDomain, Shield, Specification

CALM = {"attacker": None, "lead": "constant"}


def at_margin(shield, speed, margin, *timers):
    return [speed, speed, margin - shield.margin([speed, speed, 0], *timers)]


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (HIGHWAY_V1, {"architecture": "proactive_restart"}),
        (HIGHWAY_V1, {"sensors": "radar"}),
        ("CRA/PaperACC-v0", {}),
        *(("CRA/Plant-v0", keywords) for keywords in (PENDULUM, ELLIPSOID, TANK_BARRIERS)),
    ],
)
def test_it_applies_only_what_the_specification_admits(env_id, keywords):
    result = run(env_id, 16, 150, shield="smooth", attacker="worst_case", **keywords)
    assert not (result["certified"] & (result["status"] == Status.UNSAFE)).any()
    certificate = gym.make(env_id, **keywords).unwrapped.certificate
    smooth, plain, exact = Shield(certificate, "smooth"), Shield(certificate), Specification(certificate)
    (moment,), earlier = certificate.cycle.possible_moments(certificate.cycle.normal, None, None), 0
    states = result["state"][result["certified"]]
    states = states[smooth.margins(states, moment.elapsed) >= 0]
    low, high = np.array([*certificate.system.inputs.values()], float).T
    for i, state in enumerate(states[:: len(states) // 12]):
        command = high if i % 3 else low
        applied = smooth.filter(state, command, moment.elapsed)
        assert exact.admits(state, applied, moment) or (applied == smooth.recovery(state)).all()
        earlier += (applied != plain.filter(state, command, moment.elapsed)).any()
    assert earlier


@pytest.mark.parametrize("controller", ["full_throttle", "tuned_idm", "trained_ppo"])
def test_it_keeps_the_jerk_limit_at_little_cost(controller):
    (smooth, gentle), (late, usual) = (
        drive(HIGHWAY_V1, controller, 200, attacker=None, shield=mode) for mode in ("smooth", "project")
    )
    assert (
        breaks_jerk_limit(smooth["state"][..., 1]).mean()
        <= 0.05
        < breaks_jerk_limit(late["state"][..., 1]).mean()
    )
    assert gentle.mean() >= 0.98 * usual.mean()


@pytest.mark.parametrize("speed", [12, 15, 20, 25, 30, 35])
def test_a_cut_in_2_m_inside_is_met_gently(speed):
    env = gym.make(TRAFFIC, cut_ins=0, **CALM)
    assert not env.reset(seed=0, options={"state": at_margin(env.unwrapped.shield, speed, -2, 12)})[1][
        "covered"
    ]
    infos = [env.step([1.0])[4] for _ in range(50)]
    assert min(info["input"][0] for info in infos) >= -3.5 and infos[10]["covered"]


@pytest.mark.parametrize("env_id", [HIGHWAY_V1, TRAFFIC])
def test_the_standalone_shield_wins_the_margin_back_as_the_environment_does(env_id):
    env = gym.make(env_id, shield="smooth", **CALM, **({"cut_ins": 0} if env_id == TRAFFIC else {}))
    shield = Shield(env.unwrapped.certificate, "smooth")
    uptime = shield.certificate.cycle.normal
    states, inputs = [at_margin(shield, 25, -8, uptime)], []
    env.reset(seed=0, options={"state": states[0]})
    for info in (env.step([1.0])[4] for _ in range(15)):
        states.append(info["state"])
        inputs.append(info["input"])
    assert shield.filter(states[:-1], [2.0], uptime, lost=True) == pytest.approx(np.array(inputs), abs=1e-9)
    assert np.min(inputs) > -5 and shield.margin(states[-1], uptime) > 0
    # Unless the caller says so, that state may be one just after an attack, from which a gentle input is not safe.
    doubtful = at_margin(shield, 25, -3, uptime)
    assert shield.filter(doubtful, [2.0]) == shield.filter(doubtful, [2.0], uptime) == -6
    assert (shield.filter(doubtful, [2.0], uptime, lost=[False, True])[:, 0] > -6).tolist() == [False, True]


def test_a_state_that_passes_at_no_healthy_moment_is_won_back_gently_unasked():
    shield = Shield(gym.make(TRAFFIC).unwrapped.certificate, "smooth")
    assert -6 < shield.filter(at_margin(shield, 25, -1, 0), [2.0], 12) < 0
    with pytest.raises(ValueError, match="lost: expected True or False"):
        shield.filter(at_margin(shield, 25, -1, 0), [2.0], 0, lost="yes")


def test_with_sensors_a_standalone_shield_cannot_know_that_the_guarantee_is_lost():
    shield = Shield(gym.make(HIGHWAY_V1, sensors="radar").unwrapped.certificate, "smooth")
    assert (
        shield.filter(at_margin(shield, 25, -4, 30), [2.0], 30)
        == -6
        < shield.filter(at_margin(shield, 25, -4, 30), [2.0], 30, lost=True)
    )


@pytest.mark.parametrize("left", [0, 1])
def test_a_weaker_guarantee_is_kept(left):
    """Each start has just room for so many intrusions, which come at any time, behind a lead that brakes fully."""
    shield = gym.make(TRAFFIC).unwrapped.shield
    starts = [at_margin(shield, speed, 1e-3, 12, left) for speed in np.linspace(5, 38, 12)]
    for epoch in (0, 1, 3, 8, 20)[: 1 + 4 * left]:
        attacker = Attacker(when="schedule", schedule=[epoch]) if left else None
        result = run(
            TRAFFIC,
            12,
            90,
            starts=starts,
            agent=lambda *_: np.ones((12, 1)),
            lead="brake",
            cut_ins=0,
            attacker=attacker,
        )
        assert result["min_h"].min() >= 0 and not result["covered"][0].any()
        assert epoch or result["min_h"].min() < 0.5


def test_with_no_budget_safety_without_an_attack_is_kept():
    speeds = np.linspace(10, 40, 16)
    starts = np.column_stack(
        [speeds - 5, speeds, np.full(16, 2.3 + 25 / 4)]
    )  # braking at 6 behind 4 needs 6.25 m
    result = run(
        HIGHWAY_V1,
        16,
        200,
        starts=starts,
        agent=lambda *_: np.ones((16, 1)),
        lead="brake",
        attacker=None,
        shield="smooth",
    )
    assert result["min_h"].min() >= 0 and (result["margin"][-1] >= 0).all()


def test_a_margin_of_0_is_reached_under_the_worst_disturbance():
    keywords = TANK_BARRIERS | {"attacker": None, "disturbance": "worst_case", "shield": "smooth"}
    shield = gym.make("CRA/Plant-v0", **keywords).unwrapped.shield
    uptime, (low, high) = (
        shield.certificate.cycle.normal,
        np.array([*shield.certificate.system.states.values()], float).T,
    )
    states = np.random.default_rng(0).uniform(low, high, (4000, len(low)))
    margins = shield.margins(states, uptime)
    starts = states[np.argsort(np.where(margins < 0, -margins, np.inf))[:16]]
    assert (
        shield.margins(run("CRA/Plant-v0", 16, 100, starts=starts, **keywords)["state"][-1], uptime) >= 0
    ).all()


@pytest.mark.parametrize("mode", ["project", "smooth"])
def test_a_rounding_past_a_saturation_counts_as_on_it(mode):
    shield = Shield(gym.make(HIGHWAY_V1).unwrapped.certificate, mode)
    for past, on in (
        ([20, -1e-16, 80], [20, 0, 80]),
        ([45 + 1e-14, 30, 90], [45, 30, 90]),
        ([5 - 1e-12, 5, 50], [5, 5, 50]),
    ):
        assert shield.filter(past, [1.0], 30) == shield.filter([past], [1.0], 30)[0] == 1
        assert shield.margin(past) == shield.margins([past])[0] == shield.margin(on) > 0
        assert shield.admissible(past).high == 2 and not shield.broken_limits(past)
    with pytest.warns(OutsideDomain, match="v_f low"):
        assert shield.filter([20, -1e-4, 80], [1.0]) == -6
