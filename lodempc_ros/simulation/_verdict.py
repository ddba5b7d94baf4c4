"""The verdict on a simulated run, from the plant's true values and from what stopped the controller."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..config._numbers import plain_number
from ..control._status import NO_DATA, RINGING, SOLVER_FAILED, STICKING
from ..logs.judging._assessment import Assessment
from ..logs.judging._figures import beyond
from ..logs.judging._verdict import Finding, Verdict
from ..model._priorities import preferred_inputs
from ._loop import Run

_NEAR_THE_BEST = 0.01  # in ranges: how much further from its references than the best a compromise may be


def judge(run: Run) -> Verdict:
    """A status that is only the controller's opinion of a limit or a reference does not count: the truth is known."""
    assessment = Assessment(run.log, run.config, run.bands, run.travel_time, run.course.last_beginning)
    may_give_way = assessment.needs_compromise or _has_preferred_values(run)
    verdict = assessment.verdict(accept_compromise=may_give_way and _is_best_compromise(run))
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


def _has_preferred_values(run: Run) -> bool:
    return bool(preferred_inputs(run.config, np.flatnonzero(np.isfinite(run.wanted[-1]).any(axis=1)).tolist()).any())


def _is_best_compromise(run: Run) -> bool:
    """Whether the plant cannot rest clearly nearer to the references than at the run's end, judged rank by rank.

    Preferred values are no excuse for missing another reference.
    """
    from .stress._rest import distance, find_rest, in_ranges, ranks_of  # SciPy takes longer to import than most runs do

    config = run.config
    low, high = in_ranges(config, run.wanted[-1].T)
    end = np.nan_to_num(in_ranges(config, run.values[-1 - len(run.values) // 10 :].mean(axis=0)), nan=0.5)
    best = find_rest(config, low, high, end)
    ranks, (missed, least) = ranks_of(config, low, high), distance(config, np.array([end, best.point]), low, high)
    is_preferred = preferred_inputs(config, np.flatnonzero(ranks >= 0).tolist())
    if is_preferred.any() and np.abs(missed[~is_preferred]).max() > _NEAR_THE_BEST:
        return False
    return not best.exists or all(
        np.linalg.norm(missed[ranks == rank]) <= np.linalg.norm(least[ranks == rank]) + _NEAR_THE_BEST
        for rank in range(ranks.max() + 1)
    )
