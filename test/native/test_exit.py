"""A program may end while one of its threads compiles."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.usefixtures("optimised")

PROGRAM = """
import atexit, itertools, sys, threading, time

def inside_llvm():
    frame = sys._current_frames().get(thread.ident)
    while frame and "llvmlite" not in frame.f_code.co_filename:
        frame = frame.f_back
    return frame is not None

def report():
    print("inside" if inside_llvm() else "outside")
    thread.join(30)
    print("running" if thread.is_alive() else "ended", link("last", lambda: function(0, 1))("f") > 0)

atexit.register(report)  # so it runs after the package's own handler
from lodempc_ros.native._link import link

def function(number, length):
    lines = [f"%v{i + 1} = fmul double %v{i}, {i + number}.5" for i in range(length)]
    return "\\n".join(["define double @f(double %v0) {", *lines, f"ret double %v{length}", "}"])

def compile_for_ever():
    for number in itertools.count():
        link(str(number), lambda: function(number, 3000))("f")

thread = threading.Thread(target=compile_for_ever, daemon=True)
link("first", lambda: function(0, 1))
thread.start()
while not inside_llvm():
    time.sleep(0.001)
"""


def test_the_exit_waits_until_no_thread_is_inside_llvm_and_lets_none_in(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, cwd=ROOT, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, ["outside", "ended", "True"], "")
