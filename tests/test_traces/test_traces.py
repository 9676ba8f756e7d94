"""Traces from arrays, their fit to bounds, and the command."""

import copy
import json
import pickle

import numpy as np
import pytest

from cra_gym.commands import main
from cra_gym.traces import (
    HIGHWAY_BOUNDS,
    STOP_AND_GO_BOUNDS,
    LeadBounds,
    Trace,
    limited,
    share_within,
    widened,
    windows,
)


def test_a_trace_is_an_immutable_value():
    speed = np.array([36.0, 18, 0, 0])
    trace = Trace([0, 1, 0, 2], speed, unit="km/h")
    speed[0] = 0
    assert (len(trace), trace.duration, trace.speed.tolist()) == (4, 3, [10, 5, 0, 0])
    for same in (trace, copy.deepcopy(trace), pickle.loads(pickle.dumps(trace))):
        assert same == trace and hash(same) == hash(trace)
        assert same.segments == (Trace([0, 1], [10, 5]), Trace([0, 2], [0, 0]))
        assert same.segments[0].segments[0] is same.segments[0]
        with pytest.raises(ValueError):
            same.speed.flags.writeable = True
        with pytest.raises(AttributeError):
            same.speed = speed
    assert Trace(range(4), speed) != Trace(range(4), speed, breaks=[2])


@pytest.mark.parametrize(
    ("time", "speed"),
    [([], []), ([0], [1]), ([0, 1], [1]), ([1, 0], [1, 1]), ([0, 1], [1, np.nan]), ([0, 1], ["1", "2"])],
)
def test_bad_arrays(time, speed):
    with pytest.raises(ValueError):
        Trace(time, speed)


@pytest.mark.parametrize(
    ("time", "max_gap", "lengths"),
    [
        ([0, 1, 2.5, 3, 6, 7], None, [6]),
        ([0, 1, 100, 101], None, [2, 2]),
        ([0, 1, 100, 101], 99, [4]),
        ([0, 1, 2, 50, 100, 101, 102], None, [3, 3]),
        ([*np.arange(0, 5, 0.1), *range(5, 25)], None, [70]),
    ],
)
def test_gaps(time, max_gap, lengths):
    assert list(map(len, Trace(time, np.ones(len(time)), max_gap=max_gap).segments)) == lengths


def test_windows_end_at_breaches_and_restarts():
    trace = Trace([0, 1, 2, 3, 4, 6, 0, 1], [4, 5, 9, 14, 15, 16, 16, 16])
    found = [window.speed.tolist() for window in windows(trace, HIGHWAY_BOUNDS)]
    assert found == [[5, 9], [14, 15, 16], [16, 16]]
    assert share_within(trace, HIGHWAY_BOUNDS) == 5 / 7
    assert widened(HIGHWAY_BOUNDS, trace) == LeadBounds((4, 45), (-4, 5))


def test_a_ramp_on_the_bound_is_inside():
    time = np.arange(50) / 10
    trace = Trace(time, 30 - 4 * time)
    assert windows(trace, HIGHWAY_BOUNDS) == limited(trace, LeadBounds((0, 45), (-5, 5))) == [trace]
    assert widened(HIGHWAY_BOUNDS, trace) == HIGHWAY_BOUNDS


@pytest.mark.parametrize("seed", range(5))
def test_limited_and_widened_hold_the_whole_trace(seed):
    random = np.random.default_rng(seed)
    trace = Trace(np.tile(np.cumsum(random.uniform(0.1, 0.3, 200)), 2), random.uniform(0, 50, 400))
    drives = limited(trace, HIGHWAY_BOUNDS)
    assert len(drives) == 2 and all(windows(drive, HIGHWAY_BOUNDS) == [drive] for drive in drives)
    wide = widened(STOP_AND_GO_BOUNDS, trace)
    assert share_within(trace, wide) == 1
    assert 0 <= wide.speed[1] - trace.speed.max() < 0.1
    assert 0 <= trace.acceleration.min() - wide.acceleration[0] < 0.1


@pytest.mark.parametrize(("speed", "acceleration"), [((9, 5), (-4, 4)), (5, (-4, 4)), ((5, 9), (1, 4))])
def test_bad_bounds(speed, acceleration):
    with pytest.raises(ValueError, match="bounds must"):
        LeadBounds(speed, acceleration)


def test_command(tmp_path, capsys):
    path, plot = tmp_path / "drive.txt", tmp_path / "drive.png"
    path.write_text("0 0\n1 9\n2 18\n3 27\n4 36\n")
    assert main(["trace", str(path)]) == 2
    assert "--unit" in capsys.readouterr().err
    assert main(["trace", str(path), "--unit", "km/h", "--speed", "1", "--plot", str(plot)]) == 0
    text = capsys.readouterr().out
    assert "2 of 4 s are driven" in text and "2.0 s are outside 5 to 45 m/s" in text
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert main(["trace", str(path), "--unit", "km/h", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["samples"], report["speed"], report["within"]["stop-and-go"]["share"]) == (5, [0, 10], 1)
