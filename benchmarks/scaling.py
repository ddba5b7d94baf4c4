"""How the step time grows with the rig and with the horizon."""

import numpy as np

from lodempc_ros import Config, load_config

from .loop import run
from .rigs import chain
from .tables import table


def _row(label: str, config: Config) -> tuple[str, ...]:
    """In median steps of the shipped two-tank rig, which is timed before each run."""
    pairs = [(run(load_config("two_tank")), run(config)) for _ in range(5)]
    ratios = np.median([(timed.median / unit.median, timed.tail / unit.median) for unit, timed in pairs], axis=0)
    return label, *map("{:.1f}".format, ratios)


def main() -> None:
    cases = {f"chain of {n} tanks, {n // 4} pump(s)": chain(n, n // 4) for n in (4, 8, 20, 40)}
    for steps in (20, 50, 100, 200):
        grid = {"controller.horizon": steps, "controller.points": steps}
        cases[f"two_tank, {steps} intervals of 1 s"] = load_config("two_tank", grid)
    cases["two_tank, 2000 s on the default grid"] = load_config("two_tank", {"controller.horizon": 2000})
    cases["two_tank, with a deadline pending"] = load_config("two_tank", {"controller.arrival_time": 250})
    ramp = {"controller.preview": True, "schedule.down": {"time": 20, "ramp": 300, "reference.x2": 0.2}}
    cases["two_tank, along a ramp that is known ahead"] = load_config("two_tank", ramp)
    table(("Problem", "Median", "99 %"), (_row(*case) for case in cases.items()))
