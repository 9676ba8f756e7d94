"""CRA/PlatoonACC-v1 against a solver of the whole line and a transfer function, and through each interface."""

import csv

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from platoons import PLATOON, closest_call_by_a_solver, hunt
from road import ARCHITECTURES, MODES, RADAR

import cra_gym
from cra_gym import LinearCACC, Status
from cra_gym.commands import main
from cra_gym.evaluation import get_controller, run_episodes
from cra_gym.evaluation.report import recordings_of
from cra_gym.plots import plot_space_time, record_episode
from cra_gym.runs.config import Config
from cra_gym.tasks.cars.highway import CARS
from cra_gym.tasks.cars.platoon.baselines import COOPERATIVE
from cra_gym.training.environments import make_envs
from cra_gym.training.models import build_model
from shields import InvalidCertificate, audit
from shields.exact.polynomial import Polynomial
from shields.synthesis.bounds import prove_bounds
from shields.synthesis.direct import shapes_of
from shields.timing.retiming import retime


@pytest.mark.parametrize(
    ("lines", "keywords"),
    [
        *((420, {"architecture": name}) for name in ARCHITECTURES),
        (560, {"cars": 6, "architecture": list(ARCHITECTURES)}),
        (34, {"cars": 100}),
    ],
)
def test_no_violation_in_a_million_car_epochs(lines, keywords):
    result = hunt(lines, **keywords)
    assert result["certified"].size >= 10**6 and result["certified"].all() and not result["violated"].any()
    assert (result["state"][-1, :, 0, 0] == 0).all()  # the lead has stopped
    difference, least_h = closest_call_by_a_solver(result)
    assert difference < 1e-6 and 0 <= least_h < 0.5


@pytest.mark.parametrize("keywords", [*({"shield": mode} for mode in MODES), {"lead": "traffic"}])
def test_nor_in_any_mode(keywords):
    result = hunt(64, **keywords)
    assert result["certified"].all() and not result["violated"].any()


@pytest.mark.parametrize("keywords", [RADAR, {"actuator_delay": 2}])
def test_nor_with_late_sensors_or_actuators(keywords):
    report = cra_gym.evaluate(
        "full_throttle", PLATOON, episodes=32, attacker="worst_case", lead="brake", **keywords
    )
    assert report.rows[0].episodes.certified.all() and not report.rows[0].episodes.violated.any()


def test_no_shield_filters_an_intruders_input():
    result = hunt(16, epochs=100)
    attacked = np.isin(result["status"], [Status.CORRUPTED, Status.RESTORATION])
    assert set(result["input"][attacked].ravel()) == {-6, 2}


def test_a_certificate_for_gentler_braking_ahead_fails():
    with pytest.warns(UserWarning, match="the cars can brake at 6.45"):
        result = hunt(64, plant={"lead_acceleration": (-4, 4)})
    assert result["violated"][:, :, 1:].any() and not result["violated"][:, :, 0].any()
    assert not (result["violated"] & result["certified"]).any()


@pytest.mark.parametrize(
    "keywords",
    [
        {"lead": {"time": np.arange(61), "speed": np.full(61, 55)}, "widen_bounds": True},
        {"plant": {"mass": "2000/2", "drag": (200, 0, 0), "acceleration": (-4.4, 2)}},  # the bound is exact
    ],
)
def test_the_full_braking_of_the_car_ahead_is_within_the_certificate(keywords):
    env = gym.make(PLATOON, cars=2, attacker=None, **keywords)
    env.reset(seed=0)
    assert env.step([-1, 0])[4]["certified"].all()


def test_a_trace_that_reverses_does_not_let_the_cars_reverse():
    lead = {"time": [0, 29, 30], "speed": [0, 0, -0.5], "max_gap": 99}
    env = gym.make(PLATOON, cars=2, lead=lead, replay="as_is", budget=0)
    env.reset(seed=0, options={"state": [[0, 0, 6], [0, 0, 2.02]]})
    *_, last = (env.step([-1, -1])[4] for _ in range(300))
    assert last["state"][:, 2] == pytest.approx([5.75, 2.02]) and last["certified"].tolist() == [False, True]


