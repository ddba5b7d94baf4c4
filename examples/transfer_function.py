"""From a transfer function to a plotted loop. It needs the `control` extra."""

import control
from matplotlib import pyplot

from lodempc_ros import from_control, simulate

# A heater with two lags, in kelvins above the room's temperature for each per cent of power.
heater = control.tf([0.8], [1200, 140, 1], inputs="power", outputs="rise", name="heater")

config = from_control(
    heater,
    {
        "system.inputs.power": {"min": 0, "max": 100, "delay": 8, "unit": "%"},
        "system.outputs.rise": {"min": -5, "max": 60, "noise": 0.1, "unit": "K"},
        "reference.rise": 40,
        "schedule.lower": {"time": 300, "reference.rise": 25},
        "controller.sample_time": 4,
        "plant.duration": 600,
    },
)
run = simulate(config)
print(run.summary["verdict"])
run.plot()
pyplot.show()
