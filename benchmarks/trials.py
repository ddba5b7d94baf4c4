"""The default controller, and a PID that was tuned on these very trials, on plants that differ from their file.

A trial is a step to the reference, and a load at half time. Each seed draws the uncertain constants up to 15 % off, and
a lag that is split at random between actuator, dead time and sensors. Every other seed has noise of 0.3 % of the range,
and all readings have 12 bits. Travel is the inputs' mean move per sample, as a share of their range, over all seeds.
Then `lodempc stress` is run on the tests' zoo of other rigs.
"""

import itertools
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lodempc_ros import Config, Controller, load_config
from lodempc_ros.simulation._plant import Plant
from lodempc_ros.simulation.stress._trials import Stress

from .tables import table

SEEDS = 20
Law = Callable[[dict[str, float]], Mapping[str, float]]


@dataclass(frozen=True)
class Spec:
    """`load` multiplies constants. `pid` is gain in ranges, integral time, derivative time and set-point ramp."""

    duration: float
    lag: float
    uncertain: tuple[str, ...]
    load: dict[str, float]
    pid: tuple[float, float, float, float]
    mix: tuple[tuple[float, ...], ...] = ((1,),)


SPECS = {
    "tank": Spec(1200, 8, ("area", "outlet"), {"outlet": 1.5}, (6.89, 22.3, 0.645, 6.0)),
    "two_tank": Spec(3000, 8, ("A", "c12", "c2R"), {"c2R": 1.1}, (5.34, 271, 1.82, 187)),
    "heater": Spec(2400, 30, ("gain", "tau"), {"room": 0.5}, (8.29, 60.4, 0.619, 0.856)),
    "hot_end": Spec(600, 3, ("power", "C", "sensing", "loss"), {"loss": 1.5}, (11.5, 25.1, 0.0715, 0.252)),
    "mixer": Spec(600, 2, ("kl", "tl", "kt", "tt"), {"stream": 0.4}, (0.801, 7.81, 0.625, 0.331), ((1, -1), (1, 1))),
    "carriage": Spec(40, 0.1, ("mass",), {"slope": 5}, (2.76, 1.76, 0.508, 7.78)),
    "reactor": Spec(1440, 2.4, ("k0", "heat", "cooling"), {"feed": 1.015}, (5.31, 10.8, 1.59, 76.2)),
}


def draw(name: str, seed: int) -> Config:
    config, spec = load_config(Path(__file__).with_name("trial_rigs") / f"{name}.yaml"), SPECS[name]
    random = np.random.default_rng([seed, *name.encode()])
    true = {**config.constants, **{key: config.constants[key] * random.uniform(0.85, 1.15) for key in spec.uncertain}}
    actuator, dead_time, sensor = spec.lag * np.sqrt(random.uniform()) * random.dirichlet([1, 1, 1])
    plant = {"constants": true, "seed": seed, "duration": spec.duration}
    plant |= {"lag": {s.name: actuator for s in config.inputs} | {s.name: sensor for s in config.sensors}}
    plant |= {"delay": {s.name: dead_time for s in config.inputs}}
    plant |= {"noise": {s.name: 0.003 * s.span * (seed % 2) for s in config.sensors}}
    plant |= {"resolution": {s.name: s.span / 4096 for s in config.sensors}}
    load = {"time": spec.duration / 2, "constants": {key: true[key] * factor for key, factor in spec.load.items()}}
    return config.replace({"plant": plant, "schedule.load": load})


def default_controller(config: Config, statuses: set[str]) -> Law:
    controller = Controller(config)

    def law(readings: dict[str, float]) -> dict[str, float]:
        step = controller.step(readings)
        statuses.add(step.status)
        return step.command

    return law


def pid(config: Config, spec: Spec) -> Law:
    """In ranges. It differentiates the filtered reading, and stops integrating into a limit."""
    (gain, integral_time, derivative_time, ramp), mix, h = spec.pid, np.array(spec.mix), config.sample_time
    held = [state for state in config.states if state.name in config.reference]
    start, goal = np.array([(np.array([s.initial, config.reference[s.name]]) - s.min) / s.span for s in held]).T
    bias, smooth = np.array([(s.initial - s.min) / s.span for s in config.inputs]), start.copy()
    clock = itertools.count(h / (ramp + h), h / (ramp + h))

    def law(readings: dict[str, float]) -> dict[str, float]:
        values = np.array([(readings[s.name] - s.min) / s.span for s in held])
        error = start + (goal - start) * min(next(clock), 1.0) - values
        slope = (values - smooth) / (derivative_time / 5 + h)
        smooth[:] += h * slope
        wanted, more = bias + gain * mix @ (error - derivative_time * slope), gain * h / integral_time * mix @ error
        bias[:] += np.where((wanted - wanted.clip(0, 1)) * more > 0, 0.0, more)
        return {s.name: s.min + s.span * share for s, share in zip(config.inputs, wanted.clip(0, 1), strict=True)}

    return law


