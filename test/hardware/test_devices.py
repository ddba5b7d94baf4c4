"""Firmware that prints unasked, drives, switches, several units, and every kind of signal."""

import itertools
import math
import os
import random
import shutil
import time

import pytest
from emulation import DRIVERS, SERIAL, Bench, connected
from firmware import Bridge, Firmware
from helpers import two_tank, wait_for

from lodempc_ros.hardware import DeviceError
from lodempc_ros.hardware._lines import Template
from lodempc_ros.hardware._slow_sensors import SlowSensorSchedule

pytest.importorskip("pymodbus")
pytest.importorskip("serial")

MODBUS = ["modbus_tcp", "modbus_rtu"]
QUICK = {"controller.sample_time": 0.05, "bridge.command_timeout": 60, "bridge.reply_timeout": 2}
BUS = {
    "bridge.channels.x1.unit": 2,
    "bridge.channels.x2.unit": 2,
    "bridge.channels.u": {"unit": 7, "write_function": 16, "run.register": 3},
    "bridge.heartbeat.register": None,
    "bridge.switches.high": {"unit": 2, "register": 9, "normal": 1, "above.x1": 0.5},
}


def printing(reply, request=None):
    return {f"bridge.channels.x{k}": {"request": request, "reply": reply} for k in "123"}


@pytest.mark.parametrize(
    ("reply", "line", "numbers"),
    [
        ("{a},{b}", b"512,300", {"a": 512, "b": 300}),
        ("{a},{b}", b",300", {}),
        ("L1:{a} L2:{b}", b"L1:512\tL2:-3.5", {"a": 512, "b": -3.5}),
        ("{a} {b}", b"512\t300", {"a": 512, "b": 300}),
        ("{a} {b}", b"512", {}),
    ],
)
def test_a_line_is_read_whole_or_not_at_all(reply, line, numbers):
    assert Template(reply, "a").read(line) == numbers


@pytest.mark.parametrize("request_", ["LEVELS?", None])
def test_channels_that_skip_each_others_numbers_share_a_line(request_, tmp_path):
    replies = {"x1": "{value},{}", "x2": "{},{value}"}
    channels = {"bridge.channels": {name: {"request": request_, "reply": reply} for name, reply in replies.items()}}
    with Bench(two_tank(QUICK, SERIAL, channels, {"system.constants.A": 15}), tmp_path) as bench:
        answers = []
        bench.fault = lambda reply: answers.append(reply) or reply
        with connected(bench) as device:
            assert device.read() == pytest.approx({"x1": 26096, "x2": 13048}, abs=10)
        assert len(answers) == bool(request_)


@pytest.mark.parametrize(
    ("reply", "request_"), [("{x1},{x2},{x3}", None), ("L1:{x1} L2:{x2} L3:{x3}", None), ("{x1},{x2},{x3}", "?")]
)
def test_lines_that_come_unasked_and_in_pieces_are_never_misread(reply, request_):
    rng, line = random.Random(0), reply.format(x1=10512, x2=20300, x3=30007).encode() + b"\r\n"

    def pieces():  # each ends within the first number
        cut = rng.randrange(1, 5) + line.index(b"1051")
        piece, rest[0] = rest[0] + line[:cut], line[cut:]
        return [(rng.uniform(0, 0.01), piece)]

    rest = [line[line.index(b"512") :]]
    with Firmware("unacknowledged", 0.5, printing(reply, request_) | {"controller.sample_time": 0.02}) as firmware:
        firmware.print_for_ever(pieces)
        with Bridge(firmware.config) as bridge:
            bridge.goes_on(25)
        assert all(row == {"x1": 10512, "x2": 20300, "x3": 30007} for row in bridge.published.values())
        assert bridge.link.left_safe


def test_a_printed_reading_is_the_newest_is_used_once_and_goes_stale():
    with Firmware("unacknowledged", 0.6, printing("{x1},{x2},{x3}")) as firmware, connected(firmware) as driver:

        def printed(data):
            os.write(firmware.descriptor, data)
            time.sleep(0.02)
            driver.listen()

        printed(b"12,2,3\n")  # the port may have opened in the middle of the first
        printed(b"Hello\n")
        with pytest.raises(DeviceError, match=r"no new line like '\{x1\},\{x2\},\{x3\}', only b'Hello'"):
            driver.read()
        printed(b"1,2,3\n4,5,6\n7,8")
        assert driver.read() == {"x1": 4, "x2": 5, "x3": 6}
        with pytest.raises(DeviceError, match="no new line"):
            driver.read()
        printed(b",9\n")
        time.sleep(0.65)
        with pytest.raises(DeviceError, match="no new line"):
            driver.read()
        with pytest.raises(DeviceError, match="printed nothing since"):
            driver.confirm()


