"""GuardedCar in plain simulators. tests/clients has the real ones."""

from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from road import RADAR, TRAFFIC

from cra_gym import GuardedCar, Status
from cra_gym.evaluation import get_controller

# Of the speeds before and after a step, the one that moves a car.
MOTIONS = {"exact": lambda a, b: (a + b) / 2, "euler": lambda a, b: a, "semi_implicit": lambda a, b: b}


def drive(car, motion, seed, delay=0, steps=500):
    """Full throttle behind a lead that brakes fully now and then, or changes. Gives each `info`, and the speeds."""
    random, on_their_way, infos = np.random.default_rng(seed), deque([0.0] * delay), []
    lead_speed, speed, gap, lead, braking = 25.0, 25.0, 70.0, 0, False
    car.reset(seed=seed)
    for _ in range(steps):
        car.sense(speed, *((gap, lead_speed, lead) if gap < 200 else ()))
        acceleration, info = car.act(2.0)
        infos.append(info | {"lead": lead, "speed": speed, "gap": gap})
        on_their_way.append(acceleration)
        braking ^= random.random() < 0.015
        after = max(0.0, lead_speed + (-0.6 if braking else 0.3)), speed + 0.1 * on_their_way.popleft()
        gap += 0.1 * (MOTIONS[motion](lead_speed, after[0]) - MOTIONS[motion](speed, after[1]))
        lead_speed, speed = after
        if random.random() < 0.005:
            lead_speed, gap, lead = speed, 3 + (0.6 + 0.13 * delay) * speed + random.uniform(0, 20), lead + 1
    return infos


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"shield": "project"},
        {"shield": "project", "architecture": "simplex"},
        RADAR | {"actuator_delay": 2},
    ],
)
def test_covered_steps_stay_covered_and_safe(motion, keywords):
    car, least = GuardedCar(motion, attacker="worst_case", **keywords), np.inf
    for seed in range(6):
        infos = drive(car, motion, seed, keywords.get("actuator_delay", 0))
        for before, after in zip(infos, infos[1:], strict=False):
            if before["covered"] and before["lead"] == after["lead"] and before["gap"] < 200:
                assert after["covered"] and after["speed"] >= 0
                least = min(least, after["gap"])
        assert np.mean([info["covered"] for info in infos]) > 0.6
    assert 2 <= least < 4


def test_the_wrong_motion_or_delay_is_noticed():
    for motion, delay in (("euler", 0), ("exact", 1)):
        infos = drive(GuardedCar("exact", attacker=None, shield="project"), motion, 0, delay)
        pairs = zip(infos, infos[1:], strict=False)
        assert any(a["covered"] and a["lead"] == b["lead"] and not b["covered"] for a, b in pairs)


@pytest.mark.parametrize("keywords", [{}, RADAR, {"control": "rate", "architecture": "yolo"}])
def test_it_sees_and_does_what_the_environment_does(keywords):
    keywords = keywords | {"plant": {"drag": (0, 0, 0)}, "cut_ins": 15}
    env, car, lead, statuses = gym.make(TRAFFIC, **keywords), GuardedCar(**keywords), 0, set()
    policy, (observation, info) = get_controller("trained_ppo", car.settings), env.reset(seed=3)
    car.reset(seed=3)
    while (state := info["state"])[1] > 1 and len(statuses) < 600:  # at a stop, the car brakes just enough
        lead += info["lead_changed"]
        assert car.sense(state[1], state[2], state[0], int(lead)).tolist() == observation.tolist()
        (acceleration, own), before = car.act(car.units.input(action := policy(observation))), info
        observation, _, _, _, info = env.step(action)
        assert (own["covered"], own["margin"]) == (before["covered"], before["margin"])
        assert (own["status"], own["intervened"]) == (info["status"], info["intervened"])
        assert acceleration == pytest.approx(info["input"][0], abs=1e-12)
        statuses.add((len(statuses), own["status"]))
    assert lead > 2 and len(statuses) > 100 and Status.CORRUPTED in dict(statuses).values()


