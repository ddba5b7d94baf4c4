"""Which column is a signal's setpoint."""

import argparse

import pytest

from lodempc_ros.cli import _options
from lodempc_ros.config._errors import InputError
from lodempc_ros.logs.reading._setpoints import find_setpoints


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        (["OP"], {"PV": "SP"}),
        (["output"], {"temperature": "Set Point (°C)"}),
        (["Stellwert"], {"Istwert": "Sollwert"}),
        (["TIC101.OP", "FIC7.SP"], {"TIC101.PV": "TIC101.SP", "TIC102.PV": "TIC102.SP"}),
        ([], {"TIC1/PID1/PV.CV": "TIC1/PID1/SP.CV"}),
        (["setpoint"], {"level": "level_set_point", "roomTemp": "targetRoomTemp", "T": "Tref"}),
        (["Q1", "Q2"], {"T1": "SP1", "T2": "SP2"}),
        (["x1_sp", "x1.reference.min"], {"x1": "x1.reference"}),
        (["SP"], {"PV": "SP", "ambient": None}),
        (["setpoint"], {"level": None, "flow": None}),
        (["SP1"], {"T1": None, "F1": None}),
        (["flow_sp", "offset", "speed", "level.reference.min"], {"level": None}),
    ],
)
def test_a_setpoint_is_found_by_its_name_and_never_guessed(others, expected):
    found = {signal: column for signal, column in expected.items() if column}
    assert find_setpoints({*others, *expected, *found.values()}, list(expected)) == found


def test_what_the_user_names_comes_first():
    columns = ["a", "b", "c", "a_sp", "b_sp", "Wanted (m)"]
    assert find_setpoints(columns, ["a", "b", "c"], {"A": "wanted", "b": "", "c": "wanted"}) == {
        "a": "Wanted (m)",
        "c": "Wanted (m)",
    }


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({}, "'T_sp' and 'T_ref' could each be the setpoint of T"),
        ({"T": "wish"}, "no such column"),
        ({"U": "T_sp"}, "no such measured signal"),
        ({"T": "T"}, "its own setpoint"),
    ],
)
def test_a_doubt_is_an_error(named, message):
    with pytest.raises(InputError, match=message):
        find_setpoints(["T", "T_sp", "T_ref"], ["T"], named)


def test_the_flag_takes_a_list_with_commas_in_its_names():
    def parse(*texts):
        return _options.setpoints(argparse.Namespace(setpoints=texts))

    assert parse("a=SP, °C,b=", "c, m=w") == {"a": "SP, °C", "b": "", "c, m": "w"}
    for text, message in (("SP", "signal=column"), ("a=b,a=c", "twice")):
        with pytest.raises(InputError, match=message):
            parse(text)
