"""How far the plan keeps from a limit, and when the status says that this may not be enough."""

from helpers import close_loop
from zoo import rig


def test_a_relay_keeps_its_ripple_within_a_limit():
    config = rig({"T": ("(50*u + 20 - T)/400", 0, 50.5, 20)}, {"u": (0, 1, 0)}, {"T": 50}, 5, 1)
    run = close_loop(config.replace({"system.inputs.u": {"levels": [0, 1], "min_hold": 40}}), 1500)
    assert 45 < run.T.max() < 50.5


def test_a_lower_limit_that_no_sensor_watches_is_not_passed_in_silence():
    states = {"x": ("(u - x)/100", 0.1, 1, 0.5), "y": ("(x - y)/100", 0, 1, 0.5)}
    config = rig(states, {"u": (-1, 1, 0.5)}, {"y": 0.15}, 2, 1, system__states__x__measured=False)
    run = close_loop(config.replace({"plant.rates.x": "(u - x)/60"}), 200)
    assert run.x.min() < 0.08
    assert run.statuses[run.x.argmin()] == "limit_at_risk"
