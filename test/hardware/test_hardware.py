"""Calibration, registers and drivers, over real sockets and ptys."""

import contextlib
import ctypes
import ctypes.util
import itertools
import os
import re
import shutil
import socket
import threading
import time
import tty

import pytest
from emulation import DRIVERS, SERIAL, Bench, connected
from helpers import two_tank, wait_for
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import ConfigError, load_config
from lodempc_ros.hardware import DeviceError
from lodempc_ros.hardware._calibration import Calibration
from lodempc_ros.hardware._channels import check_channels
from lodempc_ros.hardware._driver import load_driver
from lodempc_ros.hardware._registers import Register
from lodempc_ros.safety._interlock import Interlock

pytest.importorskip("pymodbus")
serial = pytest.importorskip("serial")

ORDERS = list(itertools.product(("big", "little"), repeat=2))
RTU = DRIVERS["modbus_rtu"]
LEVELS = {"system.inputs.u.levels": [0, 4e-5, 2e-4]}


def table(raw, values):
    changes = {"scale": None, "calibration.raw": raw, "calibration.value": values}
    return Calibration(two_tank({"bridge.channels.u": changes}), "u")


def test_a_table_jumps_a_pumps_dead_band_and_turns_it_fully_off():
    pump = table([0, 200, 600, 1000], [0, 0, 1.5e-4, 2e-4])
    assert [pump.raw(value) for value in (0, 1e-12, 0.75e-4, 2e-4)] == pytest.approx([0, 200, 400, 1000])
    assert table([-255, -40, 40, 255], [-1, 0, 0, 1]).raw(0) == 0


@given(st.floats(-100, 1200))
def test_a_falling_table_is_extended_and_inverted(raw):
    sensor = table([0, 500, 1000], [0.6, 0.2, 0.0])
    assert sensor.value(-100) == pytest.approx(0.68)
    assert sensor.raw(sensor.value(raw)) == pytest.approx(raw, abs=1e-9)


@pytest.mark.parametrize(
    ("orders", "words"),
    list(zip(ORDERS, [[0x0102, 0x0304], [0x0304, 0x0102], [0x0201, 0x0403], [0x0403, 0x0201]], strict=True)),
)
def test_the_four_byte_and_word_orders(orders, words):
    assert Register(0, "holding", "uint32", *orders).encode(0x01020304) == words


