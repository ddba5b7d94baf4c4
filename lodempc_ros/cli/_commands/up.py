"""`lodempc up`."""

import argparse
import contextlib
import math
import shlex
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

from ..._signals import FINISHED_WITH_FAULT, INCOMPLETE_RECORDING, stop_on_signals
from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.plant import count_samples
from ...config._numbers import plain_number
from ...config._ownership import CONTROLLER
from ...config.files._daily import daily_files, is_daily
from ...config.files._file import has_content
from ...launching._session import (
    PLANTS,
    Session,
    describe_exit,
    load_rigs,
    plan_session,
    recording_key,
    whole_namespace,
)
from ...launching._supervisor import Supervisor
from ...logs._events import ENDED, FILE_SAVED, Event, append_event, events_path, read_events
from ...logs._layout import Layout
from ...logs._recorder import last_row, place_for_run
from ...logs.judging._assessment import judge_recording
from ...logs.reading._read import read_log
from .. import _options
from .._printing import progress_bar, say, seconds, warn
from .._starting import require_installed, require_startable

HELP = "run the nodes as separate processes over DDS, without ros2 launch"

_MOST_SHOWN = 5
_SECONDS_PER_LISTING = 5.0  # of a daily recording's folder, for the progress bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--plant", default="sim", choices=PLANTS, help="what is controlled (default: sim)")
    parser.add_argument("--speed", default="", metavar="N|max", help="times real time, or max for lock-step")
    parser.add_argument("--namespace", default="", metavar="NS", help="keeps several rigs apart")
    parser.add_argument("--once", metavar="FILE", help="is made when the duration is over; if it exists, nothing runs")
    _options.add_panel(parser)
    _options.add_run_outputs(parser)


def run(arguments: argparse.Namespace) -> int:
    finished = Path(arguments.once).expanduser().absolute() if arguments.once else None
    if finished and finished.exists():
        warn(f"this run has finished. To run it again, delete {finished}", "note")
        return 0
    namespace = whole_namespace(arguments.namespace)
    rigs, warnings = load_rigs(arguments.config, namespace, _options.run_overrides(arguments))
    for warning in warnings:
        warn(warning)
    config = rigs[CONTROLLER]
    csv = arguments.csv and _place_for_recording(arguments.csv, config, overwrite=arguments.force)
    if csv and not is_daily(csv):
        _options.output_path(csv, "--csv", overwrite=arguments.force)
    plot = arguments.plot and _options.picture_path(arguments.plot)
    require_installed(panel=arguments.panel, panel_port=arguments.panel_port)
    duration = arguments.duration or config["run.duration"]
    if arguments.speed == "max" and not duration:
        duration = count_samples(config) * config.sample_time
    if finished and not duration:
        raise InputError("--once is for a run with a duration. Add --duration.")
    config = config.replace({"run.duration": duration, "run.overwrite": arguments.force or config["run.overwrite"]})
    if csv:
        config = config.replace({recording_key(arguments.plant): csv})
    for key in ("run.record", "controller.record"):
        if config[key] and config[key] != csv:
            config = config.replace({key: _place_for_recording(config[key], config, overwrite=config["run.overwrite"])})
    with tempfile.TemporaryDirectory(prefix="lodempc_") as folder:
        name = config[recording_key(arguments.plant)] or config["run.record"]
        record = Path(name or Path(folder, f"{Path(config.source).stem}.csv")).expanduser()
        session = plan_session(
            config, Path(folder), arguments.plant, arguments.speed, str(record), namespace, others=rigs
        )
        session = replace(session, finished_file=finished)
        travel_time = require_startable(session.config, arguments.plant, panel=arguments.panel)
        port = "" if arguments.panel_port is None else str(arguments.panel_port)
        codes = _supervise(session, record, stop_on_signals(), panel=arguments.panel, port=port)
        _record_failures(_present_file(record), codes)
        if INCOMPLETE_RECORDING in codes.values():
            warn("the run is not judged, since rows are missing from its recording", "note")
        elif is_daily(record):
            warn(f"to judge the days that are recorded, run: lodempc report {shlex.quote(str(record))}", "note")
        elif not codes and has_content(record):
            _print_verdict(record, config, travel_time)
        if plot and has_content(_present_file(record)):
            from ...logs.drawing._plot import plot_runs

            plot_runs([read_log(record, config)], plot, config)
            print(f"Wrote {plot}")
    for name, code in codes.items():
        warn(f"the {name} {describe_exit(code)}", "error")
    if finished and codes and (finished.exists() or INCOMPLETE_RECORDING in codes.values()):
        return FINISHED_WITH_FAULT  # a disk that has dropped rows may have refused the file too
    return 0 if not codes else 2 if 2 in codes.values() else 1


def _place_for_recording(name: str, config: Config, *, overwrite: bool) -> str:
    asked = Path(name).expanduser()
    path = place_for_run(asked, Layout(config).header, overwrite=overwrite)
    if path == asked:
        return name
    warn(f"{name} holds an earlier run, so this one is recorded in {path}", "note")
    return str(path)


def _present_file(record: Path) -> Path:
    return next((file.path for file in daily_files(record)[-1:]), record) if is_daily(record) else record


def _record_failures(record: Path, codes: dict[str, int]) -> None:
    """A process that is killed cannot say so itself."""
    for name, code in codes.items() if has_content(record) else ():
        event = Event("up", ENDED, f"The {name} {describe_exit(code)}.", alarm=True)
        with contextlib.suppress(OSError):  # it is printed as well
            append_event(events_path(record), event, next(iter(last_row(record)), None))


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
        total = count_samples(config) if config["run.duration"] and not is_daily(record) else None
        bar = progress_bar("running" if config["run.duration"] else "running until Ctrl-C", total, "samples")
        file, listed = record, -math.inf
        while not stop.is_set():
            ended = supervisor.any_ended()
            if not bar.disable and time.monotonic() > listed + _SECONDS_PER_LISTING:
                file, listed = _present_file(record), time.monotonic()
            if not bar.disable and (row := last_row(file)):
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