@pytest.mark.parametrize("frequency", [0.2, 0.5, 1.5])  # rad/s
@pytest.mark.parametrize(("time_gap", "string_stable"), [(2.0, True), (0.4, False)])
def test_the_gain_from_car_to_car_is_the_transfer_function(time_gap, string_stable, frequency):
    controller = LinearCACC(time_gap, 10, gap_gain=0.3, speed_gain=0.5, plant=CARS["platoon"]())
    env = gym.make(
        PLATOON,
        cars=3,
        shield=None,
        attacker=None,
        episode_epochs=1500,
        lead=lambda view: [0.3 * np.cos(0.1 * frequency * view.epoch)],
    )
    observation, speeds = env.reset(seed=0, options={"state": [[20, 20, 10 + 20 * time_gap]] * 3})[0], []
    for _ in range(1500):
        observation, *_, info = env.step(controller(observation).ravel())
        speeds.append(info["state"][:, 1])
    waves = np.exp(0.1j * frequency * np.arange(700))
    fit = np.linalg.lstsq(np.column_stack([waves.real, waves.imag, np.ones(700)]), speeds[800:], rcond=None)[
        0
    ]
    amplitudes = np.hypot(fit[0], fit[1])

    def gain(frequency):
        z = np.exp(0.1j * frequency)
        ahead = (
            0.3 * 0.05 * (z + 1) / (z - 1) + 0.5
        )  # the gap is the trapezoid rule's sum of the speeds' difference
        return abs(ahead / ((z - 1) / 0.1 + ahead + 0.3 * time_gap))

    assert amplitudes[1:] / amplitudes[:-1] == pytest.approx([gain(frequency)] * 2, rel=0.02)
    assert (gain(np.linspace(0.01, 31, 3000)).max() <= 1) == string_stable


def heard(messages):
    env = gym.make(PLATOON, cars=3, messages=messages, attacker=None, lead="brake")
    infos = [env.reset(seed=0)[1], *(env.step([-0.1, -0.2, -0.3])[4] for _ in range(30))]
    return (np.array([info[key] for info in infos]) for key in ("messages", "state"))


def test_the_messages():
    true, states = heard("true")
    assert true[1:, :, 0] == pytest.approx(np.diff(states[:, :, 0], axis=0) / 0.1)
    assert (true[..., 1] == true[:, :1, 0]).all() and (true[..., 2] == states[:, :1, 0]).all()
    assert (next(heard("delay"))[5:] == true[:-5]).all()
    assert (next(heard("falsify"))[..., :2] == 2).all()
    assert (next(heard(lambda view: view.messages + 1)) == true + 1).all()
    dropped = next(heard("drop"))
    fresh, stale = ((dropped[1:] == other).all(-1) for other in (true[1:], dropped[:-1]))
    assert (fresh | stale).all() and not fresh.all() and not stale.all()


class Counter:
    def reset(self):
        self.calls = 0

    def __call__(self, view):
        self.calls += 1
        return np.full((2, 3), self.calls)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_each_line_has_its_own_writer_of_messages(mode):
    envs = gym.make_vec(PLATOON, 2, vectorization_mode=mode, cars=2, messages=Counter())
    envs.reset(seed=0)
    *_, last = (envs.step(np.zeros((2, 2)))[4] for _ in range(3))
    assert (last["messages"] == 4).all()


def test_a_vector_is_its_single_environments():
    keywords = {
        "cars": 3,
        "architecture": ["bft++", "simplex", "yolo"],
        "attacker": "worst_case",
        "messages": "drop",
    }
    envs, env = gym.make_vec(PLATOON, 3, **keywords), gym.make(PLATOON, **keywords)
    assert (envs.reset(seed=4)[0][2] == env.reset(seed=6)[0]).all()
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 3, 3)).astype(np.float32):
        together, alone = envs.step(actions), env.step(actions[2])
        assert (together[0][2] == alone[0]).all() and together[1][2] == pytest.approx(
            alone[4]["rewards"].mean()
        )


def test_drivers_take_their_cars():
    whole, part = gym.make(PLATOON, cars=3), gym.make(PLATOON, cars=3, drivers={0: "ploeg", "car_2": "ploeg"})
    ploeg, observation = get_controller("ploeg", whole.unwrapped.settings), whole.reset(seed=0)[0]
    part.reset(seed=0)
    for _ in range(50):
        actions = ploeg(observation).ravel()
        actions[1] = 0.25
        observation = whole.step(actions)[0]
        assert part.step([0.25])[0] == pytest.approx(observation[1:2], abs=1e-5)


def test_gymnasium_accepts_it_and_pettingzoo_sees_the_same():
    check_env(gym.make(PLATOON, cars=3).unwrapped, skip_render_check=True)
    env, agents = gym.make(PLATOON, cars=3), cra_gym.parallel_env(PLATOON, cars=3)
    assert (env.reset(seed=0)[0][2] == agents.reset(seed=0)[0]["car_2"]).all()
    info, rewards = env.step([1, 0, -1])[4], agents.step({"car_0": [1], "car_1": [0], "car_2": [-1]})[1]
    assert list(rewards.values()) == info["rewards"].tolist() and (agents.state() == info["state"]).all()


