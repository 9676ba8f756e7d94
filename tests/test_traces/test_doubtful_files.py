"""Files that could be read as wrong numbers, or refused for no clear cause. Their numbers are invented."""

import json
import warnings
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import openpyxl
import pytest

import cra_gym
from cra_gym import Trace, load_trace
from cra_gym.commands import main

CASES = Path(__file__).parent.parent / "cases" / "traces"
STOP_AND_GO = "CRA/StopAndGoACC-v1"
SPEEDS = [10 + n / 2 for n in range(10)]


@pytest.fixture
def text(tmp_path):
    def write(header, rows, separator=","):
        lines = [separator.join(map(str, row)) for row in rows]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]).strip() + "\n")
        return tmp_path / "log.csv"

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return write


def test_a_distance_is_not_taken_for_the_time(text):
    with pytest.raises(ValueError, match="'<s>' may be a distance") as refusal:
        load_trace(CASES / "distance_cycle.vdri", unit="km/h")
    names = {"cra_gym": cra_gym, "np": np, "s": np.arange(201), "v": np.full(201, 20)}
    assert eval(
        str(refusal.value).partition("yourself: ")[2].rpartition(", with")[0], names
    ).duration == pytest.approx(10)
    for header in ("s,v", "S,speed (m/s)", "s (m),v", "distance,speed", "m,m/s"):
        with pytest.raises(ValueError, match="pass time="):
            load_trace(text(header, enumerate(SPEEDS)), unit="m/s")
    for header in ("distance (m),speed", "s [km],v"):
        for told in ({}, {"time": 0, "time_unit": "s"}):
            with pytest.raises(ValueError, match="make the times yourself"):
                load_trace(text(header, enumerate(SPEEDS)), unit="m/s", **told)
    assert load_trace(text("s,v", enumerate(SPEEDS)), time="s", unit="m/s").duration == 9
    assert load_trace(text("s,m/s", enumerate(SPEEDS))).duration == 9


@pytest.mark.parametrize("told", [{}, {"time": "<t>", "speed": "<v>"}])
def test_a_row_of_units_may_begin_with_a_mark(told):
    assert load_trace(CASES / "timed_cycle.vdri", **told) == Trace(range(1, 11), range(41, 51), unit="km/h")


def test_the_header_of_a_side_table_takes_no_row(capsys):
    path = CASES / "side_table.xlsx"
    assert load_trace(path, time=0, speed=1, unit="m/s") == Trace(range(1, 11), SPEEDS)
    assert load_trace(path, time=3, speed=4, unit="m/s") == Trace(range(1, 10), [7] * 9)
    assert main(["trace", str(path), *["--time", "0", "--speed", "1", "--unit", "m/s", "--json"]]) == 0
    assert json.loads(capsys.readouterr().out)["samples"] == 10


@pytest.mark.parametrize("down", [0, 2])
@pytest.mark.parametrize("left", [False, True])
def test_nor_wherever_that_table_stands(workbook, down, left):
    side = [[None, None]] * down + [["Time", "Speed"]] + [[n, 7] for n in range(9)]
    rows = [
        [*s, None, n, v] if left else [n, v, None, *s]
        for n, (v, s) in enumerate(zip(SPEEDS, side, strict=False))
    ]
    assert load_trace(workbook(rows), time=3 * left, speed=3 * left + 1, unit="m/s") == Trace(
        range(10), SPEEDS
    )


def test_nor_does_a_first_row_with_a_gap_name_its_columns(workbook):
    rows = [[1, None, None, "Time", "Speed"], *([n + 2, v, None, n, 7] for n, v in enumerate(SPEEDS))]
    assert load_trace(workbook(rows), time="0", speed="1", unit="m/s") == Trace(range(2, 12), SPEEDS)


def test_numbered_columns_are_no_data(text):
    rows = [(n, n, v, v) for n, v in enumerate(SPEEDS)]
    assert len(load_trace(text(",0,1,speed", rows), time="0", speed="1", unit="m/s")) == 10
    assert len(load_trace(text("time,1,2,3", rows), time_step=1, speed="2", unit="m/s")) == 10


def test_rows_in_no_order_are_sorted(text):
    trace = load_trace(CASES / "ngsim_unsorted.csv", drive="Vehicle_ID", time_unit="ms", unit="ft/s")
    assert [segment.duration for segment in trace.segments] == pytest.approx([3.9, 3.9])
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.5, 1.5, 50)).round(2)
    rows = random.permutation(np.column_stack([times, times / 2]))
    assert load_trace(text("time (s),speed (m/s)", rows)) == Trace(times, times / 2)
    with pytest.raises(ValueError, match="runs back"):  # a wrong column is not sorted into sense
        load_trace(text("time (s),speed (m/s)", zip(rows[:, 0], times, strict=True)))


@pytest.mark.parametrize(
    "order", [sorted(range(60), key=str), [*range(40, 60), *range(40)], [1, 0, *range(2, 60)]]
)
def test_so_are_a_few_rows_out_of_place(text, order):
    assert load_trace(text("time,speed (m/s)", ((n, n / 2) for n in order))) == Trace(
        range(60), np.arange(60) / 2
    )


