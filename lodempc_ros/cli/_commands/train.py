"""`lodempc train`."""

import argparse
from typing import Any

from ...config._errors import InputError
from ...config._libraries import how_to_install
from ...logs.judging._verdict import OUTCOMES
from ...simulation._loop import Simulation
from ...simulation._summary import summarise
from .. import _options
from .._printing import figure, print_table, progress_bar, warn

HELP = "fit the kernel's hyperparameters, and write a complete rig file"

_NOTICEABLE = 1.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--out", required=True, metavar="F", help="the rig file to write")
    _options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    out = _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    before = summarise(Simulation(config).run())
    try:
        from ...fitting._training import STEPS, train
    except ImportError as error:
        raise InputError(f"training needs {error.name}. {how_to_install(error.name)}") from None
    with progress_bar("training", STEPS, "steps") as bar:
        result = train(config, bar.update)
    trained = config.replace({key: float(f"{value:.6g}") for key, value in result.after.items()})
    after = summarise(Simulation(trained).run())
    rows = [("", "before", "after")]
    rows += [(key, figure(value), figure(trained[key])) for key, value in result.before.items()]
    rows.append(("log-likelihood", figure(result.likelihoods[0]), figure(result.likelihoods[1])))
    print_table(rows + _closed_loop_rows(before, after))
    print(f"Before: {before['verdict']}\nAfter:  {after['verdict']}")
    for key in result.bounded:
        warn(f"{key} stopped at its bound; the likelihood alone would have taken it further", "note")
    if worse := _what_got_worse(before, after):
        warn(f"the closed loop got worse in {', '.join(worse).replace('_', ' ')}. Consider keeping {config.source}.")
    _options.write_rig(trained, out)
    print(f"Wrote {out}")
    return 0


def _closed_loop_rows(before: dict[str, Any], after: dict[str, Any]) -> list[tuple[str, str, str]]:
    rows = []
    for name in ("cost", "control_error", "mean_input", "input_movement", "constraint_error", "settling_time"):
        title = name.replace("_", " ") + (f" of {before['control_error_signal']}" if name == "control_error" else "")
        rows.append((title, figure(before[name], missing="not settled"), figure(after[name], missing="not settled")))
    for name, tracking in before["tracking"].items():
        old, new = tracking["rms_error"], after["tracking"][name]["rms_error"]
        rows.append((f"RMS error of {name}", figure(old), figure(new)))
    return [(f"closed loop: {row[0]}", row[1], row[2]) for row in rows]


def _what_got_worse(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    worse = [name for name in ("cost", "constraint_error") if after[name] > _NOTICEABLE * before[name] + 1e-12]
    if after["input_movement"] > 1.5 * before["input_movement"] + 0.01:
        worse.append("input_movement")
    if OUTCOMES.index(after["outcome"]) > OUTCOMES.index(before["outcome"]):
        worse.append("how it ends")
    return worse
