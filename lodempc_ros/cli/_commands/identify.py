"""`lodempc identify`."""

import argparse

import numpy as np

from ...config._config import Config
from ...config._errors import ConfigError, InputError
from ...control._controller import Controller
from ...fitting._identification import Experiment, Fit, fit, validate
from ...logs._read import read_log
from .. import _options
from .._printing import figure, listing, print_json, print_notes, print_table, progress_bar, warn

HELP = "fit a rig's constants to a log, and write a complete rig file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("log", metavar="LOG", help="a CSV file or a rosbag2 recording")
    parser.add_argument("--fit", required=True, metavar="A,B", help="the constants to fit")
    parser.add_argument("--out", required=True, metavar="F", help="the rig file to write")
    _options.add_log_options(parser)
    parser.add_argument("--validate", metavar="LOG", help="a second log, to score the fitted model on")
    parser.add_argument(
        "--validate-column",
        action="append",
        default=[],
        metavar="SIGNAL=HEADER",
        help="as --column, where that log differs",
    )
    parser.add_argument(
        "--starts", type=int, default=4, metavar="N", help="searches from different guesses (default: 4)"
    )
    parser.add_argument(
        "--plot", metavar="F", help="the picture of the fit (default: beside --out, ending in .fit.png)"
    )
    _options.add_json(parser)
    _options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    plot = _options.picture_path(arguments.plot or str(out.with_suffix(".fit.png")))
    names = list(dict.fromkeys(name.strip() for name in arguments.fit.split(",") if name.strip()))
    if not names or arguments.starts < 1:
        raise InputError("--fit needs at least one constant, such as --fit c12,c2R, and --starts at least 1.")
    columns = _options.columns(arguments.column)
    experiments = [Experiment(config, read_log(arguments.log, config, columns, arguments.sample_time))]
    if arguments.validate:
        columns |= _options.columns(arguments.validate_column, "--validate-column")
        experiments.append(Experiment(config, read_log(arguments.validate, config, columns, arguments.sample_time)))
    if out.exists() and any(out.samefile(experiment.log.source) for experiment in experiments):
        raise InputError(f"--out {out}: that is the log. Choose another name.")
    for experiment in experiments:
        print_notes(experiment.log)
    with progress_bar("fitting", None, "simulations") as bar:
        result = fit(experiments[0], names, arguments.starts, bar.update)
    pictures, validation = [("fit", experiments[0].log, result.states)], None
    for experiment in experiments[1:]:
        experiment.model.set_constants(result.constants)
        validation, states = validate(experiment, result.initial)
        pictures.append(("validation", experiment.log, states))
    _options.write_rig(_fitted_rig(config, result), out)
    from ...logs._plot import plot_fit

    plot_fit(pictures, [signal.name for signal in config.inputs], plot)
    for warning in result.warnings:
        warn(warning)
    if arguments.json:
        figures = {name: getattr(result, name) for name in ("constants", "standard_errors", "initial", "rmse", "noise")}
        print_json(figures | {"validation_rmse": validation, "warnings": result.warnings})
    else:
        _print(config, result, validation or {})
        print(f"\nWrote {out} and {plot}")
    return 0


def _print(config: Config, result: Fit, validation: dict[str, float]) -> None:
    rows = [("constant", "guess", "fitted", "standard error")]
    for name, value in result.constants.items():
        rows.append(
            (
                name,
                figure(config.constants[name]),
                f"{value:.6g}",
                figure(result.standard_errors[name], "", "unbounded"),
            )
        )
    print_table(rows)
    print()
    figures = (result.initial, result.rmse, validation, result.noise)
    states = [(state.name, *(figure(each.get(state.name), state.unit) for each in figures)) for state in config.states]
    print_table([("state", "initial", "RMSE", "validation RMSE", "sensor noise"), *states])


def _fitted_rig(config: Config, result: Fit) -> Config:
    """The rig with what was fitted. If its reference has moved out of reach, it moves towards where the log was."""
    values = {f"system.constants.{name}": float(f"{value:.8g}") for name, value in result.constants.items()}
    values |= {f"system.states.{name}.noise": float(f"{value:.3g}") for name, value in result.noise.items()}
    values |= {f"system.states.{s.name}.initial": s.clip(float(f"{result.initial[s.name]:.6g}")) for s in config.states}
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
