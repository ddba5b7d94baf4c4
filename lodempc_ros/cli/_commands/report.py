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

HELP = "print the figures of recorded runs, and draw them"

_MOST_EVENTS = 50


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
    figures = [_figures(log, config) for log in logs]
    from ...logs.drawing._plot import plot_runs

    plot_runs(logs, plot, config)
    if arguments.json:
        print_json(figures)
        return 0
    for log, each in zip(logs, figures, strict=True):
        if each["verdict"]:
            print(each["verdict"])
        spacing = f"over {seconds(log.times[-1])}, {figure(log.interval(), 's')} apart"
        print(f"{log.source}: {len(log.times)} rows {spacing}")
        if each["minimised"]:
            print(f"Minimised cost: {describe_cost(each['minimised'], config)}")
        for name, switching in each["switching"].items():
            print(f"Moves of {name}: {describe_switching(switching)}")
        for change in each["changes"]:
            _print_change(log, change)
        _print_events(each["events"])
        print()
    print(f"Wrote {plot}")
    return 0


def _figures(log: Log, config: Config | None) -> dict[str, Any]:
    """A log without references gets no verdict: nothing tells what was asked of that run."""
    verdict: dict[str, Any] = {"outcome": None, "verdict": None, "findings": []}
    if log.referenced:
        verdict = judge_recording(log, config).figures()
    else:
        _assume_references(log, config)
    if config and config.cost is not None and COST not in log.columns:
        _work_out_cost(log, config, config.cost)
    listed: dict[str, dict[str, Any]] = {}  # by id: a node that starts hears earlier events again
    for file, start in (log.files or {Path(log.source): 0.0}).items():
        events, notes = read_events(file)
        log.notes += notes
        for event, time in events:
            listed.setdefault(event.id, event.to_data() | {"t": None if time is None else start + time})
    print_notes(log)
    totals = {"minimised": cost_figures(log), "switching": switching_figures(log, config)}
    return {
        "log": log.source,
        **verdict,
        **totals,
        "changes": changes(log),
        "events": sorted(listed.values(), key=lambda event: event["order"]),
    }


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


def _assume_references(log: Log, config: Config | None) -> None:
    if config is None:
        setpoints = {(name, "reference"): float(log.held(name)[-1]) for name in log.states}
        log.notes.append("it holds no reference, so each signal's last value stands in; --config gives the real one")
    else:
        setpoints = {(name, "reference"): value for name, value in config.reference.items()}
        for name, band in config.bands.items():
            setpoints |= {(name, "reference.min"): band[0], (name, "reference.max"): band[1]}
        log.notes.append("it holds no reference, so the rig file's stands in")
    for (name, extra), value in setpoints.items():
        if name in log.columns and np.isfinite(value):
            log.columns[f"{name}.{extra}"] = np.broadcast_to(value, len(log.times))


def _setpoint_text(tracking: dict[str, Any], unit: str) -> str:
    if "band" not in tracking:
        return ("profile to " if tracking["profile"] else "") + figure(tracking["reference"], unit)
    low, high = tracking["band"]
    if low is None or high is None:
        return f"at most {figure(high, unit)}" if low is None else f"at least {figure(low, unit)}"
    return f"{figure(low)} to {figure(high, unit)}"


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
    for name, each in change["violations"].items():
        print(f"  limit violation: {violation_text(name, each, log.units.get(name, ''))}")
    if not change["violations"]:
        print("  no limit violations" if any(f"{n}.max" in log.columns for n in log.signals) else "  limits unknown")
