"""The derived PID, beside PIDs that were searched on the very plants on which all are judged.

It knows only the rig file. First come the rigs of `trials`, and then one drawn rig of each family of `sweep`, with the
task `off`. There, an error is the integrated absolute error. Last comes the shipped greenhouse.
"""

import numpy as np

from lodempc_ros import Config, Controller, load_config

from . import sweep, trials
from .pid_search import Comparison
from .tables import table

METHOD = {"controller.method": "pid"}
TRIAL_SEEDS = range(6)
SWEEP_SEED = 401
GREENHOUSE_LAG = 660.0  # the sum of its plant's unstated lags


def derived_pid(config: Config) -> Controller:
    return Controller(config.replace(METHOD))


def on_the_trials() -> None:
    rows, ratios, passes = [], [], np.zeros(2, dtype=int)
    for name, spec in trials.SPECS.items():
        configs = [trials.draw(name, seed) for seed in TRIAL_SEEDS]
        derived = np.array([trials.score(c, trials.default_controller(c.replace(METHOD), set())) for c in configs])
        searched = np.array([trials.score(c, trials.pid(c, spec)) for c in configs])
        ratios.append(np.median(derived[:, 1:3], axis=0) / np.median(searched[:, 1:3], axis=0))
        counts = int(derived[:, 0].sum()), int(searched[:, 0].sum())
        passes += counts
        travels = (f"{100 * each[:, 4].mean():.2f} %" for each in (derived, searched))
        over = f"{100 * derived[:, 3].max():.1f} %"
        rows.append((name, *map(str, counts), *map("{:.2f}".format, ratios[-1]), *travels, over))
    rows.append(("all", *map(str, passes), *map("{:.2f}".format, np.exp(np.log(ratios).mean(axis=0))), *[""] * 3))
    errors = "Step error, × searched", "Load error, × searched"
    table(("Rig", "Passed", "Searched passed", *errors, "Travel", "Searched travel", "Over a limit"), rows)


def on_the_sweep() -> None:
    runs = (sweep.run(family, SWEEP_SEED, "off", make_controller=derived_pid) for family in sweep.FAMILIES)
    results = [result for result in runs if result]
    table(("Family", "Passed", ""), [(r.family, "yes" if r.passed else "no", r.description) for r in results])
    ratios = np.array([result.ratio for result in results if np.isfinite(result.ratio)])
    print(f"{sum(r.passed for r in results)} of {len(results)} pass, and {len(results) - len(ratios)} are refused.")
    print("Error, × searched: median {:.2f}, quartiles {:.2f} and {:.2f},".format(*np.percentile(ratios, [50, 25, 75])))
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {ratios.max():.2f}.\n")


def on_the_greenhouse() -> None:
    rows = []
    for lag in (None, GREENHOUSE_LAG):
        comparison = Comparison(load_config("greenhouse", METHOD | {"controller.lag": lag}))
        judged = comparison.times >= 0
        traces = comparison.ours, comparison.best_pid(judged)
        errors = (f"{trace.rms_error(judged):.3f} K" for trace in traces)
        rows.append((f"{lag or '-'}", *errors, *(f"{100 * trace.travel(judged):.2f} %" for trace in traces)))
    table(("controller.lag", "RMS error", "Searched", "Travel", "Searched"), rows)


def main() -> None:
    on_the_trials()
    on_the_sweep()
    on_the_greenhouse()
