"""Files laid out as real loggers and data sets are. Their numbers are invented."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from manual import made_by_the_errors_lines

from cra_gym import Trace, load_trace
from cra_gym.commands import main

CASES = Path(__file__).parent.parent / "cases" / "traces"
HIGHWAY, STOP_AND_GO = "CRA/HighwayACC-v1", "CRA/StopAndGoACC-v1"
HIGHD = {"time": "frame", "time_unit": 0.04, "unit": "m/s"}


@pytest.fixture
def load(tmp_path):
    def write_and_load(header, rows, **told):
        lines = [row if isinstance(row, str) else ",".join(map(str, row)) for row in rows]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]).strip() + "\n")
        return load_trace(tmp_path / "log.csv", **told)

    return write_and_load


def lead_speeds(env):
    speeds, ended = [env.reset(seed=0)[1]["state"][0]], False
    while not ended:
        *_, ended, info = env.step([-1.0])
        speeds.append(info["state"][0])
    assert info["certified"]
    return speeds


@pytest.mark.parametrize(
    ("name", "told", "durations", "speeds"),
    [
        ("time_sorted_overlap", {}, [23, 23], (20, 25)),
        ("range_rate", {}, [3], (20, 21)),
        ("highd_layout", {**HIGHD, "speed": "xVelocity"}, [0.16] * 3, (30, -25)),
        ("hhmmss", {"time_unit": "hhmmss"}, [10], (20, 20)),
        ("newest_first", {}, [9], (10, 14.5)),
        ("java_dates", {"time": "GPS Time"}, [3], (10, 13)),
        ("gps_week", {"time": "time"}, [0.3], (10, 10.3)),
    ],
)
def test_the_right_samples(name, told, durations, speeds):
    trace = load_trace(CASES / f"{name}.csv", **told)
    assert [segment.duration for segment in trace.segments] == pytest.approx(durations)
    assert sum(map(len, trace.segments)) == len(trace) and tuple(trace.speed[[0, -1]]) == speeds


@pytest.mark.parametrize(
    ("name", "told", "question"),
    [
        ("highd_layout", HIGHD, "speed=.*'xVelocity', 'precedingXVelocity'"),
        ("hhmmss", {}, "hhmmss.*time_unit="),
    ],
)
def test_a_doubt_is_asked_about(name, told, question):
    with pytest.raises(ValueError, match=question):
        load_trace(CASES / f"{name}.csv", **told)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("newest_first", [False, True])
def test_no_sample_of_overlapping_vehicles_is_lost(load, seed, newest_first):
    chance = np.random.default_rng(seed)
    spans = zip(
        chance.integers(0, 900, 6), chance.integers(20, 400, 6), chance.uniform(0, 0.1, 6), strict=True
    )
    drives = [
        [(round(t / 10 + lag, 3), car, 10 + car) for t in range(a, a + n)]
        for car, (a, n, lag) in enumerate(spans)
    ]
    trace = load("time,vehicle_id,mps", sorted(sum(drives, []), reverse=newest_first))
    found = {segment.speed[0]: segment.time.tolist() for segment in trace.segments}
    assert found == {drive[0][2]: [row[0] for row in drive] for drive in drives}


@pytest.mark.parametrize(
    "other",
    [
        "lead_range_rate",
        "lead_closing_speed",
        "leader_vrel",
        "LeadRelSpeed",
        "Lead Radial Speed",
        "Set Speed",
        "RELSPD",
        "Δv",
    ],
)
def test_a_relative_speed_is_not_the_leads(load, other):
    assert load(f"time,speed (m/s),{other} (m/s)", [(0, 20, 1), (1, 21, 2)]).speed.tolist() == [20, 21]


@pytest.mark.parametrize(
    ("name", "lead"), [("lead_dr", [1, 2, 3]), ("lead_speed", [19, -1, 19]), ("lead_speed", [0, 0, 0])]
)
def test_a_doubtful_lead_is_not_chosen(load, name, lead):
    with pytest.raises(ValueError, match="pass speed="):
        load(f"time,speed (m/s),{name} (m/s)", [(t, 20, v) for t, v in enumerate(lead)])


@pytest.mark.parametrize(
    ("times", "told"),
    [
        (["235959.5", "000000.0", "000000.5"], {"time_unit": "hhmmss"}),
        (["95959.75", "100000.25", "100000.75"], {"time_unit": "hhmmss"}),
        (["23:59:59.5", "00:00:00.0", "00:00:00.5"], {}),
        (["2200:604799.5", "2201:0.0", "2201:0.5"], {}),
        (["2024-01-01 00:00:01", "2024-01-01 00:00:00.5", "2024-01-01 00:00:00"], {}),
        (["1700000001", "1700000000.5", "1700000000"], {}),
    ],
)
def test_clocks_that_roll_over_or_run_back(load, times, told):
    trace = load("time,mps", [(time, 5) for time in times], **told)
    assert np.diff(trace.time).tolist() == [0.5, 0.5] and trace.duration == 1 and trace.time[0] >= 0


def test_mixed_vehicles_and_parts_of_a_velocity_are_asked_about(load):
    rows = [(t / 2, "ab"[t % 2], 20 + 1.5 * (t % 2) + t / 100) for t in range(60)]
    with pytest.raises(ValueError, match="alternate.*drive="):
        load("time,who,mps", rows)
    assert (
        len(load("time,who,mps", rows, drive="who").segments) == len(load("time,VIN,mps", rows).segments) == 2
    )
    header = "time,velocity_x (m/s),velocity_y (m/s)"
    assert load(header, [(0, 20, 0.1), (1, 21, -0.2)]).speed.tolist() == [20, 21]
    with pytest.raises(ValueError, match="one part of a velocity"):
        load(header, [(0, 12, 16), (1, 12, 17)])


def test_slow_channels_bursts_and_empty_lines(load):
    assert load("time,rpm,mps", [(t / 10, 900, "" if t % 10 else 20) for t in range(51)]) == Trace(
        range(6), [20] * 6
    )
    bursts = load(
        "time,mps",
        [(round(t / 10 + k / 1000, 3), 20) for t in [*range(50), *range(80, 90)] for k in range(5)],
    )
    assert [segment.duration for segment in bursts.segments] == pytest.approx([4.904, 0.904])
    holed = load("mps", [*"1234567", *[""] * 20, *"1234567"], time_step=1)
    assert [segment.time[0] for segment in holed.segments] == [0, 27]


def test_seconds_with_a_gap_are_not_taken_for_a_clock(load):
    assert load("time,mps", [(t, 5) for t in (0, 1, 2, 3, 100, 101, 102)]).duration == 5
    with pytest.raises(ValueError, match="line 3.*hhmmss"):
        load("time,mps", [(59, 5), (60, 5)], time_unit="hhmmss")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("speed (km/h)", ["18.9", "36", "54"]),
        ("", ["18.9", "36", "54"]),
        ("Speed, km/h", ["18,9", "36,0", "54,0", "Total"]),
        ("A cycle\nv", ["18.9", "", "36", "# a remark", "54"]),
        ("grade,speed", ["0,18.9", "1,36", "0,54"]),
    ],
)
def test_speeds_with_no_times_need_only_a_step(load, header, rows):
    assert load(header, rows, time_step=0.1, unit="km/h") == Trace([0, 0.1, 0.2], [18.9, 36, 54], unit="km/h")
    if not re.search(r"\d,\d+$", rows[0]):
        with pytest.raises(ValueError, match="time_step="):
            load(header, rows, unit="km/h")


def test_a_bad_first_speed_is_not_taken_for_a_title(load):
    with pytest.raises(ValueError, match="line 2.*'about 3'"):
        load("mps", ["about 3", "4", "5", "6"], time_step=1)


@pytest.mark.parametrize(
    "told", [{"time_step": 0}, {"time_step": np.nan}, {"time_step": "1"}, {"time_step": 1, "time": 0}]
)
def test_a_bad_time_step(load, told):
    with pytest.raises(ValueError, match="time_step must"):
        load("mps", ["1", "2"], **told)


def test_other_formats_are_named_with_lines_that_work(tmp_path):
    t, v = np.array([0, 0.5, 1]), np.array([3.0, 4, 6])
    scipy.io.savemat(tmp_path / "a.mat", {"t": t, "v": v})
    np.save(tmp_path / "a.npy", np.c_[t, v])
    np.savez(tmp_path / "a.npz", t=t, v=v)
    steps = (
        f'<timestep time="{a}"><vehicle id="ego" speed="1"/><vehicle id="lead" speed="{b}"/></timestep>\n'
        for a, b in zip(t, v, strict=True)
    )
    (tmp_path / "a.xml").write_text(
        f'<?xml version="1.0"?>\n<!-- SUMO -->\n<fcd-export>{"".join(steps)}</fcd-export>'
    )
    for suffix, name in {"mat": "MAT", "npy": "NPY", "npz": "NPZ", "xml": "SUMO"}.items():
        assert made_by_the_errors_lines(tmp_path / f"a.{suffix}", name) == Trace(t, v)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_running_out_of_memory_is_explained(tmp_path):
    (tmp_path / "long.csv").write_text("time,mps\n" + "1,2\n" * 4_000_000)
    program = """
