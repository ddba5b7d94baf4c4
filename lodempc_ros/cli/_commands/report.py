"""`lodempc report`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ...config._config import load_config
from ...config._errors import InputError
from ...logs._figures import changes
from ...logs._log import Log
from ...logs._read import read_log
from .. import _options
from .._printing import figure, print_json, print_table, warn

HELP = "print the figures of recorded runs, and draw them"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="CSV files or rosbag2 recordings; several are overlaid")
    parser.add_argument("--config", metavar="CONFIG", help="the rig, for a log that lacks limits and references")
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
    logs = [
        read_log(name, config, _options.columns(arguments.column), arguments.sample_time) for name in arguments.logs
    ]
    plot = _options.picture_path(arguments.plot or f"{Path(logs[0].source).resolve().stem}.report.png")
    for log in logs:
        if not any(name.endswith(".reference") for name in log.columns):
            _assume_references(log, dict(config.reference) if config else None)
        for note in log.notes:
            warn(f"{log.source}: {note}", "note")
    figures = [{"log": log.source, "changes": changes(log)} for log in logs]
    from ...logs._plot import plot_runs

    plot_runs(logs, plot)
    if arguments.json:
        print_json(figures)
        return 0
    for log, each in zip(logs, figures, strict=True):
        print(f"{log.source}: {len(log.times)} rows over {log.times[-1]:g} s")
        for change in each["changes"]:
            _print_change(log, change)  # type: ignore[arg-type]
        print()
    print(f"Wrote {plot}")
    return 0


def _assume_references(log: Log, reference: dict[str, float] | None) -> None:
    if reference is None:
        reference = {name: float(log.held(name)[-1]) for name in log.states}
        log.notes.append("it holds no reference, so each signal's last value stands in; --config gives the real one")
    else:
        log.notes.append("it holds no reference, so the rig file's stands in")
    for name in reference.keys() & log.columns.keys():
        log.columns[f"{name}.reference"] = np.full(len(log.times), reference[name])


def _print_change(log: Log, change: dict[str, Any]) -> None:
    print(f"\nFrom {change['start']:g} s to {change['end']:g} s")
    rows = [("signal", "reference", "RMS error", "final error", "overshoot", "settling time")]
    for name, each in change["tracking"].items():
        reference, rms, final = (
            figure(each[key], log.units.get(name, "")) for key in ("reference", "rms_error", "final_error")
        )
        rows.append(
            (
                name,
                reference,
                rms,
                final,
                figure(each["overshoot"], "%"),
                figure(each["settling_time"], "s", "not settled"),
            )
        )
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
        largest = figure(each["largest"], log.units.get(name, ""))
        print(f"  limit violation: {name} by up to {largest}, for {each['seconds']:g} s")
    if not change["violations"]:
        print("  no limit violations" if any(name.endswith(".max") for name in log.columns) else "  limits unknown")
