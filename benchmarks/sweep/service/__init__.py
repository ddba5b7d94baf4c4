"""The sweep's rigs in service: each holds one reference for 120 time scales, while a load keeps moving.

The plant has the wrong constants and the unstated lag of the task `off`, and noise. The last half of a run is judged.

quiet   The load stands still until a final step, so all that the inputs travel before it is wear.
drift   The load wanders by a tenth, with a correlation time of 1 to 5 time scales.
cycle   The load repeats every 2 to 8 time scales, with a second harmonic.
coarse  As `cycle`, but ten times as slow. The sensors have steps of about 1 % of the move, and no noise.

Travel is the inputs' mean move per sample, in ranges. The witnesses are 400 PIDs with a filtered reading, on that very
run. The figure is our RMS error over the least of those that travel no more than we do, or than 0.3 %; a thousandth of
the move is added to both. In `quiet` it is our travel over the least of those that answer the step as well as we do.
A run passes with a figure up to 1.5, a travel up to 1.5 %, and no false alarm: `sensor_fault`, `ringing` or `sticking`.

The `forecast` tasks compare every fifth plan with what the referenced signal then does, 0.1, 0.5 and 2 time scales
later: on the step of `off` and `far`, and in the last half of `drift`. At each distance, the mean ± 2σ must hold the
truth 80 % of the time, and σ must be at most 3 times the RMS error, plus 0.5 % of the move. The figure is the worst
factor between σ and the RMS error.
"""

from collections.abc import Sequence

from ...tables import table
from ..report import collect, rows_by_group
from ..runner import Result
from .runner import FORECASTS, run
from .scenario import TASKS

__all__ = ["FORECASTS", "TASKS", "report", "run"]


def report(
    families: Sequence[str], seeds: Sequence[int], tasks: Sequence[str], jobs: int = 1, verbose: bool = False
) -> list[Result]:
    """Prints each failure, and then a table by group and task."""
    results = collect(run, families, seeds, tasks, jobs, lambda result: verbose or not result.passed)
    print()
    header = ["Group", "Task", "Passed", "Counted", "Silent failures", "False alarms", "Figure", "Travel"]
    table(header, rows_by_group(results, tasks))
    return results
