"""`lodempc init` on rigs that oscillate or run away. SciPy simulates them, apart from the package."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.signal import lsim

from lodempc_ros import Controller
from lodempc_ros.config._errors import InputError
from lodempc_ros.fitting.drafting._commissioning import propose
from lodempc_ros.fitting.drafting._guesses import Layout
from lodempc_ros.fitting.paths._equation_error import second_order_shape
from lodempc_ros.fitting.paths._step_test import fit_step_test
from lodempc_ros.fitting.routine._feedback import controller_sign
from lodempc_ros.logs._log import Log

THREE_STEPS = np.repeat([0, 1, 0.4, 0.9], [20, 120, 120, 120])


def fitted(u, y, noise=0.003):
    """A row for each second. The noise is a share of the output's range."""
    y = y + np.random.default_rng(0).normal(0, noise * np.ptp(y), len(y))
    return fit_step_test(Log("log", np.arange(len(u)) * 1.0, {"u": np.array(u) * 1.0, "y": y}), ["u"], ["y"], {})


def proposed(u, y, noise=0.003):
    return propose(fitted(u, y, noise), Layout())


def response(denominator, u):
    return lsim(([1], denominator), u, np.arange(len(u)), interp=False)[1]


def resonance(tau, damping):
    return [tau**2, 2 * damping * tau, 1]


class Boost:
    """A boost converter from 12 V, slowed to seconds. It resonates at (1 − duty) / 12 radians per second."""

    def __init__(self, duty):
        system = self._system(duty)
        self._state = np.append(np.linalg.solve(system[:2, :2], -system[:2, 2]), 1)

    @staticmethod
    def _system(duty):
        return np.array([[-0.02, duty - 1, 12], [1 - duty, -0.12, 0], [0, 0, 0]]) / 12

    def run(self, command, rows):
        """The duties and the voltages. `command` gets the row's number and its voltage."""
        log = []
        for row in range(rows):
            log.append((command(row, self._state[1]), self._state[1]))
            self._state = expm(self._system(log[-1][0])) @ self._state
        return np.array(log).T


