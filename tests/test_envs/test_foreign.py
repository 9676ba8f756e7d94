"""An environment of the user's under attack."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from classic_control import MODELS, attacked, reckless_episodes
from rollouts import ELLIPSOID
from scipy.integrate import solve_ivp

from cra_gym import Plant, Status, UnderAttack
from shields import Episode, audit

KEYWORDS = {"architecture": "bft++", "timing": {"normal": 200}, "attacker": "worst_case"}


class Pendulum(gym.Env):
    """Written without this package, with actions in [-2, 2] for torques in [-10, 10]."""

    action_space, observation_space = gym.spaces.Box(-2, 2, (1,)), gym.spaces.Box(-9, 9, (2,))

    def __init__(self, gust=0.1, euler=False):
        self.gust, self.euler = gust, euler

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.array([0.1, 0.0])
        return self.x.astype(np.float32), {}

    def step(self, action):
        push = 5 * float(action[0]) + self.np_random.uniform(-self.gust, self.gust)

        def flow(_, x):
            return np.array([x[1], 9.81 * (x[0] - x[0] ** 3 / 6) + push])

        self.x = (
            self.x + 0.01 * flow(0, self.x)
            if self.euler
            else solve_ivp(flow, (0, 0.01), self.x, rtol=1e-12, atol=1e-13).y[:, -1]
        )
        return self.x.astype(np.float32), 7.0, False, False, {"mine": 1}


def episode(inner, read_state=lambda env: env.x, epochs=300, **keywords):
    env = UnderAttack(inner, "pendulum", read_state, **{**KEYWORDS, **keywords})
    assert env.reset(seed=0)[1]["certified"] == (keywords.get("shield", True) is not None)
    results = [env.step(np.float32([2]))]
    while len(results) < epochs and not results[-1][2]:
        results.append(env.step(np.float32([2])))
    return results


@pytest.mark.parametrize("read_state", [lambda env: env.x, lambda env: env.x.astype(np.float32)])
def test_a_faithful_environment_stays_certified_and_safe(read_state):
    results = episode(Pendulum(), read_state)
    infos = [result[4] for result in results]
    assert len(infos) == 300 and all(info["certified"] and abs(info["state"][0]) < 0.5 for info in infos)
    assert [info["status"] for info in infos[:5]] == [Status.CORRUPTED] * 2 + [Status.RESTORATION] * 2 + [
        Status.NORMAL
    ]
    assert (
        infos[0]["input"] == 10
        and any(info["intervened"] for info in infos)
        and (results[0][1], infos[0]["mine"]) == (7, 1)
    )


def test_without_the_shield_it_falls():
    *_, (_, _, terminated, _, info) = episode(Pendulum(), shield=None)
    assert terminated and info["cost"] == 1 and info["status"] == Status.UNSAFE and info["state"][0] > 0.5


@pytest.mark.parametrize("inner", [Pendulum(gust=0.15), Pendulum(euler=True)])
def test_an_environment_that_leaves_the_model_is_not_certified(inner):
    assert not episode(inner, epochs=40)[-1][4]["certified"]


def test_a_tolerance_admits_a_rough_integrator():
    results = episode(Pendulum(euler=True), tolerance=2e-3)
    assert len(results) == 300 and results[-1][4]["certified"]


def test_a_tolerance_that_cannot_be_proved_is_lowered_with_a_warning():
    with pytest.warns(UserWarning, match="tolerance=0.002 .* held to 5e-06"):
        faithful, rough = (
            episode(inner, epochs=40, tolerance=2e-3, certificate=ELLIPSOID["certificate"])[-1][4]
            for inner in (Pendulum(), Pendulum(euler=True))
        )
    assert faithful["certified"] and not rough["certified"]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.long
def test_gymnasiums_own_environments_stay_certified_and_safe(name):
    tally = reckless_episodes(name, 4)
    assert tally["certified throughout"] == 4 and tally["unsafe steps"] == 0 and tally["attacked"] > 50
    assert reckless_episodes(name, 8, shield=None)["unsafe steps"] > 0


def test_a_start_is_drawn_only_where_the_state_can_be_set():
    env, unwritable = attacked("Pendulum-v1"), attacked("Pendulum-v1", write_state=None)
    (observation, info), (_, again) = env.reset(seed=1), env.reset(seed=1)
    assert info["certified"] and not unwritable.reset(seed=1)[1]["certified"]
    assert (
        observation[1] == pytest.approx(np.sin(info["state"][0])) and (again["state"] == info["state"]).all()
    )
    with pytest.raises(ValueError, match="write_state: it must return the observation"):
        attacked("Pendulum-v1", write_state=lambda *_: None).reset(seed=1)


def test_a_seed_outlasts_the_change_to_float32():
    def second_episode():
        env = attacked("MountainCarContinuous-v0", attacker="faults")
        env.reset(seed=0), env.step([0.0]), env.reset()
        return [env.step([0.0])[4]["input"][0] for _ in range(200)]

    assert any(inputs := second_episode()) and inputs == second_episode()


def test_a_pendulum_with_other_gravity_is_not_certified():
    env = attacked("Pendulum-v1", gym.make("Pendulum-v1", g=9.81))
    assert env.reset(seed=0)[1]["certified"] and not env.step([0.0])[4]["certified"]


def test_mismatches_are_named():
    with pytest.raises(ValueError, match="bounded Box"):
        UnderAttack(gym.make("CartPole-v1"), "pendulum", lambda env: [0, 0], **KEYWORDS)
    with pytest.raises(ValueError, match="read_state"):
        UnderAttack(Pendulum(), "pendulum", lambda env: [0], **KEYWORDS).reset()


class Drifting(gym.Env):
    """x' = u + first, y' = second."""

    action_space, observation_space = gym.spaces.Box(-2, 2, (1,)), gym.spaces.Box(-99, 99, (2,))

    def __init__(self, start, first=0.0, second=0.0):
        self.start, self.drift = start, np.array([first, second])

    def reset(self, *, seed=None, options=None):
        self.x = np.array([self.start, 0.0])
        return self.x.astype(np.float32), {}

    def step(self, action):
        self.x = self.x + 0.1 * (self.drift + [float(action[0]), 0])
        return self.x.astype(np.float32), 0.0, False, False, {}


def pushed_down(inner, gust, read_state=lambda env: env.x, **keywords):
    states = {"x": (None, None), "y": (None, None)}
    plant = Plant(
        epoch=0.1,
        states=states,
        inputs={"u": (-2, 2)},
        disturbances={"w": (-gust, gust)},
        dynamics={"x": "u + w", "y": "w"},
        safe=["x - y - 15"],
    )
    env = UnderAttack(inner, plant, read_state, architecture="bft++", attacker="worst_case", **keywords)
    env.reset(seed=0)
    infos = [env.step([-2.0])[4]]
    while len(infos) < 200 and not infos[-1]["cost"]:
        infos.append(env.step([-2.0])[4])
    return infos


def test_the_shield_keeps_room_for_a_float32_state_and_for_the_tolerance():
    for start in np.linspace(17, 18, 7):
        infos = pushed_down(Drifting(start), 0, lambda env: env.x.astype(np.float32))
        assert infos[-1]["certified"] and 0 <= min(info["min_h"] for info in infos) < 0.01
    infos = pushed_down(Drifting(18, first=-0.015), 0, tolerance=1e-5)
    assert len(infos) == 200 and infos[-1]["certified"]


def test_a_step_that_no_single_disturbance_explains_is_caught():
    assert pushed_down(Drifting(18, 0.5, 0.5), 0.5)[-1]["certified"]
    assert not pushed_down(Drifting(18, -0.5, 0.5), 0.5)[0]["certified"]


@pytest.mark.parametrize("errors", ["spoof", lambda view: -view.bounds])
def test_the_shield_of_a_wrapped_environment_acts_on_readings(errors):
    sensors = {"error": {"theta": 0.002, "omega": 0.02}, "delay": 2}
    infos = [result[4] for result in episode(Pendulum(), epochs=100, sensors=sensors, sensor_errors=errors)]
    states, readings = (np.array([info[key] for info in infos]) for key in ("state", "reading"))
    assert len(infos) == 100 and infos[-1]["certified"] and any(info["intervened"] for info in infos)
    np.testing.assert_allclose(np.abs(readings[2:] - states[:-2]), np.tile([0.002, 0.02], (98, 1)))


class Solved(gym.Env):
    """Any flow(time in the epoch, state, input), by SciPy's solver."""

    action_space, observation_space = gym.spaces.Box(-1.5, 1.5, (1,)), gym.spaces.Box(-9, 9, (2,))

    def __init__(self, flow, start):
        self.flow, self.start = flow, start

    def reset(self, *, seed=None, options=None):
        self.x = np.array(self.start, float)
        return self.x.astype(np.float32), {}

    def step(self, action):
        self.x = solve_ivp(
            self.flow, (0, 0.1), self.x, "DOP853", args=(action[0],), rtol=1e-13, atol=1e-14
        ).y[:, -1]
        return self.x.astype(np.float32), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("w", "cooling", "faithful"),
    [(lambda t: 0, 0, True), (lambda t: 0.2 * np.cos(40 * t), 0, True), (lambda t: 0, 1e-3, False)],
)
@pytest.mark.long
def test_a_response_that_is_not_monotone_in_the_disturbance(w, cooling, faithful):
    inner = Solved(lambda t, x, u: [5 * (u + w(t) - x[0]), x[0] ** 2 - x[1] - cooling], [0.5, 0.2])
    plant, timing = (
        Path(__file__).parents[1] / "cases/simulator/motor.toml",
        {"corrupted": 1, "restoration": 0},
    )
    env = UnderAttack(inner, plant, lambda env: env.x, architecture="bft++", timing=timing, attacker=None)
    infos = [env.reset(seed=0)[1], *(env.step([0.0])[4] for _ in range(20))]
    states, inputs = ([info[key] for info in infos] for key in ("state", "input"))
    report = audit(env.certificate, Episode(states, inputs[1:], ["normal"] * 20))
    assert infos[-1]["certified"] == report.passed == faithful
    assert all("T departs" in finding.text for finding in report.findings)


