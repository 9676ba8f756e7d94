"""The guarantee with delayed and erring readings: in the environments, and in a plain simulator."""

import warnings
from dataclasses import replace
from fractions import Fraction
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from agreement import compare_on
from reference import CYCLES, HIGHWAY, HIGHWAY_V1, highway_flow, solve_epoch
from rollouts import STORED, boundary_starts, judged_again, run
from spoofed import OWN_SENSORS, SPOOFED, million_epochs, plain_highway

import shields
from cra_gym.engine import settings as settings_module
from cra_gym.engine.certificates import with_tolerance
from cra_gym.plots import record_episode
from shields import InvalidCertificate, Shield, Specification
from shields.exact.barriers.claims import SINCE_SAMPLE, held_policy, held_rate
from shields.exact.certificate import sensed
from shields.exact.drift import floors, misreading
from shields.exact.system import Sensors
from shields.numeric import error_bounds, finite_limits, limits

ANY_PLANT = "CRA/Plant-v0"
PENDULUM = {"plant": "pendulum", "architecture": "bft++", "timing": {"normal": 200}}
PENDULUM |= {"sensors": OWN_SENSORS["pendulum"], "certificate": STORED / "v2" / "pendulum_ellipsoid.json"}
ROOM = {"plant": "room", "architecture": "bft++", "sensors": OWN_SENSORS["room"]}
TOO_HOPEFUL = {
    "one epoch less": lambda sensors: replace(sensors, delay=sensors.delay - 1),
    "half the error": lambda sensors: replace(sensors, error={x: e / 2 for x, e in sensors.error.items()}),
}


def on_both_boundaries(architecture, count):
    """A third each: the last certified float of the true state, that of its reading, and further back."""
    random = np.random.default_rng(1)
    speeds, parts = random.uniform([5, 0], [45, 45], (count, 2)), []
    for sensors, part in zip((None, "radar", "radar"), np.array_split(speeds, 3), strict=True):
        shield = gym.make(HIGHWAY_V1, architecture=architecture, sensors=sensors).unwrapped.shield
        far, near = (np.c_[part, np.full(len(part), gap)] for gap in (2000, 0))
        parts.append(boundary_starts(shield, far, near, shield.certificate.cycle.normal))
    parts[0][:, 2] += 1e-9
    parts[2][:, 2] += random.uniform(0, 40, len(parts[2]))
    return np.vstack(parts)


def radar_run(architecture, count, epochs, **keywords):
    starts = on_both_boundaries(architecture, count)
    return run(
        HIGHWAY_V1,
        count,
        epochs,
        starts=starts,
        architecture=architecture,
        sensors="radar",
        **SPOOFED | keywords,
    )


@pytest.mark.parametrize("mode", ["project", "replace", "rescale"])
@pytest.mark.parametrize("architecture", [*CYCLES, "simplex"])
def test_a_million_spoofed_epochs_have_no_violation(architecture, mode):
    results = [radar_run(architecture, 1260, 400, shield=mode, lead=lead) for lead in ("brake", "traffic")]
    assert sum(result["cost"].size for result in results) >= 10**6
    for result in results:
        assert result["certified"].all() and 0 <= result["min_h"].min() < 0.2
    if mode == "project":
        lows = results[0]["min_h"][:150, 840:]
        assert judged_again(results[0], 840 + lows.min(0).argmin(), highway_flow, 150) >= 0


@pytest.mark.parametrize("hope", TOO_HOPEFUL)
@pytest.mark.parametrize("architecture", [*CYCLES, "simplex"])
def test_these_tests_catch_a_shield_that_assumes_better_sensors(architecture, hope, monkeypatch):
    honest = settings_module._shield

    def too_hopeful(plant, system, *rest):
        """It claims the real sensors."""
        if not system.sensors:
            return honest(plant, system, *rest)
        shield = Shield(
            honest(plant, replace(system, sensors=TOO_HOPEFUL[hope](system.sensors)), *rest).certificate
        )
        shield.certificate = honest(plant, system, *rest).certificate
        return shield

    monkeypatch.setattr(settings_module, "_shield", too_hopeful)
    result = radar_run(architecture, 60, 400, lead="brake")
    assert (result["cost"] * result["certified"])[:, 40:].any()


