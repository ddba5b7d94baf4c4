"""The trend that the page gives as a file."""

from types import SimpleNamespace

import pytest
from helpers import two_tank

from lodempc_ros.logs.reading._read import read_log
from lodempc_ros.panel._trend import Trend


def test_uneven_rows_of_a_run_at_ten_times_real_time_are_read_in_the_rigs_time(tmp_path):
    pytest.importorskip("rclpy")
    from lodempc_ros.panel._download import trend_table

    config, trend, times = two_tank(), Trend([60]), [0.0, 0.5, 1.0, 1.5, 2.0, 10.0, 20.0, 30.0]
    for time in times:
        trend.add(time, 0.01 * time, heard=time, patience=100)
    references = {signal.name: Trend([60]) for signal in config.signals}
    watch = SimpleNamespace(config=config, main_trend=lambda _: trend, references=references, speed=10.0, time=30.0)
    (tmp_path / "trend.csv").write_text(trend_table(watch, 60, 30.0))
    assert read_log(tmp_path / "trend.csv").times.tolist() == times
