"""The files of `run.memory`, on a real file system."""

import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest
from helpers import ROOT, wait_for, with_own_mounts
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.config._errors import InputError
from lodempc_ros.logs._events import Event, EventList
from lodempc_ros.nodes._allowance import Allowance
from lodempc_ros.nodes._memory import Memory
from lodempc_ros.nodes._shared_memory import copy_in_ram
from lodempc_ros.nodes._store import Store
from lodempc_ros.safety._mode import MANUAL, STOP, ModeMachine


def write(path, content):
    store = Store(path)
    store.save(lambda: content)
    written = store.wait(30)
    store.close()
    return written, store.problem


def read(path):
    store = Store(path)
    store.close()
    return store.load()


def start(folder, name="/rig/node", simulated=False):
    modes, events = ModeMachine(), EventList()
    memory = Memory(str(folder), name, modes, events, simulated=simulated)
    modes.on_change = memory.save_mode
    memory.keep()
    return memory, modes, events


WRITER = """
import itertools, pathlib, sys
from lodempc_ros.nodes._store import Store
store = Store(pathlib.Path(sys.argv[1]))
for number in itertools.count():
    store.save(lambda: [number] * 2000)
    assert store.wait(30)
    print(number, flush=True)
"""


def test_a_kill_at_any_moment_leaves_the_last_confirmed_content_or_the_next(tmp_path):
    """A process that is frozen shows the disk as a kill at that moment would leave it."""
    path, generator = tmp_path / "node.json", random.Random(0)
    with (tmp_path / "confirmed").open("w") as confirmed:
        writer = subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=confirmed)
    try:
        wait_for(lambda: (tmp_path / "confirmed").read_text(), "the first write")
        for number in [signal.SIGSTOP] * 150 + [signal.SIGKILL]:
            writer.send_signal(signal.SIGCONT)
            time.sleep(generator.uniform(0, 0.004))
            writer.send_signal(number)
            os.waitid(os.P_PID, writer.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            last = int((tmp_path / "confirmed").read_text().split()[-1])
            assert read(path) in (([last] * 2000, ""), ([last + 1] * 2000, ""))
    finally:
        writer.kill()
        writer.wait()


def test_the_content_is_made_and_written_in_another_thread(tmp_path):
    store = Store(tmp_path / "node.json")
    store.save(lambda: threading.current_thread().name)
    assert store.wait(30)
    store.close()
    assert store.load() == ("memory", "")


def test_every_cut_and_every_changed_bit_is_noticed_and_the_file_is_kept(tmp_path):
    content = {"level": 0.25}
    write(tmp_path / "good.json", content)
    good = (tmp_path / "good.json").read_bytes()
    flipped = [good[:k] + bytes([good[k] ^ 1]) + good[k + 1 :] for k in range(len(good) - 2)]
    for number, data in enumerate([*(good[:k] for k in range(len(good) - 1)), *flipped]):
        path = tmp_path / f"{number}.json"
        path.write_bytes(data)
        found, problem = read(path)
        assert (found, problem.startswith(str(path))) == (None, True)
        assert (tmp_path / f"{number}.json.set_aside_1").read_bytes() == data
        assert read(path)[1]  # nor does a second start take it for a first one


def test_a_stop_that_a_full_disk_has_lost_still_stops_the_rig(tmp_path):
    memory, modes, _ = start(tmp_path)
    modes.set(MANUAL, "by hand")
    assert memory.wait()
    memory.close()
    before = memory.path.read_bytes()
    memory.path.with_name("node.json.new").symlink_to("/dev/full")
    written, problem = write(memory.path, "a stop")
    assert (written, "No space left" in problem, memory.path.read_bytes()) == (False, True, before)
    memory, modes, _ = start(tmp_path)
    assert (modes.mode, "out of date" in modes.cause(STOP)) == ("stopped", True)
    modes.release(STOP)
    memory.close()
    assert start(tmp_path)[1].mode == "manual"


def test_a_write_that_has_failed_is_tried_again(tmp_path):
    store = Store(tmp_path / "node.json")
    (tmp_path / "node.json.new").symlink_to("/dev/full")
    store.save(lambda: "at last")
    wait_for(lambda: sorted(os.listdir(tmp_path)) == ["node.json"], "the second attempt")
    store.close()
    assert store.load() == ("at last", "")


def test_each_node_has_its_own_memory_and_so_has_a_simulation(tmp_path):
    memory, modes, events = start(tmp_path, simulated=True)
    modes.set(STOP, "in the simulation")
    events.add([Event("controller", "stop", "text", alarm=True)])
    memory.save_events()
    memory.save_state(lambda: "learnt")
    memory.close()
    for name, simulated, state in (
        ("/rig/node", False, None),
        ("/other/node", True, None),
        ("/rig/node", True, "learnt"),
    ):
        memory, modes, events = start(tmp_path, name, simulated)
        memory.close()
        assert (memory.state, not modes.is_free, len(events.unacknowledged())) == (state, bool(state), bool(state))


def test_a_folder_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"run\.memory: cannot use the folder .*file"):
        start(tmp_path / "file")


