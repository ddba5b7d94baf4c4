"""Recordings with a file for each day."""

import json
import os
from datetime import date, timedelta

import numpy as np
import pytest
from helpers import read_csv, two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import ConfigError
from lodempc_ros.config._errors import InputError
from lodempc_ros.config.files._daily import daily_files
from lodempc_ros.logs import _daily
from lodempc_ros.logs._daily import DailyRecorder
from lodempc_ros.logs._events import Event
from lodempc_ros.logs.reading._read import read_log

HEADER = ["t", "x", "x.reference", "controller.minimise", "t.clock"]
FIRST_DAY, MIDNIGHT, HOUR = date(2030, 1, 1), 1_893_456_000, 3600


def record(folder, hours, header=HEADER, events=(), **keys):
    """One run, with a row at each of these hours from the first midnight. `x` is the hour."""
    hour, config = hours[0], two_tank({"controller.sample_time": HOUR, "run": keys})
    recorder = DailyRecorder(config, folder / "run_{date}.csv", header, lambda: FIRST_DAY + timedelta(hour // 24))
    for sample, hour in enumerate(hours):
        recorder.write([sample * HOUR, hour, *[1] * (len(header) - 3), MIDNIGHT + hour * HOUR])
        if hour in events:
            recorder.write_event(Event("bridge", "trip", f"at {hour}"), sample * HOUR)
    recorder.close()
    return recorder


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(6, 60)), min_size=1, max_size=3))
def test_whatever_the_restarts_the_days_are_read_as_one_log_with_every_row_at_its_time(tmp_path_factory, runs):
    folder, hours = tmp_path_factory.mktemp("days"), []
    for outage, length in runs:
        start = (hours[-1] + 1 if hours else 0) + outage
        record(folder, range(start, start + length))
        hours += range(start, start + length)
    log = read_log(folder / "run_{date}.csv")
    assert (log.columns["x"].tolist(), log.signals) == (hours, ["x"])
    assert log.times.tolist() == [(hour - hours[0]) * HOUR for hour in hours]
    assert len(os.listdir(folder)) == len({hour // 24 for hour in hours})


def test_the_report_takes_the_pattern_the_folder_or_the_files_and_leaves_outages_out_of_the_cost(cli, tmp_path):
    folder = tmp_path / "logs"
    record(folder, range(20, 30), events=[21, 25])
    record(folder, range(60, 80), events=[75])
    files = sorted(folder.glob("*.csv"))
    for names in ([folder / "run_{date}.csv"], [folder], files[::-1]):
        code, output, errors = cli("report", *names, "--json", "--plot", "report.svg")
        (report,) = json.loads(output)
        events = [(each["text"], each["t"] / HOUR) for each in report["events"]]
        assert (code, events) == (0, [("at 21", 1), ("at 25", 5), ("at 75", 55)])
        assert (report["minimised"]["times_hours"], report["minimised"]["mean"]) == (29, 1)
        assert "nothing was recorded in 1 outage(s)" in errors
        assert "not recorded" in (tmp_path / "report.svg").read_text()
    (report,) = json.loads(cli("report", files[1], "--json")[1])
    assert [each["t"] / HOUR for each in report["events"]] == [1]


def test_other_files_with_dates_are_still_overlaid(cli, tmp_path):
    for day in (1, 2):
        (tmp_path / f"run_2030-01-0{day}.csv").write_text("t,x\n0,1\n1,2\n2,2\n")
    assert len(json.loads(cli("report", *tmp_path.glob("*.csv"), "--json")[1])) == 2


def test_keep_days_deletes_the_oldest_days_with_their_events_and_nothing_else(tmp_path):
    others = ["other_2020-01-01.csv", "run_2020-01-01.csv.copy", "run_2020-13-01.csv"]
    for name in others:
        (tmp_path / name).write_text("precious")
    record(tmp_path, range(72), events=[1, 50], keep_days=2)
    record(tmp_path, [24 * 365], keep_days=2)  # a year later by the clock, the last day is still there
    kept = ["run_2030-01-03.csv", "run_2030-01-03.events.jsonl", "run_2031-01-01.csv"]
    assert sorted(os.listdir(tmp_path)) == sorted(others + kept)


def test_a_clock_that_has_stepped_back_goes_on_in_the_newest_file_and_says_so(tmp_path):
    record(tmp_path, range(24, 28))
    recorder = record(tmp_path, range(-1000, -997), keep_days=1)
    assert "the clock says that it is 2029-11-20" in recorder.problem
    assert (read_csv(tmp_path / "run_2030-01-02.csv")["t"] / HOUR).tolist() == list(range(7))


def test_half_a_row_is_dropped_and_other_columns_get_another_file(tmp_path):
    record(tmp_path, range(3))
    with (tmp_path / "run_2030-01-01.csv").open("ab") as stream:
        stream.write(b"10800.0,3.\0\0\0")
    record(tmp_path, range(4, 6))
    record(tmp_path, range(7, 9), ["t", "x", "y", "t.clock"])
    log = read_log(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["run_2030-01-01.csv", "run_2030-01-01_2.csv"]
    assert (log.times / HOUR).tolist() == log.columns["x"].tolist() == [0, 1, 2, 4, 5, 7, 8]
    assert np.isfinite(log.columns["y"]).tolist() == [False] * 5 + [True] * 2


def test_a_day_that_a_power_cut_has_wiped_is_kept_named_and_left_out(tmp_path):
    record(tmp_path, range(3))
    (wiped := tmp_path / "run_2030-01-02.csv").write_bytes(bytes(500))
    record(tmp_path, range(30, 32))
    log = read_log(tmp_path / "run_{date}.csv")
    assert ((log.times / HOUR).tolist(), wiped.read_bytes()) == ([0, 1, 2, 30, 31], bytes(500))
    assert log.notes[0].startswith(f"a day was left out: {wiped}")


def test_a_days_file_that_cannot_be_made_is_tried_again_once_a_minute_and_no_row_is_lost(tmp_path, monkeypatch):
    day, listings = FIRST_DAY, []
    recorder = DailyRecorder(two_tank(), tmp_path / "{date}.csv", ["t", "x"], lambda: day)
    monkeypatch.setattr(_daily, "daily_files", lambda pattern: listings.append(pattern) or daily_files(pattern))
    (obstacle := tmp_path / "2030-01-02.csv").mkdir()
    day += timedelta(1)
    for second in range(150):
        recorder.write([second, second])
    assert (len(listings), "the day's file cannot be made" in recorder.problem) == (3, True)
    obstacle.rmdir()
    for second in range(150, 200):
        recorder.write([second, second])
    recorder.close()
    assert [read_csv(file)["x"].tolist() for file in sorted(tmp_path.iterdir())] == [[*range(180)], [*range(180, 200)]]
    assert recorder.problem == ""


def test_two_recorders_do_not_share_a_file(tmp_path):
    first = DailyRecorder(two_tank(), tmp_path / "{date}.csv", HEADER, lambda: FIRST_DAY)
    with pytest.raises(InputError, match="another process records there"):
        DailyRecorder(two_tank(), tmp_path / "{date}.csv", HEADER, lambda: FIRST_DAY)
    first.close()


def test_a_newer_format_and_a_pattern_without_files_are_named(tmp_path):
    with pytest.raises(InputError, match="no file has such a name"):
        read_log(tmp_path / "{date}.csv")
    (tmp_path / "2030-01-01.csv").write_text("t,x,t.daily\n0,1,2\n1,1,2\n")
    with pytest.raises(InputError, match="has format 2, and this release reads format 1"):
        read_log(tmp_path / "{date}.csv")


@pytest.mark.parametrize("name", ["{date}/run.csv", "{date}_{date}.csv", "run.csv.{date}"])
def test_the_date_belongs_in_the_files_name(name):
    with pytest.raises(ConfigError, match=r"run\.record: may have \{date\} once"):
        two_tank({"run.record": name})
