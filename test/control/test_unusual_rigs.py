"""Rigs that are unlike tanks, each with the result that its user would expect. None has any tuning."""

from pathlib import Path

import numpy as np
import pytest
from helpers import close_loop
from zoo import rig

from lodempc_ros import load_config


def run_file(name, before_step=None):
    return close_loop(load_config(Path(__file__).with_name("rigs") / f"{name}.yaml"), None, before_step)


def test_a_fed_batch_holds_its_substrate_while_the_cells_grow():
    assert np.abs(run_file("fed_batch").S[15:] - 0.5).max() < 0.02


def test_a_batch_reaches_an_end_point_that_it_must_first_move_away_from():
    run = run_file("moments")
    assert run.size[-1] == pytest.approx(15, abs=0.5)
    assert set(run.statuses) == {"ok"}


def test_a_motors_current_does_not_brake_its_speed():
    run = run_file("motor")
    assert np.abs(run.speed[200:] - 200).max() < 4
    assert np.abs(run.current).max() <= 200


def test_a_kiln_follows_its_firing_curve():
    run = run_file("kiln")
    curve = np.interp(10 * np.arange(len(run.T)), [600, 4200, 5400, 14400], [20, 120, 120, 1100])
    assert np.abs(run.T - curve).max() < 5


def test_a_curved_limit_on_the_inputs_holds_on_every_command():
    run = run_file("voltage_circle")
    assert np.hypot(run.v_d, run.v_q).max() < 150.15
    assert run.i_q[-1] == pytest.approx(40, abs=0.1)


def test_a_level_below_its_limit_is_never_ok():
    levels = []
    run = run_file("below_limit", lambda k, controller, readings: levels.append(readings["level"]))
    statuses = {status for status, level in zip(run.statuses, levels, strict=True) if level < 63}
    assert "limit_violated" in statuses
    assert "ok" not in statuses


@pytest.mark.parametrize("flow", ["max(u - 0.3, 0)", "max(u - 0.3, 0)^2/0.7", "min(2*max(u - 0.3, 0), 0.8)"])
def test_a_pump_passes_through_the_flat_parts_of_its_curve(flow):
    """It starts in the dead band, and falls back into it while the tank drains to the second reference."""
    level = {"h": (f"({flow} - 0.5*sqrt(h))/50", 0, 1, 0.05)}
    down = {"schedule__down__time": 200, "schedule__down__reference__h": 0.1}
    run = close_loop(rig(level, {"u": (0, 1, 0)}, {"h": 0.5}, 1, 400, **down))
    assert run.u[2] > 0.6
    assert run.h[[199, 400]] == pytest.approx([0.5, 0.1], abs=1e-3)
    assert run.h[200:].min() > 0.095


def test_a_profile_that_the_rig_cannot_follow_has_a_status():
    ramp = {"schedule__up__time": 10, "schedule__up__ramp": 600, "schedule__up__reference__x": 0.9}
    run = close_loop(
        rig({"x": ("(u - x)/10", 0, 1, 0.1)}, {"u": (0, 1, 0.1)}, {"x": 0.1}, 1, 600, **ramp, plant__gain__u=0.4)
    )
    assert set(run.statuses[50:200]) == {"ok"}
    assert set(run.statuses[400:]) == {"reference_unreachable"}


def test_a_loop_that_swings_for_a_huge_unstated_dead_time_is_never_ok():
    config = rig({"x": ("(u - x)/10", -1, 2, 0.5)}, {"u": (0, 1, 0.5)}, {"x": 0.6}, 1, 400, plant__delay__u=60)
    run = close_loop(config.replace({"system.states.x.check": False}))
    assert np.abs(run.x[-100:] - 0.6).max() > 0.05
    assert "ok" not in run.statuses[-100:]