LIFE = """
import os, subprocess, sys
from lodempc_ros.logs._events import EventList
from lodempc_ros.nodes._memory import Memory
from lodempc_ros.safety._mode import STOP, ModeMachine

def mount(*words):
    subprocess.run(["mount", *words], check=True)

def live(*, fails=False, orderly=True, trusting=False):
    sys.stdout.flush()
    if os.fork():
        assert os.wait()[1] == 0
        return
    modes = ModeMachine()
    memory = Memory(disk, "/node", modes, EventList(), simulated=False, trusting=trusting)
    modes.on_change = memory.save_mode
    memory.keep()
    print(modes.cause(STOP) or "runs", flush=True)
    modes.release(STOP)
    assert memory.wait()
    if fails:
        while subprocess.run(["mount", "-o", "remount,ro", disk]).returncode:  # busy while the events are written
            pass
        modes.set(STOP, "emergency stop")
        assert not memory.wait()
    if orderly:
        memory.close()
    os._exit(0)

def boot():
    mount("-t", "tmpfs", "none", "/dev/shm")

disk = sys.argv[1]
boot()
mount("-t", "tmpfs", "none", disk)
for orderly in (True, False):
    for reboots in (False, True):
        for fails in (False, True):
            live(fails=fails, orderly=orderly)
            mount("-o", "remount,rw", disk)
            if reboots:
                boot()
live(orderly=False)
boot()
live(trusting=True)
"""


def test_a_stop_on_a_read_only_disk_holds_the_rig_and_only_a_power_cut_holds_a_healthy_one(tmp_path):
    _, *starts, trusting = with_own_mounts("-c", LIFE, tmp_path, cwd=ROOT).splitlines()
    doubt = f"{tmp_path}/real/node.json was not closed, as after a power cut, so it may lack a stop or another change"
    after_an_orderly_end = ["runs", "emergency stop", "runs", doubt]
    after_a_kill = ["runs", "emergency stop", doubt, doubt]
    assert (starts, trusting) == (after_an_orderly_end + after_a_kill, "runs")


def test_a_stream_of_changes_reaches_the_disk_only_within_its_allowance_and_a_mode_at_once(tmp_path):
    memory, modes, _ = start(tmp_path)
    states = set()
    for number in range(100):
        memory.save_state(lambda number=number: number)
        assert memory.wait()
        states.add(read(memory.path)[0]["state"])
    assert states == {0, 1, 2, 3}
    assert read(copy_in_ram(memory.path))[0]["state"] == 99
    modes.set(STOP, "now")
    assert memory.wait()
    assert read(memory.path)[0] == {"mode": modes.save(), "state": 99}
    memory.save_state(lambda: "the last")
    memory.close()
    assert (read(memory.path)[0]["state"], copy_in_ram(memory.path).exists()) == ("the last", False)


def test_what_waits_for_the_allowance_is_written_when_its_time_has_come(tmp_path):
    store = Store(tmp_path / "node.json", bytes_per_day=32_768 * 86_400 * 20)
    for content in ("first", "second"):
        store.save(lambda content=content: content, 0)
        assert store.wait(30)
    wait_for(lambda: read(store.path)[0] == "second", "the second write")
    store.close()


@given(st.lists(st.tuples(st.floats(0, 100), st.floats(1, 50)), min_size=1, max_size=200), st.integers(0, 5))
def test_an_allowance_is_never_overdrawn_by_more_than_its_burst(requests, burst):
    allowance, now, spent = Allowance(), 0.0, 0.0
    for pause, cost in requests:
        now += pause
        if now >= allowance.next_use(burst):
            allowance.spend(now, cost)
            spent += cost
    assert 0 < spent <= now + 50 * (burst + 1) + 1e-6


def test_a_copy_in_ram_does_not_outlast_the_deletion_of_the_memory(tmp_path):
    memory, modes, _ = start(tmp_path / "memory")
    modes.set(MANUAL, "by hand")
    assert memory.wait()
    left_by_a_kill = copy_in_ram(memory.path).read_bytes()
    memory.close()
    copy_in_ram(memory.path).write_bytes(left_by_a_kill)
    shutil.rmtree(tmp_path / "memory")
    memory, modes, _ = start(tmp_path / "memory")
    memory.close()
    assert modes.mode == "automatic"
