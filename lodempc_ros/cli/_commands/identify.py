"""`lodempc identify`."""

import argparse

import numpy as np

from ...config._config import Config
from ...config._errors import ConfigError, InputError
from ...config._numbers import plain_number
from ...control._controller import Controller
from ...fitting._experiment import Experiment
from ...fitting._identification import Fit, find_keys, fit, validate
from ...logs.reading._read import read_log
from .. import _options
from .._printing import figure, listing, print_json, print_notes, print_table, progress_bar, warn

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
    parser.add_argument("--out", required=True, metavar="F", help="the rig file to write")
    _options.add_log_options(parser)
    _options.add_values(parser, "--hold", "the constant value of an input or load that the log lacks")
    _options.add_validation(parser)
    parser.add_argument(
        "--starts", type=int, default=4, metavar="N", help="searches from different guesses (default: 4)"
    )
    _options.add_fit_plot(parser)
    _options.add_json(parser)
    _options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    plot = _options.picture_path(arguments.plot or str(out.with_suffix(".fit.png")))
    if not arguments.fit or arguments.starts < 1:
        raise InputError("--fit needs at least one constant, such as --fit c12,c2R, and --starts at least 1.")
    keys, drives = find_keys(config, arguments.fit), [signal.name for signal in (*config.inputs, *config.loads)]
    config = config.replace({key: config[key] for key in keys.values()})  # what is fitted no longer follows a formula
    held, options = _options.values(arguments.hold, "--hold", drives), _options.log_options(arguments)
    logs = [read_log(arguments.log, config, **options)]
    if arguments.validate:
        options["columns"] |= _options.columns(arguments.validate_column, "--validate-column")
        logs.append(read_log(arguments.validate, config, **options))
    _options.require_other(out, [log.source for log in logs])
    experiments = [Experiment(config, log, held) for log in logs]
    try:
        with progress_bar("fitting", None, "simulations") as bar:
            result = fit(experiments[0], arguments.fit, arguments.starts, bar.update)
    finally:
        for log in logs:
            print_notes(log)
    pictures, validation = [("fit", experiments[0].log, result.states)], None
    fitted = _fitted_rig(config, result)
    for experiment in experiments[1:]:
        experiment.take_model(fitted)
        validation, states = validate(experiment)
        pictures.append(("validation", experiment.log, states))
        result.warnings.extend(f"the validation log lacks {s.name}, which was held" for s in experiment.assumed)
    _options.write_rig(fitted, out)
    from ...logs.drawing._plot import plot_fit

    plot_fit(pictures, drives, plot, result.curves)
    for warning in result.warnings:
        warn(warning)
    if arguments.json:
        figures = {name: getattr(result, name) for name in ("constants", "standard_errors", "initial", "rmse", "noise")}
        curves = {name: curve.figures() for name, curve in result.curves.items()}
        print_json(figures | {"validation_rmse": validation, "curves": curves, "warnings": result.warnings})
    else:
        _print(config, result, validation or {})
        print(f"\nWrote {out} and {plot}")
    return 0


def _print(config: Config, result: Fit, validation: dict[str, float]) -> None:
    rows = [("constant", "guess", "fitted", "standard error")]
    for name, key in find_keys(config, list(result.constants)).items():
        error = figure(result.standard_errors[name], "", "unbounded")
        rows.append((name, figure(config[key]), f"{plain_number(result.constants[name], 6)}", error))
    print_table(rows if result.constants else [])
    print_table((f"table {name}", curve.describe()) for name, curve in result.curves.items())
    print()
    figures = (result.initial, result.rmse, validation, result.noise)
    watched = (*config.states, *(output for output in config.outputs if output.measured))
    states = [(s.name, *(figure(each.get(s.name), s.unit) for each in figures)) for s in watched]
    print_table([("state", "initial", "RMSE", "validation RMSE", "sensor noise"), *states])


def _fitted_rig(config: Config, result: Fit) -> Config:
    """The rig with what was fitted. If its reference has moved out of reach, it moves towards where the log was."""
    keys = find_keys(config, list(result.constants))
    values: dict[str, object] = {keys[name]: float(f"{value:.8g}") for name, value in result.constants.items()}
    values |= {f"{s.key}.noise": float(f"{result.noise[s.name]:.3g}") for s in config.sensors if s.name in result.noise}
    values |= {f"{s.key}.initial": s.clip(float(f"{result.initial[s.name]:.6g}")) for s in config.states}
    for name, curve in result.curves.items():
        values |= {f"system.tables.{name}.x": curve.x, f"system.tables.{name}.y": curve.y}
    fitted = config.replace(values)
    visited = {name: float(np.median(result.states[name])) for name in config.reference if name in result.states}
    problem = None
    for share in np.linspace(0, 1, 11):
        moved = {
            name: float(f"{config.reference[name] + share * (usual - config.reference[name]):.6g}")
            for name, usual in visited.items()
        }
        try:
            candidate = (
                fitted.replace({f"reference.{name}": value for name, value in {**config.reference, **moved}.items()})
                if share
                else fitted
            )
            Controller(candidate)
        except ConfigError as error:
            problem = problem or error
            continue
        if problem:
            result.warnings.append(
                f"with the fitted constants: {problem} The written file has {listing(moved)} instead."
            )
        return candidate
    result.warnings.append(f"the written file needs a change before it can control: {problem}")
    return fitted