def test_a_line_that_is_printed_on_change_is_not_waited_for_and_outlasts_a_late_sample():
    keys = printing("{x1},{x2}") | {"bridge.channels.x3": {"request": None, "reply": "x3={x3}"}}
    keys |= {"system.states.x3.report_on_change": 0.01, "controller.sample_time": 1.0}
    with Firmware("unacknowledged", 5.0, keys) as firmware, connected(firmware) as driver:
        os.write(firmware.descriptor, b"Hello\n1,2\n")
        assert driver.read() == {"x1": 1, "x2": 2}
        os.write(firmware.descriptor, b"x3=7\n")
        time.sleep(0.02)
        driver.listen()
        time.sleep(1.1)
        os.write(firmware.descriptor, b"3,4\n")
        assert driver.read() == {"x1": 3, "x2": 4, "x3": 7}


def test_firmware_that_prints_flat_out_is_read_fresh():
    with Firmware("unacknowledged", 1.0, printing("{x1},{x2},{x3}") | {"controller.sample_time": 0.1}) as firmware:
        numbers = itertools.count(1)
        firmware.print_for_ever(lambda: [(0.001, b"".join(b"%d,%d,%d\n" % ((next(numbers),) * 3) for _ in range(20)))])
        with Bridge(firmware.config) as bridge:
            bridge.goes_on(5)
        rows = [list(row.values()) for row in bridge.published.values()]
        assert all(a == b == c for a, b, c in rows)
        assert all(earlier < later for earlier, later in itertools.pairwise(rows))


@pytest.mark.parametrize("driver", MODBUS)
def test_function_16_is_found_or_given(driver, tmp_path):
    with Bench(two_tank(DRIVERS[driver], QUICK, {"bridge.write_function": 16}), tmp_path) as bench:
        refusals = []
        bench.fault = lambda reply: refusals.append(reply[7 if driver == "modbus_tcp" else 1] == 0x86) or reply
        for function, expected in ((16, 0), (None, 2)):
            bench.config = bench.config.replace({"bridge.write_function": function})
            with connected(bench) as device:
                for count in (1, 2):
                    device.write({"u": 1000 * (count + expected)})
                    device.heartbeat(count)
            assert (sum(refusals), bench.device.outputs["u"]) == (expected, pytest.approx(1e-5 * (2 + expected)))


@pytest.mark.parametrize(
    "changes",
    [
        BUS,
        BUS | DRIVERS["modbus_rtu"] | {"bridge.channels.u.run": {"table": "holding", "running": 1, "stopped": 5}},
        SERIAL | {"bridge.switches.high": {"request": "FLOAT?", "normal": 0, "above.x1": 0.5}},
        SERIAL | {"bridge.switches.high": {"reply": "F={value}", "normal": 1, "above.x1": 0.5}},
    ],
    ids=["tcp", "rtu", "asked", "printed"],
)
def test_a_float_switch_trips_though_the_level_sensor_is_stuck(changes, tmp_path):
    faults = {"schedule.fault": {"time": 0, "stuck.x1": 0.1}, "system.constants.A": 2e-4}
    with Bench(two_tank(QUICK, changes, faults), tmp_path) as bench:
        with Bridge(bench.config, lambda sample: 2e-4) as bridge:
            assert wait_for(lambda: bridge.interlock.latch, "the trip") == "the switch high has tripped"
            wait_for(lambda: bench.device.outputs["u"] == 0, "the pump to stop")
        assert max(outputs["u"] for _, outputs in bench.history) == pytest.approx(2e-4)
        assert bench.device.stopped == ({"u"} if "bridge.channels.u" in changes else set())
        assert {name for row in bridge.published.values() for name in row} == {"x1", "x2"}


