"""The emulated device of a run: `python -m lodempc_ros.launching._emulator COPY USERS_FILE`.

Ctrl-C reaches every process of a launch at once, but a device must outlast the bridge to take its safe values. So
this one ignores Ctrl-C, and is sent SIGTERM when the bridge has ended.
"""

import signal
import sys
from pathlib import Path

from .._signals import stop_on_signals


def main(copy: str, source: str) -> int:
    stop = stop_on_signals()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from ..config._config import Config
    from ..config._errors import InputError
    from ..config.files import _file
    from ..hardware.emulator._server import Emulator

    try:
        config = Config(_file.read(Path(copy)), source)
        with Emulator(config, link=Path(config["bridge.device"])) as emulator:
            print(f"Emulating a {config['bridge.driver']} device", flush=True)
            emulator.serve_and_tell(stop)
    except InputError as error:
        print(f"emulator: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
