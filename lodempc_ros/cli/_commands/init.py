"""`lodempc init`."""

import argparse
from pathlib import Path
from typing import Any

from ...config._config import load_config
from ...config._errors import ConfigError, InputError
from ...control._controller import Controller
from ...fitting._guesses import Guesses, guess
from ...fitting._rig_text import STARTER, RigText, describe
from ...fitting._step_test import StepTest, fit_step_test
from ...logs._read import read_log
from .. import _options
from .._printing import figure, listing, print_json, print_notes, print_table, progress_bar, warn

HELP = "write a commented rig file: one fitted to a step test, or a starter"

_MOST_PATHS = 36


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", nargs="?", metavar="LOG", help="a step test: a CSV, .xlsx or .mat file, or a bag")
    for flag, meaning in (
        ("--inputs", "what the controller will command"),
        ("--outputs", "what it will hold"),
        ("--loads", "what else moves the outputs, and is measured"),
    ):
        parser.add_argument(flag, type=_options.names, default=[], metavar="A,B", help=f"the columns of {meaning}")
    parser.add_argument("--out", required=True, metavar="F", help="the rig file to write")
    _options.add_values(parser, "--before", "for a log that begins with its step, the input's value before it")
    _options.add_log_options(parser)
    _options.add_fit_plot(parser)
    _options.add_json(parser)
    _options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    drives = [*arguments.inputs, *arguments.loads]
    if arguments.log is None:
        if drives or arguments.outputs:
            raise InputError(
                "--inputs and --outputs name a log's columns. Give the log, or neither for a starter file."
            )
        _options.write_text(STARTER, out)
        if arguments.json:
            print_json({"rmse": {}})
        else:
            print(f"Wrote {out}. Edit it, then run `lodempc check {out}`.")
        return 0
    plot = _options.picture_path(arguments.plot or str(out.with_suffix(".fit.png")))
    _check_names(arguments, drives)
    before = _options.values(arguments.before, "--before", drives)
    log = read_log(arguments.log, signals=[*drives, *arguments.outputs], **_options.log_options(arguments))
    _options.require_other(out, [log.source])
    try:
        with progress_bar("fitting", None, "models", delay=2.0) as bar:
            test = fit_step_test(log, drives, arguments.outputs, before, bar.update)
    finally:
        print_notes(log)
    if not test.rests.keys() & arguments.inputs:
        raise InputError(f"{log.source}: only the loads move the outputs. Step the inputs further, one at a time.")
    guesses = guess(test, arguments.loads)
    rig = RigText(test, guesses, arguments.loads)
    _options.write_text(str(rig), out)
    from ...logs._plot import plot_fit

    plot_fit([("fit", log, {name: output.run for name, output in test.outputs.items()})], drives, plot)
    for warning in (warnings := test.warnings + _objections(out)):
        warn(warning)
    if arguments.json:
        print_json(_figures(test, guesses, rig.names) | {"warnings": warnings})
    else:
        _print(test, guesses, rig.names)
        print(f"\nWrote {out} and {plot}")
    return 0


def _check_names(arguments: argparse.Namespace, drives: list[str]) -> None:
    names = [*drives, *arguments.outputs]
    if not arguments.inputs or not arguments.outputs:
        found = ", ".join(read_log(arguments.log, **_options.log_options(arguments)).signals[:20])
        raise InputError(f"say which columns are which, as in --inputs a,b --outputs y,z. The log has: {found}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is named twice. A column is an input, an output or a load.")
    if "t" in names:
        raise InputError("'t' is the time. Give the column another name, as in --outputs temp --column temp=t.")
    if (paths := len(drives) * len(arguments.outputs)) > _MOST_PATHS:
        raise InputError(f"that makes {paths} paths; the limit is {_MOST_PATHS}. Fit the parts of the rig one by one.")


def _objections(out: Path) -> list[str]:
    try:
        if out.is_file():
            Controller(load_config(out))
    except ConfigError as error:
        return [f"the written file needs a change before it can control: {error}"]
    return []


def _figures(test: StepTest, guesses: Guesses, names: dict[str, str]) -> dict[str, Any]:
    outputs = {names[name]: output for name, output in test.outputs.items()}
    return {
        "rmse": {name: output.rmse for name, output in outputs.items()},
        "validation_rmse": {name: output.unseen_rmse for name, output in outputs.items()},
        "noise": {name: output.noise for name, output in outputs.items()},
        "paths": [
            {"input": names[source], "output": name, "gain": gain}
            | {field: getattr(path, field) for field in ("kind", "time_constants", "damping", "dead_time")}
            for name, output in outputs.items()
            for source, (gain, path) in output.paths.items()
        ],
        "guessed": {
            "limits": {names[name]: guesses.limits[name] for name in guesses.guessed},
            "reference": {names[name]: value for name, value in guesses.reference.items()},
            "sample_time": guesses.sample_time,
        },
    }


def _print(test: StepTest, guesses: Guesses, names: dict[str, str]) -> None:
    print_table(
        (f"{names[u]} to {names[name]}", describe(*output.paths[u]) if u in output.paths else "no effect")
        for name, output in test.outputs.items()
        for u in test.rests
    )
    rows: list[tuple[str, ...]] = [("output", "RMSE", "on unseen rows", "sensor noise")]
    for name, output in test.outputs.items():
        unit = test.log.units.get(name, "")
        rows.append((names[name], *(figure(value, unit) for value in (output.rmse, output.unseen_rmse, output.noise))))
    print()
    print_table(rows)
    print("\nThese are guesses. Check them, and each input's `safe`, before you connect a real rig:")
    limits = [(f"limits of {names[name]}", "{:g} to {:g}".format(*guesses.limits[name])) for name in guesses.guessed]
    reference = listing({names[name]: value for name, value in guesses.reference.items()})
    print_table([*limits, ("reference", reference), ("sample time", f"{guesses.sample_time:g} s")], "  ")
