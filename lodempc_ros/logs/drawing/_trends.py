"""Panels that show a figure for each period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._types import Array
from .._log import Log

Periods = Sequence[Mapping[str, Any]]  # as from `Routine.periods`

_MOST_TRENDS = 8
_SHARES = {"share_within_limits": "within limits", "share_in_automatic": "in automatic"}


@dataclass
class Trend:
    """One panel.

    Attributes:
        curves: for each, the index of its log, its name, the periods' edges and their values.
    """

    label: str
    curves: list[tuple[int, str, Array, Array]] = field(default_factory=list)


def trend_panels(logs: Sequence[Log], periods: Sequence[Periods]) -> list[Trend]:
    """The spread, the travel and the shares of the time, as far as they are known. Like units share a panel."""
    panels: dict[str, Trend] = {}
    for index, (log, own) in enumerate(zip(logs, periods, strict=False)):
        if not own:
            continue
        edges = np.array([own[0]["start"], *(period["end"] for period in own)])
        for label, curve, kind, name, key, factor in _curves(log):
            values = factor * np.array([period[kind][name][key] for period in own], float)
            if np.isfinite(values).any():
                panels.setdefault(label, Trend(label)).curves.append((index, curve, edges, values))
    return list(panels.values())[:_MOST_TRENDS]


def draw_trend(axis: Any, trend: Trend, log_names: Sequence[str]) -> None:
    for index, name, edges, values in trend.curves:
        label = name if len(log_names) == 1 else f"{name}, {log_names[index]}"
        axis.stairs(values, edges, baseline=None, linewidth=1.5, label=label)
    highest = max(np.nanmax(values) for *_, values in trend.curves)
    axis.set_ylim(0, 1.08 * highest or 1)


def _curves(log: Log) -> list[tuple[str, str, str, str, str, float]]:
    """Each one's panel and name, where a period has its value, and a factor for that."""

    def label(title: str, name: str) -> str:
        return f"{title} ({log.units[name]})" if log.units.get(name) else title

    names = log.referenced or log.states
    title, key = ("spread", "error_spread") if log.referenced else ("standard deviation", "standard_deviation")
    return [
        *((label(title, name), name, "signals", name, key, 1.0) for name in names),
        *((label("travel per hour", name), name, "inputs", name, "travel_per_hour", 1.0) for name in log.inputs),
        *(
            ("time (%)", f"{name} {text}", "signals", name, share, 100.0)
            for name in names
            for share, text in _SHARES.items()
        ),
    ]
