"""Late, lost, doubled, split and echoed answers, on real ptys and sockets."""

import dataclasses
import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from emulation import connected
from firmware import KINDS, Bridge, Firmware, crc
from helpers import wait_for
from hypothesis import given, settings
from hypothesis import strategies as st

from lodempc_ros.hardware import DeviceError
from lodempc_ros.hardware._pending import PendingRequests, Request

pytest.importorskip("pymodbus")
pytest.importorskip("serial")

ALIKE = ("alike", "unacknowledged")  # no request has an answer that could serve as a marker
FAULTS = ("late", "lost", "doubled", "split", "cut", "echoed")


def side_by_side(check, cases):
    """These mostly wait, so they share their time."""
    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(lambda case: check(*case), cases))


def pieces(fault, request, answer, timeout, rng):
    cut = rng.randrange(1, len(answer))
    return {
        "late": [(rng.uniform(0.9, 3) * timeout, answer)],
        "lost": [],
        "doubled": [(0, answer), (rng.choice([0, 0.05, 0.3]) * timeout, answer)],
        "split": [(0, answer[:cut]), (rng.uniform(0, 1.5) * timeout, answer[cut:])],
        "cut": [(0, answer[:cut])],
        "echoed": [(0, request + answer)],
    }.get(fault, [(0, answer)])


def once(firmware, mark, how, otherwise=0):
    """The next answer to a request with `mark` in it goes as `how` says. Gives a list that is empty after that."""
    pending = [how]

    def behave(request, answer):
        return pending.pop()(answer) if pending and mark in request else [(otherwise, answer)]

    firmware.behave = behave
    return pending


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from("abxy"), st.integers(0, 2), st.integers(0, 3)), max_size=40))
def test_only_a_requests_own_answer_is_accepted_and_a_marker_always_restores_it(script):
    """Each step is a request, how often it is answered, and how many answers then get through. a and b look alike.

    Every request is new, since an answer that a request had last time is not taken for a double.
    """
    requests = {
        name: Request(name, b"", lambda frame, form=form: frame[:1] == form, form)
        for name, form in zip("abxy", (b"0", b"0", b"1", b"2"), strict=True)
    }
    pending, backlog, numbers = PendingRequests(), [], itertools.count()

    def accepted(request, copies=1, through=100):
        own = request.form + str(next(numbers)).encode()
        entry = pending.add(dataclasses.replace(request, name=own.decode()), 0)
        backlog.extend([own] * copies)
        for _ in range(min(through, len(backlog))):
            assert pending.hear(backlog.pop(0), early=False)
        assert entry.answer in (None, own)
        return entry.answer

    for name, copies, through in script:
        accepted(requests[name], copies, through)
    assert any(accepted(pending.best_marker(requests.values())) for _ in range(len(script) + 1))
    assert accepted(requests["a"])


def test_no_value_is_published_under_anothers_name():
    """Faults come in any order. Only where all answers look alike must each be over before the next."""

    def check(kind, seed):
        rng, timeout = random.Random(f"{kind} {seed}"), 0.3 if kind in ALIKE else 0.15
        faults = list(FAULTS) * (1 if kind in ALIKE else 4)
        rng.shuffle(faults)
        with Firmware(kind, timeout) as firmware:
            firmware.echo, seen = seed % 2, [0]
            if rng.random() < 0.5:  # at rest, a true answer looks like a double
                firmware.value = lambda k: 10000 * k

            def behave(request, answer):
                if not faults or rng.random() > 0.3 or (kind in ALIKE and len(bridge.published) < seen[0] + 2):
                    return [(rng.uniform(0, 0.15) * timeout, answer)]  # so that a backlog does not come all at once
                seen[0] = len(bridge.published)
                return pieces(faults.pop(), b"" if firmware.echo else request, answer, timeout, rng)

            firmware.behave, bridge = behave, Bridge(firmware.config)
            with bridge:
                wait_for(lambda: not faults, f"the faults of {kind}", 90)
                bridge.goes_on(3)
            assert (kind, seed, bridge.misnamed, bridge.link.left_safe, firmware.pump) == (kind, seed, [], True, 0)

    side_by_side(check, list(itertools.product(KINDS, range(2))))


