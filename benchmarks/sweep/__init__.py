"""The default controller on rigs that are drawn at random, so that no tuning can fit them one by one.

A family and a seed give a problem: a rig, its sample time and limits, and a move of its referenced signals. Errors are
shares of that move. Each problem is posed as five tasks:

step     The model is exact. The integrated error is at most 1.25 times that of the optimal inputs, plus 2 samples.
profile  The model is exact, and the reference is a trajectory that is known ahead. The error stays under 3 %.
off      Constants are up to 15 % off, there is unstated lag and noise, and a disturbance at half time. In the last
         fifth of each half, the RMS error is under 4 % and the command's standard deviation under 5 % of its range.
worn     As `off`, with an unstated dead band, curve, backlash or slow stroke in the actuator.
far      As `off`, with constants that are up to a factor of 1.5 off, and three times the lag.

In every task, signals keep their limits to 1 % of their range, commands keep their limits and rate limits, and the
status is never `sensor_fault` or `solver_failed`. A task counts only if its witness passes: inputs that were computed
offline for the first two, and a PID that was searched on that very plant for the others.

A failure is silent if the status was `ok` at every sample. A false alarm is a run that passes, with a status other than
`ok` or `limits_softened` in the last fifth of the run or of a half.

`python -m benchmarks.sweep.economic` has the tasks for moving limits, costs and inputs that cycle.
"""

from . import economic
from .families import FAMILIES, GROUPS
from .report import report
from .runner import Result, run
from .scenario import TASKS

__all__ = ["FAMILIES", "GROUPS", "TASKS", "Result", "main", "run"]


def main() -> None:
    report(list(FAMILIES), range(400, 405), TASKS)
    economic.report(list(economic.FAMILIES), range(100, 105))
