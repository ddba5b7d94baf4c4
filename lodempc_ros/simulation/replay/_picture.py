"""A replay in one picture: above what the log shows, and below the simulation."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._types import Array
from ...config._numbers import DAY
from ...config._signal import Signal
from ...logs.drawing._plot import _finish, _points, _save, _text
from ._figures import LABEL
from ._replay import Replay

_MOST_SIGNALS = 3  # of each kind
_MOST_NUMBERS = 8
_LEAST_VIEW = 0.05  # of a learnt number, so that rounding errors do not look like drift
_UNITS_OF_TIME = (("d", DAY), ("h", 3600.0), ("min", 60.0))
_LOG, _OURS, _SIMULATED = "0.45", "C0", "C4"


def plot_replay(replay: Replay, doubts: list[str], path: Path) -> None:
    """`doubts` are those about the simulation."""
    shadow, config = replay.shadow, replay.samples.config
    sensors = sorted(range(len(shadow.sensors)), key=lambda i: shadow.sensors[i] not in shadow.wanted)[:_MOST_SIGNALS]
    inputs = range(min(len(config.inputs), _MOST_SIGNALS))
    panels: list[tuple[Callable[[Any, Replay, int], str], int]] = []
    panels += [(draw, i) for i in sensors for draw in (_draw_readings, _draw_errors)]
    panels += [*((_draw_advice, j) for j in inputs), (_draw_numbers, 0)]
    if shadow.numbers["lag"].max() > config.sample_time:
        panels.append((_draw_lag, 0))
    of_the_log = len(panels)
    if replay.simulated:
        referenced = [i for i in sensors if shadow.sensors[i] in shadow.wanted] or sensors
        panels += [*((_draw_simulated, i) for i in referenced), *((_draw_commands, j) for j in inputs)]
    figure = Figure(figsize=(12, 1.6 + 1.8 * len(panels)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axis, (draw, index) in zip(axes, panels, strict=True):
        label = draw(axis, replay, index)
        _draw_gaps_and_checks(axis, replay, is_named=axis is axes[0])
        _finish(axis, label)
    axes[0].set_title(_text(f"{Path(config.source).name} in shadow along {Path(replay.source).name}"))
    if replay.simulated:
        axes[of_the_log].set_title(f"{LABEL.capitalize()}: not a measurement", color=_SIMULATED)
        for axis in axes[of_the_log:]:
            axis.set_facecolor("#faf6fd")
    remarks = [f"Doubt: {doubt}" for doubt in doubts] if replay.simulated else [f"No {LABEL}. {replay.withheld}"]
    if remarks:
        text = "\n".join(textwrap.fill(remark, 150) for remark in remarks)
        figure.supxlabel(_text(text), color="firebrick", fontsize="small")
    unit, seconds = _unit_of_time(replay)
    axes[-1].set(xlabel=f"time ({unit})", xlim=replay.samples.times[[0, -1]] / seconds)
    _save(figure, path)


def _unit_of_time(replay: Replay) -> tuple[str, float]:
    return next((each for each in _UNITS_OF_TIME if replay.samples.times[-1] >= 5 * each[1]), ("s", 1.0))


def _plot(axis: Any, replay: Replay, values: Array, style: str = "-", **options: Any) -> None:
    """No line is drawn across a gap, or across a check for which there are no values."""
    times, seconds = replay.samples.times, _unit_of_time(replay)[1]
    x, y = _points(times, values)
    unknown = [check.last for check in replay.shadow.checks if np.isnan(values[check.first : check.last + 1]).all()]
    breaks = np.searchsorted(x, times[[*replay.samples.starts[1:], *unknown]])
    axis.plot(np.insert(x / seconds, breaks, np.nan), np.insert(y, breaks, np.nan), style, **{"lw": 0.9} | options)


def _name(signal: Signal, prefix: str = "") -> str:
    return f"{prefix}{signal.name} ({signal.unit})" if signal.unit else prefix + signal.name


def _sensor(replay: Replay, i: int) -> Signal:
    return replay.samples.config.sensors[replay.shadow.columns[i]]


def _draw_wanted(axis: Any, replay: Replay, name: str) -> None:
    label = "the log's setpoint" if name in replay.setpoint_columns else "the rig file's reference"
    for edge in replay.shadow.wanted[name].T if name in replay.shadow.wanted else ():
        _plot(axis, replay, edge, "k--", drawstyle="steps-post", label=label)


def _draw_readings(axis: Any, replay: Replay, i: int) -> str:
    shadow, sensor = replay.shadow, _sensor(replay, i)
    _plot(axis, replay, shadow.readings[:, i], ".", markersize=2, color=_LOG, label="readings")
    _plot(axis, replay, shadow.forecasts[:, i], color=_OURS, label=f"predicted {_span(replay)} before")
    _draw_wanted(axis, replay, sensor.name)
    rejected = np.where(np.isnan(shadow.readings[:, i]), replay.samples.readings[:, shadow.columns[i]], np.nan)
    if np.isfinite(rejected).any():  # at the edge if need be, so that a wild one does not squash the rest
        view = axis.get_ylim()
        _plot(axis, replay, np.clip(rejected, *view), "x", markersize=4, color="C3", label="rejected")
        axis.set_ylim(view)
    return _name(sensor)


def _span(replay: Replay) -> str:
    return f"{replay.shadow.span * replay.samples.config.sample_time:g} s"


def _draw_errors(axis: Any, replay: Replay, i: int) -> str:
    shadow, span = replay.shadow, _span(replay)
    readings = shadow.readings[:, i]
    one_step = readings - shadow.predictions[:, i]
    one_step[replay.samples.starts] = np.nan
    _plot(axis, replay, readings - shadow.naive_forecasts[:, i], color="C1", label=f"naive, over {span}")
    _plot(axis, replay, readings - shadow.forecasts[:, i], color=_OURS, label=f"model, over {span}", zorder=3)
    _plot(axis, replay, one_step, color="0.7", label="model, one step")
    return _name(_sensor(replay, i), "prediction error\nof ")


def _draw_advice(axis: Any, replay: Replay, j: int) -> str:
    style = {"drawstyle": "steps-post"}
    _plot(axis, replay, replay.shadow.advice[:, j], color=_OURS, alpha=0.7, label="our advice, not applied", **style)
    _plot(axis, replay, replay.samples.inputs[:, j], color="0.2", label="the log", **style)
    return _name(replay.samples.config.inputs[j])


def _draw_numbers(axis: Any, replay: Replay, _: int) -> str:
    """Those that have moved most."""
    shadow = replay.shadow
    times = replay.samples.times[shadow.learnt_at] / _unit_of_time(replay)[1]
    factors = {key: values / values[0] for key, values in shadow.numbers.items() if key != "lag" and values[0]}
    for key in sorted(factors, key=lambda key: -np.ptp(factors[key]))[:_MOST_NUMBERS]:
        axis.plot(times, factors[key], linewidth=1.2, label=key.removeprefix("constants.").replace(".", " of "))
    axis.update_datalim([(times[0], 1 - _LEAST_VIEW), (times[0], 1 + _LEAST_VIEW)])
    axis.autoscale_view()
    return "as learnt,\nover the file's"


def _draw_lag(axis: Any, replay: Replay, _: int) -> str:
    times = replay.samples.times[replay.shadow.learnt_at] / _unit_of_time(replay)[1]
    axis.plot(times, replay.shadow.numbers["lag"], color=_OURS, linewidth=1.2)
    return "further lag,\nas learnt (s)"


def _draw_simulated(axis: Any, replay: Replay, i: int) -> str:
    assert replay.simulated
    _plot(axis, replay, replay.shadow.readings[:, i], color=_LOG, label="the log")
    _plot(axis, replay, replay.simulated.readings[:, i], color=_SIMULATED, label="ours, simulated")
    _draw_wanted(axis, replay, replay.shadow.sensors[i])
    return _name(_sensor(replay, i))


def _draw_commands(axis: Any, replay: Replay, j: int) -> str:
    assert replay.simulated
    style = {"drawstyle": "steps-post"}
    _plot(axis, replay, replay.simulated.commands[:, j], color=_SIMULATED, label="ours, simulated", **style)
    _plot(axis, replay, replay.samples.inputs[:, j], color="0.2", label="the log", **style)
    return _name(replay.samples.config.inputs[j])


def _draw_gaps_and_checks(axis: Any, replay: Replay, *, is_named: bool) -> None:
    times, view = replay.samples.times / _unit_of_time(replay)[1], axis.get_ylim()
    gaps = [(start - 1, start) for start in replay.samples.starts[1:]]
    checks = [(check.first, check.last) for check in replay.shadow.checks]
    for pairs, colour, label in ((gaps, "0.5", "not recorded"), (checks, "C3", "a sensor check fires")):
        if pairs:
            bars = [(times[first], times[last] - times[first]) for first, last in pairs]
            options = {"color": colour, "alpha": 0.2, "transform": axis.get_xaxis_transform()}
            axis.broken_barh(bars, (0, 1), label=label if is_named else None, **options)
    axis.set_ylim(view)
