"""The picture of the recipe for a load that repeats. `make pictures ONLY=cycle` redraws it alone."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.pid_search import Comparison
from lodempc_ros import load_config

DAY = 86400
JUDGED_FROM = 6  # days


def draw(picture: Path) -> None:
    comparison = Comparison(load_config("greenhouse"))
    days = comparison.times / DAY
    judged, whole = days >= JUDGED_FROM, days >= 0
    runs = {
        "lodempc": (comparison.ours, "tab:blue"),
        "Best PID of a search": (comparison.best_pid(judged), "tab:orange"),
    }
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    axes = figure.subplots(3, 2, sharex=True, sharey="row")
    zoom = 1.15 * max(abs(trace.errors[judged]).max() for trace, _ in runs.values())
    for (error, close, valve), (name, (trace, colour)) in zip(axes.T, runs.items(), strict=True):
        figures = [
            f"{span}: RMS error {trace.rms_error(part):.3f} K, travel {100 * trace.travel(part):.2f} %"
            for span, part in ((f"Shaded, from day {JUDGED_FROM}", judged), ("Whole run", whole))
        ]
        print(name, *figures, sep="\n  ")
        error.set_title("\n".join([name, *figures]), fontsize=10)
        for axis, values in ((error, trace.errors), (close, trace.errors), (valve, 100 * trace.commands)):
            axis.plot(days, values, color=colour, linewidth=0.9)
            axis.axvspan(JUDGED_FROM, days[-1], color="0.93", zorder=0)
            axis.grid(alpha=0.3)
        close.set_ylim(-zoom, zoom)
        valve.set(xlabel="Time (days)", xlim=(0, days[-1]), ylim=(0, 100))
    for axis, label in zip(axes[:, 0], ("Error (K)", "Error, magnified (K)", "Heating valve (%)"), strict=True):
        axis.set_ylabel(label)
    figure.savefig(picture, dpi=110)
