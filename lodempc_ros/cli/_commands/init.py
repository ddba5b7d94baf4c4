"""`lodempc init`."""

import argparse
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ...config._config import Config
from ...config._errors import ConfigError, InputError
from ...control._controller import Controller
from ...fitting._experiment import Experiment
from ...fitting._identification import validate
from ...fitting._problem import rms
from ...fitting.drafting._commissioning import NEEDS_A_CHANGE, Proposal, propose, renamed
from ...fitting.drafting._guesses import Stated
from ...fitting.drafting._into import ExistingRig
from ...fitting.drafting._rig_draft import Layout
from ...fitting.drafting._rig_text import STARTER, describe, rig_text
from ...fitting.paths._step_test import fit_step_test
from ...logs._log import Log
from ...logs.drawing._units import split
from ...logs.judging._response import noise_level
from ...logs.reading._columns import plain
from ...logs.reading._read import read_headers, read_log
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
        parser.add_argument(flag, default="", metavar="A,B", help=f"the columns of {meaning}")
    parser.add_argument("--out", required=True, metavar="F", help="the rig file to write")
    parser.add_argument("--into", metavar="RIG", help="a rig file to add the model to; --out gets the result")
    _options.add_values(parser, "--before", "for a log that begins with its step, the input's value before it")
    _options.add_log_options(parser)
    _options.add_validation(parser)
    _options.add_fit_plot(parser)
    _options.add_json(parser)
    _options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    if arguments.log is None:
        return _write_starter(arguments, out)
    plot = _options.picture_path(arguments.plot or str(out.with_suffix(".fit.png")))
    rig = ExistingRig(arguments.into) if arguments.into else None
    inputs, outputs, loads = _signals(arguments, rig)
    drives, signals = [*inputs, *loads], [*inputs, *loads, *outputs]
    before = _options.values(arguments.before, "--before", drives)
    log, *others = logs = _read_logs(arguments, signals, rig)
    _options.require_other(out, [each.source for each in logs])
    layout, stated = (rig.layout(outputs, loads), rig.stated(signals)) if rig else (Layout(loads), Stated())
    try:
        with progress_bar("fitting", None, "models", delay=2.0) as bar:
            proposal = propose(fit_step_test(log, drives, outputs, before, bar.update), layout, stated, bar.update)
    finally:
        for each in logs:
            print_notes(each)
    draft, names = proposal.draft, proposal.draft.names
    pictures = [("fit", proposal.replay.log, proposal.replay.run)]
    validation = {names[name]: value for name, value in proposal.unseen_rmse.items()}
    for other in others:
        experiment = Experiment(draft.config(), renamed(other, names), literal=True)
        validation, states = validate(experiment)
        pictures.append(("validation", experiment.log, states))
    if rig:
        config = Config(rig.merged(draft), str(rig.path))
        _options.write_rig(config, out, draft.comments)
        proposal.warnings.extend(_objections(config))
    else:
        _options.write_text(rig_text(draft), out)
    from ...logs.drawing._plot import plot_fit

    plot_fit(pictures, [names[name] for name in draft.test.before], plot, proposal.curves)
    for warning in proposal.warnings:
        warn(warning)
    if arguments.json:
        print_json(_figures(proposal, validation))
    else:
        _print(proposal, validation, "validation RMSE" if others else "on unseen steps", rig)
        print(f"\nWrote {out} and {plot}")
    return 0


def _write_starter(arguments: argparse.Namespace, out: Path) -> int:
    if arguments.inputs or arguments.outputs or arguments.loads:
        raise InputError("--inputs and --outputs name a log's columns. Give the log, or neither for a starter file.")
    if arguments.into or arguments.validate:
        raise InputError("--into and --validate need a step test. Give its log, or neither for a starter file.")
    _options.write_text(STARTER, out)
    if arguments.json:
        print_json({"rmse": {}})
    else:
        print(f"Wrote {out}. Edit it, then run `lodempc check {out}`.")
    return 0


def _signals(arguments: argparse.Namespace, rig: ExistingRig | None) -> tuple[list[str], list[str], list[str]]:
    """The inputs, outputs and loads. Those of `--into` stand in for a flag that is not given."""
    texts = arguments.inputs, arguments.outputs, arguments.loads
    headers = read_headers(arguments.log) if any("," in text for text in texts) else []
    inputs, outputs, loads = (_names(text, headers) for text in texts)
    if rig:
        inputs, outputs = inputs or rig.signals("inputs"), outputs or rig.signals("states", "outputs")
        rig.require_roles(inputs, outputs, loads)
    names = [*inputs, *loads, *outputs]
    if not inputs or not outputs:
        found = ", ".join(read_log(arguments.log, **_options.log_options(arguments)).signals[:20])
        raise InputError(f"say which columns are which, as in --inputs a,b --outputs y,z. The log has: {found}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is named twice. A column is an input, an output or a load.")
    if "t" in names:
        raise InputError("'t' is the time. Give the column another name, as in --outputs temp --column temp=t.")
    if (paths := (len(inputs) + len(loads)) * len(outputs)) > _MOST_PATHS:
        raise InputError(f"that makes {paths} paths; the limit is {_MOST_PATHS}. Fit the parts of the rig one by one.")
    return inputs, outputs, loads