def test_stable_baselines_sees_a_row_for_each_car_and_they_end_together():
    envs = cra_gym.SB3VecEnv(PLATOON, 2, cars=3, shield=None)
    assert envs.reset().shape == (6, 12)
    while not (step := envs.step(np.array([[1], [-1], [-1], [-1], [-1], [-1]], np.float32)))[2].any():
        pass
    assert step[2].tolist() == [True] * 3 + [False] * 3 and step[3][0]["status"] == Status.UNSAFE


@pytest.mark.long
def test_attacks_and_lies_cost_and_the_shield_does_not_change_how_many_attacks_come():
    def outcome(**keywords):
        return cra_gym.evaluate("tuned_cacc", PLATOON, episodes=200, **keywords).rows

    shielded, bare = (row.episodes for row in outcome())
    assert outcome(attacker=None)[0].episodes.returns.mean() > shielded.returns.mean()
    lied_to, lied_to_bare = (row.episodes for row in outcome(messages="falsify"))
    assert lied_to.returns.mean() < shielded.returns.mean() and not lied_to.violated.any()
    rates = [run.attacks.sum() / run.lengths.sum() for run in (shielded, bare)]
    assert rates[0] == pytest.approx(rates[1], rel=0.1)


@pytest.mark.long
def test_the_shipped_policy_is_no_worse_than_the_tuned_baseline():
    learned, tuned = (
        run_episodes(name, PLATOON, episodes=200, seed=10_000) for name in ("trained_ppo", "tuned_cacc")
    )
    assert not learned.violated.any() and learned.penalties.sum() < tuned.penalties.sum()


def test_training_rewards_count_the_cars_behind_and_the_shields_corrections():
    config = Config.of(env_id=PLATOON, num_envs=2, hyperparameters={"followers_share": 0.5})
    envs, plain = make_envs(PLATOON, {"cars": 2}, config), cra_gym.SB3VecEnv(PLATOON, 2, cars=2)
    for each in (envs, plain):
        each.seed(0), each.reset()
    for _ in range(60):
        shaped, (_, own, _, infos) = envs.step(np.ones((4, 1)))[1], plain.step(np.ones((4, 1)))
    assert infos[0]["intervened"]
    assert shaped[0] == pytest.approx(own[0] + 0.5 * (own[1] - 1) - 4 * (1 - infos[0]["action"][0]), abs=1e-5)


def test_twins_explore_in_opposite_directions():
    config = Config.of(env_id=PLATOON, num_envs=2, hyperparameters={"n_steps": 8, "batch_size": 48})
    policy = build_model(PLATOON, config, cars=3).policy
    with torch.no_grad():
        actions, _, log_probabilities = policy(seen := torch.rand(6, 12))
        noise, again = (
            actions - policy.get_distribution(seen).mode(),
            policy.evaluate_actions(seen, actions)[1],
        )
    assert noise.abs().min() > 0 and torch.allclose(noise[:3], -noise[3:], atol=1e-6)
    assert torch.allclose(log_probabilities, again, atol=1e-4)


def test_each_car_passes_its_audit():
    recording = record_episode("full_throttle", PLATOON, cars=3, attacker="worst_case", episode_epochs=60)
    for car in recording.cars:
        result = audit(car.settings.shield.certificate, car.episode)
        assert result.passed and 0 < result.admitted < 60


@pytest.mark.long
def test_the_red_team_learns_to_crash_an_unshielded_line(tmp_path):
    keywords = {"cars": 3, "shield": None}
    cra_gym.train(
        tmp_path,
        "CRA/RedTeam-v0",
        target=PLATOON,
        controller="ploeg",
        drives_lead=True,
        steps=100_000,
        **keywords,
    )
    learned, usual = (
        cra_gym.evaluate("ploeg", PLATOON, cars=3, attacker=attacker, episodes=40).rows
        for attacker in (cra_gym.load_attacker(tmp_path), "random")
    )
    assert not learned[0].episodes.violated.any()
    assert learned[1].episodes.violated.sum() > 2 * usual[1].episodes.violated.sum()


def test_a_sweep_takes_it(tmp_path):
    study = 'env = "PlatoonACC-v1"\ncontrollers = ["path"]\nepisodes = 2\n[environment]\ncars = 2\nmessages = "falsify"'
    (tmp_path / "line.toml").write_text(study)
    assert main(["sweep", str(tmp_path / "line.toml"), "--workers", "1", "-o", str(tmp_path / "out")]) == 0
    with open(tmp_path / "out" / "results.csv") as file:
        assert {row["shield"]: row["violations"] for row in csv.DictReader(file)} == {
            "project": "0",
            "none": "2",
        }


