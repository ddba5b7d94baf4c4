"""Table 2 of the paper, and a posterior worked out independently in 60-digit arithmetic."""

import pytest
from helpers import close_loop, two_tank

from lodempc_ros import Controller, load_config
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._summary import summarise

POSTERIOR = {
    1: {"x1": (0.083595872, 1.201e-4), "x2": (0.050968594, 9.781e-5), "u": (2.3512552e-5, 1.160e-6)},
    10: {"x1": (0.093585138, 1.749e-3), "x2": (0.05138344, 1.177e-4), "u": (5.4110004e-5, 4.591e-6)},
    50: {"x1": (0.22616222, 3.674e-3), "x2": (0.082465397, 1.911e-3), "u": (7.552141e-5, 4.860e-6)},
}


@pytest.mark.parametrize(
    ("model", "error", "mean_input", "violation"),
    [("a", 5.05e-3, 3.40e-5, 0), ("b", 1.36e-3, 4.01e-5, 0), ("c", 4.19e-4, 4.01e-5, 4.3e-3)],
)
def test_table_2(model, error, mean_input, violation):
    figures = summarise(Simulation(load_config(f"paper_{model}")).run())
    assert figures["control_error"] == pytest.approx(error, rel=0.05)
    assert figures["mean_input"] == pytest.approx(mean_input, rel=0.05)
    assert figures["constraint_error"] == pytest.approx(violation, rel=0.1)


def test_the_first_posterior_of_model_b():
    config = load_config("paper_b")
    plan = Controller(config).step({state.name: state.initial for state in config.states}).plan
    for time, row in POSTERIOR.items():
        index = list(plan.times).index(time)
        for name, (mean, deviation) in row.items():
            assert plan.means[name][index] == pytest.approx(mean, rel=1e-5)
            assert plan.deviations[name][index] == pytest.approx(deviation, rel=1e-3)


@pytest.mark.parametrize("overrides", [{"controller.arrival_time": None}, {"controller.arrival_time": 150.5}])
def test_the_stored_gains_give_the_dense_posterior_one_sample_ahead(overrides):
    for step in close_loop(load_config("paper_b", overrides), 150).steps[::5]:
        assert step.command["u"] == pytest.approx(step.plan.means["u"][1], rel=1e-6)


def test_after_the_endpoint_the_input_is_the_equilibriums():
    run = close_loop(load_config("paper_b"))
    assert run.u[100:] == pytest.approx(3e-5)
    assert run.x2[100] == pytest.approx(run.target["x2"], rel=0.02)


def test_on_the_table_1_rig_soft_limits_overflow_but_commands_are_still_clipped():
    tuning = {key: value for key, value in load_config("paper_b").values.items() if key.startswith("controller.")}
    run = close_loop(two_tank(tuning))
    assert min(step.plan.means["u"].min() for step in run.steps[:90:10]) < 0
    assert run.u.min() == 0
    assert run.u.max() <= 2e-4
    assert run.x1.max() > 0.7


def test_it_works_on_another_rig_with_a_derived_kernel_and_takes_a_new_reference():
    config = load_config("quadruple_tank", {"controller.method": "paper", "controller.paper.band": 0.1})
    run = close_loop(config, 3000, lambda k, controller, _: k == 100 and controller.set_reference({"h1": 12.0}))
    assert (run.h1[-1], run.h2[-1]) == pytest.approx((12.0, 13.2), abs=0.05)
