"""`lodempc replay`."""

import argparse
from collections.abc import Mapping
from typing import Any

from ...config._config import Config
from ...logs.reading._with_setpoints import read_with_setpoints
from ...simulation.replay._figures import summarise
from ...simulation.replay._replay import prepare, replay
from .. import _options
from .._printing import figure, print_json, print_notes, print_table, progress_bar, seconds

HELP = "run a rig file's estimator and controller along a log, and compare with the loop that made it"

_MOST_CHECKS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("log", metavar="LOG", help="a CSV, .xlsx or .mat file, or a rosbag2 recording")
    _options.add_log_options(parser)
    _options.add_setpoints(parser)
    _options.add_values(parser, "--hold", "the constant value of an input or load that the log lacks")
    parser.add_argument(
        "--span",
        type=_options.positive,
        metavar="S",
        help="seconds that the longer prediction looks ahead (default: the rig's dead time and travel time)",
    )
    parser.add_argument(
        "--simulate-anyway", action="store_true", help="simulate our loop even if the log does not confirm the model"
    )
    parser.add_argument("--plot", metavar="F", help="draw the replay (.png, .svg or .pdf)")
    _options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    plot = arguments.plot and _options.picture_path(arguments.plot)
    held = _options.values(arguments.hold, "--hold", [signal.name for signal in (*config.inputs, *config.loads)])
    named, options = _options.setpoints(arguments), _options.log_options(arguments) | {"config": config}
    sensors = [sensor.name for sensor in config.sensors if sensor not in config.loads]
    log, setpoint_columns = read_with_setpoints(arguments.log, sensors, named, options)
    try:
        samples = prepare(config, log, held, setpoint_columns)
    finally:
        print_notes(log)
    with progress_bar("replaying", 2 * len(samples.times), "samples", delay=2.0) as bar:
        result = replay(
            log.source,
            samples,
            setpoint_columns,
            bar.update,
            seconds_ahead=arguments.span,
            simulate_anyway=arguments.simulate_anyway,
        )
    figures = summarise(result)
    if arguments.json:
        print_json(figures | {"notes": log.notes})
    else:
        _print_summary(config, figures)
    if plot:
        from ...simulation.replay._picture import plot_replay  # Matplotlib takes long to import

        plot_replay(result, figures["simulation"].get("doubts", []), plot)
    return 0


def _print_summary(config: Config, figures: dict[str, Any]) -> None:
    units = {signal.name: signal.unit for signal in config.signals}
    for name, column in figures["setpoint_columns"].items():
        source = f"the log's column '{column}'" if column else "the rig file's, since no column gives it"
        print(f"The reference of {name} is {source}.")

    print("\nRMS error of the predictions. The naive forecast is that the reading stays as it is.")
    keys = ("prediction_rmse", "naive_rmse", "span_prediction_rmse", "span_naive_rmse")
    rows = [(name, *(figure(figures[key][name], units[name]) for key in keys)) for name in figures[keys[0]]]
    print_table([("sensor", "one step ahead", "naive", f"{seconds(figures['span'])} ahead", "naive"), *rows])

    print()
    rows = [(_describe_number(key), *map(figure, drift.values())) for key, drift in figures["drift"].items()]
    print_table([("learnt", "file", "lowest", "highest", "at the end"), *rows])
    for sentence in figures["advice"]:
        print(sentence)

    print()
    _print_checks(figures)

    print("\nWhat we would have commanded at each sample, with the rig where the log's loop had taken it:")
    rows = [(name, *(figure(x, units[name]) for x in each.values())) for name, each in figures["commands"].items()]
    print_table([("input", "mean in the log", "our mean", "RMS difference"), *rows])

    print()
    _print_simulation(figures["simulation"], units)


def _describe_number(key: str) -> str:
    return "further lag (s)" if key == "lag" else key.removeprefix("constants.").replace(".", " of ")


def _print_checks(figures: dict[str, Any]) -> None:
    checks = figures["sensor_checks"]
    print(f"The sensor checks would have fired {len(checks)} time(s):" if checks else "No sensor check finds a fault.")
    for check in checks[:_MOST_CHECKS]:
        print(f"  from {seconds(check['start'])} to {seconds(check['end'])}: {check['detail']}")
    if len(checks) > _MOST_CHECKS:
        print(f"  and {len(checks) - _MOST_CHECKS} more, which --json lists")
    for name, count in figures["rejected_readings"].items():
        if count:
            print(f"{count} reading(s) of {name} were rejected, as spikes or during a fault, and count in no figure.")


def _print_simulation(simulation: dict[str, Any], units: Mapping[str, str]) -> None:
    if simulation["withheld"]:
        print(f"No {simulation['label']}. {simulation['withheld']}")
        print("If you trust the model from elsewhere, add --simulate-anyway.")
        return
    print(f"With our controller in charge, as a {simulation['label']} and not a measurement:")
    rows = [
        (f"{title} of {name}", figure(each["log"], units[name]), figure(each["simulated"], units[name]))
        for key, title in (("rms_error", "RMS error"), ("largest_error", "largest error"), ("travel", "travel"))
        for name, each in simulation[key].items()
    ]
    print_table([("", "the log", "ours, simulated"), *rows])
    for doubt in simulation["doubts"]:
        print(f"Doubt: {doubt}")
