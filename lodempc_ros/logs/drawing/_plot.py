"""Pictures of runs and of fits."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._types import Array
from ...config._config import Config
from ...config._settings import COST
from ...config.tables._units import split
from ...control._step import Plan
from ...control.mpc._planned_inputs import known_part
from .._log import Log
from ..judging._cost import cost_so_far, total_unit
from ._learnt_curve import LearntCurve
from ._trends import Periods, draw_trend, trend_panels
from ._units import time_unit

_MOST_PANELS = 6
_MOST_LEGEND_SIGNALS = 8
_MOST_POINTS = 20_000
_DENSE_ROWS = 2500
_CURVES_PER_ROW = 3


def plot_runs(
    logs: Sequence[Log],
    path: Path,
    config: Config | None,
    plans: Mapping[float, Plan] | None = None,
    periods: Sequence[Periods] = (),
) -> None:
    _save(draw_runs(logs, config, plans, periods=periods), path)


def draw_runs(
    logs: Sequence[Log],
    config: Config | None,
    plans: Mapping[float, Plan] | None = None,
    new_figure: Callable[..., Figure] = Figure,
    periods: Sequence[Periods] = (),
) -> Figure:
    """States above inputs, with references, bands and limits, and `plans` by the time at which they were made.

    Below them stand the figures of each log's `periods`.
    """
    panels = _panels(logs)
    trends, has_cost = trend_panels(logs, periods), any(COST in log.columns for log in logs)
    count = len(panels) + len(trends) + has_cost
    figure = new_figure(figsize=(10, 1.2 + 2.4 * count), layout="constrained")
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    names = _distinct([log.source for log in logs])
    for axis, signals in zip(axes, panels, strict=False):
        for index, (log, signal) in enumerate(product(logs, signals)):
            if signal in log.columns:
                label = signal if len(logs) == 1 else f"{signal}, {names[logs.index(log)]}"
                _draw_signal(
                    axis, log, signal, label if len(signals) <= _MOST_LEGEND_SIGNALS else None, f"C{index % 10}"
                )
        _draw_limits(axis, logs, signals)
        view = axis.get_ylim()
        for log, signal in product(logs, signals):
            _draw_band(axis, log, signal, view)
            _draw_moving_limits(axis, log, signal)
            _draw_manual(axis, log, signal)
        axis.set_ylim(view)  # a wide band must not squash the curves
        for start, plan in (plans or {}).items():
            end = min([time for time in plans or () if time > start], default=np.inf)
            for index, signal in enumerate(signals):
                _draw_plan(axis, start, end, plan, signal, logs[0], f"C{index % 10}")
        for log in logs:
            _draw_outages(axis, log, is_alone=len(logs) == 1)
        unit = next((log.units[signals[0]] for log in logs if log.units.get(signals[0])), "")
        listed = ", ".join(signals) if len(signals) <= 4 else f"{signals[0]} … {signals[-1]}"
        _finish(axis, f"{listed} ({unit})" if unit else listed)
    for axis, trend in zip(axes[len(panels) :], trends, strict=False):
        draw_trend(axis, trend, names)
        _finish(axis, trend.label)
    if has_cost:
        _draw_costs(axes[-1], logs, names, *total_unit(config))
    _label_time(axes[-1], max(log.times[-1] for log in logs) or 1)
    figure.suptitle(_text(", ".join(names)))
    return figure


def plot_fit(
    fits: Sequence[tuple[str, Log, Mapping[str, Array]]],
    inputs: Sequence[str],
    path: Path,
    curves: Mapping[str, LearntCurve] | None = None,
) -> None:
    """One column for each (title, log, simulated states): the states against their readings, then the inputs.

    The learnt curves stand below.
    """
    states = sorted(fits[0][2], key=lambda name: name not in fits[0][1].columns)[:_MOST_PANELS]
    drives = [[name] for name in inputs] if len(inputs) <= 3 else [list(inputs)]
    heights, curve_rows = [2.3] * len(states) + [1.6] * len(drives), -(-len(curves or ()) // _CURVES_PER_ROW)
    figure = Figure(figsize=(3 + 6 * len(fits), 1 + sum(heights) + 3 * curve_rows), layout="constrained")
    above: Any = figure
    if curves:
        above, below = figure.subfigures(2, squeeze=False, height_ratios=[1 + sum(heights), 3 * curve_rows])[:, 0]
        for place, (name, curve) in enumerate(curves.items(), 1):
            _draw_curve(below.add_subplot(curve_rows, min(len(curves), _CURVES_PER_ROW), place), name, curve)
    columns = above.subplots(len(heights), len(fits), sharex="col", height_ratios=heights, squeeze=False).T
    for axes, (title, log, simulated) in zip(columns, fits, strict=True):
        for axis, name in zip(axes, states, strict=False):
            if name in log.columns:
                readings = log.columns.get(f"{name}.measured", log.columns[name])
                axis.plot(*_points(log.times, readings), ".", markersize=2.5, color="0.55", label="measured")
            axis.plot(*_points(log.times, simulated[name]), color="C0", label="model")
            _finish(axis, _with_unit(log, name))
        for axis, names in zip(axes[len(states) :], drives, strict=True):
            for name in names:
                colour = f"C{(inputs.index(name) + 1) % 10}"
                axis.plot(*_points(log.times, log.columns[name]), color=colour, drawstyle="steps-post", label=name)
            _finish(axis, _with_unit(log, names[0]) if len(names) == 1 else "inputs")
        axes[0].set_title(_text(f"{title}: {Path(log.source).name}"))
        axes[-1].set_xlabel("time (s)")
    _save(figure, path)


def _label_time(axis: Any, end: float) -> None:
    unit, length = time_unit(end)
    if length > 1:
        ticks = MaxNLocator(steps=[1, 2, 5, 10]).tick_values(0, end / length)
        axis.set_xticks([tick * length for tick in ticks], [f"{tick:g}" for tick in ticks])
    axis.set(xlabel=f"time ({unit})", xlim=(0, end))


def _draw_manual(axis: Any, log: Log, name: str) -> None:
    if f"{name}.automatic" in log.columns:
        edges = np.flatnonzero(np.diff(log.columns[f"{name}.automatic"] == 0, prepend=False, append=False))
        times = log.times[np.minimum(edges, len(log.times) - 1)].reshape(-1, 2)
        if spans := [(start, end - start) for start, end in times]:
            style = {"facecolor": "orange", "alpha": 0.3, "transform": axis.get_xaxis_transform()}
            axis.broken_barh(spans, (0, 1), label="not in automatic", **style)


def _draw_outages(axis: Any, log: Log, *, is_alone: bool) -> None:
    """It hides the lines that join the rows on either side, unless it would hide another log too."""
    if spans := [(log.times[row], log.times[row + 1] - log.times[row]) for row in log.rows_before_outages()]:
        style = {"facecolor": "0.92", "zorder": 4 if is_alone else 0, "transform": axis.get_xaxis_transform()}
        view = axis.get_ylim()
        axis.broken_barh(spans, (0, 1), label="not recorded", **style)
        axis.set_ylim(view)


def _draw_curve(axis: Any, name: str, curve: LearntCurve) -> None:
    shown = (curve.grid >= curve.shown[0]) & (curve.grid <= curve.shown[1])
    x, interval = curve.grid[shown], 2 * curve.standard_errors[shown]
    y = np.interp(x, curve.x, curve.y)
    axis.plot(x, curve.guess[shown], "--", color="0.55", linewidth=1, label="guess")
    axis.plot(x, y, color="C0", label="learnt")
    axis.fill_between(x, y - interval, y + interval, color="C0", alpha=0.2, linewidth=0, label="± 2σ")
    for k, (low, high) in enumerate(curve.without_data):
        axis.axvspan(low, high, color="0.5", alpha=0.12, linewidth=0, label=None if k else "no data")
    marks = np.unique(curve.arguments)
    axis.plot(marks, np.full(len(marks), 0.02), "|", color="0.3", transform=axis.get_xaxis_transform())
    axis.set(title=_text(f"table {name}"), xlabel="x", ylabel="y", xlim=curve.shown)
    axis.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    axis.legend(fontsize="small", frameon=False)
    axis.grid(alpha=0.25)


def _save(figure: Figure, path: Path) -> None:
    """Matplotlib warns of each letter that its fonts lack. One note is enough."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(path, dpi=110)
    others = [each for each in caught if not str(each.message).startswith("Glyph")]
    if len(others) < len(caught):
        print(f"lodempc: note: {path}: the font lacks some letters of the names, and shows boxes", file=sys.stderr)
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _panels(logs: Sequence[Log]) -> list[list[str]]:
    """Signals share a panel if they are of one kind and have the same unit and limits."""
    groups: dict[Any, dict[str, None]] = {}
    for log in logs:
        for name in (*log.states, *log.inputs):
            if np.isfinite(log.columns[name]).any() and not any(name in group for group in groups.values()):
                limits = log.constant(f"{name}.min"), log.constant(f"{name}.max")
                alone = name if None in limits or len(logs) > 1 else ""
                groups.setdefault((name in log.inputs, log.units.get(name), limits, alone), {})[name] = None
    if len(groups) > 2 * _MOST_PANELS:  # then only a few referenced signals keep their own
        own = logs[0].referenced if len(logs[0].referenced) <= _MOST_PANELS else []
        crowded, groups = groups, {}
        for key, group in crowded.items():
            for name in group:
                groups.setdefault((key[0], name if name in own else ""), {})[name] = None
    return [list(groups[key]) for key in sorted(groups, key=lambda key: key[0])]


