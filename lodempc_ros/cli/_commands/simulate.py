"""`lodempc simulate`."""

import argparse
from typing import Any

from ...config._config import Config
from ...logs._recorder import Recorder
from ...simulation._loop import Simulation
from ...simulation._summary import first_signal, summarise
from .. import _options
from .._printing import figure, listing, print_json, print_table, progress_bar, warn

HELP = "run the closed loop without ROS"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    _options.add_run_outputs(parser)
    _options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    csv = arguments.csv and _options.output_path(arguments.csv, "--csv", overwrite=arguments.force)
    plot = arguments.plot and _options.picture_path(arguments.plot)
    simulation = Simulation(config, arguments.duration)
    recorder = Recorder(csv, simulation.layout.header, arguments.force) if csv else None
    with progress_bar("simulating", simulation.samples + 1, "samples", delay=2.0) as bar:

        def on_row(row: list[float]) -> None:
            bar.update()
            if recorder:
                recorder.write(row)

        result = simulation.run(on_row)
    figures = summarise(result)
    if arguments.json:
        print_json(figures)
    else:
        print_table(summary_rows(config, figures, first_signal(result)))
        for sentence in figures["advice"]:
            print(sentence)
    for fault in result.faults:
        warn(f"a sensor was not believed, and the inputs went to safe: {fault}")
    if result.trip:
        warn(f"the rig tripped, and its inputs stayed at safe: {result.trip}")
    if plot:
        from ...logs._plot import plot_runs  # Matplotlib takes longer to import than most runs do

        plot_runs([result.log], plot, {time: step.plan for time, step in result.steps.items()})
    if recorder:
        recorder.close()
        if recorder.problem:
            warn(recorder.problem)
            return 1
    return 0


def summary_rows(config: Config, figures: dict[str, Any], first: int) -> list[tuple[str, str]]:
    return [
        ("duration", f"{figures['duration']:g} s"),
        ("cost", f"{figures['cost']:.4g} (weighted squared errors, in ranges)"),
        ("control error", f"{figures['control_error']:.4g} (mean squared error of {config.signals[first].name})"),
        ("mean input", figure(figures["mean_input"])),
        ("constraint error", figure(figures["constraint_error"])),
        ("settling time", figure(figures["settling_time"], "s", "not settled to 2 % within the run")),
        ("step time", f"{1e6 * figures['step_time']:.0f} µs (median)"),
        ("peak", listing(figures["peak"])),
        ("final", listing(figures["final"])),
        ("status", ", ".join(f"{status} × {count}" for status, count in figures["statuses"].items())),
        ("learnt", ", ".join(f"{name} = {value:.3g}" for name, value in figures["learnt"].items()) or "nothing"),
    ]
