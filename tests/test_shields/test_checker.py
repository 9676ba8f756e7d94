"""The exact checker refuses whatever is not a proof, and says why."""

import json
import random
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from reference import HIGHWAY, solve_epoch
from rollouts import ELLIPSOID
from scipy.integrate import quad

import shields
from cra_gym.engine.certificates import NO_ATTACK, SHIPPED
from cra_gym.envs.catalog import get_plant, resolve
from shields import InvalidCertificate, check, load_certificate, save_certificate
from shields.exact.barriers.claims import SINCE_SAMPLE, held_policy
from shields.exact.barriers.level import response
from shields.exact.positivity import positive_semidefinite
from shields.numeric import limits
from shields.synthesis import rate_bounds

KINDS = {
    "highway": (HIGHWAY, {}),
    "lag": (HIGHWAY, {"plant": "lagged_highway"}),
    "stop": ("CRA/StopAndGoACC-v0", {"budget": 2}),
    "pendulum": ("CRA/Plant-v0", ELLIPSOID),
}
RECOVERY_PROOF = "barrier 0: the recovery rate"
REMOVE = object()


def certificate(kind="highway"):
    return resolve(*KINDS[kind]).shield.certificate


def altered(data, path, value):
    *parents, last = path
    place = data
    for key in parents:
        place = place[key]
    if value is REMOVE:
        del place[last]
    else:
        place[last] = value(place[last]) if callable(value) else value
    return data


def check_file(tmp_path, data):
    (tmp_path / "c.json").write_text(json.dumps(data))
    return check(load_certificate(tmp_path / "c.json"))


def plus(amount):
    return lambda text: str(Fraction(text) + Fraction(amount))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_round_trips(kind, tmp_path):
    save_certificate(certificate(kind), tmp_path / "c.json")
    verdict = check(load_certificate(tmp_path / "c.json"))
    assert verdict.certificate == certificate(kind) and not verdict.watched


@pytest.mark.parametrize(
    ("kind", "path", "value", "reason"),
    [
        (
            "highway",
            ("barriers", 0, "rates", "recovery", "bound"),
            plus("1e-30"),
            "recovery rate: the polynomial identity",
        ),
        ("highway", ("barriers", 0, "rates", "any", "bound"), "-1.9", "any rate"),
        ("highway", ("barriers", 0, "credit_decline"), "3.999", "credit's decline"),
        ("highway", ("barriers", 0, "credit"), "v_l - 6", "credit is not negative"),
        ("highway", ("barriers", 0, "chain", 1), "5.001 - v_f", "link 0"),
        ("highway", ("barriers", 0, "chain", 0), "D - 1.999", "imply safe"),
        ("highway", ("proofs", RECOVERY_PROOF, 0, "gram", 0, 0), plus("1e-25"), "identity fails"),
        ("highway", ("proofs", RECOVERY_PROOF, 0, "gram", 0, 1), plus("1e-25"), "not positive semidefinite"),
        ("highway", ("proofs", RECOVERY_PROOF, 0, "gram", 0, 0), "-1", "not positive semidefinite"),
        ("highway", ("proofs", RECOVERY_PROOF, 0, "constraints"), ["D above low"], "not given"),
        ("highway", ("proofs", RECOVERY_PROOF), REMOVE, "recovery rate: the proof is missing"),
        ("highway", ("system", "dynamics", "v_f"), lambda text: text + " + 0.001", "identity fails"),
        ("highway", ("system", "inputs", "u", 0), "-5.9", "policy keeps u"),
        ("highway", ("system", "inputs", "u", 1), "2.1", "any rate"),
        ("highway", ("system", "disturbances", "w", 0), "-4.1", "credit's decline"),
        ("highway", ("system", "offline", "u"), "1", "offline rate"),
        ("highway", ("system", "safe", 0), "D - 3", "imply safe"),
        ("highway", ("policy", "u"), "-5", "recovery rate"),
        ("highway", ("walls", "v_l high"), "inward", "flow points inward"),
        ("highway", ("timing", "corrupted"), 11, "one for each moment"),
        ("highway", ("timing",), lambda t: {**t, "corrupted": 35, "normal": 5}, "timing argument"),
        ("highway", ("timing_proofs", 0, "anchor", 0), "5.1", "saturation"),
        ("highway", ("timing_proofs", 0, "anchor", 0), "1", "reserve"),
        ("highway", ("timing_proofs", 0, "horizon"), 5, "do not win back"),
        ("highway", ("witness",), ["5", "30", "20"], "witness is not a certified start"),
        ("highway", ("timing", "phases", 0, "name"), "", "not empty"),
        ("highway", ("version",), 2, "version"),
        ("highway", ("barriers",), [], "barriers"),
        ("lag", ("barriers", 0, "rates", "any"), {"bound": "-6", "decay": "1"}, "any rate|one decay"),
        ("stop", ("timing_proofs", 0, "reserves", 2, 0), plus("-0.05"), "does not cover the worst schedule"),
        ("stop", ("timing", "phases", 0, "mode"), "any", "does not cover the worst schedule"),
        ("pendulum", ("timing_proofs", 0, "reserves", 0, 0), plus("-0.001"), "below the next reserve"),
        ("pendulum", ("timing_proofs", 0, "reserves", 0), lambda row: ["0"] * len(row), "not positive"),
        ("pendulum", ("enclosure", "omega", 1), "1", "enclosed from above"),
        ("pendulum", ("system", "epoch"), "0.011", "recovery rate"),  # the hold is in the proof
        ("pendulum", ("system", "states", "omega", 1), "2.9", "identity fails"),
    ],
)
def test_an_altered_certificate_is_refused(kind, path, value, reason, tmp_path):
    with pytest.raises(InvalidCertificate, match=reason):
        check_file(tmp_path, altered(certificate(kind).to_dict(), path, value))


