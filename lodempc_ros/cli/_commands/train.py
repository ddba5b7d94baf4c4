"""`lodempc train`."""

import argparse

from ...config._errors import InputError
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
        raise InputError(f"training needs {error.name}. Install the package's `train` extra.") from None
    with progress_bar("training", STEPS, "steps") as bar:
        result = train(config, bar.update)
    trained = config.replace({key: float(f"{value:.6g}") for key, value in result.after.items()})
    after = summarise(Simulation(trained).run())
    rows = [("", "before", "after")]
    rows += [(key, figure(value), figure(trained[key])) for key, value in result.before.items()]
    rows.append(("log-likelihood", figure(result.likelihoods[0]), figure(result.likelihoods[1])))
    for name in ("cost", "control_error", "mean_input", "input_movement", "constraint_error", "settling_time"):
        rows.append((f"closed loop: {name.replace('_', ' ')}", figure(before[name]), figure(after[name])))
    print_table(rows)
    for key in result.bounded:
        warn(f"{key} stopped at its bound; the likelihood alone would have taken it further", "note")
    worse = [name for name in ("cost", "constraint_error") if after[name] > _NOTICEABLE * before[name] + 1e-12]
    worse += ["input_movement"] * (after["input_movement"] > 1.5 * before["input_movement"] + 0.01)
    if worse:
        warn(f"the closed loop got worse in {', '.join(worse).replace('_', ' ')}. Consider keeping {config.source}.")
    _options.write_rig(trained, out)
    print(f"Wrote {out}")
    return 0
