"""Brings the snapshots of earlier releases into today's format."""

import copy
from collections.abc import Mapping
from typing import Any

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
