"""From a routine record to a model: `lodempc init` on simulated logs of a loop under somebody else's controller.

A seed draws two lags with a dead time, a PI controller between sluggish and lively, a load that wanders, and a sensor
with noise and a resolution. A model is right if its gain is within 15 %, and its mean response time within 25 %.
"""

import io
import json
import math
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lodempc_ros.cli._main import main as lodempc

from .tables import table

SEEDS = range(200, 210)
_ROWS_PER_LAG, _LOAD_ROWS, _SUBSTEPS = 30, 150, 4
_DAY = 1440  # rows


@dataclass(frozen=True)
class Rig:
    """Times are in seconds, but the dead time is in rows."""

    gain: float
    slow: float
    quick: float
    dead_rows: int
    proportional: float

    @property
    def interval(self) -> float:
        return self.slow / _ROWS_PER_LAG

    @property
    def response_time(self) -> float:
        return self.slow + self.quick + self.dead_rows * self.interval

    @property
    def load_time(self) -> float:
        return _LOAD_ROWS * self.interval


def draw_rig(seed: int) -> Rig:
    random = np.random.default_rng([seed, 0])
    gain, interval = random.choice([-1, 1]) * random.uniform(0.3, 2), float(random.choice([2, 10, 60, 200]))
    slow, dead_rows = _ROWS_PER_LAG * interval, int(random.integers(8))
    quick = slow * random.uniform(0.03, 0.3)
    closed_loop_time = dead_rows * interval + quick + slow * random.uniform(0.2, 1)
    return Rig(gain, slow, quick, dead_rows, slow / gain / closed_loop_time)


def run_loop(rig: Rig, seed: int, setpoints: np.ndarray, control: Callable, load: float = 3.0) -> np.ndarray:
    """Rows of the time, the setpoint, the reading and the input. The rig rests at 60 under an input of 50."""
    random, kept = np.random.default_rng([seed, 1]), math.exp(-1 / _LOAD_ROWS)
    shares = [-math.expm1(-rig.interval / _SUBSTEPS / lag) for lag in (rig.slow, rig.quick)]
    pipe, inner, outer, wander, rows = deque([0.0] * rig.dead_rows), 0.0, 0.0, 0.0, []
    for row, setpoint in enumerate(setpoints.tolist()):
        reading = 0.05 * round((60 + outer + 0.1 * abs(rig.gain) * random.normal()) / 0.05)
        command = control(setpoint, reading)
        rows.append((row * rig.interval, setpoint, reading, command))
        wander = kept * wander + load * math.sqrt(1 - kept**2) * random.normal()
        pipe.append(command - 50)
        drive = rig.gain * (pipe.popleft() + wander)
        for _ in range(_SUBSTEPS):
            inner += shares[0] * (drive - inner)
            outer += shares[1] * (inner - outer)
    return np.array(rows)


def pi_controller(rig: Rig) -> Callable:
    integral = 50.0

    def control(setpoint: float, reading: float) -> float:
        nonlocal integral
        action = rig.proportional * (setpoint - reading)
        integral = min(max(integral + action / _ROWS_PER_LAG, 0), 100)
        return min(max(integral + action, 0), 100)

    return control


def thermostat(rig: Rig) -> Callable:
    command = 70.0

    def control(setpoint: float, reading: float) -> float:
        nonlocal command
        if abs(setpoint - reading) > abs(rig.gain):
            command = 50 + math.copysign(20, rig.gain * (setpoint - reading))
        return command

    return control


def draw_setpoints(rig: Rig, seed: int, rows: int, changes: int) -> np.ndarray:
    random = np.random.default_rng([seed, 2])
    levels = 60 + abs(rig.gain) * np.append(0, random.uniform(-15, 15, changes))
    return levels[np.searchsorted(np.sort(random.integers(100, rows - 100, changes)), np.arange(rows), "right")]


def record(seed: int, changes: int = 8, rows: int = 3000, controller: Callable = pi_controller) -> np.ndarray:
    rig = draw_rig(seed)
    return run_loop(rig, seed, draw_setpoints(rig, seed, rows, changes), controller(rig))


def compressed(log: np.ndarray) -> np.ndarray:
    """As a historian that stores a reading only once it has moved by half the loop's usual error."""
    log, band = log.copy(), np.median(np.abs(log[:, 2] - log[:, 1]))
    for row in range(1, len(log)):
        if abs(log[row, 2] - log[row - 1, 2]) < band:
            log[row, 2] = log[row - 1, 2]
    return log


def with_outages(log: np.ndarray) -> np.ndarray:
    """A tenth of the rows is missing, and another tenth repeats the row before."""
    log, tenth = log.copy(), len(log) // 10
    log[2 * tenth : 3 * tenth, 1:] = log[2 * tenth, 1:]
    return np.delete(log, slice(6 * tenth, 7 * tenth), axis=0)


def save(log: np.ndarray, path: Path, *, with_setpoint: bool = True) -> Path:
    columns = [0, 1, 2, 3] if with_setpoint else [0, 2, 3]
    header = ",".join(np.array(["time", "SP", "PV", "OP"])[columns])
    np.savetxt(path, log[:, columns], "%.8g", ",", header=header, comments="")
    return path


def _init(log: np.ndarray, *, with_setpoint: bool = True) -> dict | None:
    with tempfile.TemporaryDirectory() as folder:
        words = [str(save(log, Path(folder, "log.csv"), with_setpoint=with_setpoint)), "--out", f"{folder}/rig.yaml"]
        with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
            code = lodempc(["init", *words, "--inputs=OP", "--outputs=PV", "--json"])
    return None if code else json.loads(printed.getvalue())


def _outcome(rig: Rig, figures: dict | None) -> str:
    if figures is None:
        return "Refused"
    (path,) = figures["paths"]
    gain, seconds = path["gain"] / rig.gain, sum(path["time_constants"]) + path["dead_time"] - path["lead"]
    if gain < 0 or path["lead"] < -rig.quick:
        return "Wrong sign, or inverse"
    return "Right" if abs(gain - 1) <= 0.15 and abs(seconds / rig.response_time - 1) <= 0.25 else "Inexact"


def _seconds(log: np.ndarray) -> float:
    start = time.process_time()
    _init(log)
    return time.process_time() - start


def main() -> None:
    kinds: dict[str, tuple[Callable[[int], np.ndarray], bool]] = {
        "Eight changes of the setpoint": (record, True),
        "The same, without its column": (record, False),
        "The same, with a gap and a frozen stretch": (lambda seed: with_outages(record(seed)), True),
        "A thermostat with a fixed setpoint": (lambda seed: record(seed, 0, controller=thermostat), True),
        "A fixed setpoint": (lambda seed: record(seed, 0), True),
        "The same, compressed and without its column": (lambda seed: compressed(record(seed, 0)), False),
    }
    outcomes, rows = ["Right", "Inexact", "Refused", "Wrong sign, or inverse"], []
    for title, (make, with_setpoint) in kinds.items():
        counts = Counter(_outcome(draw_rig(seed), _init(make(seed), with_setpoint=with_setpoint)) for seed in SEEDS)
        rows.append([title, *(counts[outcome] for outcome in outcomes)])
    table(["Log", *outcomes], rows)
    month, days = (_seconds(record(SEEDS[0], 3 * count, count * _DAY)) for count in (30, 3))
    print(f"A month of rows takes {month / days:.1f} times as long as three days, which take {days:.0f} s.\n")
