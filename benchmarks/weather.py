"""The shipped `greenhouse` from December to February, in real weather that the controller does not measure.

The weather is the typical meteorological year of Greensboro, North Carolina: the file 723170TYA of the National
Renewable Energy Laboratory's (NREL) TMY3 data set, as the pvlib package ships it. It takes the place of the rig's
simulated cycle and wander. The noise and the unstated lags stay.

The greenhouse has no vent, so on a warm day no controller holds it. The second comparison therefore counts only the
samples before which the heat demand has been within the boiler's range for six hours. Each comparison has a PID search
of its own, on those very samples. Travel is the valve's mean move per sample, as a share of its range.
"""

import csv
import tempfile
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from lodempc_ros import Config, load_config

from .pid_search import Comparison
from .tables import table

MONTHS = (12, 1, 2)
APERTURE = 25.0  # m² of ground whose sunshine heats the air
_HOUR, _RECOVERY = 3600.0, 6 * 3600.0


def read_weather() -> np.ndarray:
    """Hourly rows of the time, the outside temperature in °C, and the sun on level ground in kW/m²."""
    lines = Path(str(distribution("pvlib").locate_file("pvlib/data/723170TYA.CSV"))).read_text().splitlines()
    year = list(csv.DictReader(lines[1:]))
    hours = [row for month in MONTHS for row in year if int(row["Date (MM/DD/YYYY)"][:2]) == month]
    return np.array(
        [(k * _HOUR, float(row["Dry-bulb (C)"]), float(row["GHI (W/m^2)"]) / 1000) for k, row in enumerate(hours)]
    )


def compare(config: Config, weather: np.ndarray) -> Comparison:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "weather.csv")
        np.savetxt(file, weather, delimiter=",", header="t,ambient,sun", comments="")
        changes = {
            "system.loads.ambient": {"min": -40, "max": 50, "initial": float(weather[0, 1])},
            "system.loads.sun": {"min": 0, "max": 1.5, "initial": float(weather[0, 2])},
            "plant.rates.air": f"(to_air - glass*(air - ambient) + {APERTURE}*sun)/C_air",
            "plant.duration": float(weather[-1, 0]),
            "schedule.weather": {"time": 0, "file": str(file)},
        }
        simulated = [key for key in config.values if key.startswith(("plant.cycle.", "plant.wander."))]
        return Comparison(config, config.replace(changes | dict.fromkeys(simulated)))


def within_reach(config: Config, weather: np.ndarray, times: np.ndarray) -> np.ndarray:
    hours, ambient, sun = weather.T
    demand = np.interp(times, hours, config.constants["glass"] * (config.reference["air"] - ambient) - APERTURE * sun)
    beyond = (demand < 0) | (demand > config.constants["boiler"])
    return times - np.maximum.accumulate(np.where(beyond, times, -np.inf)) > _RECOVERY


def main() -> None:
    config, weather = load_config("greenhouse"), read_weather()
    comparison = compare(config, weather)
    parts = {"All": comparison.times >= 0, "Demand within reach": within_reach(config, weather, comparison.times)}
    rows = []
    for name, judged in parts.items():
        traces = comparison.ours, comparison.best_pid(judged)
        errors = (f"{trace.rms_error(judged):.3f} K" for trace in traces)
        rows.append((name, judged.sum(), *errors, *(f"{100 * trace.travel(judged):.2f} %" for trace in traces)))
    print("Weather: NREL's TMY3 year of Greensboro, from pvlib. December to February.\n")
    table(("Samples", "Count", "RMS error", "PID's RMS error", "Travel", "PID's travel"), rows)
    others = ", ".join(f"{status} × {count}" for status, count in comparison.statuses.items() if status != "ok")
    print(f"Statuses besides ok: {others or 'none'}")
    learnt = ", ".join(f"{key} = {value:.4g}" for key, value in comparison.learnt.values.items())
    print(f"Learnt: {learnt or 'nothing'}", *comparison.learnt.sentences, sep="\n", end="\n\n")