def test_one_late_answer_from_a_device_that_takes_its_time():
    """Every answer takes longer than any fixed pause that could be afforded."""

    def check(kind, mark):
        with Firmware(kind, 0.5, {"controller.sample_time": 0.6}) as firmware, Bridge(firmware.config) as bridge:
            bridge.goes_on(1)
            pending = once(firmware, mark, lambda answer: [(1.2, answer)], otherwise=0.1)
            wait_for(lambda: not pending, "the fault")
            bridge.goes_on()
            assert (kind, bridge.misnamed) == (kind, [])

    heartbeat, x1, x2 = b"\x06\x00\x09", b"\x04\x00\x01", b"\x04\x00\x02"
    modbus = itertools.product(("tcp", "rtu"), (heartbeat, x1, x2))
    side_by_side(check, [*modbus, *itertools.product((*ALIKE, "acknowledged", "sync"), (b"GET1", b"GET3"))])


def test_a_conversion_that_always_outlasts_the_timeout_gives_no_reading():
    def check(kind):
        with Firmware(kind, 0.3) as firmware:
            firmware.behave = lambda request, answer: [(0.36 * (b"GET3" in request), answer)]
            with Bridge(firmware.config) as bridge:
                wait_for(lambda: sum(b"GET3" in request for request in firmware.requests) >= 5, "five tries")
                assert bridge.misnamed == []

    side_by_side(check, [(kind,) for kind in (*ALIKE, "sync")])