def test_a_wall_without_a_proof_is_reported_as_watched(tmp_path):
    assert list(check_file(tmp_path, altered(certificate().to_dict(), ("walls",), {})).watched) == [
        "v_f high"
    ]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: "[" * 100_000,
        lambda text: text.replace('"version": 1', '"version": 1, "version": 1'),
        lambda text: text.replace('"-6"', '"1e999999999"'),
        lambda text: text.replace('"w"\n', "\"__import__('os')\"\n").replace(': "w"', ': "__import__(0)"'),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    save_certificate(certificate(), tmp_path / "c.json")
    (tmp_path / "c.json").write_text(damage((tmp_path / "c.json").read_text()))
    with pytest.raises(InvalidCertificate):
        load_certificate(tmp_path / "c.json")


def paths(node, prefix=()):
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:3]) if isinstance(node, list) else ()
    )
    for key, child in children:
        yield (*prefix, key)
        yield from paths(child, (*prefix, key))


@pytest.mark.parametrize("kind", ["highway", "pendulum"])
@pytest.mark.long
def test_fuzzed_certificates_bring_only_refusals(kind, tmp_path):
    junk = [
        None,
        True,
        -1,
        0,
        10**400,
        1.5,
        "",
        "x",
        "1/0",
        "nan",
        "inf",
        "1e300",
        "0",
        "D**9",
        [],
        {},
        [[]],
        {"a": 1},
        REMOVE,
    ]
    chance, refused = random.Random(0), 0
    text = json.dumps(certificate(kind).to_dict())
    places = list(paths(json.loads(text)))
    for _ in range(400):
        try:
            check_file(tmp_path, altered(json.loads(text), chance.choice(places), chance.choice(junk)))
        except InvalidCertificate:
            refused += 1
    assert refused > 360


def test_a_certificate_for_another_plant_or_timing_is_refused(tmp_path):
    save_certificate(certificate(), tmp_path / "c.json")
    assert gym.make(HIGHWAY, certificate=tmp_path / "c.json").reset(seed=0)[1]["certified"]
    for keywords, what in [
        ({"timing": {"normal": 29}}, "timing"),
        ({"architecture": "yolo"}, "timing"),
        ({"plant": {"mass": 1651}}, "plant"),
    ]:
        with pytest.raises(InvalidCertificate, match=f"another {what}"):
            gym.make(HIGHWAY, certificate=tmp_path / "c.json", **keywords)


def test_a_shield_is_built_only_from_a_checked_certificate():
    with pytest.raises(InvalidCertificate, match="missing"):
        shields.Shield(replace(certificate(), bounds=replace(certificate().bounds, proofs={})))


def test_the_psd_test_agrees_with_eigenvalues():
    generator, verdicts = np.random.default_rng(0), []
    for _ in range(400):
        size = generator.integers(1, 6)
        root = generator.integers(-2, 3, (size, generator.integers(1, 6)))
        matrix = root @ root.T - np.diag(generator.random(size) < 0.2)
        verdicts.append(positive_semidefinite([[Fraction(int(entry), 7) for entry in row] for row in matrix]))
        assert verdicts[-1] == (np.linalg.eigvalsh(matrix).min() > -1e-9)
    assert 100 < sum(verdicts) < 350


@pytest.mark.parametrize("decay", [-10, 0, 2, 10])
def test_the_exponential_against_quadrature(decay):
    expected = quad(lambda t: (0.1 - t) ** 2 / 2 * np.exp(-decay * t), 0, 0.1)[0]
    assert float(response(Fraction(decay), Fraction(1, 10), 3)) == pytest.approx(expected, rel=1e-12)


def test_the_hold_bound_covers_what_an_ode_solver_sees():
    bounds, generator, used = certificate("pendulum").bounds, np.random.default_rng(0), []
    system, law = bounds.system.within(bounds.enclosure), bounds.policy["u"]
    inputs, ranges = held_policy(system, bounds.policy)
    assert SINCE_SAMPLE in inputs["u"].variables
    for start in generator.uniform(*limits(system.states), (400, 2)):
        held = law.at(dict(zip(system.states, start, strict=True)))
        if abs(held) <= 10:
            state, _ = solve_epoch(system, start, [held], [generator.choice([-0.1, 0.1])], samples=2)
            now = {**dict(zip(system.states, state, strict=True)), SINCE_SAMPLE: 0.01, "u": 0}
            used.append(abs(held - inputs["u"].at(now)) / ranges["u"][1])
    assert 0.1 < max(used) <= 1


def test_checking_needs_the_standard_library_alone():
    program = (
        f"import sys; sys.path.insert(0, {shields.__path__[0] + '/..'!r}); import shields;"
        f"shields.check(shields.load_certificate({str(SHIPPED / 'highway.json')!r}));"
        "print(sorted(name for name in sys.modules if 'synthesis' in name or 'numpy' in name))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-S", "-c", program], capture_output=True, text=True, check=True
        ).stdout
        == "[]\n"
    )


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.json")), ids=lambda path: path.stem)
def test_the_shipped_bounds_are_what_synthesis_finds(path):
    system = get_plant(path.stem).system
    shipped = check(load_certificate(path), system=system, cycle=NO_ATTACK).certificate.bounds
    fresh = rate_bounds(system)
    assert (fresh.policy, fresh.barriers) == (shipped.policy, shipped.barriers)
