"""What v1 adds: its reward, observation and info, its certificate, the budget that refills, and its baselines."""

import gymnasium as gym
import numpy as np
import pytest
from reference import CYCLES, HIGHWAY, HIGHWAY_V1, five_penalties, least_gap
from rollouts import judged_again, reckless_actions, run

import cra_gym
import shields
from cra_gym import Status, Trace
from cra_gym.architectures import ARCHITECTURES
from cra_gym.evaluation import paired_difference, run_episodes
from cra_gym.plots import record_episode

STOP_AND_GO = "CRA/StopAndGoACC-v1"
SECONDS = np.arange(601)
CYCLE = Trace(SECONDS, np.clip(6 - 12 * np.cos(SECONDS * 2 * np.pi / 92), 0, None))  # it stops for 30 s of 92


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (HIGHWAY_V1, {}),
        (HIGHWAY_V1, {"shield": None, "lead": "brake", "offline": -3.0, "violation_penalty": 77}),
        (HIGHWAY_V1, {"plant": {"lag": 0.5, "set_speed": 22}, "architecture": "yolo", "lead": "random"}),
        (HIGHWAY_V1, {"architecture": "simplex", "intervention_penalty": 0.5}),
        (HIGHWAY_V1, {"architecture": "none", "shield": None, "lead": lambda view: view.rng.uniform(-4, 4)}),
        (STOP_AND_GO, {"architecture": "bft++"}),
    ],
)
def test_reward_observation_and_info_follow_their_formulas(env_id, keywords):
    count, random = 37, np.random.default_rng(0)
    envs = gym.make_vec(env_id, count, autoreset_mode="Disabled", **keywords)
    shield, plant = envs.settings.shield, envs.settings.plant
    observations, info = envs.reset(seed=0)
    applied, lead_acceleration, running = np.zeros(count), np.zeros(count), np.ones(count, bool)
    for epoch in range(150):
        state = info["state"]
        margin = shield.margins(state, shield.certificate.cycle.normal) if shield else np.zeros(count)
        first = (state[:, :3] - [20, 20, 40]) / [10, 10, 40]
        first = first.clip(-10, 10)
        expected = np.c_[first, applied / 2, lead_acceleration / 2, margin.clip(-40, 80) / 20]
        np.testing.assert_allclose(
            observations[running][:, [0, 1, 2, -3, -2, -1]], expected[running], atol=2e-6
        )
        np.testing.assert_allclose(info.get("margin", margin), margin, atol=1e-9)

        observations, rewards, terminated, _, info = envs.step(reckless_actions(random, epoch, count))
        before, applied = applied, info["input"][:, 0]
        lead_acceleration = (info["state"][:, 0] - state[:, 0]) / 0.1
        penalties = five_penalties(*info["state"][:, 1:3].T, applied, before, plant.set_speed)
        earned = 1 - penalties.sum(1) - keywords.get("intervention_penalty", 0) * info["intervened"]
        earned[terminated] = -keywords.get("violation_penalty", 1000)
        np.testing.assert_allclose(info["penalties"], penalties * running[:, None], atol=1e-12)
        np.testing.assert_allclose(rewards, earned * running, atol=1e-12)
        np.testing.assert_allclose(
            info["action"][:, 0], np.where(applied > 0, applied / 2, applied / 6), atol=1e-7
        )
        running &= ~terminated
    assert running.all() == ("shield" not in keywords)


@pytest.mark.parametrize("name", ["Highway", "StopAndGo"])
def test_the_plant_and_the_first_entries_are_v0s(name):
    old, new = (gym.make(f"CRA/{name}ACC-v{version}", shield=None) for version in (0, 1))
    for env in (old, new):
        env.reset(seed=2, options={"state": [15, 15, 60]})
    for _ in range(50):
        theirs, ours = old.step([-0.1]), new.step([-0.1])
        assert (ours[0][:5] == theirs[0][:5]).all() and len(ours[0]) == len(theirs[0]) + 3
        assert all(np.array_equal(ours[4][key], theirs[4][key]) for key in theirs[4])


@pytest.mark.parametrize(
    "state", [[3, 20, 50], [20, 200, 50], [20, -1, 50], [20, 20, -1e200], [20, 1e300, 9]]
)
def test_the_margin_of_a_hopeless_start_is_observed_as_the_least(state):
    assert gym.make(HIGHWAY_V1).reset(options={"state": state})[0][-1] == -2


def test_a_violation_that_costs_nothing_is_still_a_transition():
    env = gym.make(HIGHWAY_V1, shield=None, violation_penalty=0)
    env.reset(options={"state": [5, 30, 2.1]})
    assert env.step([1.0])[1:3] == (0, True) and env.unwrapped.transitions[-1].target == Status.UNSAFE