def _points(times: Array, values: Array) -> tuple[Array, Array]:
    """Those that have a value. Of more than a picture can show, the lowest and highest of each short stretch."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) > _MOST_POINTS:
        stretches = np.array_split(rows, _MOST_POINTS // 4)
        rows = np.unique([each[k] for each in stretches for k in (0, values[each].argmin(), values[each].argmax(), -1)])
    return times[rows], values[rows]


def _draw_signal(axis: Any, log: Log, name: str, label: str | None, colour: str) -> None:
    readings = log.columns.get(f"{name}.measured")
    if readings is not None and not np.array_equal(readings, log.columns[name], equal_nan=True):
        size, alpha = (2, 0.35) if np.isfinite(readings).mean() > 0.3 else (6, 0.7)  # a slow sensor's few must show
        axis.plot(*_points(log.times, readings), ".", markersize=size, color=colour, alpha=alpha)
    style = "steps-post" if name in log.inputs else "default"
    is_dense = len(log.times) > _DENSE_ROWS
    line = {"color": colour, "drawstyle": style, "linewidth": 0.5 if is_dense else None}
    axis.plot(*_points(log.times, log.columns[name]), label=label, zorder=3, **line)
    if f"{name}.reference" in log.columns:
        times, (low, high) = _outline(log, name)
        options = {"color": colour, "linewidth": 1, "drawstyle": "steps-post", "label": label and f"{name} reference"}
        if is_dense:  # the signal would hide it
            options |= {"color": "black", "zorder": 3.5}
        axis.plot(times, np.where(low == high, low, np.nan), "--", **options)


def _outline(log: Log, name: str) -> tuple[Array, Array]:
    """The times at which a reference or band changes, and its two edges from each on."""
    edges = np.array(log.band(name))
    rows = np.flatnonzero(np.diff(np.nan_to_num(edges, nan=1e300, posinf=1e301, neginf=-1e301)).any(axis=0)) + 1
    rows = np.concatenate([[0], rows[:: len(rows) // _MOST_POINTS + 1], [len(log.times) - 1]])
    return log.times[rows], edges[:, rows]


def _draw_band(axis: Any, log: Log, name: str, view: tuple[float, float]) -> None:
    if f"{name}.reference.min" in log.columns or f"{name}.reference.max" in log.columns:
        times, edges = _outline(log, name)
        low, high = np.clip(np.where(edges[0] < edges[1], edges, view[0]), *view)
        axis.fill_between(
            times, low, high, step="post", color="seagreen", alpha=0.15, linewidth=0, label=f"{name} band"
        )


def _draw_limits(axis: Any, logs: Sequence[Log], signals: Sequence[str]) -> None:
    limits = {log.constant(f"{name}.{side}") for log in logs for name in signals for side in ("min", "max")}
    for limit in limits - {None}:
        axis.axhline(limit, color="firebrick", linestyle=":", linewidth=1.2, label="limits")


def _draw_moving_limits(axis: Any, log: Log, name: str) -> None:
    for column, style in ((f"{name}.at_least", "--"), (f"{name}.at_most", "-.")):
        if column in log.columns:
            options = {"color": "firebrick", "linewidth": 1, "drawstyle": "steps-post", "zorder": 4}
            axis.plot(*_points(log.times, log.columns[column]), style, label=column.replace(".", " "), **options)


def _draw_costs(axis: Any, logs: Sequence[Log], names: Sequence[str], unit: str, seconds: float) -> None:
    for index, (log, name) in enumerate(zip(logs, names, strict=True)):
        if COST in log.columns:
            label = "cost so far" if len(logs) == 1 else name
            axis.plot(*_points(log.times, cost_so_far(log) / seconds), color=f"C{index % 10}", label=label)
    _finish(axis, unit)


def _draw_plan(axis: Any, start: float, end: float, plan: Plan, name: str, log: Log, colour: str) -> None:
    """Unless its interval is about as high as the panel, where it would only hide the rest."""
    if name not in plan.means:
        return
    shown, is_held = start + plan.times <= end, name in log.inputs
    means, deviations = plan.means[name][shown].tolist(), plan.deviations[name][shown].tolist()
    if is_held and (limits := log.limits(name)):
        means, deviations = known_part(means, deviations, limits[1] - limits[0])
    times, interval = start + plan.times[: len(means)], 2 * np.array(deviations)
    if len(times) > 1 and np.average(interval[1:], weights=np.diff(times)) < 0.3 * axis.viewLim.height:
        options = {"step": "post" if is_held else None, "color": colour, "alpha": 0.18, "linewidth": 0}
        axis.fill_between(times, means - interval, means + interval, label="first plan ± 2σ", **options)


def _finish(axis: Any, label: str) -> None:
    handles, labels = axis.get_legend_handles_labels()
    entries = list(dict(zip(labels, handles, strict=True)).items())[: 2 * _MOST_LEGEND_SIGNALS]
    if entries:
        options = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "fontsize": "small", "frameon": False}
        axis.legend([handle for _, handle in entries], [_text(text) for text, _ in entries], **options)
    axis.set_ylabel(_text(label))
    axis.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    axis.grid(alpha=0.25)


def _with_unit(log: Log, name: str) -> str:
    """A name that is a whole header has its unit already."""
    unit = log.units.get(name)
    return f"{name} ({unit})" if unit and split(name)[1] != unit else name


def _distinct(sources: list[str]) -> list[str]:
    short = [Path(source).name for source in sources]
    return short if len(set(short)) == len(short) else sources


def _text(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return text.replace("$", r"\$")
