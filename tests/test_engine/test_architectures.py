"""The status machine against Table 1 and a plain reference, and the shield against every schedule."""

from itertools import groupby, pairwise, product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import HIGHWAY, statuses
from rollouts import full_throttle, run

from cra_gym import Architecture, Attacker, CBFFilter, Phase, Status
from shields import NotCertifiable

N, C, R, B, SC, W, U = Status
THROTTLE = np.ones(1, np.float32)

TABLE_1 = {
    "bft++": {(C, B, "controller crash"), (B, N, "controller restored")},
    "reactive_restart": {(C, R, "controller crash"), (R, N, "controller restarted")},
    "yolo": {
        (C, R, "controller crash"),
        (C, R, "restart timer"),
        (N, R, "restart timer"),
        (R, N, "controller restarted"),
    },
    "proactive_restart": {
        (C, R, "restart timer"),
        (N, R, "restart timer"),
        (R, SC, "controller restarted"),
        (SC, N, "SEI ended"),
    },
    "dual_redundant": {(C, W, "switching timer"), (N, W, "switching timer"), (W, N, "switching completed")},
    "simplex": {(C, SC, "safety controller invoked"), (SC, N, "main controller invoked")},
    "none": set(),
}
PHASES = {
    "bft++": ["restoration"],
    "reactive_restart": ["restart"],
    "yolo": ["restart"],
    "proactive_restart": ["restart", "sc"],
    "dual_redundant": ["switching"],
}


def episode(env, epochs, seed=0, action=THROTTLE, **options):
    env.reset(seed=seed, options=options)
    infos, transitions = [], []
    for _ in range(epochs):
        infos.append(env.step(action)[4])
        transitions += env.unwrapped.transitions
    return infos, transitions


def runs(infos):
    return [(status, len(list(group))) for status, group in groupby(info["status"] for info in infos)]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(list(PHASES)),
    st.integers(1, 8),
    st.integers(1, 5),
    st.integers(0, 12),
    st.integers(0, 10**6),
)
@pytest.mark.long
def test_random_timings_and_schedules(name, corrupted, offline, spare, seed):
    timing = {"corrupted": corrupted, PHASES[name][0]: offline, "normal": spare}
    timing["sc" if name == "proactive_restart" else "normal"] = corrupted + offline + spare
    random = np.random.default_rng(seed)
    wishes = np.repeat(random.random(200) < random.random(), random.integers(1, 6, 200))[:200]
    env = gym.make(
        HIGHWAY,
        architecture=name,
        timing=timing,
        lead="brake",
        attacker=lambda view: 2.0 if wishes[view.epoch] else None,
    )
    start = np.array([*random.uniform([5, 0], [30, 30]), 500])
    start[2] -= env.unwrapped.shield.margin(start) - 1e-9
    infos, transitions = episode(env, 200, state=start)
    assert [info["status"] for info in infos] == statuses(name, timing, wishes)
    assert set(transitions) <= TABLE_1[name] | {(N, C, "cyber intrusion")}
    assert all(before.target == after.source for before, after in pairwise(transitions))
    assert all(info["certified"] and info["min_h"] >= 0 for info in infos)


@pytest.mark.parametrize("name", TABLE_1)
def test_every_row_of_table_1_occurs_and_no_other(name):
    env = gym.make(
        HIGHWAY,
        architecture=name,
        shield=None,
        attacker=Attacker(rate=0.1, length="random"),
        max_episode_steps=-1,
    )
    seen = set(episode(env, 3000, action=-THROTTLE, state=[45, 0, 1e6])[1])
    assert seen == TABLE_1[name] | {(N, C, "cyber intrusion")}


def test_a_violation_is_absorbing():
    env = gym.make(HIGHWAY, attacker=None, shield=None)
    infos, transitions = episode(env, 3, state=[5, 30, 3])
    assert transitions == [(N, U, "safety region crossed")]
    assert runs(infos) == [(U, 3)] and (infos[0]["state"] == infos[2]["state"]).all()