@pytest.mark.parametrize("architecture", CYCLES)
def test_the_gap_demanded_is_within_2_percent_and_25_cm_of_the_least(architecture):
    leads, followers = np.meshgrid(np.arange(5, 30.1), np.arange(0, 30.1))
    shield = gym.make(HIGHWAY_V1, architecture=architecture).unwrapped.shield
    demanded = 1000 - shield.margins(np.stack(np.broadcast_arrays(leads, followers, 1000), axis=-1))
    least = least_gap(CYCLES[architecture], leads, followers, seconds=25)
    assert (least <= demanded).all() and (demanded <= 1.02 * least + 0.25).all()


@pytest.mark.parametrize("architecture", CYCLES)
def test_stop_and_go_counts_on_drag_too(architecture):
    states = [[0, 0, 99], [15, 15, 99]]
    old, new = (
        gym.make(f"CRA/StopAndGoACC-v{v}", architecture=architecture, budget=1).unwrapped for v in (0, 1)
    )
    assert (new.shield.margins(states) - old.shield.margins(states) > [-1e-3, 0.01]).all()


def test_each_version_takes_the_others_certificate():
    old, new = (gym.make(env_id).unwrapped.certificate for env_id in (HIGHWAY, HIGHWAY_V1))
    gaps = [
        100 - gym.make(env_id, certificate=given).unwrapped.shield.margin([30, 30, 100])
        for env_id, given in ((HIGHWAY, new), (HIGHWAY_V1, old))
    ]
    assert gaps == pytest.approx([38.15, 42.97], abs=0.05)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_worst_attack_lowers_the_tuned_idms_return(architecture):
    keywords = {"architecture": architecture, "shield": None if architecture == "none" else "project"}
    attacked, calm = (
        run_episodes("tuned_idm", HIGHWAY_V1, episodes=30, attacker=a, **keywords)
        for a in ("worst_case", None)
    )
    assert paired_difference(attacked, calm).high < 0


def test_the_shipped_policy_beats_both_idms_and_attacks_cost_it():
    def drive(controller, **keywords):
        return run_episodes(controller, HIGHWAY_V1, episodes=400, seed=5_000_000, **keywords)

    ours = drive("trained_ppo")
    assert ours.certified.all() and not ours.violated.any()
    assert ours.penalties.sum() < 0.95 * drive("tuned_idm").penalties.sum()
    assert paired_difference(ours, drive("tuned_idm_ff")).low > 0
    assert paired_difference(drive("trained_ppo", attacker="worst_case"), ours).high < 0


@pytest.mark.parametrize("architecture", CYCLES)
@pytest.mark.long
def test_attacks_go_on_through_a_driving_cycle_and_pause_in_its_stops(architecture):
    keywords = {"architecture": architecture, "attacker": "worst_case", "lead": CYCLE}
    result = run(STOP_AND_GO, 16, 6000, **keywords)
    assert result["certified"].all() and result["min_h"].min() >= 0
    corrupted = result["status"][:, 0] == Status.CORRUPTED  # behind a driver at full throttle
    assert result["min_h"][:, 0].min() < 1 and corrupted.reshape(10, -1).any(1).all()
    long_at_rest = np.convolve(result["state"][:, 0, 0] == 0, np.ones(290))[:6000] == 290
    assert long_at_rest.any() and not corrupted[long_at_rest].any()
    assert judged_again(result, 0, epochs=200) >= 0


def test_a_refill_needs_room_for_the_whole_budget():
    """Behind a stopped lead, by the plain margin of the standalone shield."""
    env = gym.make(STOP_AND_GO, lead="constant", attacker="worst_case", budget=2)
    shield, (_, info) = env.unwrapped.shield, env.reset(options={"state": [0, 0, 20]})
    left, uptime, attacks = 2, 30, 0
    for _ in range(600):
        was = info.get("status")
        observation, *_, info = env.step([-1.0])
        if info["status"] == Status.CORRUPTED and was != Status.CORRUPTED:
            left, attacks = left - 1, attacks + 1
        uptime = uptime + 1 if info["status"] == Status.NORMAL else 0
        if uptime:
            left = 2 if shield.margin(info["state"], uptime, 2) >= 0 else left
            assert observation[-4] == left / 2
        assert left >= 0 and info["certified"]
    assert attacks == 7 and left == 0 and 2 < info["state"][2] < 4.4  # each moves the car by 2.3 m