def test_a_drive_starts_after_its_value_and_stops_before_it_even_if_that_is_refused(tmp_path):
    with Bench(two_tank(QUICK, BUS), tmp_path) as bench, connected(bench) as device:
        functions = []
        bench.fault = lambda reply: functions.append(reply[7]) or reply
        device.write({"u": 5000})
        assert (functions[-2:], bench.device.outputs["u"]) == ([16, 5], pytest.approx(5e-5))
        bench.fault = lambda reply: reply[:5] + b"\x03\x07\x90\x04" if reply[7] == 16 else reply
        for value in (0, 5000):
            with pytest.raises(DeviceError, match=r"writing u at unit 7: .* device failure"):
                device.write({"u": value})
            assert bench.device.outputs["u"] == 0


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
@pytest.mark.parametrize("driver", MODBUS)
def test_mbpoll_agrees_on_units_bits_and_function_16(driver, tmp_path):
    wide = {"bridge.channels.u.register": 4, "bridge.heartbeat": {"register": 5, "unit": 7}, "run.speed": 1e-3}
    low = {"bridge.switches.low": {"unit": 2, "register": 10, "normal": 1, "below.x1": 0.5}}
    with Bench(two_tank(DRIVERS[driver], BUS, wide, low), tmp_path) as bench:
        assert bench.mbpoll("-a 2 -t 1 -r 9 -c 2") == ["1", "0"]
        assert int(bench.mbpoll("-a 2 -t 3 -r 1")[0]) == pytest.approx(13048, abs=5)
        assert "Illegal data address" in bench.mbpoll("-a 7 -t 3 -r 1")
        assert "Illegal function" in bench.mbpoll("-a 7 -t 4 -r 4", "5000")
        bench.mbpoll("-a 7 -t 4 -r 4", "5000", "1")
        assert (bench.device.outputs["u"], bench.mbpoll("-a 7 -t 0 -r 3")) == (0, ["0"])
        bench.mbpoll("-a 7 -t 0 -r 3", "1")
        assert (bench.device.outputs["u"], bench.mbpoll("-a 7 -t 0 -r 3")) == (pytest.approx(5e-5), ["1"])


@pytest.mark.parametrize(("period", "samples"), [(3, [0, 3, 6, 9]), (2.5, [0, 3, 5, 8, 10]), (4, [0, 5, 9])])
def test_a_slow_sensor_keeps_its_beat_and_is_asked_again_when_it_fails(period, samples):
    schedule, read = SlowSensorSchedule(two_tank({"system.states.x1.period": period})), []
    for sample in range(11):
        readings = dict.fromkeys(schedule.due(sample), math.nan if sample == 4 else 0.3)
        schedule.note(sample, readings)
        read += [sample] * (readings == {"x1": 0.3})
    assert read == samples


@pytest.mark.parametrize("driver", [*DRIVERS, "printed"])
def test_outputs_loads_slow_sensors_and_a_relay_pass_the_wire(driver, tmp_path):
    signals = {
        "system.outputs.head": {"value": "x1 - x2", "min": 0, "max": 0.6, "period": 0.25},
        "system.loads.supply": {"min": 0, "max": 5, "initial": 3, "trip_min": 1},
        "system.inputs.u": {"levels": [0, 2e-4], "initial": 0, "min_hold": 100},
    }
    request = None if driver == "printed" else "MORE?"
    channels = {
        "bridge.channels.head": {"register": 5, "scale": 1e-5, "request": request, "reply": "H={head} S={supply}"},
        "bridge.channels.supply": {"register": 6, "scale": 1e-3, "request": request, "reply": "H={head} S={supply}"},
        "bridge.channels.u": {"table": "coil", "scale": 2e-4},
    }
    with Bench(two_tank(QUICK, DRIVERS.get(driver, SERIAL), signals, channels), tmp_path) as bench:
        with Bridge(bench.config, lambda sample: 1.3e-4) as bridge:
            wait_for(lambda: sum("head" in row for row in list(bridge.published.values())) >= 3, "three readings")
            assert bridge.interlock.outputs(time.monotonic()) == ({"u": 2e-4}, "running")
            read = bench.device.read
            bench.device.read = lambda name: 500 if name == "supply" else read(name)
            assert (
                wait_for(lambda: bridge.interlock.latch, "the trip")
                == "supply is below its trip limit of 1.000, at 0.500"
            )
            wait_for(lambda: bench.device.outputs["u"] == 0, "the relay to open")
        heads = {sample: row["head"] for sample, row in bridge.published.items() if "head" in row}
        assert min(later - earlier for earlier, later in itertools.pairwise(heads)) >= 5
        assert (heads[min(heads)], bridge.published[0]["supply"]) == pytest.approx((0.13, 3), abs=0.03)
        assert {outputs["u"] for _, outputs in bench.history} == {0, 2e-4}