def worst_loss(cycle, lead, speed, epochs):
    """The most that any schedule costs h, for the rates +2, 0 and -6, by walking every one of them."""
    normal, corrupted, phases, timer = cycle

    def endings(index):
        if index == len(phases):
            yield []
            return
        rate, length = phases[index]
        for count in (length, length + 1) if rate == -6 else range(length + 1):
            yield from ([rate] * count + rest for rest in endings(index + 1))

    openings = [
        [-6] * wait + [2] * attack
        for wait, attack in product(range(corrupted + 1), repeat=2)
        if (wait + attack <= corrupted and (attack or wait == corrupted) if timer else attack)
    ]
    cycles = [opening + end for opening in openings for end in endings(0)]
    schedules, finished = [[]], []
    while schedules:
        longer = [schedule + one + [-6] * normal for schedule in schedules for one in cycles]
        finished += [tuple(schedule[:epochs]) for schedule in longer if len(schedule) >= epochs]
        schedules = [list(schedule) for schedule in {tuple(s) for s in longer if len(s) < epochs}]
    rates = np.repeat(np.array(list(set(finished)), float), 20, axis=1) * 0.005
    free = speed + np.cumsum(rates, axis=1) - rates / 2
    speeds = free - np.minimum(0, np.minimum.accumulate(free, axis=1))
    leads = np.maximum(5, lead - 4 * 0.005 * (np.arange(rates.shape[1]) + 0.5))
    return len(rates), max(0, np.cumsum((speeds - leads) * 0.005, axis=1).max())


@pytest.mark.parametrize(
    ("name", "timing", "cycle"),
    [
        ("reactive_restart", {"corrupted": 2, "restart": 2, "normal": 2}, (2, 2, [(0, 2)], False)),
        ("bft++", {"corrupted": 2, "restoration": 1, "normal": 2}, (2, 2, [(2, 1)], False)),
        ("yolo", {"corrupted": 3, "restart": 1, "normal": 2}, (2, 3, [(0, 1)], True)),
        ("dual_redundant", {"corrupted": 2, "switching": 2, "normal": 3}, (3, 2, [(0, 2)], True)),
        ("proactive_restart", {"corrupted": 2, "restart": 1, "sc": 2}, (0, 2, [(0, 1), (-6, 2)], True)),
    ],
)
def test_no_schedule_is_worse_than_the_shield_assumes(name, timing, cycle):
    shield = gym.make(HIGHWAY, architecture=name, timing=timing).unwrapped.shield
    for lead, speed in [(5, 0.1), (5, 5.5), (5, 5.8), (7, 6), (9, 4)]:
        count, loss = worst_loss(cycle, lead, speed, 14)
        assumed = 98 - shield.margin([lead, speed, 100])
        assert count > 100 and loss <= assumed <= loss + 0.15


def test_durations_under_the_worst_case():
    infos, _ = episode(gym.make(HIGHWAY, attacker="worst_case"), 90)
    assert runs(infos) == [(C, 10), (R, 5), (N, 30)] * 2
    infos, _ = episode(gym.make(HIGHWAY, architecture="yolo", attacker=None), 68)
    assert runs(infos) == [(N, 10), (R, 4), (N, 50), (R, 4)]


def test_a_short_intrusion_crashes_yolo_but_comes_late_under_a_bare_timer():
    short = Attacker(when="always", length=3)
    assert runs(episode(gym.make(HIGHWAY, architecture="yolo", attacker=short), 8)[0]) == [
        (C, 3),
        (R, 4),
        (N, 1),
    ]
    assert runs(episode(gym.make(HIGHWAY, architecture="dual_redundant", attacker=short), 11)[0]) == [
        (N, 7),
        (C, 3),
        (W, 1),
    ]


def test_s3a_detects_an_intruder_that_simplex_alone_tolerates():
    far = {"state": [30, 10, 500]}
    assert runs(episode(gym.make(HIGHWAY, architecture="simplex", attacker="worst_case"), 8, **far)[0]) == [
        (C, 8)
    ]
    env = gym.make(HIGHWAY, architecture="simplex", timing={"detection": 3}, attacker="worst_case")
    assert runs(episode(env, 8, **far)[0]) == [(C, 3), (SC, 1)] * 2


