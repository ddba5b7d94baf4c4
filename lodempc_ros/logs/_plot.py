"""Pictures of runs and of fits."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._types import Array
from ..control._step import Plan
from ._log import Log

_MOST_PANELS = 6
_MOST_LEGEND_SIGNALS = 8


def plot_runs(logs: Sequence[Log], path: Path, plans: Mapping[float, Plan] | None = None) -> None:
    """States above inputs, with references and limits, and `plans` by the time at which they were made."""
    panels = _panels(logs)
    figure = Figure(figsize=(10, 1.2 + 2.4 * len(panels)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    names = _distinct([log.source for log in logs])
    for axis, signals in zip(axes, panels, strict=True):
        for index, (log, signal) in enumerate((log, signal) for log in logs for signal in signals):
            if signal in log.columns:
                label = signal if len(logs) == 1 else f"{signal}, {names[logs.index(log)]}"
                _draw_signal(
                    axis, log, signal, _text(label) if len(signals) <= _MOST_LEGEND_SIGNALS else None, f"C{index % 10}"
                )
        _draw_limits(axis, logs, signals)
        view = axis.get_ylim()
        for start, plan in (plans or {}).items():
            end = min([time for time in plans or () if time > start], default=np.inf)
            for index, signal in enumerate(signals):
                _draw_plan(axis, start, end, plan, signal, signal in logs[0].inputs, f"C{index % 10}")
        axis.set_ylim(view)  # a wide band must not squash the curves
        unit = next((log.units[signals[0]] for log in logs if log.units.get(signals[0])), "")
        listed = ", ".join(signals) if len(signals) <= 4 else f"{signals[0]} … {signals[-1]}"
        _finish(axis, f"{listed} ({unit})" if unit else listed)
    axes[-1].set(xlabel="time (s)", xlim=(0, max(log.times[-1] for log in logs) or 1))
    figure.suptitle(_text(", ".join(names)))
    figure.savefig(path, dpi=110)


def plot_fit(fits: Sequence[tuple[str, Log, Mapping[str, Array]]], inputs: Sequence[str], path: Path) -> None:
    """One column for each (title, log, simulated states): the states against their readings, then the inputs."""
    states = list(fits[0][2])[:_MOST_PANELS]
    figure = Figure(figsize=(3 + 6 * len(fits), 1 + 2.3 * (len(states) + 1)), layout="constrained")
    columns = figure.subplots(len(states) + 1, len(fits), sharex="col", squeeze=False).T
    for axes, (title, log, simulated) in zip(columns, fits, strict=True):
        for axis, name in zip(axes, states, strict=False):
            if name in log.columns:
                axis.plot(log.times, log.columns[name], ".", markersize=2.5, color="0.55", label="measured")
            axis.plot(log.times, simulated[name], color="C0", label="model")
            _finish(axis, f"{name} ({log.units[name]})" if log.units.get(name) else name)
        for index, name in enumerate(inputs):
            _draw_signal(axes[-1], log, name, name, f"C{index + 1}")
        _finish(axes[-1], "inputs")
        axes[0].set_title(_text(f"{title}: {Path(log.source).name}"))
        axes[-1].set_xlabel("time (s)")
    figure.savefig(path, dpi=110)


def _panels(logs: Sequence[Log]) -> list[list[str]]:
    """Signals share a panel if they are of one kind and have the same unit and limits."""
    groups: dict[Any, dict[str, None]] = {}
    for log in logs:
        for name in (*log.states, *log.inputs):
            if np.isfinite(log.columns[name]).any() and not any(name in group for group in groups.values()):
                limits = log.constant(f"{name}.min"), log.constant(f"{name}.max")
                alone = name if None in limits or len(logs) > 1 else ""
                groups.setdefault((name in log.inputs, log.units.get(name), limits, alone), {})[name] = None
    if len(groups) > 2 * _MOST_PANELS:
        return [
            [name for key, group in groups.items() if key[0] == kind for name in group]
            for kind in sorted({k[0] for k in groups})
        ]
    return [list(groups[key]) for key in sorted(groups, key=lambda key: key[0])]


def _draw_signal(axis: Any, log: Log, name: str, label: str | None, colour: str) -> None:
    known = np.isfinite(log.columns[name])
    readings = log.columns.get(f"{name}.measured")
    if readings is not None and not np.array_equal(readings, log.columns[name], equal_nan=True):
        axis.plot(log.times, readings, ".", markersize=2, color=colour, alpha=0.35)
    style = "steps-post" if name in log.inputs else "default"
    axis.plot(log.times[known], log.columns[name][known], color=colour, drawstyle=style, label=label, zorder=3)
    if f"{name}.reference" in log.columns:
        reference = log.held(f"{name}.reference")
        axis.plot(
            log.times,
            reference,
            "--",
            color=colour,
            linewidth=1,
            drawstyle="steps-post",
            label=label and f"{name} reference",
        )


def _draw_limits(axis: Any, logs: Sequence[Log], signals: Sequence[str]) -> None:
    limits = {log.constant(f"{name}.{side}") for log in logs for name in signals for side in ("min", "max")}
    for limit in limits - {None}:
        axis.axhline(limit, color="firebrick", linestyle=":", linewidth=1.2, label="limits")


def _draw_plan(axis: Any, start: float, end: float, plan: Plan, name: str, held: bool, colour: str) -> None:
    shown = start + plan.times <= end
    if shown.sum() > 1:
        mean, band = plan.means[name][shown], 2 * plan.deviations[name][shown]
        options = {"step": "post" if held else None, "color": colour, "alpha": 0.18, "linewidth": 0}
        axis.fill_between(
            start + plan.times[shown], mean - band, mean + band, label=f"{name}, first plan ± 2σ", **options
        )


def _finish(axis: Any, label: str) -> None:
    handles, labels = axis.get_legend_handles_labels()
    entries = list(dict(zip(labels, handles, strict=True)).items())[: 2 * _MOST_LEGEND_SIGNALS]
    if entries:
        options = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "fontsize": "small", "frameon": False}
        axis.legend([handle for _, handle in entries], [text for text, _ in entries], **options)
    axis.set_ylabel(_text(label))
    axis.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    axis.grid(alpha=0.25)


def _distinct(sources: list[str]) -> list[str]:
    short = [Path(source).name for source in sources]
    return short if len(set(short)) == len(short) else sources


def _text(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return text.replace("$", r"\$")
