"""Every recipe and example does what its page says: as it is written, and with wrong constants and noise."""

import re

import numpy as np
import pytest
from helpers import ROOT

from lodempc_ros import load_config
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._summary import summarise
from lodempc_ros.simulation.stress._plants import Plants

PAGE = (ROOT / "docs/recipes.md").read_text()
RECIPES = dict(re.findall(r"^## (.*?)\n.*?^```yaml\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))
COMPROMISE = 15 * (0.25 + 3 * 0.2) / (0.25**2 + 3 * 0.2**2)

# For each: a signal, the time from which it is watched, its value, and how near it stays without and with errors.
CLAIMS = {
    "reflow_oven": ("T", 0, lambda t: np.interp(t, [60, 150, 210], [150, 175, 235]), 1, 5),
    "room_heating": ("room", 30000, lambda t: 21.5, 1.6, 1.8),
    "distillation_column": ("top", 3000, lambda t: 1, 0.02, 0.06),
    "A profile from a CSV file": ("T", 0, lambda t: np.interp(t / 60, [0, 10, 20, 40], [20, 200, 200, 600]), 3, 15),
    "A kiln with a guaranteed soak": ("T", 8000, lambda t: 100, 0.1, 3),
    "A measured load": ("T", 0, lambda t: 50, 0.5, 2),
    "An output and a valve curve": ("pressure", 400, lambda t: 6, 0.01, 0.1),
    "A slow, late sensor": ("product", 2000, lambda t: 0.75, 0.002, 0.01),
    "An on/off input": ("T", 500, lambda t: 60, 1, 1.5),
    "A spare input": ("T", 500, lambda t: 70, 0.1, 1.5),
    "Heating and cooling": ("bath", 2100, lambda t: 12, 0.1, 1),
    "Ranked limits": ("room", 90000, lambda t: 21, 0.05, 0.3),
    "More references than inputs": ("bedroom", 3000, lambda t: 5 + 0.2 * COMPROMISE, 0.05, 0.4),
    "heat_pump": ("room", 0, lambda t: 21.5, 1.6, 1.8),
    "A limit that moves": ("left", 1500, lambda t: 140, 0.1, 1.5),
    "A tariff": ("room", 0, lambda t: 21.5, 1.6, 1.8),
    "A machine that cannot idle": ("water", 14000, lambda t: 60, 0.2, 0.5),
    "A batch": ("T", 200, lambda t: 65, 0.3, 1),
}


@pytest.fixture
def load(tmp_path):
    (tmp_path / "firing.csv").write_text(re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL)[0])

    def read(name):
        (tmp_path / "rig.yaml").write_text(RECIPES.get(name, ""))
        return load_config(tmp_path / "rig.yaml" if name in RECIPES else name)

    return read


def run(config):
    log = Simulation(config).run().log
    return log.times, log.columns


@pytest.mark.parametrize("wrong", [False, True], ids=["exact", "wrong"])
@pytest.mark.parametrize("name", [*RECIPES, *(name for name in CLAIMS if name not in RECIPES)])
def test_it_follows_its_reference_within_its_limits(name, wrong, load):
    config, (signal, start, wanted, *tolerances) = load(name), CLAIMS[name]
    if wrong:
        parts = Plants(config, 0, 0.1, None).draw(1).parts
        config = config.replace(parts["constants"] | parts["noise"])
    times, columns = run(config)
    assert np.abs(columns[signal] - wanted(times))[times >= start].max() < tolerances[wrong]
    for each in config.signals:
        slack = 0.05 if wrong and each not in config.sensors else 0.01
        assert np.abs((columns[each.name] - each.min) / each.span - 0.5).max() < 0.5 + slack, each.name


def test_a_measured_load_is_answered_before_it_is_felt(load):
    times, columns = run(load("A measured load"))
    assert columns["power"][times == 216] > 50


def test_the_relay_keeps_its_levels_and_its_hold(load):
    times, columns = run(load("An on/off input"))
    assert set(columns["relay"]) == {0, 1}
    assert np.diff(times[1:][np.diff(columns["relay"]) != 0]).min() >= 10


def test_a_spare_input_goes_where_it_is_sent(load):
    _, columns = run(load("A spare input").replace({"reference": {"T": 70, "electric": 20}}))
    assert [columns[name][-1] for name in ("T", "electric", "gas")] == pytest.approx([70, 20, 40], abs=0.5)


def test_the_cost_counts_only_the_referenced_signals_and_only_outside_a_band():
    result = Simulation(load_config("room_heating"), 30000).run()
    room = result.log.columns["room"][1:]
    assert room[0] < 20 < room.max() + 0.1
    assert summarise(result)["cost"] == pytest.approx(np.mean(((room - room.clip(20, 23)) / 20) ** 2))


@pytest.mark.parametrize("name", ["reflow_oven", "distillation_column"])
def test_the_cost_is_within_five_percent_of_the_offline_optimum(name):
    pytest.importorskip("casadi")
    from benchmarks.tracking import cost_and_optimum

    cost, optimum = cost_and_optimum(load_config(name))
    assert 0.999 * optimum <= cost <= 1.05 * optimum
