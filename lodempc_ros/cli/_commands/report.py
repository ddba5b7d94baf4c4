"""`lodempc report`."""

import argparse
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...config._config import Config, load_config
from ...config._errors import InputError
from ...config._settings import COST
from ...config.equations._expression import Tree
from ...logs._events import read_events
from ...logs._log import Log
from ...logs.judging._assessment import judge_recording
from ...logs.judging._cost import cost_figures, describe_cost
from ...logs.judging._figures import changes
from ...logs.judging._switching import describe_switching, switching_figures
from ...logs.reading._days import recorded_pattern
from ...logs.reading._read import read_log
from .. import _options
from .._printing import figure, print_json, print_notes, print_table, seconds, settling, violation_text
from .._routine import add_routine_options, complete_log, routine_figures
from .._routine_tables import print_changes, print_periods, print_whole, reference_text

HELP = "print the figures of recorded runs, and draw them"

_MOST_EVENTS, _MOST_SEGMENTS = 50, 10
_TRACKING_KEYS = ["reference", "profile", "step", "rms_error", "largest_error", "final_error", "overshoot"]
_TRACKING_KEYS += ["settling_time", "settling_tolerance"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="CSV, .xlsx or .mat files, or bags; several are overlaid, unless they are days of one recording",
    )
    parser.add_argument(
        "--config",
        metavar="CONFIG",
        help="the rig, for the cost's unit, and for a log that lacks limits and references",
    )
    _options.add_set(parser)
    _options.add_log_options(parser)
    add_routine_options(parser)
    parser.add_argument(
        "--plot", metavar="F", help="the picture (default: the first log's name + .report.png, in this folder)"
    )
    _options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.set and not arguments.config:
        raise InputError("--set changes a rig file, so it needs --config.")
    config = load_config(arguments.config, _options.overrides(arguments)) if arguments.config else None
    options, paths = _options.log_options(arguments), [Path(name).expanduser() for name in arguments.logs]
    if pattern := recorded_pattern(paths):
        logs = [read_log(pattern, config, days=[path for path in paths if path.is_file()], **options)]
    else:
        logs = [read_log(name, config, **options) for name in arguments.logs]
    stem = Path(max(logs[0].files, default=logs[0].source)).resolve().stem
    plot = _options.picture_path(arguments.plot or f"{stem}.report.png")
    reports = [_figures(log, config, arguments, is_alone=len(logs) == 1) for log in logs]
    from ...logs.drawing._plot import plot_runs

    plot_runs(logs, plot, config, periods=[figures["periods"] for figures, _ in reports])
    if arguments.json:
        print_json([figures for figures, _ in reports])
        return 0
    for log, (figures, is_routine) in zip(logs, reports, strict=True):
        _print_report(log, config, figures, is_routine=is_routine)
    print(f"Wrote {plot}")
    return 0


def _print_report(log: Log, config: Config | None, figures: dict[str, Any], *, is_routine: bool) -> None:
    if figures["verdict"]:
        print(figures["verdict"])
    spacing = f"over {seconds(log.times[-1])}, {figure(log.interval(), 's')} apart"
    print(f"{log.source}: {len(log.times)} rows {spacing}")
    if figures["minimised"]:
        print(f"Minimised cost: {describe_cost(figures['minimised'], config)}")
    for name, switching in figures["switching"].items():
        print(f"Moves of {name}: {describe_switching(switching)}")
    if is_routine:
        print_whole(log, figures["routine"])
        signals = figures["routine"]["signals"] | figures["routine"]["inputs"]
        _print_violations(log, {name: each["violation"] for name, each in signals.items() if each["violation"]})
        print_changes(log, figures["reference_changes"])
    else:
        for change in figures["changes"]:
            _print_change(log, change)
        print_whole(log, figures["routine"])
    if figures["periods"]:
        print_periods(log, figures["periods"])
    _print_events(figures["events"])
    print()


def _figures(
    log: Log, config: Config | None, arguments: argparse.Namespace, *, is_alone: bool
) -> tuple[dict[str, Any], bool]:
    """And whether the log is one of routine operation, rather than a run that is read segment by segment.

    Only a recording with its references gets a verdict: another log has no end that was aimed at.
    """
    is_recording = bool(log.referenced)
    unread = complete_log(log, config, arguments) if is_alone or not is_recording else None
    has_setpoints = bool(log.referenced) and not is_recording
    verdict: dict[str, Any] = {"outcome": None, "verdict": None, "findings": []}
    if is_recording:
        verdict = judge_recording(log, config).figures()
    elif config:
        _lend_references(log, config)
    if not log.referenced:
        log.notes.append("it holds no reference; --setpoints names its column, and --config gives a rig file's")
    if config and config.cost is not None and COST not in log.columns:
        _work_out_cost(log, config, config.cost)
    events, routine, segments = _events(log), routine_figures(log, unread, arguments.every), changes(log)
    if not log.referenced:
        for segment in segments:
            segment["tracking"] = {name: dict.fromkeys(_TRACKING_KEYS) for name in log.states}
    print_notes(log)
    totals = {"minimised": cost_figures(log), "switching": switching_figures(log, config)}
    is_routine = any([has_setpoints, not log.referenced, log.files, arguments.every, len(segments) > _MOST_SEGMENTS])
    return {"log": log.source, **verdict, **totals, "changes": segments, **routine, "events": events}, is_routine


