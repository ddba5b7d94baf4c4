"""`lodempc simulate`."""

import argparse
from dataclasses import replace
from typing import Any

from ...config._config import Config
from ...logs._recorder import Recorder
from ...logs.judging._cost import describe_cost
from ...logs.judging._switching import describe_switching
from ...simulation._against import PidSimulation
from ...simulation._loop import Simulation
from ...simulation._summary import summarise
from .. import _against, _options
from .._printing import figure, listing, print_json, print_table, progress_bar, seconds, settling, violation_text, warn

HELP = "run the closed loop without ROS"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    _options.add_run_outputs(parser)
    _options.add_json(parser)
    _against.add_against(parser)
    parser.add_argument("--strict", action="store_true", help="exit with code 1 if the run ended badly")


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    csv = arguments.csv and _options.output_path(arguments.csv, "--csv", overwrite=arguments.force)
    plot = arguments.plot and _options.picture_path(arguments.plot)
    simulation = Simulation(config, arguments.duration)
    pid = PidSimulation(config, arguments.duration) if arguments.against else None
    recorder = Recorder(csv, simulation.layout.header, arguments.force) if csv else None
    with progress_bar("simulating", simulation.samples + 1, "samples", delay=2.0) as bar:

        def on_row(row: list[float]) -> None:
            bar.update()
            if recorder:
                recorder.write(row)

        result = simulation.run(on_row)
    figures = summarise(result)
    logs = [result.log]
    if pid:
        with progress_bar("simulating the PID", simulation.samples + 1, "samples", delay=2.0) as bar:
            against, measures, log = pid.run(figures, bar.update)
        figures = figures | {"against": against}
        logs = [replace(result.log, source=_against.own_name(config)), log]
    if arguments.json:
        print_json(figures)
    else:
        _print_summary(config, figures)
        if pid:
            _against.print_comparison(config, against, measures, against["verdict"])
    for sentence in result.warnings:
        warn(sentence)
    if plot:
        from ...logs.drawing._plot import plot_runs  # Matplotlib takes longer to import than most runs do

        plot_runs(logs, plot, config, result.plans)
    if recorder:
        recorder.close()
        if recorder.problem:
            warn(recorder.problem)
            return 1
    return 1 if arguments.strict and figures["outcome"] == "bad" else 0


def _print_summary(config: Config, figures: dict[str, Any]) -> None:
    units = {signal.name: signal.unit for signal in config.signals}
    print(figures["verdict"], end="\n\n")
    if figures["tracking"]:
        header = ("signal", "RMS error", "largest error", "final error", "settling time")
        print_table([header, *(_tracking_row(name, each, units[name]) for name, each in figures["tracking"].items())])
        print()
    if figures["schedule"]:
        print_table([("event", "began", "ended", ""), *(_event_row(*each) for each in figures["schedule"].items())])
        print()
    violations = [violation_text(name, each, units[name]) for name, each in figures["violations"].items()]
    statuses = ", ".join(f"{status} × {count}" for status, count in figures["statuses"].items())
    rows = [("duration", seconds(figures["duration"])), ("beyond a limit", "; ".join(violations) or "never")]
    if figures["minimised"]:
        rows.append(("minimised cost", describe_cost(figures["minimised"], config)))
    rows += [(f"moves of {name}", describe_switching(each)) for name, each in figures["switching"].items()]
    if figures["tracking"]:
        signal = figures["control_error_signal"]
        rows.append(("cost", f"{figure(figures['cost'])} (weighted squared errors, in ranges)"))
        rows.append(("control error", f"{figure(figures['control_error'])} (mean squared error of {signal})"))
    rows += [
        ("mean input", figure(figures["mean_input"])),
        ("constraint error", figure(figures["constraint_error"])),
        ("step time", f"{1e6 * figures['step_time']:.0f} µs (median)"),
        ("peak", listing(figures["peak"])),
        ("final", listing(figures["final"])),
        ("status", statuses + (f"; {figures['last_status']} at the end" if len(figures["statuses"]) > 1 else "")),
        ("learnt", listing(figures["learnt"], 3) or "nothing"),
    ]
    print_table(rows)
    for sentence in figures["advice"]:
        print(sentence)


def _event_row(name: str, course: dict[str, Any]) -> tuple[str, ...]:
    began, ended = ("not yet" if course[key] is None else seconds(course[key]) for key in ("began", "ended"))
    return name, began, ended, "timed out" if course["timed_out"] else ""


def _tracking_row(name: str, tracking: dict[str, Any], unit: str) -> tuple[str, ...]:
    largest = f"{figure(tracking['largest_error'], unit)} at {seconds(tracking['largest_error_time'])}"
    rms, final = figure(tracking["rms_error"], unit), figure(tracking["final_error"], unit)
    return name, rms, largest, final, settling(tracking, unit)
