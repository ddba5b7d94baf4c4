"""Imperfect two-tank rigs, beside a PI controller, and how often the truth lies in the plan's band."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from lodempc_ros import Config, Controller, load_config
from lodempc_ros.simulation._plant import Plant

from .tables import table

Law = Callable[[dict[str, float]], float]
DURATION = 2000
NOISE = {"system.states.x1.noise": 0.002, "system.states.x2.noise": 0.002}
LOW = {"reference.x2": 0.2}


def wrong(c12: float, c2r: float, pump: float) -> dict[str, object]:
    rate = f"({pump}*u - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A"
    return {"plant.constants.c12": 2.5e-5 * c12, "plant.constants.c2R": 2.5e-5 * c2r, "plant.rates.x1": rate}


# With c12 low and c2R high, x2 = 0.2 m would need x1 = 0.65 m.
REACHABLE = [each for each in itertools.product((0.8, 1.2), repeat=3) if each[:2] != (0.8, 1.2)]
SCENARIOS = {
    "nominal": [{}],
    "constants ±20 %, x2 = 0.2 m, worst of 6": [LOW | wrong(*each) for each in REACHABLE],
    "2 mm noise, worst of 10 seeds": [NOISE | {"plant.seed": seed} for seed in range(10)],
    "only x2 measured": [{"system.states.x1.measured": False, "system.states.x1.trip_max": None}],
    "5.5 s dead time": [{"system.inputs.u.delay": 5.5}],
    "20 % of samples lost": [{"plant.loss": 0.2}],
    "2 s dead time that the file omits": [{"plant.delay.u": 2}],
    "4 s dead time that the file omits": [{"plant.delay.u": 4}],
}


def ours(config: Config) -> Law:
    controller = Controller(config)
    return lambda readings: controller.step(readings).command["u"]


def pi(config: Config, gain: float, integral_time: float) -> Law:
    """On x2, starting without a bump. It stops integrating at a limit, and holds through a lost sample."""
    pump, state = config.inputs[0], {"integral": config.inputs[0].initial, "command": config.inputs[0].initial}

    def law(readings: dict[str, float]) -> float:
        if not math.isnan(error := config.reference["x2"] - readings["x2"]):
            wanted = state["integral"] + gain * error
            state["command"] = pump.clip(wanted)
            if (wanted - state["command"]) * error <= 0:
                state["integral"] += gain * error * config.sample_time / integral_time
        return state["command"]

    return law


def score(config: Config, law: Law) -> np.ndarray:
    """Integrated |x2 error| (m s), its steady RMS (mm), peak x1 (m), and the steady RMS move (% of range)."""
    plant, rows = Plant(config), []
    for k in range(DURATION + 1):
        plant.advance_to(k)
        command = law(plant.measure())
        plant.apply({"u": command})
        rows.append((plant.state["x1"], plant.state["x2"] - config.reference["x2"], command))
    x1, error, u = np.array(rows).T
    return np.array([np.abs(error).sum(), 1e3 * _rms(error[-500:]), x1.max(), 100 * _rms(np.diff(u[-500:])) / 2e-4])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def coverage(overrides: dict[str, object]) -> list[str]:
    """The share of plans whose ±2σ band holds the true x1 and x2, by how far ahead it looks."""
    hits = []
    for seed in range(5):
        config = load_config("two_tank", overrides | {"plant.seed": seed})
        controller, plant, plans, truth = Controller(config), Plant(config), [], []
        for k in range(800):
            plant.advance_to(k)
            plans.append(controller.step(plant.measure()))
            plant.apply(plans[-1].command)
            truth.append(plant.state)
        for k, name in itertools.product(range(0, 600, 2), ("x1", "x2")):
            plan = plans[k].plan
            knots = [np.abs(plan.times - ahead).argmin() for ahead in (1, 10, 100)]
            errors = [truth[k + round(plan.times[i])][name] - plan.means[name][i] for i in knots]
            hits.append(np.abs(errors) <= 2 * plan.deviations[name][knots])
    return [f"{100 * share:.0f} %" for share in np.mean(hits, axis=0)]


def main() -> None:
    nominal = load_config("two_tank")
    grid = itertools.product(np.geomspace(2e-5, 4e-3, 24), np.geomspace(40, 1000, 16))
    scores = {tuning: score(nominal, pi(nominal, *tuning)) for tuning in grid}
    free = min(scores, key=lambda tuning: scores[tuning][0])
    kept = min((tuning for tuning in scores if scores[tuning][2] <= 0.6), key=lambda tuning: scores[tuning][0])
    print(
        "PI within the limit: gain {:.3g} m²/s, {:.0f} s. PI without it: gain {:.3g} m²/s, {:.0f} s.\n".format(
            *kept, *free
        )
    )
    laws = {"ours": ours, "PI within the limit": lambda c: pi(c, *kept), "PI without it": lambda c: pi(c, *free)}
    rows = []
    for (name, cases), (label, build) in itertools.product(SCENARIOS.items(), laws.items()):
        configs = [nominal.replace(case) for case in cases]
        worst = np.max([score(config, build(config)) for config in configs], axis=0)
        rows.append((name * (label == "ours"), label, *map("{:.{}f}".format, worst, (1, 3, 4, 2))))
    table(("Rig", "Controller", "∫ error of x2 (m s)", "Steady RMS (mm)", "Peak x1 (m)", "Steady moves (%)"), rows)
    cases = {"2 mm noise": NOISE, "noise, constants off by 20 %": NOISE | wrong(1.2, 0.8, 0.8)}
    table(("Rig", "1 s ahead", "10 s", "100 s"), [(name, *coverage(case)) for name, case in cases.items()])