@pytest.mark.parametrize("kind", ["rtu", "rtu, two units", "acknowledged", "sync"])
def test_a_marker_regains_step_after_any_number_of_lost_answers(kind):
    with Firmware(kind, 0.05) as firmware, connected(firmware) as driver:
        firmware.behave = lambda request, answer: []
        for action in (driver.read, lambda: driver.write({"u": 5})) * 3:
            with pytest.raises(DeviceError, match="no answer"):
                action()
        firmware.behave = lambda request, answer: [(0, answer)]
        assert [value // 10000 for value in wait_for(lambda: attempt(driver.read), "a reading").values()] == [1, 2, 3]


def attempt(action):
    try:
        return action() or True
    except (DeviceError, OSError):
        return None


def test_a_module_that_ignores_function_8_regains_step_by_silence():
    with Firmware("rtu, two units", 0.2) as firmware, Bridge(firmware.config) as bridge:
        firmware.loopback = False
        for _ in range(2):
            pending = once(firmware, b"\x04\x00\x02", lambda answer: [])
            wait_for(lambda pending=pending: not pending, "the fault")
            bridge.goes_on()
        assert bridge.misnamed == []
        assert sum(request.startswith(b"\x02\x08") for request in firmware.requests) == 1


@pytest.mark.parametrize("kind", ["rtu", "alike", "sync"])
def test_sensors_that_rest_at_one_value_cost_no_extra_request(kind):
    with Firmware(kind, 1.0) as firmware, connected(firmware) as driver:
        firmware.value = lambda k: 0
        assert driver.read() == {"x1": 0, "x2": 0, "x3": 0}
        firmware.requests.clear()
        assert driver.read() == {"x1": 0, "x2": 0, "x3": 0}
        assert len(firmware.requests) == 3


def test_an_echo_acknowledges_nothing():
    def check(kind):
        with Firmware(kind, 0.4) as firmware, connected(firmware) as driver:
            firmware.echo = firmware.absent = True
            for _ in range(2):
                with pytest.raises((DeviceError, OSError), match=r"no answer .* only the request's echo"):
                    driver.write({"u": 7})
            firmware.absent = False
            wait_for(lambda: attempt(lambda: driver.write({"u": 8})), "a write")
            assert firmware.pump == 8

    side_by_side(check, [("tcp",), ("rtu",), ("rtu, holding",), ("copied",)])


@given(st.binary(max_size=100), st.integers(0, 2**16 - 1), st.integers(1, 8))
def test_an_rtu_answer_is_found_behind_noise_in_pieces_of_any_size(noise, value, size):
    from lodempc_ros.hardware._modbus import _rtu_frame

    answer = crc(b"\x01\x04\x02" + value.to_bytes(2, "big"))
    stream, buffer, frames = bytes(byte | 1 for byte in noise) + answer, b"", []
    for start in range(0, len(stream), size):
        buffer += stream[start : start + size]
        while span := _rtu_frame(buffer, ()):
            frames.append(buffer[span[0] : span[1]])
            buffer = buffer[span[1] :]
    assert frames[-1] == answer


def test_the_start_of_an_echo_is_no_answer_even_with_an_answers_checksum():
    from lodempc_ros.hardware._modbus import _rtu_frame

    requests = (crc(bytes([unit, 4, 2, low, 0, 1])) for unit in range(1, 9) for low in range(256))
    echo = next(request for request in requests if crc(request[:5]) == request[:7])
    assert [_rtu_frame(echo[:7], ()), _rtu_frame(echo[:7], [echo]), _rtu_frame(echo, [echo])] == [(0, 7), None, (0, 8)]


def test_a_line_that_began_before_the_request_is_not_its_answer():
    with Firmware("acknowledged", 0.3) as firmware, Bridge(firmware.config) as bridge:
        bridge.goes_on(1)
        pending = once(firmware, b"GET1", lambda answer: [(0, answer + b"7")])
        wait_for(lambda: not pending, "the fault")
        bridge.goes_on()
        assert bridge.misnamed == []


def test_an_answer_must_repeat_what_was_written():
    with Firmware("rtu", 0.1) as firmware, connected(firmware) as driver:
        wait_for(lambda: attempt(lambda: driver.write({"u": 7})), "a write")
        stale = firmware.requests[-1]
        firmware.behave = lambda request, answer: [(0, stale)]
        for action in (lambda: driver.write({"u": 0}), lambda: driver.heartbeat(7), driver.read):
            with pytest.raises(DeviceError, match="no answer"):
                action()


def test_a_device_that_is_gone_is_not_reported_as_left_safe():
    def check(kind, echo):
        with Firmware(kind, 0.15, {"controller.sample_time": 0.5}) as firmware, Bridge(firmware.config) as bridge:
            wait_for(lambda: firmware.pump, "the pump to run")
            firmware.absent, firmware.echo = True, echo
            bridge.link.close()
            assert (kind, firmware.pump > 0, bridge.link.left_safe) == (kind, True, False)

    side_by_side(check, list(itertools.product(("unacknowledged", "labelled", "copied", "rtu"), (False, True))))


def test_an_emergency_stop_is_written_on_a_line_full_of_noise():
    def check(kind):
        rng = random.Random(1)
        with Firmware(kind, 0.1) as firmware, Bridge(firmware.config) as bridge:
            wait_for(lambda: firmware.pump, "the pump to run")
            firmware.behave = lambda request, answer: []
            firmware.print_for_ever(lambda: [(0.005, bytes(rng.randrange(128, 256) for _ in range(20)))])
            wait_for(lambda: "only b'" in bridge.link.problem, "the noise to be reported")
            bridge.interlock.stop("by hand")
            wait_for(lambda: firmware.pump == 0, "the stop")

    side_by_side(check, [("rtu",), ("acknowledged",)])


def test_firmware_that_answers_a_write_though_the_file_says_not():
    with Firmware("alike", 1.5, {"bridge.channels.u.reply": None, "controller.sample_time": 0.6}) as firmware:
        with Bridge(firmware.config) as bridge:
            bridge.goes_on(6)
        assert bridge.misnamed == []