@pytest.mark.parametrize("architecture", [*CYCLES, "simplex"])
def test_the_standalone_shield_in_a_plain_simulator(architecture):
    """benchmarks/spoofing.py runs a million epochs for each mode."""
    honest = gym.make(HIGHWAY_V1, architecture=architecture, sensors="radar").unwrapped.shield
    certificate = honest.certificate
    with warnings.catch_warnings(
        action="error"
    ):  # the lead rests on its wall, and the reading lies beyond it
        for mode in ("project", "replace", "rescale"):
            assert 0 <= plain_highway(Shield(certificate, mode), honest, architecture, 40, 250) < 0.3
    for hope in TOO_HOPEFUL.values():
        system = replace(certificate.system, sensors=hope(certificate.system.sensors))
        hopeful = Shield(replace(certificate, bounds=replace(certificate.bounds, system=system)))
        with warnings.catch_warnings(action="ignore"):
            assert plain_highway(hopeful, honest, architecture, 40, 250) < 0


def test_radar_demands_no_less_than_the_worst_state_behind_its_reading_needs():
    shield = gym.make(HIGHWAY_V1, sensors="radar").unwrapped.shield
    assert 46.1 <= -shield.margin([30, 30, 0]) <= 47


@pytest.mark.parametrize("keywords", [PENDULUM, ROOM], ids=["pendulum", "room"])
@pytest.mark.parametrize("mode", ["project", "replace", "rescale"])
def test_other_plants_with_sensors_of_their_own(keywords, mode):
    result = million_epochs(shield=mode, **keywords)
    assert result["certified"].all() and result["min_h"].min() >= 0 and result["intervened"].mean() > 0.1
    assert judged_again(result, result["min_h"][:60].min(0).argmin(), epochs=60) >= 0


def test_the_room_breaks_its_limit_if_the_shield_assumes_better_sensors():
    keywords = ROOM | SPOOFED | {"architecture": "simplex", "disturbance": "worst_case"}
    for assumed in ({"error": {"T": 0.15}, "delay": 2}, {"error": {"T": 0.3}, "delay": 1}):
        assert run(ANY_PLANT, 40, 600, assumed_sensors=assumed, **keywords)["cost"].any()


def windows(system, count):
    """(reading, present state): the solver runs the delay, or part of it, under extreme inputs and disturbances."""
    random, (low, high), errors = np.random.default_rng(0), finite_limits(system), error_bounds(system)

    def corner(ends):
        return np.choose(random.integers(2, size=len(ends[0])), ends)

    for _ in range(count):
        first = state = random.uniform(low, high)
        drivers = corner(limits(system.inputs)), corner(limits(system.disturbances))
        inside = True
        for _ in range(system.sensors.delay if random.random() < 0.8 else 0):
            state, _ = solve_epoch(system, state, *drivers, samples=2)
            inside &= bool(((low <= state) & (state <= high)).all())
        if inside:
            yield first + corner([-errors, errors]), state


@pytest.mark.parametrize(
    ("env_id", "keywords", "delay", "hopes"),
    [
        (
            ANY_PLANT,
            PENDULUM,
            2,
            ["one epoch less"],
        ),  # what its bound on the delay gives away hides the errors
        (ANY_PLANT, PENDULUM, 0, ["half the error"]),
        (ANY_PLANT, ROOM, 2, TOO_HOPEFUL),
        (HIGHWAY_V1, {"sensors": "radar"}, 1, TOO_HOPEFUL),
    ],
    ids=["late pendulum", "prompt pendulum", "room", "highway"],
)
def test_what_a_reading_proves_is_true_and_needs_all_of_the_sensors(env_id, keywords, delay, hopes):
    bounds = gym.make(env_id, **keywords).unwrapped.certificate.bounds
    system, barrier = (
        replace(sensed(bounds), sensors=replace(bounds.system.sensors, delay=delay)),
        bounds.barriers[0],
    )
    pairs = [
        [dict(zip(system.states, point, strict=True)) for point in pair] for pair in windows(system, 150)
    ]

    def overstated(system):
        members = [(member, floors(system, member)) for member in (*barrier.chain, barrier.credit)]
        return (
            max(min(f.at(y) for f in ends) - member.at(x) for member, ends in members for y, x in pairs)
            > 1e-9
        )

    assert len(pairs) > 80 and not overstated(system)
    assert all(overstated(replace(system, sensors=TOO_HOPEFUL[hope](system.sensors))) for hope in hopes)

    rate, (laws, ranges) = held_rate(bounds, barrier), held_policy(system, bounds.policy)
    slack, drivers = (
        misreading(system, rate),
        {name: system.box[name][1] for name in system.inputs | system.disturbances},
    )
    for y, x in pairs:
        assert rate.at(y | drivers) - slack <= rate.at(x | drivers)
        for u, law in laws.items():
            spans = ranges | {SINCE_SAMPLE: (0,)}
            held = [law.at(x | dict(zip(spans, ends, strict=True))) for ends in product(*spans.values())]
            assert min(held) <= bounds.policy[u].at(y) <= max(held)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (ANY_PLANT, PENDULUM),
        (ANY_PLANT, ROOM),
        (HIGHWAY, {"sensors": "radar"}),
        ("CRA/PaperACC-v0", {"sensors": {"delay": 1}}),
    ],
    ids=["pendulum", "room", "highway", "paper"],
)
def test_the_fast_filter_is_never_more_generous(env_id, keywords):
    tally = compare_on(env_id, keywords, 150)
    assert tally["admitted"] > 5 and tally["too generous"] == 0


