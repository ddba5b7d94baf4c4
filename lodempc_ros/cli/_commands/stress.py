"""`lodempc stress`."""

import argparse
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...control._internal import InternalController
from ...simulation._against import describe_pid, under_pid, wins
from ...simulation.stress._advice import MOST_RETRIALS, advise, describe
from ...simulation.stress._against import compare_trials, pid_overrides
from ...simulation.stress._moving import WORDS
from ...simulation.stress._plants import DISTURBANCE, NOISE, Draw
from ...simulation.stress._trials import OFF, Stress, Trial, percent
from .. import _against, _options
from .._printing import print_json, print_table, progress_bar

HELP = "try the loop on plants that differ from the rig file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    count = _options.number("integer", at_least=1, at_most=1000)
    seed = _options.number("integer", at_least=0, at_most=1e9)
    lag = _options.number("number", at_least=0, at_most=1e9)
    parser.add_argument("--trials", type=count, default=20, metavar="N", help="how many plants (default: 20)")
    parser.add_argument("--seed", type=seed, default=0, metavar="N", help="the first plant's number (default: 0)")
    parser.add_argument("--lag", type=lag, metavar="S", help="the most unstated lag, in seconds")
    parser.add_argument(
        "--off",
        type=_options.number("number", at_least=0, at_most=90),
        default=100 * OFF,
        metavar="PERCENT",
        help=f"how far off the constants may be (default: {100 * OFF:g})",
    )
    parser.add_argument("--constants", metavar="A,B", help="vary only these constants")
    parser.add_argument("--duration", type=_options.positive, metavar="S", help="seconds that each trial lasts")
    parser.add_argument("--plot", metavar="F", help="draw all runs (.png, .svg or .pdf)")
    parser.add_argument("--out", metavar="F", help="write the rig file of the failing plant with the least lag")
    _options.add_force(parser)
    _options.add_json(parser)
    _against.add_against(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    plot = arguments.plot and _options.picture_path(arguments.plot)
    out = arguments.out and _options.output_path(arguments.out, "--out", overwrite=arguments.force)
    constants = _options.names(arguments.constants or "")
    against = describe_pid(InternalController(under_pid(config))) if arguments.against else {}
    stress = Stress(
        config, lag=arguments.lag, off=arguments.off / 100, constants=constants, duration=arguments.duration
    )
    results, of_pid = [], []
    with progress_bar("trying", arguments.trials, "plants") as bar:
        for draw in map(stress.plants.draw, range(arguments.seed, arguments.seed + arguments.trials)):
            results.append((draw, stress.run(draw)))
            if against:
                of_pid.append((draw, stress.run(draw, tuning=pid_overrides(config, against["settings"]))))
            bar.update()
    with progress_bar("finding the cause", MOST_RETRIALS, "runs", delay=2.0) as bar:
        advice = advise(stress, results, bar.update)
    trials, pid_trials = _trials(results), _trials(of_pid)
    if against:
        measures = compare_trials(trials, pid_trials)
        against = _figures(stress, of_pid) | against | wins(measures)
    if arguments.json:
        print_json(_figures(stress, results) | {"advice": advice} | ({"against": against} if against else {}))
    else:
        _print(stress, results, advice)
        if against:
            outcome = f"Under the PID, {against['passed']} of {len(of_pid)} plants pass."
            _against.print_comparison(config, against, measures, outcome, _failures(of_pid))
    if plot:
        from ...simulation.stress._picture import plot_trials  # Matplotlib is slow to import

        plot_trials(stress, trials, plot, pid_trials)
    if out and (failed := [result for result in results if result[1].failure]):
        _options.write_rig(min(failed, key=lambda result: result[0].lag)[1].config, out)
    return 0


def _trials(results: Sequence[tuple[Draw, Trial]]) -> list[Trial]:
    return [trial for _, trial in results]


def _failures(results: Sequence[tuple[Draw, Trial]]) -> list[tuple[str, str, str]]:
    return [(f"plant {draw.seed}", describe(draw), trial.problem) for draw, trial in results if trial.failure]


def _figures(stress: Stress, results: Sequence[tuple[Draw, Trial]]) -> dict[str, Any]:
    return {
        "trials": len(results),
        "passed": sum(not trial.failure for _, trial in results),
        "unreachable": sum(trial.unreachable for _, trial in results),
        "duration": stress.duration,
        "load_time": stress.disturbance_time,
        "lag": stress.plants.lag,
        "runs": [
            {"seed": draw.seed, "lag": draw.lag, "factors": draw.factors, "noise": draw.noisy}
            | {"passed": not trial.failure, "failure": trial.failure or None, "unreachable": trial.unreachable}
            | {"error": trial.error, "swing": trial.swing, "over": trial.over}
            | {"moving": trial.moving or None, "moving_error": trial.moving_error}
            | {"reference_error": trial.reference_error, "disturbance_error": trial.disturbance_error}
            | {"travel": trial.travel}
            for draw, trial in results
        ],
    }


def _print(stress: Stress, results: Sequence[tuple[Draw, Trial]], advice: list[str]) -> None:
    groups: dict[str, list[str]] = {}
    for name, off in sorted(stress.plants.spreads.items(), key=lambda item: -item[1]):
        groups.setdefault(percent(off), []).append(name)
    varied = "constants" if stress.plants.spreads.keys() <= stress.config.constants.keys() else "gains"
    print(f"{sum(not trial.failure for _, trial in results)} of {len(results)} plants pass.\n")
    when = f"at {stress.disturbance_time:g} s of {stress.duration:g} s"
    rows = [
        (varied, "; ".join(f"{', '.join(names)} up to {off} off" for off, names in groups.items())),
        ("lag", f"up to {stress.plants.lag:g} s, split between actuator, dead time and sensors"),
        ("sensors", f"12 bits, and noise of {percent(NOISE)} of the range on every other plant"),
        ("disturbance", f"up to {percent(DISTURBANCE)} of each free input's range, {when}"),
    ]
    if kinds := Counter(trial.moving for _, trial in results if trial.moving):
        rows.append(("second runs", ", ".join(f"{count} under {WORDS[kind]}" for kind, count in kinds.items())))
    titles = {
        "moving_error": "error in those",
        "error": "error at rest",
        "swing": "input's swing",
        "over": "over a limit",
    }
    for field, title in titles.items():
        if figures := [figure for _, trial in results if (figure := getattr(trial, field)) is not None]:
            rows.append((title, f"at most {percent(max(figures))} of the range"))
    print_table(rows)
    if failed := _failures(results):
        print()
        print_table(failed)
    print("", *(textwrap.fill(sentence, 110, break_on_hyphens=False) for sentence in advice), sep="\n")
