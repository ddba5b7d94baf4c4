"""`lodempc init`."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any

from ...config._errors import InputError
from ...config.tables._units import split
from ...fitting._experiment import Experiment
from ...fitting._readings import require_values
from ...fitting.drafting._commissioning import fit_log
from ...fitting.drafting._draft_model import renamed
from ...fitting.drafting._into import ExistingRig
from ...fitting.drafting._rig_text import STARTER
from ...logs.reading._columns import plain
from ...logs.reading._read import read_headers, read_log
from .. import _fitting, _options
from .._printing import listing, print_json, print_table

HELP = "write a commented rig file: one fitted to a step test or a routine record, or a starter"

_MOST_PATHS = 36


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log", nargs="?", metavar="LOG", help="a step test or a routine record: a CSV, .xlsx or .mat file, or a bag"
    )
    for flag, meaning in (
        ("--inputs", "what the controller will command"),
        ("--outputs", "what it will hold"),
        ("--loads", "what else moves the outputs, and is measured"),
    ):
        parser.add_argument(flag, default="", metavar="A,B", help=f"the columns of {meaning}")
    parser.add_argument("--into", metavar="RIG", help="a rig file to add the model to; --out gets the result")
    _options.add_values(parser, "--before", "for a log that begins with its step, the input's value before it")
    _fitting.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.log is None:
        return _write_starter(arguments)
    out, picture = _fitting.output_paths(arguments)
    rig = ExistingRig(arguments.into) if arguments.into else None
    inputs, outputs, loads = roles = _signals(arguments, rig)
    signals, before = [*inputs, *loads, *outputs], _options.values(arguments.before, "--before", [*inputs, *loads])
    units = {name: rig.unit(name) if rig else "" for name in signals}
    log, *others = logs = _fitting.read_logs(arguments, out, outputs, signals=signals, units=units)
    for other in others:
        require_values(other, signals)
    with _fitting.fitting(logs, "models", delay=2.0) as progress:
        model = fit_log(log, roles, before, rig, progress)
    validations = [Experiment(model.config, renamed(other, model.names), literal=True) for other in others]
    model = _fitting.save(model, validations, out, picture)
    if arguments.json:
        fields = ("gain", "kind", "time_constants", "damping", "dead_time", "lead")
        paths = [
            {"input": source, "output": name} | {field: getattr(path, field) for field in fields}
            for (name, source), path in model.paths.items()
            if path
        ]
        print_json({"paths": paths, "guessed": model.guessed} | model.figures())
    else:
        title = "validation RMSE" if others else "on unseen steps"
        _fitting.print_fit(model.config, model.descriptions(), model.errors(), title)
        _fitting.print_predictions(model)
        _print_guesses(model.guessed, rig)
        print(f"\nWrote {out} and {picture}")
    return 0


def _write_starter(arguments: argparse.Namespace) -> int:
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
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


def _print_guesses(guessed: Mapping[str, Any], rig: ExistingRig | None) -> None:
    rows = [(f"limits of {name}", f"{low:g} to {high:g}") for name, (low, high) in guessed["limits"].items()]
    if not (rig and rig.states_key("reference")):
        rows.append(("reference", listing(guessed["reference"])))
    if not (rig and rig.states_key("controller.sample_time")):
        rows.append(("sample time", f"{guessed['sample_time']:g} s"))
    if rows:
        print("\nThese are guesses. Check them, and each input's `safe`, before you connect a real rig:")
        print_table(rows, "  ")
