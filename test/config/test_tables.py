"""Thousands separators and compact time stamps, in logs and in profiles, which share one reader."""

import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.config._errors import InputError
from lodempc_ros.config._profile import read_profile
from lodempc_ros.config._signal import Signal
from lodempc_ros.logs.reading._read import read_log

SIGNALS = [Signal(name, "", 0, top, 0, unit, "", "") for name, top, unit in (("T", 1400, "°C"), ("p", 6, "bar"))]


def log(folder, text, **options):
    (folder / "log.csv").write_text(text)
    return read_log(folder / "log.csv", **options)


def profile(folder, text):
    (folder / "profile.csv").write_text(text)
    return read_profile(str(folder / "profile.csv"), SIGNALS)


def table(cells, separator=";", name="T"):
    return f"t{separator}{name}\n" + "".join(f"{k}{separator}{cell}\n" for k, cell in enumerate(cells.split()))


@pytest.mark.parametrize("separator", ";\t")
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("20 600 1.050 1.240 900", [20, 600, 1050, 1240, 900]),
        ("-900 -1.050", [-900, -1050]),
        ("1.240 1.240.000", [1240, 1_240_000]),
        ("1.240 1.5", [1.24, 1.5]),
        ("1.240 0.980", [1.24, 0.98]),
        ("20 20.125 21", [20, 20.125, 21]),
        ("1.125 1200", [1.125, 1200]),
        ("20.000 20.125 35.500", [20, 20.125, 35.5]),
    ],
)
def test_the_other_numbers_show_what_a_mark_is(cells, values, mark, separator, tmp_path):
    text = table(cells.replace(".", mark), separator)
    assert profile(tmp_path, text)["T"][1] == tuple(values)
    if (mark, separator, cells[:6]) != (",", "\t", "20.000"):  # there, only the rig's limits show it
        assert log(tmp_path, text).columns["T"].tolist() == values


@pytest.mark.parametrize("cells", ["1.050 1.240", "20 1.240", "0 1.200 0"])
@pytest.mark.parametrize("read", [log, profile])
def test_a_point_that_nothing_explains_is_refused_and_the_remedy_works(read, cells, tmp_path):
    with pytest.raises(InputError, match=r"line \d, column 'T': in '1\.\d+', the mark could be decimal or group"):
        read(tmp_path, table(cells))
    assert profile(tmp_path, table(f"{cells} 1.2400"))["T"][1][-1] == 1.24


def test_the_limits_another_column_or_the_separator_explain_a_point(tmp_path):
    assert profile(tmp_path, table("0 1.250", name="p"))["p"][1] == (0, 1.25)
    assert log(tmp_path, "t;T\n900;12.050\n1.000;12.240\n").columns["T"].tolist() == [12050, 12240]
    assert log(tmp_path, "t;T;p\n0;12.050;1,250\n1;12.240;1,375\n").columns["T"].tolist() == [12050, 12240]
    assert log(tmp_path, table("900 1.050 1,250")).columns["T"].tolist() == [900, 1050, 1.25]
    for separator in ",\t ":
        assert log(tmp_path, table("1.050 1.240", separator)).columns["T"].tolist() == [1.05, 1.24]
    assumed = log(tmp_path, table("20.000 20.125"))
    assert assumed.notes == ["the points in column 'T' were taken for decimal points"]


def test_one_tags_numbers_say_nothing_of_anothers(tmp_path):
    text = "time;tag;value\n" + "".join(f"{k};speed;900\n{k};level;{k + 8}.125\n" for k in range(6))
    assert log(tmp_path, text).columns["level"].tolist() == [k + 8.125 for k in range(6)]


FORMS = [
    *("%Y%m%d%H%M%S", "%y%m%d%H%M%S", "%d%m%Y%H%M%S", "%d%m%y%H%M%S", "%Y%m%d%H%M%S000", "%y%m%d%H%M%S000"),
    *("%Y%m%d%H%M%S.0", "%Y%m%dT%H%M%SZ", "%Y%m%d_%H%M%S", "%Y%m%d %H:%M:%S", "%Y%m%d%H%M", "%y%m%d%H%M"),
]
STARTS = st.datetimes(datetime(2021, 1, 1), datetime(2039, 1, 1)).map(lambda time: time.replace(microsecond=0))


def stamped(stamps, header="timestamp"):
    return f"{header},T\n" + "".join(f"{stamp},{20 + k % 7}\n" for k, stamp in enumerate(stamps))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start", [datetime(2024, 3, 3, 11, 10), datetime(2024, 2, 29, 23, 58)], ids=["noon", "night"])
def test_compact_stamps_are_clock_times(form, start, tmp_path):
    step = 5 if "%S" in form else 300
    times = [step * k for k in range(40)]
    text = stamped(f"{start + timedelta(seconds=t):{form}}" for t in times)
    assert log(tmp_path, text).times.tolist() == times
    assert profile(tmp_path, text)["T"][0] == tuple(times)


@given(STARTS, st.lists(st.integers(1, 5000), min_size=30, max_size=40), st.sampled_from(FORMS[:2]))
def test_compact_stamps_need_not_be_evenly_spaced(tmp_path_factory, start, steps, form):
    times = np.cumsum([0, *steps]).tolist()
    text = stamped(f"{start + timedelta(seconds=t):{form}}" for t in times)
    assert log(tmp_path_factory.mktemp("stamps"), text).times.tolist() == times