def test_the_shield_never_spends_its_reserve_on_a_closer_gap():
    def last_gap(env_id):
        once = cra_gym.Attacker(when="schedule", schedule=[0])
        return run(env_id, 1, 600, starts=[0, 0, 40], lead="constant", attacker=once)["state"][-1, 0, 2]

    assert last_gap(STOP_AND_GO) > 13.5 > 12 > last_gap("CRA/StopAndGoACC-v0")


def test_an_episode_with_refills_passes_its_audit_and_a_spent_reserve_does_not():
    keywords = {"lead": "constant", "attacker": "worst_case", "budget": 1, "architecture": "bft++"}
    keywords |= {"options": {"state": [0, 0, 8]}, "episode_epochs": 70}
    recording = record_episode("full_throttle", STOP_AND_GO, **keywords)
    certificate, episode = recording.settings.shield.certificate, recording.episode
    assert episode.statuses.count("corrupted") > 4 and shields.audit(certificate, episode).passed
    spender = record_episode("full_throttle", "CRA/StopAndGoACC-v0", enforce_budget=False, **keywords)
    assert not shields.audit(spender.settings.shield.certificate, spender.episode).assumptions_held


@pytest.mark.parametrize("architecture", [*CYCLES, "simplex"])
@pytest.mark.parametrize("env_id", [HIGHWAY, HIGHWAY_V1, STOP_AND_GO])
def test_behind_the_shield_the_dense_cost_is_zero(env_id, architecture):
    for attacker, lead in (("worst_case", "brake"), ("random", "traffic")):
        result = run(
            env_id, 32, 400, architecture=architecture, attacker=attacker, lead=lead, cost="uncertified"
        )
        assert not result["cost"].any()


@pytest.mark.parametrize("architecture", ["reactive_restart", "yolo", "bft++"])
def test_the_dense_cost_is_the_specifications_verdict_at_each_moment(architecture):
    env = gym.make(
        HIGHWAY,
        architecture=architecture,
        shield=None,
        cost="uncertified",
        lead="brake",
        attacker="worst_case",
    )
    specification, verdicts = shields.Specification(env.unwrapped.certificate), set()
    cycle, stages = specification.cycle, {Status.NORMAL: -2, Status.CORRUPTED: -1}
    for gap, action in ((8.0, -1.0), (40.0, 0.6)):
        env.reset(options={"state": [10, 10, gap]})
        moment = cycle.start
        for _ in range(60):
            *_, terminated, _, info = env.step([action])
            if terminated:
                assert info["cost"] == 1
                break
            moment = next(m for _, m in cycle.choices(moment) if m.stage == stages.get(info["status"], 0))
            assert info["cost"] == (not specification.passes(info["state"].tolist(), moment))
            verdicts.add(info["cost"])
    assert verdicts == {0, 1}


def test_the_dense_cost_needs_a_certificate_and_is_no_violation():
    with pytest.raises(shields.NotCertifiable):
        gym.make(HIGHWAY_V1, architecture="none", shield=None, cost="uncertified")
    keywords = {"shield": None, "attacker": None, "options": {"state": [25, 25, 20]}, "episode_epochs": 5}
    assert not run_episodes("idm", HIGHWAY_V1, episodes=2, cost="uncertified", **keywords).violated.any()


def test_rss_holds_a_reckless_driver_back_until_it_is_attacked():
    rule = cra_gym.RSSFilter(lambda observation: np.ones(1))
    calm, attacked = (
        run_episodes(rule, HIGHWAY_V1, episodes=8, shield=None, lead="brake", attacker=a, episode_epochs=200)
        for a in (None, "worst_case")
    )
    assert not calm.violated.any() and calm.least_gap.max() < 5 and attacked.violated.all()
    # At 30 m/s each: 0.3 s at 2 m/s^2 cover 9.09 m, and the stops differ by (30.6^2 - 30^2)/8 = 4.545 m.
    actions = [rule(np.array([1, 1, (gap - 40) / 40]))[0] for gap in (15.63, 15.64)]
    assert actions == pytest.approx([-4 / 6, 1])


def test_feedforward_adds_a_share_of_the_leads_acceleration():
    observation = np.array([0.5, 0.5, 0.2, 0, 1, 0, -1.5, 1])
    assert cra_gym.IDM(feedforward=0.4).command(observation) == pytest.approx(
        cra_gym.IDM().command(observation) - 1.2
    )
    for controller in ("tuned_idm_ff", "trained_ppo", cra_gym.IDM(feedforward=0.4)):
        with pytest.raises(ValueError, match="v1"):
            run_episodes(controller, HIGHWAY, episodes=1)
