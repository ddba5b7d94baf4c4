"""`lodempc identify`."""

import argparse
from collections.abc import Mapping

from ...config._config import Config
from ...config._errors import InputError
from ...config._numbers import plain_number
from ...fitting._experiment import Experiment
from ...fitting._fitted_model import FittedModel
from ...fitting._identification import find_keys, fit
from .. import _fitting, _options
from .._printing import figure, print_json, print_table

HELP = "fit a rig's constants, dead times and tables to a log, and write the rig file with them"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("log", metavar="LOG", help="a CSV, .xlsx or .mat file, or a rosbag2 recording")
    parser.add_argument(
        "--fit",
        required=True,
        type=_options.names,
        metavar="A,U.delay",
        help="the constants, dead times and tables to fit",
    )
    _options.add_values(parser, "--hold", "the constant value of an input or load that the log lacks")
    parser.add_argument(
        "--starts", type=int, default=4, metavar="N", help="searches from different guesses (default: 4)"
    )
    _fitting.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    out, picture = _fitting.output_paths(arguments)
    if not arguments.fit or arguments.starts < 1:
        raise InputError("--fit needs at least one constant, such as --fit c12,c2R, and --starts at least 1.")
    keys, drives = find_keys(config, arguments.fit), [signal.name for signal in (*config.inputs, *config.loads)]
    config = config.replace({key: config[key] for key in keys.values()})  # what is fitted no longer follows a formula
    sensors = [sensor.name for sensor in config.sensors if sensor not in config.loads]
    held = _options.values(arguments.hold, "--hold", drives)
    logs = _fitting.read_logs(arguments, out, sensors, config=config)
    experiment, *others = [Experiment(config, log, held) for log in logs]
    with _fitting.fitting(logs, "simulations") as progress:
        model = fit(experiment, arguments.fit, arguments.starts, progress)
    model.warnings.extend(f"the validation log lacks {s.name}, which was held" for e in others for s in e.assumed)
    model = _fitting.save(model, others, out, picture)
    if arguments.json:
        constants = {name: model.config[key] for name, key in keys.items()}
        initial = {state.name: float(model.run.simulated[state.name][0]) for state in config.states}
        figures = {"constants": constants, "standard_errors": model.standard_errors, "initial": initial}
        print_json(figures | model.figures())
    else:
        _print_unknowns(config, keys, model)
        _fitting.print_fit(config, model.descriptions(), model.errors(), "validation RMSE")
        _fitting.print_predictions(model)
        print(f"\nWrote {out} and {picture}")
    return 0


def _print_unknowns(guess: Config, keys: Mapping[str, str], model: FittedModel) -> None:
    rows = [("unknown", "guess", "fitted", "standard error")]
    for name, key in keys.items():
        error = figure(model.standard_errors[name], "", "unbounded")
        rows.append((name, figure(guess[key]), plain_number(model.config[key], 6), error))
    for state in guess.states:
        start = float(model.run.simulated[state.name][0])
        rows.append((f"initial {state.name}", figure(state.initial, state.unit), figure(start, state.unit), "-"))
    print_table(rows)
    print()
