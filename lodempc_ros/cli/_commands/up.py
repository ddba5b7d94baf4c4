"""`lodempc up`."""

import argparse
import contextlib
import tempfile
import threading
import time
from pathlib import Path

from ..._signals import stop_on_signals
from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.plant import count_samples
from ...config._libraries import require_libraries
from ...config._numbers import plain_number
from ...config._ownership import CONTROLLER
from ...config.files._file import has_content
from ...launching._session import PLANTS, Session, describe_exit, load_rigs, plan_session, whole_namespace
from ...launching._supervisor import Supervisor
from ...logs._events import ENDED, FILE_SAVED, Event, append_event, events_path, read_events
from ...logs.judging._assessment import judge_recording
from ...logs.reading._read import read_log
from ...panel._require import require_panel
from .. import _options
from .._printing import progress_bar, say, seconds, warn
from .._starting import require_startable

HELP = "run the nodes as separate processes over DDS, without ros2 launch"

_MOST_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--plant", default="sim", choices=PLANTS, help="what is controlled (default: sim)")
    parser.add_argument("--speed", default="", metavar="N|max", help="times real time, or max for lock-step")
    parser.add_argument("--namespace", default="", metavar="NS", help="keeps several rigs apart")
    parser.add_argument("--panel", action="store_true", help="also serve the operator's page")
    parser.add_argument("--panel-port", type=_options.port, metavar="P", help="the page's port; 0 takes any")
    _options.add_run_outputs(parser)


def run(arguments: argparse.Namespace) -> int:
    namespace = whole_namespace(arguments.namespace)
    overrides = _options.overrides(arguments)
    if isinstance(memory := overrides.get("run.memory"), str):  # not beside the rig file, which may be a shipped one
        overrides["run.memory"] = str(Path(memory).expanduser().absolute())
    rigs, warnings = load_rigs(arguments.config, namespace, overrides)
    for warning in warnings:
        warn(warning)
    config = rigs[CONTROLLER]
    csv = arguments.csv and _options.output_path(arguments.csv, "--csv", overwrite=arguments.force)
    plot = arguments.plot and _options.picture_path(arguments.plot)
    require_libraries("each node", "rclpy")
    if arguments.panel_port is not None and not arguments.panel:
        raise InputError("--panel-port is the port of the operator's page. Add --panel.")
    if arguments.panel:
        require_panel()
    duration = arguments.duration or config["run.duration"]
    if arguments.speed == "max" and not duration:
        duration = count_samples(config) * config.sample_time
    config = config.replace({"run.duration": duration, "run.overwrite": arguments.force or config["run.overwrite"]})
    with tempfile.TemporaryDirectory(prefix="lodempc_") as folder:
        record = Path(csv or config["run.record"] or Path(folder, f"{Path(config.source).stem}.csv"))
        session = plan_session(
            config, Path(folder), arguments.plant, arguments.speed, str(record), namespace, others=rigs
        )
        travel_time = require_startable(session.config, arguments.plant, panel=arguments.panel)
        port = "" if arguments.panel_port is None else str(arguments.panel_port)
        codes = _supervise(session, record, stop_on_signals(), panel=arguments.panel, port=port)
        _record_failures(record, codes)
        if not codes and has_content(record):
            _print_verdict(record, config, travel_time)
        if plot and has_content(record):
            from ...logs.drawing._plot import plot_runs

            plot_runs([read_log(record, config)], plot, config)
            print(f"Wrote {plot}")
    for name, code in codes.items():
        warn(f"the {name} {describe_exit(code)}", "error")
    return 0 if not codes else 2 if 2 in codes.values() else 1


def _record_failures(record: Path, codes: dict[str, int]) -> None:
    """A process that is killed cannot say so itself."""
    for name, code in codes.items() if has_content(record) else ():
        event = Event("up", ENDED, f"The {name} {describe_exit(code)}.", alarm=True)
        with contextlib.suppress(OSError):  # it is printed as well
            append_event(events_path(record), event, next(iter(_last_row(record)), None))


def _print_verdict(record: Path, config: Config, travel_time: float) -> None:
    try:
        if any(event.kind == FILE_SAVED for event, _ in read_events(record)[0]):
            raise InputError("its rig file was changed meanwhile.")
        print(judge_recording(read_log(record, config), config, travel_time).line)
        if config["controller.shadow"]:
            warn("the run began in shadow. For as long as that lasted, this judges the present loop", "note")
    except InputError as error:
        warn(f"the run could not be judged: {error}", "note")


def _supervise(session: Session, record: Path, stop: threading.Event, *, panel: bool, port: str) -> dict[str, int]:
    """Run until a process ends or `stop` is set, and give the exit codes that are not 0."""
    config = session.config
    with Supervisor(session, say, panel=panel, port=port) as supervisor:
        total = count_samples(config) if config["run.duration"] else None
        bar = progress_bar("running" if total else "running until Ctrl-C", total, "samples")
        while not stop.is_set():
            ended = supervisor.any_ended()
            if row := _last_row(record):
                shown = zip(config.signals[:_MOST_SHOWN], row[1:], strict=False)
                values = ", ".join(f"{signal.name}={plain_number(value, 4)}" for signal, value in shown)
                bar.set_postfix_str(f"t={seconds(row[0])}, {values}", refresh=False)
                bar.update(round(row[0] / config.sample_time) - bar.n)
            if ended:
                break
            time.sleep(0.1)
        bar.close()
    # A node that is stopped while it still starts has no handler yet, and has driven nothing.
    return {
        name: process.returncode for name, process in supervisor.processes.items() if process.returncode not in (0, -15)
    }


def _last_row(record: Path) -> list[float]:
    try:
        if not record.is_file():
            return []
        with record.open("rb") as stream:
            stream.seek(max(0, record.stat().st_size - 32_768))
            return [float(cell) for cell in stream.read().split(b"\n")[-2].split(b",")]
    except (OSError, IndexError, ValueError):
        return []
