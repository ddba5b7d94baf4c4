"""Inputs that are not continuous: against thermostats, against the mixed-integer optimum, and the time of a step."""

from .sweep import FAMILIES
from .sweep.switching import TASKS, report
from .sweep.switching.optimum import report_optimum
from .sweep.switching.step_time import report_step_time

SEED = 401


def main() -> None:
    report(list(FAMILIES), [SEED], TASKS)
    report_optimum()
    report_step_time()
