"""The sweep's tasks for moving limits, costs and inputs that cycle, on rigs that are drawn at random.

Each family poses one task. It runs with an `exact` model, and with a `wrong` one: constants up to 15 % off, and noise.
The witness is IPOPT, which knows the true constants and the whole future.

limit  The RMS error is at most 1.25 times the witness's, plus 0.5 % of the range.
cost   The cost is at most 5 % above that of the witness, which must end in the same state. References and bands are
       kept to 1 % of the range. If an input cycles, the witness's need not, so it gives a lower bound.
cycle  As `limit`. The witness rounds the best modulating input to runs and pauses, and optimises again within those.

In every task, signals keep their limits to 1 % of their range, and commands keep theirs and their times exactly. The
status is never `sensor_fault` or `solver_failed`. With a wrong model, 2 % stands for each of the shares of a range, and
the first fifth of the run, in which the model is learnt, does not count for them.
"""

from .families import FAMILIES, GROUPS
from .runner import MODELS, Result, report, run

__all__ = ["FAMILIES", "GROUPS", "MODELS", "Result", "report", "run"]
