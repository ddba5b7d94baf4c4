"""The sweep's self-regulating rigs, with actuators that are not continuous.

The plant is that of a loop in service: wrong constants, unstated lag, noise, and a load that drifts or repeats. A run
has 2000 to 4000 samples. It begins with a step to the reference, and its last half is judged.

relay       The input is at `min` or at `max`.
compressor  A relay whose least run and pause are 0.05 to 0.3 time scales.
burner      `min_running` is 0.85 to 1.8 times the need, run and pause 0.05 to 0.4 time scales. Some have `max_rate`.
stepped     The input has 5 to 21 levels.
held        `min_hold` is 0.1 to 0.8 time scales. Some have levels too.
least_move  `min_move` is 2 to 15 % of the range.

The witnesses are 720 thermostats, time-proportioned PIDs and quantised PIDs, behind the same actuators and on that very
run. A run is skipped if none keeps the limits with an RMS error below half of the step. The figure is our RMS error
over the least of those that move no more often than we do, or else of the one that moves least; a thousandth of the
step is added to both. In the first three tasks, only starts and stops count as moves. A run passes with a figure up to
1.5, the limits and the actuators' rules kept, and no false alarm: `sensor_fault`, `ringing`, `sticking` or
`solver_failed`.

Two more parts run alone:

optimum     Exact linear rigs of first and second order, for 60 to 120 samples from rest: a compressor, levels with
            `min_hold`, a burner, and two compressors on one supply. Our summed absolute error passes up to 1.25 times
            the least that HiGHS finds in 15 s, or a beam search. The gap is how far below that HiGHS's lower bound
            still lies. `--first` and `--seeds` choose the cases, which are 20 by default.
time        The median time of a step with one compressor or burner, which passes up to 20 times that of the same rig
            with continuous inputs. The two take turns. `--families`, `--tasks` and `--first` choose others.

Witnesses and optima are kept in `~/.cache/lodempc_ros_sweep`.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median

from ...tables import table
from ..families import GROUPS
from ..report import collect, totals
from ..runner import Result
from .case import TASKS
from .runner import SwitchingResult, run

__all__ = ["TASKS", "report", "run"]


def report(
    families: Sequence[str],
    seeds: Sequence[int],
    tasks: Sequence[str],
    jobs: int = 1,
    verbose: bool = False,
    folder: Path | None = None,
) -> list[Result]:
    """Prints each failure, and then a table by group and task."""
    results = collect(partial(run, folder=folder), families, seeds, tasks, jobs, lambda r: verbose or not r.passed)
    rows = []
    for group, members in GROUPS.items():
        of_group = [result for result in results if isinstance(result, SwitchingResult) and result.family in members]
        for task in (*tasks, "all"):
            if chosen := [result for result in of_group if task in (result.task, "all")]:
                *counts, figure = totals(list(chosen))
                switches = [result.switches for result in chosen if result.switches >= 0]
                broken = sum(bool(result.broken_rules) for result in chosen)
                rows.append([group, task, *counts, broken, figure, f"{median(switches):.0f}" if switches else ""])
    print()
    header = ["Group", "Task", "Passed", "Counted", "Silent failures", "False alarms", "Broken rules", "Figure"]
    table([*header, "Median moves per 1000 samples"], rows)
    return results
