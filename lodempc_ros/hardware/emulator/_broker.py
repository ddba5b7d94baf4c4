"""Runs a Mosquitto broker of its own: for the emulated MQTT device, for tests and for benchmarks."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from ...config._errors import InputError

_STARTING = 20.0  # seconds
_PACKAGE_FOLDERS = ("/usr/sbin", "/usr/local/sbin")  # not on every user's path


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *_PACKAGE_FOLDERS]))


class Broker:
    """A context manager. After `kill`, `start` brings it back on the same port, with nothing retained.

    Args:
        port: 0 takes any free one.
        settings: lines for its configuration file, such as those for passwords or TLS.

    Attributes:
        process: None while it is not running.
    """

    def __init__(
        self, host: str = "127.0.0.1", port: int = 0, settings: Sequence[str] = ("allow_anonymous true",)
    ) -> None:
        self.host, self.port, self._settings = host, port, settings
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "Broker":
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.kill()

    def start(self) -> None:
        """Returns once it listens. The calling thread must outlive it, since the kernel ends it with that thread."""
        if not (program := find_mosquitto()):
            raise InputError("an emulated MQTT device needs the broker `mosquitto`. Install the package of that name.")
        self._claim_port()
        # It is to end even if this process is killed outright, but not by the Ctrl-C that the bridge must outlast.
        wrapper = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
        lines = [f"listener {self.port} {self.host}", "set_tcp_nodelay true", "log_type error", *self._settings]
        lines += ["user root"] if os.geteuid() == 0 else []  # as another user, it could not read its files
        with tempfile.TemporaryDirectory(prefix="lodempc_") as folder, Path(folder, "log").open("w+") as log:
            file = Path(folder, "mosquitto.conf")
            file.write_text("\n".join(lines) + "\n", encoding="utf-8")
            self.process = process = subprocess.Popen(
                [*wrapper, program, "-c", file],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            deadline = time.monotonic() + _STARTING
            while not self._is_listening():
                if process.poll() is not None or time.monotonic() > deadline:
                    self.kill()
                    log.seek(0)
                    raise InputError(f"mosquitto has not started on {self.host}:{self.port}. {log.read().strip()}")
                time.sleep(0.005)

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def _claim_port(self) -> None:
        """A broker that is there already may be a real rig's, and must not be taken for this one."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            with socket.create_server((self.host, self.port), family=family) as probe:
                self.port = probe.getsockname()[1]
        except OSError as error:
            problem = f"cannot start a broker on {self.host}:{self.port}: {os.strerror(error.errno or 0)}."
            remedy = "Choose another bridge.port, or give `lodempc emulate` the flag --use-broker for one that runs."
            raise InputError(f"{problem} {remedy}") from None

    def _is_listening(self) -> bool:
        try:
            socket.create_connection((self.host, self.port), timeout=1.0).close()
        except OSError:
            return False
        return True
