"""From nothing but limits to a closed loop: the adaptive step test, the fit, and a low and a high reference."""

import tempfile
from pathlib import Path

import numpy as np

from lodempc_ros import Config, Controller, load_config
from lodempc_ros.commissioning._review import review
from lodempc_ros.config._errors import InputError
from lodempc_ros.simulation._plant import Plant

from .tables import table
from .wired_rigs import KINDS, random_rig

TESTS, FITS = 40, 3  # of each kind
_HOLD = 600  # samples at each reference, of which the last 100 are judged


def _test(truth: Config) -> tuple[np.ndarray, Plant]:
    """Rows of the time, the input, the reading and the true output, and the plant some time after the test."""
    controller, plant, rows, left = Controller(truth), Plant(truth), [], 50
    while left:
        plant.advance_to(len(rows))
        step = controller.step(readings := plant.measure())
        plant.apply(step.command)
        rows.append((plant.time, step.command["u"], readings["y"], plant.state["y"]))
        left -= step.status == "excitation_over"
    return np.array(rows), plant


def _loop_error(truth: Config, rows: np.ndarray, plant: Plant) -> float:
    """The largest error at rest, at references a quarter from either end of what the test has covered."""
    wired = {key: x for key, x in truth.values.items() if key.startswith(("system.states.y.", "system.inputs."))}
    with tempfile.TemporaryDirectory() as name:
        log, file = Path(name, "steps.csv"), Path(name, "rig.yaml")
        np.savetxt(log, rows[:, :3], delimiter=",", header="t,u,y", comments="")
        file.write_text(Config(wired | {"controller.sample_time": 1}, str(file)).to_yaml())
        found = review(log, file, ["y"], (Path(name, "fit.png"), Path(name, "stress.png")), lambda *_: None)
        controller, errors = Controller(load_config(file, found.changes)), []
    for reference in rows[:, 3].min() + np.ptp(rows[:, 3]) * np.array([0.25, 0.75]):
        controller.set_reference({"y": reference})
        for sample in range(_HOLD):
            plant.advance_to(plant.time + 1)
            plant.apply(controller.step(plant.measure()).command)
            errors += [abs(plant.state["y"] - reference)] * (sample >= _HOLD - 100)
    return max(errors)


def main() -> None:
    rows = []
    for index, kind in enumerate(KINDS):
        truths = [random_rig(kind, np.random.default_rng([index, seed])) for seed in range(200, 200 + TESTS)]
        tests, errors = [_test(truth) for truth in truths], []
        for truth, test in list(zip(truths, tests, strict=True))[: FITS * (kind not in ("no outlet", "relay"))]:
            try:
                errors.append(f"{100 * _loop_error(truth, *test):.2f}")
            except InputError:
                errors.append("refused")
        kept = sum(each[:, 3].min() >= -1e-6 and each[:, 3].max() <= 1 for each, _ in tests)
        samples, covered = (np.median([figure(each[:, 3]) for each, _ in tests]) for figure in (len, np.ptp))
        rows.append((kind, f"{kept} of {TESTS}", f"{samples:.0f}", f"{100 * covered:.0f} %", ", ".join(errors)))
    table(("Rig", "Within the limits", "Samples", "Range covered", "Error at rest (% of the range)"), rows)
