"""`report` on routine operation: a historian's export, each change of the reference, and the figures by period."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lodempc_ros.logs._log import Log
from lodempc_ros.logs.judging._routine import Routine

DAY = 86400.0
T = np.arange(600.0)


@pytest.fixture
def report(cli, monkeypatch):
    """Without the picture, which takes most of the time."""
    monkeypatch.setattr("lodempc_ros.logs.drawing._plot.plot_runs", lambda *_, **__: None)

    def run(*words):
        code, out, err = cli("report", "log.csv", "--json", *words)
        assert code == 0, err
        return json.loads(out)[0]

    return run


def write(columns):
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    Path("log.csv").write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")


def routine(times, y, reference, **more):
    columns = {"y": y, "y.reference": reference} | {name.replace("_", "."): each for name, each in more.items()}
    return Routine(
        Log("log", times, {name: np.broadcast_to(each, times.shape) * 1.0 for name, each in columns.items()})
    )


def historian(form):
    """Four days, with a row each ten minutes. The error is ±0.1 × the day's number.

    The second day has 6 h in manual, far from the setpoint. The third is missing.
    """
    lines, last = [], {}
    for k in (*range(288), *range(432, 577)):
        stamp, is_manual = f"{datetime(2026, 3, 1) + timedelta(minutes=10 * k)}", 150 <= k < 186
        error = 20 if is_manual else 0.1 * (k // 144 + 1) * (-1) ** k
        row = {"MODE": "MAN" if is_manual else "AUTO", "SP": 60, "PV": 60 + error, "OP": 40 + k % 2}
        if form == "wide":
            lines.append(",".join(map(str, [stamp, *row.values()])))
        else:
            lines += [
                f"{stamp},TIC101.{tag},{value}" for tag, value in row.items() if tag == "PV" or last.get(tag) != value
            ]
        last = row
    header = "Timestamp,TIC101.MODE,TIC101.SP,TIC101.PV,TIC101.OP" if form == "wide" else "Time,Tag,Value"
    Path("log.csv").write_text("\n".join([header, *lines, ""]))


@pytest.mark.parametrize("form", ["wide", "long"])
def test_a_historians_export_shows_its_decline_day_by_day(report, form):
    historian(form)
    figures = report("--every", "1d", "--limits", "TIC101.PV=50:70")
    days = [period["signals"]["TIC101.PV"] for period in figures["periods"]]
    assert [day["error_spread"] for day in days] == pytest.approx([0.1, 0.2, None, 0.4])
    assert [day["share_in_automatic"] for day in days] == [1, 0.75, None, 1]
    assert [day["share_within_limits"] for day in days] == [1, 0.75, None, 1]
    assert figures["periods"][1]["inputs"]["TIC101.OP"]["travel_per_hour"] == 6
    assert figures["routine"]["signals"]["TIC101.PV"]["violation"] == {"largest": 10, "seconds": 6 * 3600}
    assert (figures["routine"]["seconds"], figures["verdict"], figures["reference_changes"]) == (3 * DAY, None, [])


def test_the_table_and_the_picture_have_the_periods(cli):
    historian("wide")
    code, out, _ = cli("report", "log.csv", "--every", "24 h", "--plot", "r.svg")
    row = next(line for line in out.splitlines() if "2026-03-02 00:00:00" in line)
    assert (code, row.split()[-6:]) == (0, ["0.2", "0.2", "75.0", "%", "40.5", "6"])
    assert all(text in Path("r.svg").read_text() for text in ("time (d)", "spread", "not in automatic", "not recorded"))


def test_a_setpoint_column_is_used_though_no_column_is_named(report, cli):
    pid = {"kp": 2, "integral": T, "setpoint": 93, "output": 20 + 60 * np.exp(-T / 60)}
    write({"time": T, **pid, "temperature": 91 - 50 * np.exp(-T / 20)})
    figures = report()
    assert figures["changes"][0]["tracking"]["temperature"]["final_error"] == pytest.approx(-2)
    assert [(each["settling_time"], each["final_error"]) for each in figures["reference_changes"]] == [
        (None, pytest.approx(-2))
    ]
    assert ["temperature", "93"] in [line.split()[:2] for line in cli("report", "log.csv")[1].splitlines()]


def test_each_of_several_loops_gets_its_own_columns(report):
    first = {"A.SP": 1, "A.PV": 2, "A.CV": T, "A.MODE": "AUTO"}
    write(
        {"t": T, **first, "B_SV": 3, "B_PV": 7, "B_MV": 2 * T, "B_AUTO": 1 * (T < 599 / 2), "T_out": 5, "T_heater": 6}
    )
    whole = report()["routine"]
    loops = {name: (each["mean_error"], each["share_in_automatic"]) for name, each in whole["signals"].items()}
    assert loops == {"A.PV": (1, 1), "B_PV": (4, 300 / 599), "T_out": (None, None), "T_heater": (None, None)}
    assert {name: each["total_variation"] for name, each in whole["inputs"].items()} == {"A.CV": 599, "B_MV": 1198}


def test_a_name_that_may_not_be_a_setpoints_gets_only_a_note(report, cli):
    write({"t": T, "rig/target/level": 1, "rig/tank/level": 2})
    code, _, err = cli("report", "log.csv")
    assert (code, "so it is not used" in err) == (0, True)


def test_a_recordings_periods_have_its_clock_times(report):
    write({"t": T, "y": 1, "y.reference": 1, "t.clock": datetime(2030, 1, 1, 6).timestamp() + T})
    clocks = [period["clock"] for period in report("--every", "5min")["periods"]]
    assert clocks == ["2030-01-01 06:00:00", "2030-01-01 06:05:00"]


def test_without_a_reference_there_is_no_error(report, cli):
    write({"t": np.arange(5.0), "y": [1, 3, 1, 3, 9]})
    figures = report()
    assert set(figures["changes"][0]["tracking"]["y"].values()) == {None}
    y = figures["routine"]["signals"]["y"]
    assert (y["mean"], y["standard_deviation"], y["rms_error"], y["share_within_limits"]) == (2, 1, None, None)
    assert "No reference is known" in cli("report", "log.csv")[1]


@pytest.mark.parametrize("form", ["wide", "long"])
def test_the_setpoint_and_the_mode_are_found_beside_a_rig_files_signal(report, form):
    historian(form)
    x2 = report("--config", "two_tank", "--column", "x2=TIC101.PV")["routine"]["signals"]["x2"]
    assert (x2["reference_min"], x2["largest_error"], x2["share_in_automatic"]) == pytest.approx((60, 0.4, 11 / 12))


@pytest.mark.parametrize("words", [(), ("--config", "two_tank")])
def test_a_setpoint_is_converted_to_its_signals_unit(report, words):
    write({"t": T, "x2 (m)": 0.25, "x2_sp (mm)": 200})
    assert report(*words)["routine"]["signals"]["x2"]["mean_error"] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("header", "modes", "words", "share"),
    [
        ("mode", (1, 0), (), 0.75),
        ("mode", (1, 0), ("--automatic", "0"), 0.25),
        ("manual", ("True", "False"), (), 0.25),
        ("Mode", ("Cas", "IMan"), (), 0.75),
        ("mode", (16, 8), (), None),
        ("mode", (16, 8), ("--automatic", "16,32"), 0.75),
        ("mode", ("heat", "cool"), (), None),
        ("state", ("run", "idle"), ("--modes", "PV=state", "--automatic", "RUN"), 0.75),
    ],
)
def test_modes_as_systems_write_them(report, header, modes, words, share):
    write({"t": np.arange(101), "SP": 1, "PV": 2, header: np.where(np.arange(101) < 75, *modes)})
    assert report(*words)["routine"]["signals"]["PV"]["share_in_automatic"] == share


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "'setpoint' looks like a setpoint, but its name does not tell whose"),
        (("--setpoints", "level=wish"), "no such column"),
        (("--setpoints", "level=", "--every", "1m"), "is no length of time"),
        (("--setpoints", "level=", "--every", "0.1"), "over 2000 periods"),
        (("--setpoints", "level=", "--limits", "level=2:1"), "lower limit must come first"),
        (("--setpoints", "level=", "--limits", "level=2"), "signal=low:high"),
        (("--setpoints", "level=", "--modes", "level=flow"), "which of them mean automatic"),
        (("--setpoints", "level=", "--automatic", "1"), "needs a column of modes"),
        (("--inputs", "valve"), "no such column"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, words, message):
    write({"t": T, "setpoint": 1, "level": 2, "flow": 3})
    code, _, err = cli("report", "log.csv", *words)
    assert (code, message in err) == (2, True), err


def test_each_change_is_judged_by_itself_and_a_later_disturbance_counts_as_spread():
    t, damping = np.arange(6000.0), 0.5
    ringing, since = np.sqrt(1 - damping**2), (t - 4000).clip(0) / 10
    second = 1 - np.exp(-damping * since) * (np.cos(ringing * since) + damping / ringing * np.sin(ringing * since))
    y = 10 * -np.expm1(-(t - 100).clip(0) / 20) - 5 * second + 3 * ((t >= 2000) & (t < 2100))
    figures = routine(t, y, 10 * (t >= 100) - 5 * (t >= 4000))
    up, down = figures.changes
    assert (up["from"], up["reference"], up["overshoot"], up["settling_time"]) == (0, 10, 0, np.ceil(20 * np.log(50)))
    assert down["overshoot"] == pytest.approx(100 * np.exp(-np.pi * damping / ringing), rel=1e-3)
    largest = [period["signals"]["y"]["largest_error"] for period in figures.periods(2000)]
    assert largest == pytest.approx([0, 3, 0], abs=0.01)


def test_a_slow_ramp_with_few_digits_is_one_change():
    reference = np.round(np.interp(T, [100, 400], [20, 26]), 1)
    (ramp,) = routine(T, reference - 0.05 * (T > 100), reference).changes
    assert (ramp["from"], ramp["reference"], ramp["ramp_error"]) == pytest.approx((20, 26, 0.05))
    assert ramp["ramp_time"] == pytest.approx(300, abs=5)


def test_a_reference_that_never_rests_makes_no_change_and_its_error_counts():
    figures = routine(T, np.sin(T / 20) + 0.5, np.sin(T / 20))
    assert (figures.changes, figures.whole()["signals"]["y"]["mean_error"]) == ([], pytest.approx(0.5))


def test_a_change_during_an_outage_or_in_manual_was_not_seen():
    stepped = 10.0 * (T >= 300)
    assert routine(T + 5000 * (T >= 300), stepped, stepped).changes == []
    assert routine(T, stepped, stepped, y_automatic=np.abs(T - 300) > 50).changes == []


def test_a_lost_sensor_counts_for_nothing_and_a_slow_one_holds():
    y = np.where((T % 5 == 0) & (T < 300), 1.0, np.nan)
    assert [each["signals"]["y"]["seconds"] for each in routine(T, y, 1).periods(300)] == [296, 0]


@settings(max_examples=25, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(-5, 5)), min_size=2, max_size=20), st.integers(1, 30))
def test_uneven_rows_give_the_figures_of_a_row_each_second(rows, every):
    lengths, values = np.array(rows).T
    times, each_second = np.cumsum(lengths) - lengths, np.repeat(values[:-1], lengths[:-1])
    periods = routine(times * 1.0, values, np.nan, y_min=-2, y_max=2, u=values, u_safe=0).periods(every)
    for period, start in zip(periods, range(0, times[-1], every), strict=True):
        y, part = period["signals"]["y"], each_second[start : start + every]
        expected = part.mean(), part.std(), part.max(), np.mean(np.abs(part) <= 2)
        assert (y["mean"], y["standard_deviation"], y["max"], y["share_within_limits"]) == pytest.approx(expected)
    assert sum(period["inputs"]["u"]["total_variation"] for period in periods) == np.abs(np.diff(values)).sum()
