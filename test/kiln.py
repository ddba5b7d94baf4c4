"""A kiln that is heavier than its file says, for the tests of schedules."""

from lodempc_ros import Config
from lodempc_ros.config._config import merge

KILN = {
    "system.constants.tau": 90,
    "system.states.T": {"rate": "(500*power + 20 - T)/tau", "min": 0, "max": 600, "initial": 20},
    "system.states.T.label": "Load",
    "system.states.T.unit": "K",
    "system.inputs.power": {"min": 0, "max": 1, "initial": 0},
    "reference.T": 20,
    "controller.sample_time": 2,
    "plant.constants.tau": 120,
}
FIRING = {
    "heat": {"time": 0, "reference.T": 400, "until": "T >= 397", "timeout": 600},
    "soak": {"after": "heat", "hold": 180, "within": 3},
    "cool": {"after": "soak", "reference.T": 100, "ramp": 300},
}


def kiln(schedule, *overrides):
    values = merge({}, KILN | {"schedule": schedule})
    for each in overrides:
        values = merge(values, each)
    return Config(values, "kiln.yaml")