@given(
    st.integers(1_000_000_000, 2_000_000_000) | st.just(1_703_031_110),  # the last looks like 2017-03-03 11:10
    st.sampled_from([1, 5, 60, 3600]),
    st.sampled_from([1, 10**3, 10**6, 10**9]),
)
def test_time_since_1970_stays_that(tmp_path_factory, start, step, per_second):
    text = stamped((start + step * k) * per_second for k in range(30))
    assert log(tmp_path_factory.mktemp("epoch"), text).times == pytest.approx(step * np.arange(30), abs=1e-5)


def test_twelve_digits_that_step_evenly_past_60_are_milliseconds(tmp_path):
    assert log(tmp_path, stamped(951_210_100_000 + 1000 * k for k in range(30))).times.tolist() == list(range(30))


@pytest.mark.parametrize(
    ("header", "form", "step"),
    [
        ("time", "%H%M%S", 5),
        ("time", "%Y%m%d.%H%M%S", 5),
        ("time (hhmm)", "%H%M", 60),
        ("date,time", "%Y%m%d,%H%M%S", 50_000),
        ("Date,Uhrzeit", "%Y%m%d,%H:%M:%S", 50_000),
        ("date,time", "%d.%m.%Y,%H:%M", 60),
        ("date", "%Y%m%d", 86_400),
        ("time (hh:mm)", "%H:%M", 60),
        ("time (mm:ss)", "%M:%S", 1),
    ],
)
def test_dates_and_times_of_day_apart(header, form, step, tmp_path):
    text = stamped((f"{datetime(2024, 2, 28, 23, 59) + timedelta(seconds=step * k):{form}}" for k in range(30)), header)
    assert log(tmp_path, text).times.tolist() == [step * k for k in range(30)]


def test_digits_that_cannot_be_told_are_refused_until_the_user_says_what_they_are(tmp_path):
    text = stamped(201203031110 + k for k in range(9))
    with pytest.raises(InputError, match=r"could be \w+ or yyyymmddhhmm.*--time-unit"):
        log(tmp_path, text)
    with pytest.raises(InputError, match="111000 could be hhmmss or seconds"):
        log(tmp_path, stamped(range(111000, 113000, 100)))
    for unit, step in (("yymmddhhmmss", 1), ("yyyymmddhhmm", 60), ("ms", 1e-3)):
        assert log(tmp_path, text, time_unit=unit).times == pytest.approx(step * np.arange(9), abs=1e-6)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([*range(240303111000, 240303111030), 240303111090], "240303111090 is no time of the form"),
        ([20240303111000, 20240303111090], "line 3.*is no clock time"),
        (["2.02403E+13", "2.02404E+13"], "no date, and no time since 1970"),
        ([638_450_000_000_000_000 + 10**7 * k for k in range(9)], "no date, and no time since 1970"),
    ],
    ids=["12 digits", "14 digits", "rounded by a spreadsheet", "ticks of 100 ns"],
)
def test_a_damaged_stamp_is_not_taken_for_a_count(stamps, message, tmp_path):
    with pytest.raises(InputError, match=message):
        log(tmp_path, stamped(stamps))


@pytest.mark.parametrize(
    ("header", "stamps", "hours"),
    [
        ("Time (hours)", "6 7.5 30", (6, 7.5, 30)),
        ("Minutes", "360 450", (6, 7.5)),
        ("T (MIN)", "360 450", (6, 7.5)),
        ("t (d)", "0.25 1", (6, 24)),
        ("time", "06:00 7:30 30:00", (6, 7.5, 30)),
        ("Uhrzeit", "06:00:00 22:00:00 00:00:00", (6, 22, 24)),
        ("t (mm:ss)", "00:00 90:00", (0, 1.5)),
        ("t", "108000 144000 180000", (30, 40, 50)),
        ("when", "2024-03-03T06:00 2024-03-04T07:30", (0, 25.5)),
        ("timestamp", "1709445600 1709449200", (0, 1)),
    ],
)
def test_a_profiles_times_count_from_the_event_and_its_dates_from_the_first(header, stamps, hours, tmp_path):
    assert profile(tmp_path, stamped(stamps.split(), header))["T"][0] == tuple(3600 * hour for hour in hours)


def test_no_row_of_a_profile_is_left_out(tmp_path):
    text = "Note,t,T,p\nstart,0,,\nwarm,10,1000\n# so far\n,20,1200,2\n,30,9"
    assert profile(tmp_path, text) == {"T": ((10, 20, 30), (1000, 1200, 9)), "p": ((20,), (2,))}
    assert profile(tmp_path, "t;T\n0,5\n1,5\n2;30\n# the last 2") == {"T": ((2,), (30,))}
    for row, message in (
        ("1O,30", "'1O' is no number"),
        ("10,#REF!", "must be a number"),
        ("10,NaN", "must be a number"),
        (",30", "has no time"),
        ("end", "'end' is no number"),
    ):
        with pytest.raises(InputError, match=f"line 3.*{message}"):
            profile(tmp_path, f"t,T\n0,20\n{row}\n20,40\n")
    with pytest.raises(InputError, match="Nothing is converted"):
        profile(tmp_path, "t,T\n0,20 °F\n")


def test_a_rig_file_needs_no_numpy_and_a_profile_no_scipy():
    program = (
        "import sys, lodempc_ros; lodempc_ros.load_config('two_tank'); print('numpy' in sys.modules)\n"
        "import lodempc_ros.config._profile; print('scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split() == ["False"] * 2
