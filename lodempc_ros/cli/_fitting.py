"""What `init` and `identify` do alike: read the logs, then validate, write, draw and print a fitted model."""

import argparse
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..config._config import Config
from ..fitting._experiment import Experiment
from ..fitting._fitted_model import FittedModel
from ..fitting._validation import doubts, validate
from ..logs._log import Log
from ..logs.reading._read import read_log
from ..logs.reading._with_setpoints import read_with_setpoints
from . import _options
from ._printing import figure, print_notes, print_table, progress_bar, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="F", help="the rig file to write")
    _options.add_log_options(parser)
    _options.add_setpoints(parser)
    parser.add_argument("--validate", metavar="LOG", help="a second log, to score the fitted model on")
    differs = "as --column, where that log differs"
    parser.add_argument("--validate-column", action="append", default=[], metavar="SIGNAL=HEADER", help=differs)
    parser.add_argument("--plot", metavar="F", help="the picture of the fit (default: beside --out, as .fit.png)")
    _options.add_json(parser)
    _options.add_force(parser)


def output_paths(arguments: argparse.Namespace) -> tuple[Path, Path]:
    """Of the rig file and of the picture."""
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    return out, _options.picture_path(arguments.plot or str(out.with_suffix(".fit.png")))


def read_logs(arguments: argparse.Namespace, out: Path, held: Collection[str], **wanted: Any) -> list[Log]:
    """The log, with the setpoints of the `held` signals, and any validation log in the same units.

    `wanted` is for `read_log`.
    """
    options = _options.log_options(arguments) | wanted
    log, setpoints = read_with_setpoints(arguments.log, held, _options.setpoints(arguments), options)
    for name, column in setpoints.items():
        if not column.startswith(f"{name}.reference"):
            log.notes.append(f"column '{column}' is the setpoint of {name}")
    logs = [log]
    if arguments.validate:
        options["columns"] |= _options.columns(arguments.validate_column, "--validate-column")
        options["units"] = log.units
        logs.append(read_log(arguments.validate, **options))
    _options.require_other(out, [log.source for log in logs])
    return logs


@contextmanager
def fitting(logs: Sequence[Log], unit: str, delay: float = 0.0) -> Iterator[Callable[[], object]]:
    """Gives what counts the progress. The notes on the logs follow, also where they explain a refusal."""
    try:
        with progress_bar("fitting", None, unit, delay) as bar:
            yield bar.update
    finally:
        for log in logs:
            print_notes(log)


def save(model: FittedModel, others: Sequence[Experiment], out: Path, picture: Path) -> FittedModel:
    """Scores it on any other log, writes its file and picture, and gives its warnings."""
    for experiment in others:
        model = replace(model, validation=validate(model.config, experiment))
    model = replace(model, warnings=model.warnings + doubts(model))
    if model.text:
        _options.write_text(model.text, out)
    else:
        _options.write_rig(model.config, out, model.comments)
    model.draw(picture)
    for warning in model.warnings:
        warn(warning)
    return model


def print_predictions(model: FittedModel) -> None:
    """Of a routine record, whose free run misses what the loads did."""
    units = {signal.name: signal.unit for signal in model.config.signals}
    rows = [(y, *(figure(rmse, units[y]) for rmse in each.rmse[::-1])) for y, each in model.run.predictions.items()]
    if rows:
        print()
        print_table([("sensor", "RMSE one reading ahead", "from its own past alone"), *rows])


def print_fit(
    config: Config, models: Sequence[tuple[str, str]], errors: Mapping[str, Sequence[float | None]], title: str
) -> None:
    """A model's `descriptions` and `errors`. The title is that of the errors on readings that were not fitted."""
    if models:
        print_table(models)
        print()
    units = {signal.name: signal.unit for signal in config.signals}
    rows = [(name, *(figure(each, units[name]) for each in row)) for name, row in errors.items()]
    print_table([("sensor", "RMSE", title, "sensor noise"), *rows])
