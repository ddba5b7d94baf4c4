"""Where the plan ends."""

import pytest
from zoo import rig

from lodempc_ros import Controller


def test_the_plan_ends_at_rest_for_the_load_that_is_forecast():
    air = {"system.loads.air": {"min": 0, "max": 50, "initial": 20}, "system.states.T.rate": "(50*u + air - T)/400"}
    config = rig({"T": ("u", 0, 100, 60)}, {"u": (0, 1, 0.8)}, {"T": 60}, 5, 1, controller__horizon=200)
    controller = Controller(config.replace(air))
    controller.set_profile([0, 100, 100], {"air": [20, 20, 45]})
    plan = controller.step({"T": 60, "air": 20}).plan
    assert plan.means["u"][-1] == pytest.approx((60 - 45) / 50, abs=0.002)