@given(
    st.sampled_from(["uint16", "int16", "uint32", "int32", "float32"]),
    st.sampled_from(ORDERS),
    st.floats(allow_nan=False),
)
def test_a_value_never_wraps_around(kind, orders, value):
    register = Register(0, "holding", kind, *orders)
    expected = min(max(value, register.range[0]), register.range[1])
    assert register.decode(register.encode(value)) == pytest.approx(expected, abs=0.5, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bridge.driver": "modbus"}, "Did you mean 'modbus_"),
        ({"bridge.channels.x2.register": None}, "x2.register: is missing"),
        ({"bridge.channels.x1.type": "float32"}, "register 1 belongs to x1"),
        ({"bridge.channels.u.register": 1}, "belongs to the heartbeat"),
        ({"bridge.channels.u": {"table": "input", "register": 9}}, "cannot be written"),
        ({"bridge.channels.u.scale": None}, "less than one step"),
        ({"bridge.channels.u.offset": 1e-5}, "cannot hold the safe value"),
        (SERIAL | {"bridge.channels.u.request": "PUMP"}, "needs {value}"),
        (SERIAL | {"bridge.channels.u.request": "PUMP {value}\nGO"}, "one line"),
        (SERIAL | {"bridge.heartbeat.request": None, "bridge.heartbeat.register": 5}, "no heartbeat would be sent"),
        (RTU | {"bridge.unit": 0}, "bridge.unit: 0 is the broadcast address"),
        (RTU | {"bridge.channels.u.unit": 0}, "u.unit: 0 is the broadcast address"),
        (RTU | {"bridge.heartbeat.unit": 0}, "heartbeat.unit: 0 is the broadcast address"),
        ({"bridge.heartbeat": {"register": None, "unit": 2}}, "no heartbeat would be sent"),
        ({"bridge.write_function": 15}, "must be 6 or 16"),
        ({"bridge.channels.u": {"table": "discrete", "scale": 2e-4}}, "cannot be written"),
        ({"bridge.channels.u": {"table": "coil", "scale": 2e-4}}, "give system.inputs.u two `levels`"),
        ({"bridge.channels.u": {"table": "coil", "type": "float32"}}, "means nothing in the table `coil`"),
        (LEVELS | {"bridge.channels.u.scale": 2e-4}, "the level 4e-05 would arrive as 0"),
        (SERIAL | LEVELS | {"bridge.channels.u": {"scale": 2e-4, "decimals": 0}}, "4e-05 would arrive as 0"),
        ({"bridge.channels.u.run": {"register": 1, "table": "holding"}}, "belongs to the heartbeat"),
        ({"bridge.channels.u.run": {"register": 1, "running": 5}}, "be 0 and 1 unless"),
        ({"bridge.channels.u.run": {"running": 1}}, "run.register: is missing"),
        (SERIAL | {"bridge.channels.u.run.register": 1}, "serial would never write it"),
        ({"bridge.switches.high": {"register": 0}}, "normal: is missing"),
        ({"bridge.switches.high": {"register": 0, "normal": 2}}, "must be 0 or 1"),
        ({"bridge.switches.x1": {"register": 0, "normal": 1}}, "is the name of a signal"),
        (SERIAL | {"bridge.switches.high.normal": 1}, "high.request: is missing"),
        (SERIAL | {f"bridge.channels.x{k}": {"request": None, "reply": "{value}"} for k in "12"}, "cannot be told"),
        (SERIAL | {"bridge.sync.request": "VER"}, "needs both"),
        (SERIAL | {"bridge.sync": {"request": "VER", "reply": "K"}}, "also stands in 'OK'"),
    ],
)
def test_channels_that_cannot_work_are_refused(changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        check_channels(two_tank(changes))


def test_unit_0_on_rtu_still_opens_but_is_not_used_and_tcp_may_have_it(cli, tmp_path):
    (tmp_path / "rtu.yaml").write_text(two_tank(RTU, {"bridge.unit": 0}).to_yaml())
    assert cli("simulate", "rtu.yaml", "--duration", 5)[0] == 0
    code, _, errors = cli("check", "rtu.yaml")
    assert (code, "broadcast" in errors) == (2, True)
    with Bench(two_tank({"bridge.unit": 0, "bridge.reply_timeout": 5}), tmp_path) as bench, connected(bench) as device:
        assert device.read()["x2"] == pytest.approx(13048, abs=200)


def test_an_old_pymodbus_is_refused(installed):
    installed("pymodbus", "3.14.9")
    with pytest.raises(ConfigError, match=r"needs pymodbus 3\.15 or later, not 3\.14\.9"):
        load_driver(two_tank({"bridge.host": "127.0.0.1"}))


def test_a_pymodbus_that_is_too_new_is_refused_with_the_one_to_install(installed):
    installed("pymodbus", "3.17.0")
    with pytest.raises(ConfigError, match=r"older than 3\.17, not 3\.17\.0.+pip install 'pymodbus>=3\.15,<3\.17'"):
        load_driver(two_tank({"bridge.host": "127.0.0.1"}))


def test_an_rtu_device_that_has_never_answered_may_have_another_parity(tmp_path):
    with Bench(two_tank(RTU, {"bridge.reply_timeout": 0.05}), tmp_path) as bench, connected(bench) as device:
        bench.hung = True
        with pytest.raises(DeviceError, match=r"at 19200 baud and parity none.+default parity is even"):
            device.read()
        bench.hung = False

        def answers():
            with contextlib.suppress(DeviceError):
                return device.read()

        wait_for(answers, "an answer")
        bench.hung = True
        with pytest.raises(DeviceError) as silence:
            device.read()
        assert "parity" not in str(silence.value).replace(str(tmp_path), "")


def test_the_host_has_no_default():
    with pytest.raises(ConfigError, match=r"bridge\.host: is missing"):
        load_driver(two_tank())


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_driver_reads_and_writes_the_emulator_and_refuses_garbage(driver, tmp_path):
    with Bench(
        two_tank(DRIVERS[driver], {"bridge.command_timeout": 60, "bridge.reply_timeout": 0.5}), tmp_path
    ) as bench:
        device = load_driver(bench.config)
        device.open()
        device.write({"u": 12345})
        device.heartbeat(1)
        assert device.read()["x2"] == pytest.approx(13048, abs=50)
        assert bench.device.outputs["u"] == pytest.approx(1.2345e-4)
        bench.fault = lambda reply: b"\xff\x00" + reply[2:-3] + b"?" + reply[-2:]
        with pytest.raises((DeviceError, OSError)):
            device.read()
        device.close()


def test_a_backlog_of_late_serial_answers_is_never_taken_for_a_reading(tmp_path):
    with Bench(load_config("tclab", {"bridge.boot_time": 0, "bridge.reply_timeout": 0.3}), tmp_path) as bench:
        device, backlog = load_driver(bench.config), []
        device.open()
        bench.fault = lambda reply: backlog.append(reply) or b""
        with pytest.raises(DeviceError, match="no answer from"):
            device.write({"Q1": 77, "Q2": 77})
        bench.fault = lambda reply: b"".join(backlog.pop() for _ in backlog[:]) + reply
        assert device.read() == pytest.approx({"T1": 21, "T2": 21}, abs=1)
        device.close()


def test_the_tclab_trips_before_it_overheats_and_on_a_dead_sensor():
    for readings in ({"T1": 86}, {"T2": 86}, {"T1": -50}, {"T2": -50}):
        interlock = Interlock(load_config("tclab"), 3)
        interlock.read(readings, 0)
        assert interlock.outputs(0) == ({"Q1": 0, "Q2": 0}, "latched")


def test_the_serial_driver_waits_out_an_arduinos_boot_and_its_junk():
    master, slave = os.openpty()
    tty.setraw(slave)
    device = load_driver(load_config("tclab", {"bridge.device": os.ttyname(slave), "bridge.boot_time": 1}))

    def arduino():
        time.sleep(0.2)
        os.write(master, b"\xf8\x00\xfeTCLab Firm")
        for answer in (b"21.5\r\n", b"22.5\r\n"):
            os.read(master, 100)
            os.write(master, answer)

    threading.Thread(target=arduino, daemon=True).start()
    device.open()
    assert device.read() == {"T1": 21.5, "T2": 22.5}
    device.close()
    os.close(master)
    os.close(slave)


def test_the_tclab_packages_own_client_drives_our_emulator(tmp_path):
    tclab = pytest.importorskip("tclab")
    with (
        Bench(load_config("tclab"), tmp_path) as bench,
        serial.Serial(bench.config["bridge.device"], timeout=5) as port,
    ):
        board = tclab.TCLab.__new__(tclab.TCLab)  # its constructor looks for a USB device
        board.sp, board.debug = port, False
        assert (board.Q1(42.5), board.Q2(7)) == (42.5, 7)
        assert pytest.approx((21, 21), abs=1) == (board.T1, board.T2)
        assert bench.device.outputs == {"Q1": 42.5, "Q2": 7}
        assert "Firmware" in board.send_and_receive("VER")


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
@pytest.mark.parametrize("driver", ["modbus_tcp", "modbus_rtu"])
def test_mbpoll_reads_and_writes_the_emulator(driver, tmp_path):
    channels = {
        "x1": {"type": "float32", "scale": 1, "register": 10},
        "x2": {"type": "int32", "scale": -1e-7, "register": 12, "word_order": "little"},
        "u": {"type": "float32", "scale": 1e-4, "register": 20, "word_order": "little"},
    }
    config = two_tank(
        DRIVERS[driver], {"bridge.channels": channels, "bridge.heartbeat.register": None, "run.speed": 1e-3}
    )
    with Bench(config, tmp_path) as bench:
        mbpoll = bench.mbpoll
        assert float(mbpoll("-t 3:float -B -r 10")[0]) == pytest.approx(0.260958, abs=1e-4)
        assert float(mbpoll("-t 3:int -r 12")[0]) == pytest.approx(-1304790, abs=1e3)
        mbpoll("-t 4:float -r 20", "1.5")
        assert bench.device.outputs["u"] == pytest.approx(1.5e-4)
        assert "Illegal data address" in mbpoll("-t 3 -r 99")


@pytest.mark.skipif(not ctypes.util.find_library("modbus"), reason="needs libmodbus")
def test_the_driver_reads_and_writes_a_libmodbus_server():
    class Mapping(ctypes.Structure):
        _fields_ = (
            ("counts", ctypes.c_int * 8),
            ("coils", ctypes.POINTER(ctypes.c_uint8)),
            ("discrete", ctypes.POINTER(ctypes.c_uint8)),
            ("inputs", ctypes.POINTER(ctypes.c_uint16)),
            ("holding", ctypes.POINTER(ctypes.c_uint16)),
        )

    library = ctypes.CDLL(ctypes.util.find_library("modbus"))
    library.modbus_new_tcp.restype, library.modbus_mapping_new.restype = ctypes.c_void_p, ctypes.POINTER(Mapping)
    context = ctypes.c_void_p(library.modbus_new_tcp(b"127.0.0.1", 0))
    mapping, request = library.modbus_mapping_new(8, 8, 8, 8), ctypes.create_string_buffer(260)
    for address, word in enumerate([0x0000, 0x3FC0, 0xFFFE]):  # 1.5 with its words swapped, and -2
        mapping.contents.inputs[address] = word
    mapping.contents.discrete[5] = 1
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as connection:
                library.modbus_set_socket(context, connection.fileno())
                while (length := library.modbus_receive(context, request)) > 0:
                    library.modbus_reply(context, request, length, mapping)

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        channels = {
            "x1": {"type": "float32", "word_order": "little"},
            "x2": {"type": "int16", "register": 2},
            "u": {"type": "uint32", "register": 4, "run": {"register": 6}},
        }
        bridge = {"channels": channels, "switches.high": {"register": 5, "normal": 1}, "reply_timeout": 5}
        device = load_driver(two_tank({"bridge": {"host": "127.0.0.1", "port": server.getsockname()[1], **bridge}}))
        device.open()
        assert device.read() == {"x1": 1.5, "x2": -2, "high": 1}
        device.write({"u": 0x01020304})
        device.heartbeat(7)
        assert mapping.contents.holding[:6] == [0, 7, 0, 0, 0x0102, 0x0304]
        assert mapping.contents.coils[:8] == [0, 0, 0, 0, 0, 0, 1, 0]
        device.close()
        wait_for(lambda: not thread.is_alive(), "the server to end")
