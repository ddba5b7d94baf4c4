"""The cost's total is one number, in the unit that follows from the file's."""

import pytest

from lodempc_ros import ConfigError, load_config
from lodempc_ros.logs.judging._cost import describe_total


def heat_pump(unit):
    return load_config("heat_pump", {"controller.minimise_unit": unit})


@pytest.mark.parametrize(
    ("unit", "total"),
    [
        ("EUR/h", "12 EUR"),
        ("$/day", "0.5 $"),
        ("kg/m^2 / min", "720 kg/m^2"),
        ("litres per second", "43200 litres"),
        ("kW", "12 kWh"),
        (None, "12 cost × hours"),
    ],
)
def test_a_cost_of_one_for_twelve_hours(unit, total):
    assert describe_total(12 * 3600, heat_pump(unit)) == total


@pytest.mark.parametrize("unit", ["EUR", "EUR/kWh", "kWh", "/h", "EUR/month"])
def test_a_unit_that_is_no_rate_is_refused(unit):
    with pytest.raises(ConfigError, match=r"controller\.minimise_unit: .* is no cost per unit of time"):
        heat_pump(unit)
