"""A run's columns and figures, with bands, ramps and slow sensors."""

import json

import numpy as np
import pytest
from helpers import two_tank

from lodempc_ros.logs._layout import Layout


def report(cli, *words, **columns):
    np.savetxt("log.csv", np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    code, out, err = cli("report", "log.csv", "--json", *words)
    assert code == 0, err
    assert cli("report", "log.csv", *words)[0] == 0
    return json.loads(out)[0]["changes"], err


def test_a_ramp_and_the_hold_after_it_are_one_stretch(cli):
    t = np.arange(200.0)
    reference = np.interp(t, [20, 70, 149, 150], [1, 6, 6, 2])
    changes, err = report(cli, t=t, y=reference - 0.05, **{"y.reference": reference})
    assert [change["start"] for change in changes] == [0, 20, 150]
    ramp = changes[1]["tracking"]["y"]
    assert (ramp["reference"], ramp["step"], ramp["rms_error"], ramp["settling_time"]) == pytest.approx(
        (6, 5.05, 0.05, 0)
    )
    assert "200 rows, 1 s apart, over 199 s" in err


def test_only_what_lies_outside_a_band_is_an_error(cli):
    t = np.arange(100.0)
    y = np.interp(t, [0, 10, 20], [10, 20, 22])
    band = {"y.reference.min": np.full(100, 20.0), "y.reference.max": np.where(t < 50, 23, np.nan)}
    first, second = (change["tracking"]["y"] for change in report(cli, t=t, y=y, **band)[0])
    assert (first["band"], second["band"]) == ([20, 23], [20, None])
    assert first["rms_error"] == pytest.approx(np.sqrt(sum(k**2 for k in range(11)) / 50))
    assert (first["settling_time"], first["overshoot"], second["rms_error"]) == (10, 0, 0)


def test_a_rig_file_lends_its_band_to_a_log_without_one(cli):
    words = ("--config", "two_tank", "--set", "reference.x2=", "--set", "reference.x2.max=0.2")
    changes, _ = report(cli, *words, t=np.arange(10.0), x2=np.full(10, 0.25))
    assert changes[0]["tracking"]["x2"]["final_error"] == pytest.approx(0.05)


def test_a_header_stays_text(cli):
    changes, _ = report(cli, t=np.arange(10.0), **{"$T_{1$": np.arange(10.0)})
    assert list(changes[0]["tracking"]) == ["$T_{1$"]


def test_a_run_has_columns_for_loads_outputs_bands_and_slow_sensors():
    config = two_tank(
        {
            "system.loads.rain": {"min": 0, "max": 1, "initial": 0},
            "system.outputs.total": {"value": "x1 + x2", "min": 0, "max": 1, "period": 10},
            "schedule.wet": {"time": 5, "loads.rain": 1, "reference.x2.max": 0.3},
        }
    )
    layout = Layout(config)
    extras = ["x2.reference", "x2.reference.min", "x2.reference.max", "total.measured"]
    assert layout.header[:10] == ["t", "x1", "x2", "u", "rain", "total", *extras]
    rows = [layout.row(sample, {}, {"x2": 0.2}, {}) for sample in (4, 5)]
    np.testing.assert_equal([row[6:9] for row in rows], [[0.2, np.nan, np.nan], [np.nan, np.nan, 0.3]])
    assert layout.log(rows).signals == layout.header[1:6]