def _names(text: str, headers: Collection[str]) -> list[str]:
    """`a,b`, where a comma may also be part of a header, as in `Heater, %`."""
    known = {plain(name) for header in headers for name in (header, split(header)[0])}
    parts, names = text.split(","), []
    while parts:
        count = next((n for n in range(len(parts), 1, -1) if plain(",".join(parts[:n])) in known), 1)
        names.append(",".join(parts[:count]).strip())
        del parts[:count]
    return list(dict.fromkeys(filter(None, names)))


def _read_logs(arguments: argparse.Namespace, signals: list[str], rig: ExistingRig | None) -> list[Log]:
    """The step test, and any validation log in the same units. Those of `--into` come first."""
    options, units = _options.log_options(arguments), {name: rig.unit(name) if rig else "" for name in signals}
    logs = [read_log(arguments.log, signals=signals, units=units, **options)]
    if arguments.validate:
        options["columns"] |= _options.columns(arguments.validate_column, "--validate-column")
        logs.append(read_log(arguments.validate, signals=signals, units=logs[0].units, **options))
        if empty := [name for name in signals if logs[1].constant(name) is None]:
            raise InputError(f"{logs[1].source}: the column of {empty[0]} is empty.")
    return logs


def _objections(config: Config) -> list[str]:
    """The loop was tried with the guessed reference. The file may have another."""
    try:
        Controller(config)
    except ConfigError as error:
        return [f"{NEEDS_A_CHANGE}: {error}"]
    return []


def _figures(proposal: Proposal, validation: Mapping[str, float]) -> dict[str, Any]:
    names, guesses, errors = proposal.draft.names, proposal.draft.guesses, proposal.replay.errors
    fields = ("gain", "kind", "time_constants", "damping", "dead_time", "lead")
    return {
        "rmse": {name: rms(each) for name, each in errors.items()},
        "validation_rmse": validation,
        "noise": {name: noise_level(each) for name, each in errors.items()},
        "paths": [
            {"input": names[source], "output": names[name]} | {field: getattr(path, field) for field in fields}
            for (name, source), path in _sorted_paths(proposal).items()
        ],
        "curves": {name: curve.figures() for name, curve in proposal.curves.items()},
        "guessed": {
            "limits": {names[name]: guesses.limits[name] for name in guesses.guessed},
            "reference": {names[name]: value for name, value in guesses.reference.items()},
            "sample_time": guesses.sample_time,
        },
        "warnings": proposal.warnings,
    }


def _sorted_paths(proposal: Proposal) -> dict[tuple[str, str], Any]:
    test, paths = proposal.draft.test, proposal.draft.paths()
    return {(name, u): paths[name, u] for name in test.outputs for u in test.before if (name, u) in paths}


def _print(proposal: Proposal, validation: Mapping[str, float], title: str, rig: ExistingRig | None) -> None:
    draft, paths = proposal.draft, proposal.draft.paths()
    test, names, guesses = draft.test, draft.names, draft.guesses
    models = [
        (f"{names[u]} to {names[name]}", describe(paths[name, u]) if (name, u) in paths else "no effect")
        for name in test.outputs
        for u in test.before
    ]
    print_table([*models, *((f"table {name}", curve.describe()) for name, curve in proposal.curves.items())])
    rows: list[tuple[str, ...]] = [("output", "RMSE", title, "sensor noise")]
    for name in test.outputs:
        errors, unit = proposal.replay.errors[names[name]], test.log.units.get(name, "")
        rows.append(
            (names[name], *(figure(x, unit) for x in (rms(errors), validation[names[name]], noise_level(errors))))
        )
    print()
    print_table(rows)
    guessed = [(f"limits of {names[name]}", "{:g} to {:g}".format(*guesses.limits[name])) for name in guesses.guessed]
    if not (rig and rig.states_key("reference")):
        guessed.append(("reference", listing({names[name]: value for name, value in guesses.reference.items()})))
    if not (rig and rig.states_key("controller.sample_time")):
        guessed.append(("sample time", f"{guesses.sample_time:g} s"))
    if guessed:
        print("\nThese are guesses. Check them, and each input's `safe`, before you connect a real rig:")
        print_table(guessed, "  ")
