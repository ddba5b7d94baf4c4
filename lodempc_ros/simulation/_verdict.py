"""The verdict on a simulated run, from the plant's true values and from what stopped the controller."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..config._numbers import plain_number
from ..control._status import NO_DATA, RINGING, SOLVER_FAILED, STICKING
from ..logs.judging._assessment import Assessment
from ..logs.judging._figures import beyond
from ..logs.judging._verdict import Finding, Verdict
from ._loop import Run

_NEAR_THE_BEST = 0.01  # in ranges: how much further from its references than the best a compromise may be


def judge(run: Run) -> Verdict:
    """A status that is only the controller's opinion of a limit or a reference does not count: the truth is known."""
    assessment = Assessment(run.log, run.config, run.bands, run.travel_time, run.course.last_beginning)
    verdict = assessment.verdict(accept_compromise=assessment.needs_compromise and _is_best_compromise(run))
    findings = [*_stops(run), *run.course.timeouts(), *run.course.unfinished(), *verdict.findings]
    if not run.course.is_plain:
        distances = [
            np.abs(beyond(run.log.columns[name], *band)) - assessment.limit_tolerance(name)
            for name, band in run.bands.items()
        ]
        findings += run.course.short_holds(run.log.times, np.max(distances, axis=0))
    if run.last_status == RINGING and not any(finding.kind == "ringing" for finding in findings):
        findings.append(Finding("ringing", None, "the controller reports ringing at the end"))
    if run.last_status == STICKING:
        findings.append(Finding(STICKING, None, "the controller reports a sticking actuator at the end"))
    return replace(verdict, findings=findings)


def _stops(run: Run) -> Iterator[Finding]:
    if run.trip:
        yield Finding("trip", None, f"the rig tripped ({run.trip.rstrip('.')})")
    if run.faults:
        yield Finding("sensor_fault", None, f"a sensor was faulty ({run.faults[0].split('. ')[0].rstrip('.')})")
    if run.last_status == NO_DATA:
        yield Finding("no_data", None, "a sensor is silent at the end, and the inputs are at safe")
    if count := run.statuses[SOLVER_FAILED]:
        seconds = plain_number(count * run.config.sample_time, 6)
        yield Finding("solver_failed", None, f"the solver found no plan for {seconds} s")


def _is_best_compromise(run: Run) -> bool:
    """Whether no point at which the plant can rest is clearly nearer to the references than the run's end."""
    from .stress._rest import distance, find_rest, in_ranges  # SciPy takes longer to import than most runs do

    config = run.config
    low, high = in_ranges(config, run.wanted[-1].T)
    end = np.nan_to_num(in_ranges(config, run.values[-1 - len(run.values) // 10 :].mean(axis=0)), nan=0.5)
    best = find_rest(config, low, high, end)
    return not best.exists or float(np.linalg.norm(distance(config, end, low, high))) <= best.miss + _NEAR_THE_BEST
