"""How the launch files open rqt_plot."""

import shlex
import struct
import sys
from pathlib import Path
from typing import Any

from ..config._keys.plant import count_samples
from ..config._signal import Sensor, ascii_name
from ._session import Session

_WINDOW = (60, 60, 1160, 710)  # left, top, right and bottom, in pixels


def options(session: Session, folder: Path) -> dict[str, Any]:
    """The arguments of its `Node` action. Its settings are written into `folder`."""
    _preset_view(session, folder)
    return {
        "arguments": ["--empty", *curves(session)],
        "prefix": shlex.join([sys.executable, "-m", "lodempc_ros.launching._await_topics"]),
        "additional_env": {"XDG_CONFIG_HOME": str(folder)},
    }


def curves(session: Session) -> list[str]:
    """The states and outputs, their targets, and last the commands, stretched over the first sensor's range."""
    config = session.config

    def is_plain(signal: Sensor) -> bool:
        return config[f"{signal.key}.message_type"].endswith("/Float64")

    shown = [*config.states, *config.outputs]
    topics = [signal.topic if is_plain(signal) else f"estimate/{ascii_name(signal.name)}" for signal in shown]
    if config["controller.method"] != "excitation":
        referenced = {*config.reference, *config.bands}
        topics += [f"target/{ascii_name(s.name)}" for s in shown if s.measured or s.name in referenced]
    topics += [f"scaled/{ascii_name(signal.name)}" for signal in (*config.loads, *config.inputs)]
    return [f"{topic if topic[0] == '/' else session.namespace.rstrip('/') + '/' + topic}/data" for topic in topics]


def _preset_view(session: Session, folder: Path) -> None:
    """rqt_plot shows one second from 0 to 1 in a tiny window unless its settings say otherwise."""
    config = session.config
    seconds = max(count_samples(config.replace({"run.duration": None})) * config.sample_time / config["run.speed"], 5.0)
    shown = [*config.states, *config.outputs]
    low, high = min(signal.min for signal in shown), max(signal.max for signal in shown)
    # The oldest form of QWidget.saveGeometry, which every Qt reads: mark, version, frame, window, screen and flags.
    geometry = "".join(f"\\x{byte:x}" for byte in struct.pack(">I2H8ii2?", 0x1D9D0CB, 1, 0, *_WINDOW * 2, 0, 0, 0))
    key = r"%40rqt_plot__Plot\pluginmanager\plugin__rqt_plot__Plot__0\plugin"
    (folder / "ros.org").mkdir()
    (folder / "ros.org/rqt_gui.ini").write_text(
        "[General]\nperspectives=@@rqt_plot__Plot\n[perspective]\n"
        f"%40rqt_plot__Plot\\mainwindow\\geometry=@ByteArray({geometry})\n"
        f"{key}\\x_limits=0, {seconds}\n{key}\\y_limits={low - (high - low) / 20}, {high + (high - low) / 20}\n"
    )
