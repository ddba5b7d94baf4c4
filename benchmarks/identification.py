"""The time, memory and accuracy of `identify` and `init`. Real logs come from the folder that LODEMPC_DATA names."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.signal import lfilter

from lodempc_ros import load_config
from lodempc_ros.fitting._experiment import Experiment
from lodempc_ros.logs.reading._read import read_log

from .tables import table

_MEASURED = (
    "import sys; from lodempc_ros.cli._main import main; code = main(); "
    "print(open('/proc/self/status').read(), file=sys.stderr); sys.exit(code)"
)


def lodempc(*words: object) -> tuple[dict, float, float]:
    """The command's JSON, its seconds and its peak memory in MB."""
    start, command = perf_counter(), [sys.executable, "-c", _MEASURED, *map(str, words), "--json", "--force"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return json.loads(done.stdout), perf_counter() - start, int(done.stderr.partition("VmHWM:")[2].split()[0]) / 1024


def simulated(folder: Path, rows: int) -> tuple[object, ...]:
    settings = ["controller.method=excitation", "plant.noise.x1=0.002", "plant.noise.x2=0.002"]
    lodempc(
        "simulate",
        "two_tank",
        *(f"--set={each}" for each in settings),
        "--duration",
        rows - 1,
        "--csv",
        folder / "log.csv",
    )
    guesses = ["--set=system.constants.c12=5e-5", "--set=system.constants.c2R=1.25e-5"]
    result, seconds, peak = lodempc(
        "identify", "two_tank", folder / "log.csv", *guesses, "--fit", "c12,c2R", "--out", folder / "fit.yaml"
    )
    error = max(abs(value / 2.5e-5 - 1) for value in result["constants"].values())
    return rows, f"{seconds:.1f}", f"{peak:.0f}", f"{100 * error:.3f} %"


def step_test(folder: Path, rows: int, unused: int) -> tuple[object, ...]:
    """A gain of 0.7, a time constant of 80 s and a dead time of 12 s, under 0.5 % of noise."""
    random, pole, log = np.random.default_rng(0), np.exp(-1 / 80), folder / "steps.csv"
    u = np.repeat(np.append(0, random.uniform(0, 100, rows // 200 - 1)), 200)
    y = 21 + lfilter([*[0] * 13, 0.7 * (1 - pole)], [1, -pole], u)
    columns = [np.arange(rows), u, y + random.normal(0, 0.005 * np.ptp(y), rows), *random.normal(size=(unused, rows))]
    header = ",".join(["t", "u", "y", *(f"other{k}" for k in range(unused))])
    np.savetxt(log, np.column_stack(columns), "%.6f", ",", header=header, comments="")
    result, seconds, peak = lodempc("init", log, "--inputs=u", "--outputs=y", "--out", folder / "fit.yaml")
    (path,) = result["paths"]
    error = np.abs(np.array([path["gain"], *path["time_constants"], path["dead_time"]]) / [0.7, 80, 12] - 1).max()
    return rows, f"{log.stat().st_size / 1e6:.2f}", f"{seconds:.1f}", f"{peak:.0f}", f"{100 * error:.2f} %"


def real(folder: Path, data: Path) -> list[tuple[str, str]]:
    def fit(rig: str, log: Path, *words: object, tables: tuple[str, ...] = ()) -> dict:
        names = ",".join([*load_config(rig).constants, *tables])
        return lodempc("identify", rig, log, "--fit", names, "--out", folder / "fit.yaml", *words)[0]

    log, rows = data / "cascaded_tanks.csv", []
    columns = ["--column=u=uEst", "--column=y=yEst", "--validate-column=u=uVal", "--validate-column=y=yVal"]
    columns += ["--sample-time=4", f"--validate={log}"]
    for title, tables in (("constants", ()), ("constants and curves", ("speed1", "speed2"))):
        tanks = fit("cascaded_tanks", log, *columns, tables=tables)
        fitted = load_config(folder / "fit.yaml")
        blind = Experiment(fitted, read_log(log, fitted, {"u": "uVal", "y": "yVal"}, 4.0))
        errors = blind.errors(blind.simulate(blind.model.scale(np.array([list(tanks["initial"].values())]))))[:, 1]
        figures = {
            "`Est`": tanks["rmse"]["y"],
            "`Val`": tanks["validation_rmse"]["y"],
            "`Val` from the initial state of `Est`": np.sqrt(np.mean(errors**2)),
        }
        rows += [(f"Cascaded Tanks by `identify`, {title}: {part}", f"{x:.3f} V") for part, x in figures.items()]
    alone = lodempc("init", log, "--inputs=u", "--outputs=y", *columns, "--out", folder / "fit.yaml")[0]
    names = {"Q1": "Heater 1", "Q2": "Heater 2", "T1": "Temperature 1", "T2": "Temperature 2"}
    board = fit("tclab", data / "tclab_steps.txt", *(f"--column={name}={header}" for name, header in names.items()))
    columns = ["--inputs=Heater 1,Heater 2", "--outputs=Temperature 1,Temperature 2"]
    simple = lodempc("init", data / "tclab_steps.txt", *columns, "--out", folder / "fit.yaml")[0]
    return [
        *rows,
        ("Cascaded Tanks by `init`: `Est`", f"{alone['rmse']['y']:.3f} V"),
        ("Cascaded Tanks by `init`: `Val`", f"{alone['validation_rmse']['y']:.3f} V"),
        ("TCLab step tests, both sensors", f"{np.sqrt(np.mean(np.square(list(board['rmse'].values())))):.3f} °C"),
        ("TCLab step tests by `init`, the worse sensor", f"{max(simple['rmse'].values()):.3f} °C"),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = (simulated(Path(folder), count) for count in (1000, 10_000, 100_000))
        table(("Rows", "Seconds", "Peak memory (MB)", "Largest error of c12 and c2R"), rows)
        tests = (step_test(Path(folder), *size) for size in ((1000, 0), (1_000_000, 17)))
        table(("Rows", "File (MB)", "Seconds of `init`", "Peak memory (MB)", "Largest error of K, τ and θ"), tests)
        if data := os.environ.get("LODEMPC_DATA"):
            table(("Log", "Free-run RMSE"), real(Path(folder), Path(data)))
        else:
            print("The real logs were skipped: LODEMPC_DATA names no folder.\n")
