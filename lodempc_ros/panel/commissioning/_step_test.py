"""Step 4: the step test that the controller's node runs, as its diagnostics show it."""

from dataclasses import dataclass

from ...nodes.controller._step_test import COMPLETED, RUNNING, TEST_KEY
from .._watch import Report


@dataclass(frozen=True)
class StepTest:
    """`log` is the path of its recording, and tells one test from another."""

    log: str
    running: bool
    completed: bool
    activity: str
    steps: float
    planned: float
    seconds: float

    @classmethod
    def reported(cls, report: Report | None) -> "StepTest | None":
        if report is None or (state := report.values.get(TEST_KEY)) is None:
            return None
        log, activity = (report.values[f"{TEST_KEY} {key}"] for key in ("log", "activity"))
        figures = (report.number(f"{TEST_KEY} {key}") for key in ("steps", "planned", "seconds"))
        return cls(log, state == RUNNING, state == COMPLETED, activity, *figures)