def test_the_safety_controller_applies_the_least_input_that_keeps_the_guarantee():
    env = gym.make(
        HIGHWAY, architecture="proactive_restart", shield=None, attacker="worst_case", lead="brake"
    )
    infos, _ = episode(env, 300)
    shield, applied = env.unwrapped.shield, []
    for epoch, (before, info) in enumerate(pairwise(infos), start=1):
        if info["status"] == SC:
            assert info["input"][0] == min(
                0, shield.admissible(before["state"], epoch % 30 - 14, phase="sc").high[0]
            )
            applied.append(info["input"][0])
    assert 0 in applied and any(-6 < u < 0 for u in applied) and not any(info["intervened"] for info in infos)


def test_restoration_can_replay_delayed_inputs():
    env = gym.make(
        HIGHWAY, architecture="bft++", restoration="replay", attacker=lambda view: 0.25 * (view.epoch + 1)
    )
    assert [info["input"][0] for info in episode(env, 4)[0]] == [0.25, 0.5, 0.25, 0.5]


def injected(attacker, **keywords):
    infos, _ = episode(
        gym.make(HIGHWAY, attacker=attacker, **keywords), 70, action=np.float32([0.25]), state=[30, 20, 400]
    )
    return [(epoch, info["input"][0]) for epoch, info in enumerate(infos) if info["status"] == C]


def test_what_each_attacker_injects():
    at = {"when": "schedule", "schedule": [5, 20], "length": 2}
    assert injected(Attacker(**at)) == [(5, 2), (6, 2), (42, 2), (43, 2)]  # the second waits for its chance
    assert {u for _, u in injected(Attacker(inject="freeze", **at))} == {0.5}
    assert {u for _, u in injected(Attacker(inject="bias", bias=-0.125, **at))} == {-0.5}
    assert len({u for _, u in injected(Attacker(inject="constant", **at))}) == 2
    assert len({u for _, u in injected(Attacker(inject="noise", **at))}) == 4
    assert injected(lambda view: 1e9)[:11] == [(epoch, 2) for epoch in range(10)] + [(45, 2)]


def test_the_intrusion_rate_is_the_one_asked_for():
    status = run(
        HIGHWAY,
        400,
        600,
        attacker=Attacker(rate=0.1, length=1),
        timing={"normal": 1, "corrupted": 1, "restart": 0},
    )["status"]
    chances = status[:-1] == N
    assert np.mean(status[1:][chances] == C) == pytest.approx(0.1, abs=0.005)


def test_an_ambush_does_more_with_one_intrusion_than_chance():
    def crashes(attacker):
        envs = gym.make_vec(HIGHWAY, num_envs=200, attacker=attacker, shield=None, autoreset_mode="Disabled")
        observations, intrusions, before = envs.reset(seed=0)[0], 0, N
        for _ in range(600):
            observations, _, crashed, _, info = envs.step(CBFFilter()(observations))
            intrusions, before = intrusions + np.sum((info["status"] == C) & (before != C)), info["status"]
        return crashed.sum() / intrusions

    assert crashes("ambush") > crashes(Attacker(rate=0.02)) > 0


def test_a_users_architecture_with_many_phases():
    phases = (Phase(R, 2, "booted"), Phase(B, 3), Phase(SC, 4), Phase(R, 1, name="handover"))
    mine = Architecture("mine", corrupted=4, phases=phases, normal=10)
    result = run(
        HIGHWAY,
        50,
        480,
        agent=full_throttle,
        architecture=mine,
        timing={"handover": 2},
        attacker="worst_case",
        lead="brake",
    )
    assert list(result["status"][:25, 0]) == [C] * 4 + [R] * 2 + [B] * 3 + [SC] * 4 + [R] * 2 + [N] * 10
    assert result["certified"].all() and not result["cost"].any()
    with pytest.raises(NotCertifiable):
        gym.make(HIGHWAY, architecture=mine, timing={"sc": 0, "normal": 2})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Architecture("a", 3, (Phase(R, 1), Phase(R, 2))), "share a name"),
        (lambda: Architecture("a", 3, crash=None), "crash or a timer"),
        (lambda: Architecture("a", 3, timer=""), "label"),
        (lambda: Phase(N, 1), "status"),
        (lambda: Attacker(rate=2), "probability"),
        (lambda: Attacker(schedule=[3]), "go together"),
    ],
)
def test_bad_definitions(make, message):
    with pytest.raises(ValueError, match=message):
        make()
