"""Starts a run's processes without `ros2 launch`, and leaves none behind."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from ..nodes.process._arguments import FINISHED_VARIABLE, SOURCE_FLAG
from ._session import ENDING_VARIABLE, Session

_PR_SET_PDEATHSIG = 1
GRACE = 20.0  # seconds for a process to leave the rig safe


class Supervisor:
    """A context manager. Each line that a process prints goes to `say`."""

    def __init__(self, session: Session, say: Callable[[str], object], *, panel: bool = False, port: str = "") -> None:
        self._port = port
        self._session, self._say, self._panel = session, say, panel
        self._started: dict[str, subprocess.Popen[str]] = {}
        self._readers: list[threading.Thread] = []

    def __enter__(self) -> "Supervisor":
        session = self._session
        arguments = [SOURCE_FLAG, session.config.source, "--ros-args", "-r", f"__ns:={session.namespace}"]
        arguments.append("--disable-external-lib-logs")  # ROS's own copy of the lines, in files that nothing deletes
        try:
            if session.emulated:
                self._start("emulator", session.emulator_arguments)
            for role, file in session.files.items():
                self._start(role, ["-m", "lodempc_ros.nodes._main", role, *arguments, "--params-file", str(file)])
            if self._panel:
                self._start("panel", ["-m", "lodempc_ros", *session.panel_arguments(self._port)])
        except BaseException:
            self.__exit__()
            raise
        for process in self._started.values():  # only now, since forking is unsafe beside threads
            self._readers.append(threading.Thread(target=self._relay, args=(process,), daemon=True))
            self._readers[-1].start()
        return self

    def __exit__(self, *error: object) -> None:
        """Stop the nodes first, so that the emulator can take the safe values, and the panel can tell of them."""
        codes = {name: process.poll() or 0 for name, process in self.processes.items()}
        self._session.note_ending(*max(codes.items(), key=lambda item: item[1] != 0, default=("", 0)))
        for last in (False, True):
            group = [process for name, process in self._started.items() if (name in ("emulator", "panel")) == last]
            for process in group:
                process.send_signal(signal.SIGTERM)
                process.send_signal(signal.SIGCONT)
            for process in group:
                try:
                    process.wait(GRACE)
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()
        for reader in self._readers:
            reader.join(1.0)

    @property
    def processes(self) -> dict[str, subprocess.Popen[str]]:
        """Those of the loop. The panel is none of them, so it can end without ending the run."""
        return {name: process for name, process in self._started.items() if name != "panel"}

    def any_ended(self) -> bool:
        return any(process.poll() is not None for process in self.processes.values())

    def _start(self, name: str, arguments: list[str]) -> None:
        environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **child_environment()}
        environment[ENDING_VARIABLE] = str(self._session.ending_file)
        environment[FINISHED_VARIABLE] = str(self._session.finished_file or "")
        environment.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
        self._started[name] = subprocess.Popen(
            [sys.executable, *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )

    def _relay(self, process: subprocess.Popen[str]) -> None:
        assert process.stdout is not None
        with process.stdout:
            for line in process.stdout:
                self._say(line.rstrip())


def child_environment() -> dict[str, str]:
    """For a Python process that is to run this very copy of the package."""
    package_home = str(Path(__file__).parents[2])
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), package_home]))}


def _end_with_parent() -> None:
    """Have the kernel send SIGTERM even if the supervisor is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
