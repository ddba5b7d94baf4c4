"""The keys with which events follow each other and wait for the rig."""

import pytest
from kiln import FIRING, kiln

from lodempc_ros import ConfigError, load_config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"heat.time": None, "heat.after": "cool"}, "in a circle: .*cool is after soak"),
        ({"soak.after": "soak"}, "in a circle: soak is after soak"),
        ({"soak.after": "haet"}, "soak.after: the schedule has no event 'haet'. Did you mean 'heat'"),
        ({"soak.time": 0}, "soak.after: .* has both"),
        ({"soak.after": None}, "soak.time: is missing"),
        ({"soak.hold": None}, "soak.within: stops a ramp or a hold"),
        ({"soak.hold": -1}, "at least 0"),
        ({"soak.within": 0}, "above 0"),
        ({"heat.until": "T"}, "must compare two expressions"),
        ({"heat.until": "T >="}, "must compare two expressions"),
        ({"heat.until": "T == 400"}, "compares by '=='"),
        ({"heat.until": "T => 400"}, "compares by '=>'"),
        ({"heat.until": "T > 3 and T < 5"}, "more than one comparison"),
        ({"heat.until": "Temp > 3"}, "unknown symbol 'Temp'"),
        ({"heat.until": "T > 397,5"}, "decimal comma"),
        ({"heat.until": "tau > 3"}, "depends on no signal"),
        ({"heat.until": "delay(power, 4) > 0"}, "cannot use delay"),
        ({"heat.until": "__import__('os').getpid() > 0"}, "unknown function '__import__'"),
    ],
)
def test_a_mistake_is_refused_by_its_key(changes, message):
    with pytest.raises(ConfigError, match=message):
        kiln(FIRING, {f"schedule.{key}": value for key, value in changes.items()})


def test_the_order_in_the_file_does_not_matter_and_a_written_file_reads_the_same(tmp_path):
    (tmp_path / "rig.yaml").write_text(kiln(dict(reversed(FIRING.items()))).to_yaml())
    assert load_config(tmp_path / "rig.yaml").schedule == kiln(FIRING).schedule


def test_a_comparison_sees_through_definitions_and_is_told_with_labels():
    config = kiln(FIRING, {"system.definitions.T2": "2*T", "schedule.heat.until": "T2 - T≥1e2*power"})
    until = config.schedule[0].until
    assert (until.signals, until.describe(config.labels)) == (("T", "power"), "T2 - Load ≥ 1e2*power")
    assert [until.holds(config.equations, {"T": value, "power": 1}) for value in (99, 100)] == [False, True]
