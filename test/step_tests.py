"""Plants given as transfer functions, and step tests on them. SciPy simulates them, apart from the package."""

import numpy as np
from scipy.signal import cont2discrete, tf2ss

TICK = 0.25  # seconds; every dead time is a multiple of it

# By output and input: the gain, the denominator's coefficients and the dead time.
PLANTS = {
    "first order": [[(0.7, [80, 1], 12.5)]],
    "negative gain": [[(-2.0, [40, 1], 20.25)]],
    "second order": [[(1.5, np.polymul([60, 1], [25, 1]), 15.0)]],
    "swinging": [[(0.5, [400, 2 * 0.3 * 20, 1], 10.5)]],
    "integrating": [[(0.004, [1, 0], 18.0)]],
    "coupled": [[(1.28, [100, 1], 12.0), (-0.9, [126, 1], 18.0)], [(0.66, [65, 1], 42.0), (-1.94, [86, 1], 18.0)]],
    "a spare input": [[(0.8, [70, 1], 10.0), (-0.5, [40, 1], 16.0)]],
    "a spare output": [[(0.8, [70, 1], 10.0)], [(0.5, [110, 1], 25.0)]],
    "level and temperature": [
        [(0.002, [1, 0], 10.0), (0.003, [1, 0], 14.0)],
        [(-0.4, [50, 1], 15.0), (0.6, [50, 1], 20.0)],
    ],
}
REST, START = 30.0, 50.0  # of each input, and of each output


class TruePlant:
    def __init__(self, paths):
        self._paths, self._history = [], []
        self.outputs = np.full(len(paths), START)
        for i, row in enumerate(paths):
            for j, (gain, denominator, delay) in enumerate(row):
                a, b, c, *_ = cont2discrete(tf2ss([gain], denominator), TICK)
                self._paths.append([i, j, round(delay / TICK), a, b[:, 0], c[0], np.zeros(len(a))])

    def advance(self, inputs, seconds):
        for _ in range(round(seconds / TICK)):
            self._history.append(np.array(inputs) - REST)
            for path in self._paths:
                _, j, delay, a, b, _, state = path
                path[-1] = a @ state + b * (self._history[-1 - delay][j] if delay < len(self._history) else 0.0)
        self.outputs = np.full(len(self.outputs), START)
        for i, *_, c, state in self._paths:
            self.outputs[i] += c @ state


def step_test(paths, levels=None, hold=400, interval=2.0, seed=0, noise=0.005):
    """Times, inputs and outputs, by column. After a short rest, each input in turn goes up by 20 and stays there.

    The noise is a share of each output's range.
    """
    count = len(paths[0])
    levels = REST + 20 * np.tri(count) if levels is None else np.array(levels, dtype=float).reshape(-1, count)
    inputs = np.vstack([np.full((10, count), REST), np.repeat(levels, round(hold / interval), axis=0)])
    plant, outputs = TruePlant(paths), []
    for row in inputs:
        outputs.append(plant.outputs)
        plant.advance(row, interval)
    outputs += noise * np.ptp(outputs, axis=0) * np.random.default_rng(seed).standard_normal(np.shape(outputs))
    return interval * np.arange(len(inputs)), inputs, outputs


def save(path, times, inputs, outputs, names=None):
    """The inputs are a and b, and the outputs y and z."""
    names = names or [*"ab"[: inputs.shape[1]], *"yz"[: outputs.shape[1]]]
    table = np.column_stack([times, inputs, outputs])
    np.savetxt(path, table, delimiter=",", header=",".join(["time", *names]), comments="", encoding="utf-8")
    return "--inputs", ",".join(names[: inputs.shape[1]]), "--outputs", ",".join(names[inputs.shape[1] :])