def test_an_empty_road_and_a_speed_just_below_0():
    car = GuardedCar("euler", attacker=None)
    for speed in (0.0, -1e-16):
        car.reset()
        assert car.sense(speed)[2] == 4
        acceleration, info = car.act(-6)
        assert acceleration == 0 and info["covered"]
    car.sense(-1e-16)
    assert car.act(np.array([1.5], np.float32)) == (1.5, info | {"margin": pytest.approx(info["margin"])})


def test_it_goes_on_after_a_violation():
    car = GuardedCar(attacker=None)
    car.sense(20, 1.0, 20, "a")
    acceleration, info = car.act(2)
    assert acceleration == -6 and info["min_h"] == -1 and not info["covered"]
    car.sense(19.4, 90, 20, "b")
    acceleration, info = car.act(2)
    assert acceleration == 2 and info["covered"] and not info["certified"]


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("state", [(0, 1.5, 30), (5, 1.8, 30), (20, 60, -20), (-3, 60, 20)])
def test_a_violation_or_a_reversing_car_is_never_covered(motion, state):
    car = GuardedCar(motion, attacker=None)
    for earlier_steps in (0, 1):
        car.reset()
        for _ in range(earlier_steps):
            car.sense(max(state[0], 0))
            assert car.act(0)[1]["certified"]
        car.sense(*state, "a")
        info = car.act(0)[1]
        assert not info["covered"] and not info["certified"]


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("lead_speed", [0, 10])
def test_a_car_that_comes_into_range_is_no_lead_change(motion, lead_speed):
    car, speed, gap = GuardedCar(motion, attacker="worst_case", sensor_range=60, **RADAR), 10.0, 100.0
    car.reset(seed=0)
    for _ in range(400):
        car.sense(speed, *((gap, lead_speed, "a") if gap < 60 else ()))
        acceleration, info = car.act(2)
        assert info["certified"] and gap >= 2
        gap += 0.1 * (lead_speed - MOTIONS[motion](speed, speed + 0.1 * acceleration))
        speed += 0.1 * acceleration
    assert gap < 40
    car.reset()
    car.sense(10)
    car.act(0)
    car.sense(10, 58, 0, "a")  # it was within the range a step ago
    assert not car.act(0)[1]["covered"]


def test_repeated_small_departures_do_not_use_up_the_room_for_attacks():
    car, speed, gap, lead_speed, covered = GuardedCar("euler", attacker="worst_case"), 25.0, 60.0, 22.0, []
    car.reset(seed=0)
    for epoch in range(600):
        car.sense(*np.round([speed, gap, lead_speed], 4), "a")
        acceleration, info = car.act(2)
        gap, speed = gap + 0.1 * (lead_speed - speed), max(speed + 0.1 * acceleration, 0)
        lead_speed = max(lead_speed - 0.6 * (epoch > 400), 0)
        covered.append(info["covered"])
        assert gap >= 2
    assert np.mean(covered) < 0.8


def test_python_attackers_and_sensors():
    car = GuardedCar(
        attacker=lambda view: 1.25 if view.epoch == 2 else None,
        sensors="radar",
        sensor_errors=lambda view: view.bounds,
    )
    infos = drive(car, "exact", 0, steps=6)
    assert [info["status"] for info in infos[1:4]] == [Status.NORMAL, Status.CORRUPTED, Status.RESTORATION]
    car.reset()
    assert car.units.state(car.sense(20, 50, 20)) == pytest.approx([20.5, 20.1, 50.5], abs=1e-5)