def score(config: Config, law: Law) -> tuple[bool, float, float, float, float]:
    """Whether it passed, the integrated error before the load and after it, the most beyond a limit, and the travel.

    Travel is the inputs' mean move per sample, in ranges.

    It passes if, over the last fifth of each half, the error is under 1 % RMS and each command's standard deviation
    under 5 %, and if no state ever passes a limit by 1 %.
    """
    plant, rows = Plant(config), []
    for k in range(round(config["plant.duration"] / config.sample_time)):
        command = law(plant.measure())
        plant.apply(command)
        plant.advance_to((k + 1) * config.sample_time)
        rows.append([(plant.state | command)[signal.name] for signal in config.signals])
    low, span = np.array([(s.min, s.span) for s in config.signals]).T
    values, n = (np.array(rows) - low) / span, len(config.states)
    goals = (np.array([config.reference.get(s.name, np.nan) for s in config.signals]) - low) / span
    errors = np.nanmax(np.abs(values - goals), axis=1).reshape(2, -1)
    tail = errors.shape[1] // 5
    swing = values[:, n:].reshape(2, errors.shape[1], -1)[:, -tail:].std(axis=1).max()
    over = float(np.maximum(values[:, :n] - 1, -values[:, :n]).max())
    passed = np.sqrt((errors[:, -tail:] ** 2).mean(axis=1)).max() < 0.01 and swing < 0.05 and over < 0.01
    travel = float(np.abs(np.diff(values[:, n:], axis=0)).mean())
    return bool(passed), *(config.sample_time * errors.sum(axis=1)), max(over, 0.0), travel


def run(name: str, seeds: range) -> tuple[np.ndarray, np.ndarray, set[str]]:
    """Our scores and the PID's by seed, and the statuses that we gave."""
    ours, theirs, statuses = [], [], set()
    for seed in seeds:
        config = draw(name, seed)
        ours.append(score(config, default_controller(config, statuses)))
        theirs.append(score(config, pid(config, SPECS[name])))
    return np.array(ours), np.array(theirs), statuses


def main() -> None:
    rows, ratios, passes = [], [], np.zeros(2, dtype=int)
    for name in SPECS:
        ours, theirs, statuses = run(name, range(SEEDS))
        ratios.append(np.median(ours[:, 1:3], axis=0) / np.median(theirs[:, 1:3], axis=0))
        counts = int(ours[:, 0].sum()), int(theirs[:, 0].sum())
        passes += counts
        others = ", ".join(sorted(statuses - {"ok"})) or "-"
        travels = (f"{100 * each[:, 4].mean():.2f} %" for each in (ours, theirs))
        over = f"{100 * ours[:, 3].max():.1f} %"
        rows.append((name, *map(str, counts), *map("{:.2f}".format, ratios[-1]), *travels, over, others))
    rows.append(("all", *map(str, passes), *map("{:.2f}".format, np.exp(np.log(ratios).mean(axis=0))), *[""] * 4))
    header = (
        "Rig",
        "Passed",
        "PID passed",
        "Step error, × PID",
        "Load error, × PID",
        "Travel",
        "PID's travel",
        "Over a limit",
        "Statuses besides ok",
    )
    table(header, rows)

    sys.path.append(str(Path(__file__).parents[1] / "test"))
    from zoo import ZOO

    rows = []
    for name, config in ZOO.items():
        stress = Stress(config)
        trials = [stress.run(stress.plants.draw(seed)) for seed in range(SEEDS // 2)]
        failures = ", ".join(sorted({trial.failure for trial in trials} - {""})) or "-"
        over = max(trial.over or 0.0 for trial in trials)
        rows.append((name, f"{sum(not trial.failure for trial in trials)}", failures, f"{100 * over:.1f} %"))
    table(("Rig", f"Passed, of {SEEDS // 2}", "Failed by", "Over a limit"), rows)
