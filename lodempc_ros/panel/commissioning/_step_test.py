"""Step 4: the step test that the controller's node runs, as its diagnostics show it."""

import glob
import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from ...config.files._file import has_content
from ...nodes.controller._step_test import COMPLETED, RUNNING, TEST_KEY
from .._watch import Report


@dataclass(frozen=True)
class StepTest:
    """Attributes:

    log: the path of its recording, which tells one test from another.
    steps: how many have begun; None if only its log is known.
    bounds: by input and sensor.
    """

    log: str
    activity: str
    running: bool = False
    completed: bool = False
    steps: float | None = None
    planned: float = 0
    seconds: float = 0
    bounds: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def reported(cls, report: Report | None) -> "StepTest | None":
        if report is None or (state := report.values.get(TEST_KEY)) is None:
            return None
        log, activity, bounds = (report.values[f"{TEST_KEY} {key}"] for key in ("log", "activity", "bounds"))
        steps, planned, seconds = (report.number(f"{TEST_KEY} {key}") for key in ("steps", "planned", "seconds"))
        return cls(log, activity, state == RUNNING, state == COMPLETED, steps, planned, seconds, json.loads(bounds))

    @classmethod
    def found_beside(cls, rig_file: Path) -> "StepTest | None":
        """The newest that an earlier run has left."""
        file = rig_file.resolve()
        logs = filter(has_content, file.parent.glob(f"{glob.escape(file.stem)}.steps*.csv"))
        if log := max(logs, key=lambda path: path.stat().st_mtime, default=None):
            return cls(str(log), f"{log.name}, of {datetime.fromtimestamp(log.stat().st_mtime):%Y-%m-%d %H:%M}")
        return None