def test_the_command_draws_a_space_time_diagram(tmp_path):
    flags = f"evaluate ploeg --cars 3 --episodes 2 --space-time {tmp_path / 'line.svg'}"
    assert main(flags.split()) == 0 and (tmp_path / "line.svg").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cars": 0}, "cars"),
        ({"cars": 10_001}, "cars"),
        ({"architecture": ["bft++"] * 3}, "architecture: .* list of 8"),
        ({"budget": [1, 2]}, "budget: .* list of 8"),
        ({"messages": "lies"}, "messages"),
        ({"drivers": {8: "ploeg"}}, "drivers: 8 is no car"),
        ({"messages": Counter}, "messages"),
        ({"drivers": {0: "ploeg", "car_0": "path"}}, "named twice"),
        ({"drivers": {0: [1]}}, "one controller"),
        ({"budget": np.array([1, -1] * 4)}, "car 1: budget"),
        ({"drivers": ["ploeg"] * 8}, "no car is left"),
        ({"plant": {"lag": 0.5}}, "no lag"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(PLATOON, **keywords)


@pytest.mark.parametrize(("cars", "period"), [(8, 15), (20, 30)])
def test_the_wave_gain_does_not_measure_the_closing_of_the_starting_gaps(cars, period):
    """Each of Ploeg's cars passes on 1/|1 + 0.5 j w| of a wave, which reaches the last a little late."""
    time = np.arange(0, 121, 0.1)
    lead = cra_gym.Trace(time, 20 + 0.3 * np.sin(2 * np.pi * time / period))
    keywords = {
        "lead": lead,
        "attacker": None,
        "shield": None,
        "max_episode_steps": 1200,
        "episode_epochs": 1200,
    }
    gain = run_episodes("ploeg", PLATOON, cars=cars, episodes=3, **keywords).summary()["wave_gain"]
    assert gain == pytest.approx(abs(1 + 0.5j * 2 * np.pi / period) ** -cars, rel=0.06)


def test_a_line_that_does_not_settle_has_no_wave_gain():
    report = cra_gym.evaluate(
        "full_throttle", PLATOON, cars=2, episodes=1, shields=[None], max_episode_steps=5
    )
    assert report.summaries()[0]["wave_gain"] is None and "No wave gain" in str(report)


def test_no_baseline_crawls_into_the_limit_and_a_report_shows_what_is_paid_at_rest():
    keywords = {
        "lead": cra_gym.Trace([0, 10, 20, 60], [10, 10, 0, 0]),
        "attacker": None,
        "cars": 2,
        "episodes": 2,
    }
    for name in COOPERATIVE:
        assert run_episodes(name, PLATOON, shield=None, **keywords).least_gap.min() > 2.3
    report = cra_gym.evaluate("full_throttle", PLATOON, shields=["project"], **keywords | {"episodes": 1})
    paid = [
        (1 - car.rewards)[(car.states[1:, 1] < 0.05) & (car.states[:-1, 1] < 0.05)].sum()
        for car in record_episode(
            "full_throttle", PLATOON, **{k: v for k, v in keywords.items() if k != "episodes"}
        ).cars
    ]
    assert report.summaries()[0]["paid_at_rest"] == pytest.approx(np.mean(paid)) and min(paid) > 100
    assert "Paid at rest" in str(report)


@pytest.mark.parametrize("env_id", [PLATOON, "CRA/TrafficACC-v1"])
def test_a_certificate_with_another_backup_than_full_braking_is_refused(env_id):
    own = gym.make(env_id).unwrapped.certificate
    shapes = next(shapes_of(own.system, own.system.safe))
    gentler = retime(prove_bounds(own.system, shapes, {"u": Polynomial.of(-5)}), own.cycle)
    with pytest.raises(InvalidCertificate, match="needs full braking"):
        gym.make(env_id, certificate=gentler)


def test_a_flat_state_for_a_centralised_critic():
    flat, rows = (cra_gym.parallel_env(cars=3, flat_state=flat) for flat in (True, False))
    flat.reset(seed=0), rows.reset(seed=0)
    assert (
        flat.state() in flat.state_space
        and flat.state().dtype == np.float32
        and rows.state().dtype == np.float64
    )
    assert flat.state().tolist() == np.float32(rows.state()).ravel().tolist()
    assert flat.set_state(flat.state())[1]["car_2"]["certified"]


def test_a_long_lines_plot_and_report_draw_only_some_cars(tmp_path):
    report = cra_gym.evaluate(
        "ploeg", PLATOON, cars=300, episodes=1, max_episode_steps=5, shields=["project"]
    )
    (recording,) = recordings_of(report, report.rows, 0).values()
    assert sum(car.episode is not None for car in recording.cars) == 1 and len(recording.cars) == 300
    panel = plot_space_time(recording).axes[0]
    assert (
        panel.get_title() == "300 cars, of which 60 are drawn"
        and len(panel.collections[0].get_paths()) == 61 * 5
    )