def test_bad_calls():
    car = GuardedCar()
    with pytest.raises(RuntimeError, match=r"call sense\(\) before each act"):
        car.act(0)
    for arguments, key in (
        ((np.nan,), "speed"),
        ((20, np.nan, 20), "gap"),
        ((20, np.inf, 20), "gap"),
        ((20, 30), "lead_speed"),
        (("20",), "speed"),
    ):
        with pytest.raises(ValueError, match=f"^{key}: expected one finite number"):
            car.sense(*arguments)
    with pytest.raises(ValueError, match="^lead_id"):
        car.sense(20, 50, 20, np.zeros(2))
    car.sense(20)
    with pytest.raises(RuntimeError, match=r"call act\(\) after each sense"):
        car.sense(20)
    for command in (np.nan, [1, 2], None):
        with pytest.raises(ValueError, match="command: expected one finite number"):
            car.act(command)
    assert car.act(1)[1]["covered"]
    for keywords, message in (
        ({"motion": "rk4"}, "motion"),
        ({"actuator_delay": -1}, "actuator_delay"),
        ({"plant": {"lag": 0.5}}, "lagging"),
        ({"motion": "euler", "plant": "traffic"}, "no drag"),
    ):
        with pytest.raises(ValueError, match=message):
            GuardedCar(**keywords)


def behind_a_lead_that_stops(car, motion, slope=0.0, sensed=float, delay=0):
    """At full throttle, on a road that is by turns level and as steep as `slope` either way."""
    random, on_their_way, infos = np.random.default_rng(0), deque([0.0] * delay), []
    lead_speed, speed, gap = 25.0, 25.0, 130.0
    car.reset(seed=0)
    for epoch in range(700):
        car.sense(sensed(speed), sensed(gap), sensed(lead_speed), "lead")
        acceleration, info = car.act(2.0)
        infos.append(info | {"gap": gap})
        on_their_way.append(acceleration)
        pull = 9.81 * slope * (random.choice([-1, 0, 1]) if epoch % 200 < 60 else 1)
        after = (
            max(0.0, lead_speed - 0.1 * (6 + 9.81 * slope) * (epoch > 300)),
            max(0.0, speed + 0.1 * (on_their_way.popleft() + pull)),
        )
        gap += 0.1 * (MOTIONS[motion](lead_speed, after[0]) - MOTIONS[motion](speed, after[1]))
        lead_speed, speed = after
    return [info["covered"] for info in infos], min(info["gap"] for info in infos)


@pytest.mark.parametrize(("motion", "delay"), [("exact", 0), ("euler", 0), ("semi_implicit", 2)])
def test_a_bound_on_the_slope_keeps_it_covered(motion, delay):
    keywords = {"attacker": "worst_case", "shield": "project", "actuator_delay": delay}
    covered, least = behind_a_lead_that_stops(
        GuardedCar(motion, slope=0.05, **keywords), motion, 0.05, delay=delay
    )
    assert all(covered) and 2 <= least < 3
    covered, _ = behind_a_lead_that_stops(
        GuardedCar(motion, slope=0.05, **keywords), motion, 0.06, delay=delay
    )
    assert np.mean(covered) < 0.5


def test_a_slope_in_percent_is_refused():
    with pytest.raises(ValueError, match="slope: expected a bound from 0 to 0.3"):
        GuardedCar(slope=3)


@pytest.mark.parametrize("sensed", [np.float32, lambda number: float(np.float32(number))])
@pytest.mark.parametrize("motion", MOTIONS)
def test_float32_readings_stay_covered(motion, sensed):
    covered, least = behind_a_lead_that_stops(
        GuardedCar(motion, attacker="worst_case"), motion, sensed=sensed
    )
    assert all(covered) and 2 <= least < 4


def test_one_reading_with_few_bits_is_not_taken_for_float32():
    """As the difference of two large float64 positions is, now and then."""
    margins = []
    for gap in (float(np.float32(40.1)), float(np.float32(40.1)) + 1e-12):
        car = GuardedCar(attacker=None)
        for sensed in (40.05, 40.07, gap):
            car.sense(20.0, sensed, 20.0, "truck")
            info = car.act(0.0)[1]
        margins.append(info["margin"])
    assert margins[0] == pytest.approx(margins[1], abs=1e-6)
