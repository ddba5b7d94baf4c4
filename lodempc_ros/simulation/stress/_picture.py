"""All trials in one picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...config._signal import Input
from ._rest import in_ranges
from ._trials import Stress, Trial

_MOST_PANELS = 4  # of each kind: inputs, and the others


def plot_trials(stress: Stress, trials: Sequence[Trial], path: Path, of_pid: Sequence[Trial] = ()) -> None:
    """The referenced signals, then those that come nearest to a limit, then the inputs. A PID's stand on the right."""
    config, wanted = stress.config, stress.nominal.wanted
    columns = [trials, of_pid] if of_pid else [trials]
    values = np.vstack([trial.trajectory[:, 1:] for trial in (*trials, *of_pid)])
    reach = np.abs(np.nan_to_num(in_ranges(config, values) - 0.5)).max(axis=0)
    referenced = np.isfinite(wanted).sum(axis=(0, 2))
    order = sorted(range(len(reach)), key=lambda index: (not referenced[index], -reach[index]))
    inputs = [index for index in order if config.signals[index] in config.inputs]
    others = [index for index in order if config.signals[index] in (*config.states, *config.outputs)]
    shown = others[:_MOST_PANELS] + sorted(inputs[:_MOST_PANELS])
    figure = Figure(figsize=(6 + 4 * len(columns), 1.4 + 2.0 * len(shown)), layout="constrained")
    axes = figure.subplots(len(shown), len(columns), sharex=True, sharey="row", squeeze=False)
    for row, index in zip(axes, shown, strict=True):
        for axis, column in zip(row, columns, strict=True):
            _draw_trials(axis, stress, column, index)
        view = row[0].get_ylim()
        for axis in row:
            _draw_frame(axis, stress, index, view)
    entries = {label: line for axis in axes.flat for line, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)
    for axis, column, name in zip(axes[0], columns, (Path(config.source).name, "under a PID"), strict=False):
        passed = sum(not trial.failure for trial in column)
        axis.set_title(f"{name}: {passed} of {len(column)} plants pass", parse_math=False)
    for axis in axes[-1]:
        axis.set(xlabel="time (s)", xlim=(0, stress.duration))
    figure.savefig(path, dpi=110)


def _draw_trials(axis: Any, stress: Stress, trials: Sequence[Trial], index: int) -> None:
    signal = stress.config.signals[index]
    style = {"linewidth": 0.7, "drawstyle": "steps-post" if isinstance(signal, Input) else "default"}
    for trial in trials:
        label, colour = ("passed, reference out of reach", "goldenrod") if trial.unreachable else ("passed", "C0")
        label, colour, order = ("failed", "C3", 3) if trial.failure else (label, colour, 2)
        axis.plot(*trial.trajectory[:, [0, 1 + index]].T, color=colour, label=label, alpha=0.55, zorder=order, **style)
    times = np.append(stress.nominal.log.times, max(stress.duration, stress.nominal.log.times[-1]))
    for edge in stress.nominal.wanted[:, index].T:
        if np.isfinite(edge).any():
            axis.plot(times, np.append(edge, edge[-1]), "k--", linewidth=1, label="reference", zorder=4)


def _draw_frame(axis: Any, stress: Stress, index: int, view: tuple[float, float]) -> None:
    signal, (low, high) = stress.config.signals[index], view
    for limit in (signal.min, signal.max):
        axis.axhline(limit, color="firebrick", linestyle=":", linewidth=1.2, label="limits")
    axis.axvline(stress.disturbance_time, color="0.4", linewidth=0.8, linestyle="-.", label="disturbance")
    axis.set_ylim(max(low, signal.min - signal.span / 2), min(high, signal.max + signal.span / 2))
    axis.set_ylabel(f"{signal.name} ({signal.unit})" if signal.unit else signal.name, parse_math=False)
    axis.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    axis.grid(alpha=0.25)
