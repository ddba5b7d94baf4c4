"""What an operator is told names each signal by its label, and gives values as the page does."""

from helpers import two_tank

from lodempc_ros import Controller
from lodempc_ros.control.commands._gate import Gate
from lodempc_ros.safety._alarms import split_sentences

FULL_STOPS = {"system.states.x1.label": "Tank no. 1", "system.states.x2.label": "Res.", "system.states.x1.unit": "in."}


def test_each_broken_limit_is_one_sentence_though_labels_and_units_have_full_stops():
    config = two_tank(FULL_STOPS, {"system.states.x1.initial": 0.62, "system.states.x2.initial": 0.62})
    step = Controller(config).step({"x1": 0.62, "x2": 0.62})
    assert split_sentences(config, step.detail) == [
        "Tank no. 1 is above its limit of 0.6000 in..",
        "Res. is above its limit of 0.6000 m.",
    ]


def test_a_silent_sensor_is_named_by_its_label():
    assert Controller(two_tank()).step({}).detail == "No reading of Tank 1, Tank 2."


def test_a_refused_input_is_told_its_upper_limit():
    pump = {"system.inputs.u.at_most": "x1/6000", "system.inputs.u.unit": "m^3/s"}
    gate = Gate(two_tank(pump), {"u": 0.0}, 1.0)
    assert gate.refusal({"u": 1e-4}) == "the upper limit of Pump is undefined at these readings."
    gate.read({"x1": 0.3})
    assert gate.refusal({"u": 1e-4}) == "Pump cannot be 100.0×10⁻⁶ m³/s. Its upper limit is 50.0×10⁻⁶ m³/s now."