import resource, sys
import cra_gym.commands.trace
limit = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 100 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
sys.exit(cra_gym.commands.main(["trace", "long.csv"]))
"""
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (
        2,
        "cra-gym trace: long.csv: there is not enough memory to read it; split it\n",
    )


@pytest.mark.parametrize("keywords", [{}, {"widen_bounds": True}])
def test_a_fast_log_is_judged_at_the_epochs(keywords):
    trace = load_trace(CASES / "can_jitter.csv")
    env = gym.make(STOP_AND_GO, lead=trace, **keywords)
    assert lead_speeds(env) == pytest.approx(np.interp(np.arange(98) / 10, trace.time, trace.speed))
    assert env.unwrapped.certificate.system.disturbances["w"] == (-4, 4)


def test_a_fast_log_still_breaks_where_the_epochs_see_it():
    time = np.arange(2001) / 100
    trace = Trace(time, 20 - 2 * (time > 12.05) + 0.05 * (np.arange(2001) % 2))
    assert lead_speeds(gym.make(STOP_AND_GO, lead=trace)) in (
        pytest.approx([20] * 121),
        pytest.approx([18] * 80),
    )


def test_what_is_dropped_is_said(capsys):
    assert main(["trace", str(CASES / "short_windows.csv")]) == 0
    text = capsys.readouterr().out
    assert "6 of 30 s are driven" in text and "24.0 s are in stretches under 5 s" in text
    assert main(["trace", str(CASES / "can_jitter.csv"), "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)["within"]["highway"]
    assert (fit["stretches"], fit["driven"]) == (1, pytest.approx(9.7))
    with pytest.warns(UserWarning, match="only 6 of the trace's 30 s are driven"):
        assert lead_speeds(gym.make(HIGHWAY, lead=CASES / "short_windows.csv")) == [20] * 61


def test_a_report_prints_where_only_ascii_can(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["trace", str(CASES / "newest_first.csv")]) == 0
    assert b"m/s\\xb2" in sys.stdout.buffer.getvalue()


def test_a_negative_speed_is_named_with_a_way_out_that_works():
    keywords = {"lead": CASES / "slightly_negative.csv", "widen_bounds": True}
    with pytest.raises(ValueError, match="sample 1 of the trace, at 1 s, is -0.01 m/s; pass replay='limit'"):
        gym.make(STOP_AND_GO, **keywords)
    assert lead_speeds(gym.make(STOP_AND_GO, replay="limit", **keywords))[::10] == pytest.approx(
        [0, 0, 0.5, 2, 3]
    )


def test_an_empty_lead_in_a_study_is_named(tmp_path, capsys):
    assert main(["sweep", str(CASES / "empty_lead.toml"), "-o", str(tmp_path / "out")]) == 2
    assert "environment.lead: '' is no file" in capsys.readouterr().err
