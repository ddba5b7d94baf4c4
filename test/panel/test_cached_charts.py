"""The charts that the panel keeps in the cache."""

import subprocess
import sys

import pytest
from helpers import ROOT

pytest.importorskip("bokeh")

from lodempc_ros.panel._cached_charts import load_charts


def test_a_second_start_gets_the_same_charts_without_building_them(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    built = load_charts()
    program = (
        "import sys; from lodempc_ros.panel._cached_charts import load_charts\n"
        "print(load_charts(), 'bokeh.models' in sys.modules)"
    )
    assert set(built) == {"sensor", "input"}
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == f"{built} False\n"
