"""Brings the snapshots of earlier releases into today's format."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..config._errors import shorten
from .references._schedule import Schedule

_CALMING = 1.6  # in format 1, the delay margin over the one at which the loop had rung
_RECOVERY = 4000.0  # samples. Format 1 does not say how quickly it rang, nor whether that was only a load.
_NEW = {
    "innovations": ("unexplained", "mean_squares"),
    "validation": ("unreported",),
    "stuck_check": ("wandering", "is_significant", "missed", "probed_for", "doubts", "furthest", "told"),
}


def parts_from_format_1(parts: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """There a disturbance was only a level. What is new starts as in `own`, which a new controller has saved."""
    parts = copy.deepcopy(dict(parts))
    estimator, fresh = parts["estimator"], own["estimator"]
    estimator |= {name: fresh[name] for name in ("bandwidth", "bank", "disturbance", "ringing")}
    for part, names in _NEW.items():
        estimator[part] |= {name: fresh[part][name] for name in names}
    (rang_at,) = estimator.pop("rang_at")
    if rang_at:
        estimator["ringing"] = fresh["ringing"] | {"margin": [_CALMING * rang_at], "recovery": [_RECOVERY]}

    stuck_check, sensors = estimator["stuck_check"], len(fresh["innovations"]["repeats"])
    repeats = stuck_check.pop("repeats")
    estimator["innovations"]["repeats"] = repeats + [0.0] * (sensors - len(repeats))  # the loads come last
    stuck_check |= dict.fromkeys(("means", "recent", "expected"), stuck_check.pop("last_moved_to"))
    del stuck_check["peaks"]
    return parts


def parts_from_format_3(parts: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """There a late sensor had neither the inputs of its time nor the derivatives of the increments since.

    The oldest inputs stand in for earlier ones, and the derivatives start at zero. Both last for one delay. The
    learner's prefilter starts at rest.
    """
    parts = copy.deepcopy(dict(parts))
    estimator, fresh = parts["estimator"], own["estimator"]
    estimator["filter"]["increment_sensitivities"] = fresh["filter"]["increment_sensitivities"]
    estimator["prefilter"] = fresh["prefilter"]
    if fresh["filter"]["increments"]:
        past = estimator["history"]["past"]
        past += past[-1:] * (len(fresh["history"]["past"]) - len(past))
    return parts


def parts_from_format_4(parts: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """There every sensor and every input was in service."""
    new = {name: own["actuators"][name] for name in ("is_manual", "manual", "blocked", "asked")}
    estimator = parts["estimator"] | {"outages": own["estimator"]["outages"]}
    return {**parts, "estimator": estimator, "actuators": parts["actuators"] | new}


def progress_from_format_2(references: Mapping[str, Any], start: Schedule) -> dict[str, Any]:
    """Formats 1 and 2 count the events that have begun, of those that move a reference or a load. Each had a `time`.

    A reference that is not as these events have left it is a caller's.
    """
    counted = [event for event in start.config.schedule if event.name in start.shapes and event.moved]
    if references["begun"] not in range(len(counted) + 1):
        raise ValueError(f"the schedule has no event number {shorten(references['begun'])}")
    schedule = start
    if references["begun"]:
        last = counted[references["begun"] - 1].time
        while schedule.next_time <= last:
            schedule, _ = schedule.with_next_begun(last)
    own, saved = schedule.references, references["trajectories"]
    unchanged = [
        name for name in sorted(own.scheduled) if own.trajectories[name][-1].tolist() == saved.get(name, [[]])[-1]
    ]
    owners = dict(schedule.owners)
    for name in unchanged:
        event, start_value = owners[name]
        if start_value is not None:  # its ramp may have begun from a caller's reference
            owners[name] = event, saved[name][0][1]
    return replace(schedule, owners=owners).save() | {"scheduled": unchanged}
