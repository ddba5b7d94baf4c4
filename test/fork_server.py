"""Starts `python -m MODULE` in a fork of a process that has imported the libraries, which is a third of a node's start.

The fork imports this package anew, and ends as any interpreter does. The fork server of `multiprocessing` would end it
with `os._exit`, which hides a crash at the exit and leaves DDS's shared memory behind.
"""

import atexit
import gc
import importlib
import json
import math
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from functools import cache

# Not rclpy: loading it starts LTTng's threads, without which a fork crashes at its exit.
LIBRARIES = (
    *("numpy", "numpy.typing", "yaml", "llvmlite.binding", "importlib.metadata"),
    *("argparse", "asyncio", "concurrent.futures.thread", "difflib", "multiprocessing", "secrets"),
    *("lifecycle_msgs.msg", "lifecycle_msgs.srv", "rcl_interfaces.msg", "rcl_interfaces.srv"),
    *("diagnostic_msgs.msg", "sensor_msgs.msg", "std_msgs.msg", "std_srvs.srv", "trajectory_msgs.msg"),
)
_lock = threading.Lock()


class Fork:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, module, arguments, environment, folder, log):
        self.args, self.returncode = [sys.executable, "-m", module, *arguments], None
        self.pid = _ask({"command": self.args, "environment": environment, "folder": str(folder), "log": str(log)})

    def poll(self):
        with _lock:
            if self.returncode is None:
                self.returncode = _exchange({"poll": self.pid})
        return self.returncode

    def wait(self, timeout=math.inf):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _ask(request):
    with _lock:
        return _exchange(request)


def _exchange(request):
    print(json.dumps(request), file=_server().stdin, flush=True)
    return json.loads(_server().stdout.readline())


@cache
def _server():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    server = subprocess.Popen(
        [sys.executable, __file__], env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    atexit.register(server.communicate)
    return server


def _serve():
    """Returns in each fork, with its request."""
    for name in LIBRARIES:
        importlib.import_module(name)
    assert len(os.listdir("/proc/self/task")) == 1, "a library has started a thread, which a fork would lack"
    gc.freeze()  # so that a fork does not copy their pages
    for request in map(json.loads, sys.stdin):
        if "poll" in request:
            ended, status = os.waitpid(request["poll"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        elif (answer := os.fork()) == 0:
            return request
        print(json.dumps(answer), flush=True)
    sys.exit()


def _become(command, environment, folder, log):
    with open(os.devnull) as nothing, open(log, "a") as output:
        for descriptor, stream in enumerate((nothing, output, output)):
            os.dup2(stream.fileno(), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:1] = [folder, *environment["PYTHONPATH"].split(os.pathsep)]
    sys.orig_argv, sys.argv = command, command[2:]
    runpy.run_module(command[2], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _become(**_serve())