def test_a_coarse_clock_is_told_of_time_step():
    with pytest.raises(ValueError, match="time_step="):
        load_trace(CASES / "obd_coarse_clock.csv", unit="km/h")
    assert len(load_trace(CASES / "obd_coarse_clock.csv", unit="km/h", time_step=0.5)) == 60


@pytest.mark.parametrize(
    ("header", "separator", "time", "speed"),
    [
        ("time,speed", ",", "{}", "{} km/h"),
        ("time;speed (km/h)", ";", "{} s", "{}km/h"),
        ("", "\t", "{}000 ms", "{} kph"),
    ],
)
def test_cells_may_hold_their_unit(text, header, separator, time, speed):
    rows = [(time.format(n), speed.format(v)) for n, v in enumerate(SPEEDS)]
    assert load_trace(text(header, rows, separator)) == Trace(range(10), SPEEDS, unit="km/h")
    with pytest.raises(ValueError, match="contradicts"):
        load_trace(text(header, rows, separator), unit="mph")
    with pytest.raises(ValueError, match="'9 mph' has another unit"):
        load_trace(text(header, [*rows, (time.format(10), "9 mph")], separator))


@pytest.mark.parametrize("first", [0, 6])
@pytest.mark.parametrize("column", [0, 1])
def test_a_formula_with_no_stored_value_is_named(workbook, first, column):
    rows = [[n, v] for n, v in enumerate(SPEEDS)]
    for row in rows[first:]:
        row[column] = f"={row[column]}"
    with pytest.raises(ValueError, match=f"line {first + 2}, .*the formula has no stored value"):
        load_trace(workbook([["time", "speed (m/s)"], *rows]))


def test_other_formulas_do_no_harm(workbook, tmp_path):
    rows = [["time", "speed (m/s)", "twice"], *([n, v, "=2*B2"] for n, v in enumerate(SPEEDS))]
    assert load_trace(workbook([*rows, [None, "=SUM(B2:B11)"], ["mean", "=1"]])) == Trace(range(10), SPEEDS)
    with (
        zipfile.ZipFile(workbook([*rows, [10, '=""']])) as old,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new,
    ):
        for name in old.namelist():  # as a spreadsheet program stores empty text
            new.writestr(name, old.read(name).replace(b'<c r="B12">', b'<c r="B12" t="str">'))
    assert load_trace(tmp_path / "saved.xlsx") == Trace(range(10), SPEEDS)


def test_dropped_hard_brakings_are_counted(capsys):
    path, told = CASES / "hard_brakes.csv", 'drops 3 hard brakings.*replay="limit"'
    with pytest.warns(UserWarning, match=told):
        gym.make(STOP_AND_GO, lead=path)
    with pytest.warns(UserWarning, match=told):
        assert "3 hard braking" in str(cra_gym.evaluate("idm", STOP_AND_GO, lead=path, episodes=1))
    assert main(["trace", str(path)]) == 0 and "3 hard braking" in capsys.readouterr().out
    with warnings.catch_warnings(action="error"):
        gym.make(STOP_AND_GO, lead=path, replay="limit")


def test_a_long_stretch_between_corner_points_is_driven_or_named():
    with warnings.catch_warnings(action="error"):
        assert Trace([0, 2, 4, 6, 66, 68, 70], [10, 12, 14, 16, 16, 14, 12]).duration == 70
        assert Trace(np.r_[0:20, 100:140], np.full(60, 10.0)).duration == 58  # a log of two drives
    with pytest.warns(UserWarning, match="from 6 s to 66 s .* pass max_gap="):
        Trace([0, 2, 4, 6, 66, 68, 70], [10, 12, 14, 16, 20, 14, 12])


@pytest.mark.parametrize("env_id", ["CRA/HighwayACC-v1", "CRA/PlatoonACC-v1"])
def test_a_long_episode_begins_early_enough_in_its_trace_or_says_why_not(env_id):
    lead = Trace([0, 120], [10, 22])
    envs = gym.make_vec(env_id, 4, lead=lead, max_episode_steps=1200, episode_epochs=1200)
    assert (envs.reset(seed=0)[1]["state"].reshape(4, -1)[:, 0] == 10).all()
    with pytest.warns(UserWarning, match="as episode_epochs too"):
        gym.make_vec(env_id, 4, lead=lead, max_episode_steps=1200)
    env = gym.make(env_id, lead=lead, max_episode_steps=1200)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="as episode_epochs too"):
        while not env.step(np.zeros(env.action_space.shape))[3]:
            pass


@pytest.mark.parametrize("replay", ["windows", "limit", "as_is"])
def test_cars_that_drive_the_other_way(replay, tmp_path):
    path = tmp_path / "both.csv"
    path.write_text(
        "time (s),id,speed (m/s)\n"
        + "".join(f"{t},{car},{v}\n" for car, v in ((1, 26), (2, -31)) for t in range(9))
    )
    with pytest.warns(UserWarning, match="for 8 s .* pass absolute=True"):
        gym.make("CRA/HighwayACC-v1", lead=load_trace(path), replay=replay)
    envs = gym.make_vec("CRA/HighwayACC-v1", 20, lead=load_trace(path, absolute=True), replay=replay)
    assert set(envs.reset(seed=0)[1]["state"][:, 0]) == {26, 31}