def test_a_tolerance_adds_to_the_delay():
    certificate = gym.make(HIGHWAY, sensors={"delay": 3}).unwrapped.certificate
    rough = with_tolerance(
        certificate, {"v_l": Fraction(0), "v_f": Fraction(0), "D": Fraction("0.01")}, search=False
    )
    plain, lower = (floors(sensed(c.bounds), c.system.safe[0])[-1] for c in (certificate, rough))
    assert float((plain - lower).constant) == pytest.approx(0.03, abs=1e-6)


def test_a_reading_outside_the_domain_is_no_alarm_while_the_state_may_be_inside():
    certificate = gym.make(HIGHWAY, sensors="radar").unwrapped.certificate
    shield, exact = Shield(certificate), Specification(certificate)
    with warnings.catch_warnings(action="error"):
        assert shield.filter([4.5, -0.1, 50], [2.0]) == 2 and exact.admits(
            [4.5, -0.1, 50], [2], exact.cycle.start
        )
    with pytest.warns(shields.OutsideDomain, match="v_l low"):
        assert shield.filter([4.4, 0, 50], [2.0]) == -6 and not exact.passes([4.4, 0, 50], exact.cycle.start)
    assert any("D within 0.5" in line for line in shield.assumptions)


def test_a_certificate_holds_for_its_own_sensors_only():
    radar, plain = (
        gym.make(HIGHWAY_V1, sensors=sensors).unwrapped.certificate for sensors in ("radar", None)
    )
    assert (radar.to_dict()["version"], plain.to_dict()["version"]) == (2, 1)
    for certificate, sensors in ((radar, None), (plain, "radar"), (radar, {"delay": 1})):
        with pytest.raises(InvalidCertificate, match="other sensors"):
            gym.make(HIGHWAY_V1, certificate=certificate, sensors=sensors)
    pendulum = gym.make(ANY_PLANT, **PENDULUM).unwrapped.certificate
    for certificate, sensors in ((pendulum, Sensors({}, 9)), (radar, Sensors({"D": Fraction(10**5)}, 1))):
        with pytest.raises(InvalidCertificate):
            system = replace(certificate.system, sensors=sensors)
            shields.check(replace(certificate, bounds=replace(certificate.bounds, system=system)))


def test_an_audit_judges_inputs_by_the_readings_and_the_readings_by_their_bounds():
    keywords = {"architecture": "bft++", "sensors": "radar", "lead": "brake", "episode_epochs": 50}
    keywords |= SPOOFED | {"options": {"state": [20, 20, 18]}}
    recording = record_episode("full_throttle", **keywords)
    certificate, episode = recording.settings.shield.certificate, recording.episode
    assert shields.audit(certificate, episode).passed
    assert not shields.audit(
        certificate, replace(episode, readings=episode.readings + [0, 0, 0.01])
    ).assumptions_held
    hopeful = record_episode("full_throttle", assumed_sensors="true", **keywords).episode
    assert not shields.audit(certificate, hopeful).inputs_admissible
    with pytest.raises(ValueError, match="readings"):
        shields.audit(certificate, replace(episode, readings=None))


def test_a_reading_from_just_before_a_jump_is_allowed_for():
    plant = {"epoch": 0.1, "states": {"x": [None, None]}, "inputs": {"u": [4, 10]}, "offline": {"u": 4}}
    plant |= {"dynamics": {"x": "u"}, "safe": ["x"], "tolerance": {"x": 0.5}, "sensors": {"delay": 1}}
    shield = Shield(shields.synthesize(shields.System.from_dict(plant), shields.Cycle(1, 0)))
    state = reading = least = 5.0
    for _ in range(100):
        (applied,) = shield.filter([reading], [4.0])
        reading, state = state + 0.099 * applied, state + 0.1 * applied - 0.5
        least = min(least, state)
    assert 0 <= least < 0.01