def test_a_dip_that_only_the_corners_give_is_no_violation():
    ranges = {
        "states": {"x": (-2, 2), "y": (-2, 2)},
        "inputs": {"u": (-1.5, 1.5)},
        "disturbances": {"w": (-9, 9)},
    }
    plant = Plant(epoch=0.1, dynamics={"x": "w", "y": "u"}, safe=["x**2 <= 0.25"], **ranges)
    env = UnderAttack(
        Solved(lambda *_: [0, 0], [0, 0]),
        plant,
        lambda env: env.x,
        architecture="none",
        shield=None,
        attacker=None,
    )
    env.reset(seed=0)
    assert env.step([0.0])[4]["min_h"] == pytest.approx(0.25)


@pytest.mark.parametrize(("leak", "violated"), [(1e-14, False), (1e-2, True)])
def test_a_tolerance_does_not_hide_a_violation_behind_a_wall(leak, violated):
    ranges = {
        "states": {"x": (0, 2), "y": (-2, 2)},
        "inputs": {"u": (-1.5, 1.5)},
        "saturations": {"x": "low"},
    }
    plant = Plant(epoch=0.1, dynamics={"x": "u", "y": "0"}, safe=["x"], **ranges)
    bare = {"architecture": "none", "shield": None, "attacker": None}
    env = UnderAttack(Solved(lambda *_: [-leak, 0], [0, 0]), plant, lambda env: env.x, tolerance=0.01, **bare)
    env.reset(seed=0)
    assert env.step([0.0])[2] == violated
