"""Samples of the paper's LODE-GP: ways for its two tanks to get from their start to their reference in 100 s."""

import numpy as np
from matplotlib import pyplot

from lodempc_ros import linearise, load_config
from lodempc_ros.gp import Kernel, Observations, Posterior

config = load_config("paper_a")
signals = (*config.states, *config.inputs)  # the channels
model = linearise(config)
rest = np.array([model.operating_point[signal.name] for signal in signals])
start = np.array([signal.initial for signal in signals])

# The GP is over deviations from the equilibrium. It is told the start and the endpoint almost exactly.
kernel = Kernel(model.a, model.b, lengthscale=40, deviation=0.05)
data = Observations(times=[0, 100], values=[start - rest, [0, 0, 0]], variances=[1e-8, 1e-8, 1e-14])
posterior = Posterior(kernel, data)

times = np.linspace(0, 100, 101)
samples = rest + posterior.sample(times, count=8, seed=1)  # each obeys the linearised ODE
mean = rest + posterior.mean(times)

figure, axes = pyplot.subplots(len(signals), sharex=True, layout="constrained")
for channel, (axis, signal) in enumerate(zip(axes, signals, strict=True)):
    axis.plot(times, samples[:, :, channel].T, linewidth=0.8)
    axis.plot(times, mean[:, channel], color="black", label="mean")
    axis.set_ylabel(f"{signal.name} ({signal.unit})")
axes[0].legend()
axes[-1].set_xlabel("time (s)")
pyplot.show()