def unstable_pi(row, voltage, memory):
    error = [16, 24, 19, 23][(row + 100) // 120] - voltage
    memory.append(memory[-1] + 0.0008 * error)
    return float(np.clip(memory[-1] + 0.015 * error, 0, 0.8))


@given(st.floats(4, 40), st.floats(0.06, 3), st.integers(0, 50))
def test_the_equation_error_gives_the_poles_from_any_start(tau, damping, first):
    u = np.repeat([1, 0, 0.8, 0.3, 1, 0.1], 60)
    y = response(resonance(tau, damping), u)[first:]
    times = np.arange(len(y)) * 1.0
    assert second_order_shape([(times, u[first:] - 1)], times, y) == pytest.approx((tau, damping), rel=0.03)


def test_a_sharp_resonance_under_steps_that_are_shorter_than_its_period():
    u = np.repeat([0.9, 0.1, 0.75, 0.2, 0.95, 0.0, 0.8, 0.15, 0.9, 0.05, 0.7], 37)
    path = fitted(u[16:], response(resonance(28, 0.06), u)[16:], 0.01).outputs["y"].best.paths[0]
    assert (path.gain, *path.time_constants, path.damping) == pytest.approx((1, 28, 0.06), rel=0.1)
    assert path.dead_time < 2


@pytest.mark.parametrize("closed", [False, True], ids=["three steps", "a loop that swings ever wider"])
def test_a_frequency_that_changes_with_the_input_is_learnt_and_the_file_holds_the_rig(closed):
    memory = [0.25]
    u, y = Boost(0.25).run(
        lambda row, v: unstable_pi(row, v, memory) if closed else 0.25 + 0.25 * THREE_STEPS[row], 380
    )
    test = fitted(u, y, 0.001)
    model = propose(test, Layout())
    config, duties = model.config, np.array([0.35, 0.42, 0.5])
    frequencies = np.interp(duties, *config.equations.tables["u_speed"]) / config.constants["tau"]
    assert frequencies == pytest.approx((1 - duties) / 12, rel=0.05)
    assert config.constants["gain"] > 0
    assert not [warning for warning in model.warnings if "needs a change" in warning]
    assert test.log.notes[0].endswith("since the resonance changes with the input")

    controller = Controller(
        config.replace({"system.inputs.u.max": 0.8, "reference.y": 22, "controller.sample_time": 1})
    )
    _, y = Boost(0.25).run(lambda _, voltage: controller.step({"y": voltage}).command["u"], 500)
    assert y[-100:] == pytest.approx(22, abs=0.15)


def test_two_outputs_share_the_frequency_of_their_input_whatever_their_names():
    u, y = Boost(0.25).run(lambda row, _: 0.25 + 0.25 * THREE_STEPS[row], 380)
    noises = np.random.default_rng(0).normal(0, 0.02, (2, 380))
    log = Log("log", np.arange(380.0), {"u": u, "volts": y + noises[0], "tau": noises[1] - y})
    model = propose(fit_step_test(log, ["u"], ["volts", "tau"], {}), Layout())
    assert "u_speed" in model.curves
    assert model.config.equations.tables.keys() == model.curves.keys()
    assert [np.std(errors) for errors in model.run.errors.values()] == pytest.approx([0.02, 0.02], abs=0.015)


def test_a_fixed_resonance_is_tuned_gently_only_until_the_log_shows_that_it_is_fixed():
    y = response(resonance(15, 0.15), THREE_STEPS)
    one_step = proposed(THREE_STEPS[:140], y[:140]).config
    assert one_step["controller.lag"] == pytest.approx(15 / 2, rel=0.05)
    three_steps = proposed(THREE_STEPS, y)
    assert not three_steps.curves
    assert not {"controller.lag", "controller.input_deviation"} & three_steps.config.values.keys()


def test_a_neglected_resonance_gets_the_delay_margin_that_the_small_gain_theorem_asks_for():
    """Behind a lag, a resonance multiplies the response by 1 / 2ζ at its frequency 1 / τ, as a dead time of τ / 2ζ."""
    model = proposed(THREE_STEPS, response(np.polymul([30, 1], resonance(2.5, 0.08)), THREE_STEPS))
    assert model.config["controller.lag"] == pytest.approx(2.5 / (2 * 0.08), rel=0.15)
    assert "a period of 16 s" in model.comments["controller.lag"]
    damped = proposed(THREE_STEPS, response(np.polymul([30, 1], resonance(2.5, 0.9)), THREE_STEPS))
    assert "controller.lag" not in damped.config.values


@pytest.mark.parametrize("sign", [1, -1])
def test_an_unstable_rig_under_pid_control_is_refused_although_its_equilibria_lie_on_a_line(sign):
    random, state, integral, last, log = np.random.default_rng(0), np.zeros(3), 0.0, 0.0, []
    transition = expm([[0, 1, 0], [0.04, 0, 0.04 * sign], [0, 0, 0]])
    for setpoint in np.repeat([0, 1, -1, 0.5, 1.5, 0], 200):
        reading = state[0] + random.normal(0, 0.01)
        integral += 0.04 * (setpoint - reading)
        state[2] = sign * (integral - 3 * reading - 12 * (reading - last))
        log.append((state[2], last := reading))
        state = transition @ state
    u, y = np.array(log).T
    assert controller_sign(u, y, []) == -sign
    with pytest.raises(InputError, match=r"closed loop\. A rig that is unstable without its controller"):
        proposed(u, y, 0)


def test_an_input_that_wanders_by_itself_is_no_controller():
    random = np.random.default_rng(0)
    u = np.cumsum(random.normal(size=2000))
    assert controller_sign(u, response([2, 1], u) + random.normal(0, 0.1, 2000), []) == 0