def _events(log: Log) -> list[dict[str, Any]]:
    listed: dict[str, dict[str, Any]] = {}  # by id: a node that starts hears earlier events again
    for file, start in (log.files or {Path(log.source): 0.0}).items():
        events, notes = read_events(file)
        log.notes += notes
        for event, time in events:
            listed.setdefault(event.id, event.to_data() | {"t": None if time is None else start + time})
    return sorted(listed.values(), key=lambda event: event["order"])


def _work_out_cost(log: Log, config: Config, cost: Tree) -> None:
    """So that a run under another controller can be compared."""
    held = {name: log.held(name).tolist() for name in log.signals}
    rows = (dict(zip(held, row, strict=True)) for row in zip(*held.values(), strict=True))
    log.columns[COST] = np.array([config.equations.value(cost, row) for row in rows])


def _print_events(events: list[dict[str, Any]]) -> None:
    """Every alarm, and the last of the other events. The clock time is that of this computer's time zone."""
    others = [each for each in events if not each["alarm"]]
    left_out = {each["id"] for each in others[:-_MOST_EVENTS]}
    rows = [("clock time", "t", "", "event")]
    for each in (each for each in events if each["id"] not in left_out):
        clock = f"{datetime.fromisoformat(each['time']).astimezone():%Y-%m-%d %H:%M:%S}"
        text = "".join(letter if letter.isprintable() else " " for letter in each["text"])
        rows.append((clock, "-" if each["t"] is None else seconds(each["t"]), "ALARM" * each["alarm"], text))
    if events:
        print("\nEvents" + (f" (without {len(left_out)} earlier ones, which --json gives)" if left_out else ""))
        print_table(rows, "  ")


def _lend_references(log: Log, config: Config) -> None:
    """To the signals that have none in the log."""
    setpoints = {(name, "reference"): value for name, value in config.reference.items()}
    for name, band in config.bands.items():
        setpoints |= {(name, "reference.min"): band[0], (name, "reference.max"): band[1]}
    lacking = [name for name in log.signals if name not in log.referenced]
    for (name, extra), value in setpoints.items():
        if name in lacking and np.isfinite(value):
            log.columns[f"{name}.{extra}"] = np.broadcast_to(value, len(log.times))
    if lent := [name for name in lacking if name in log.referenced]:
        log.notes.append(f"it holds no reference for {', '.join(lent)}, so the rig file's stands in")


def _setpoint_text(tracking: dict[str, Any], unit: str) -> str:
    return ("profile to " if tracking["profile"] else "") + reference_text(tracking, unit)


def _print_change(log: Log, change: dict[str, Any]) -> None:
    print(f"\nFrom {seconds(change['start'])} to {seconds(change['end'])}")
    rows = [["signal", "reference", "RMS error", "largest error", "final error", "overshoot", "settling time"]]
    for name, each in change["tracking"].items():
        unit = log.units.get(name, "")
        errors = [figure(each[key], unit) for key in ("rms_error", "largest_error", "final_error")]
        rows.append([name, _setpoint_text(each, unit), *errors, figure(each["overshoot"], "%"), settling(each, unit)])
    if change["tracking"]:
        print_table(rows, "  ")
    uses = [("input", "mean", "total variation", "time at a limit")]
    for name, each in change["inputs"].items():
        unit = log.units.get(name, "")
        uses.append(
            (
                name,
                figure(each["mean"], unit),
                figure(each["total_variation"], unit),
                figure(each["seconds_at_limit"], "s"),
            )
        )
    if change["inputs"]:
        print_table(uses, "  ")
    _print_violations(log, change["violations"])


def _print_violations(log: Log, violations: dict[str, dict[str, float]]) -> None:
    for name, each in violations.items():
        print(f"  limit violation: {violation_text(name, each, log.units.get(name, ''))}")
    if not violations:
        print("  no limit violations" if any(f"{n}.max" in log.columns for n in log.signals) else "  limits unknown")
