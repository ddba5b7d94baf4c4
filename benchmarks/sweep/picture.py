"""Draws each run's error against its witness's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .runner import Result

_ROWS = {
    "step": "Exact model,\nagainst the optimum",
    "off": "Constants 15 % off, lag and noise,\nagainst a tuned PID",
    "worn": "The same with a worn actuator",
    "far": "Constants a factor of 1.5 off,\nand three times the lag",
}
_LEAST, _MOST = 0.1, 10.0


def draw(results: Sequence[Result], path: Path) -> None:
    figure, random = Figure(figsize=(9, 3.6), layout="constrained"), np.random.default_rng(0)
    axes = figure.add_subplot(xscale="log", xlabel="Our integrated error, divided by the other's (left is better)")
    shown = [result for result in results if result.task in _ROWS and np.isfinite(result.ratio)]
    for passed, label, style in (True, "passed", {"s": 12, "alpha": 0.5}), (False, "failed", {"marker": "x", "c": "r"}):
        runs = [result for result in shown if result.passed == passed]
        rows = np.array([list(_ROWS).index(result.task) for result in runs]) + random.uniform(-0.3, 0.3, len(runs))
        axes.scatter(np.clip([result.ratio for result in runs], _LEAST, _MOST), rows, label=label, **style)
    axes.axvline(1.0, color="black", linewidth=0.8)
    axes.set_xticks([_LEAST, 0.2, 0.5, 1, 2, 5, _MOST], [f"≤ {_LEAST}", "0.2", "0.5", "1", "2", "5", f"≥ {_MOST:g}"])
    axes.set_yticks(range(len(_ROWS)), _ROWS.values())
    axes.invert_yaxis()
    axes.legend(loc="upper right")
    figure.savefig(path, dpi=100)
