"""Expressions of a rig's signals, such as its moving limits, as machine code."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config.equations._expression import Tree, symbols
from ..native._workspace import Workspace
from ._model import compile_equations
from ._program import Lowering
from ._system import System


class Expressions(Workspace):
    """g(z), where z is every signal. It has the file's constants, so nothing that is learnt changes its meaning.

    Args:
        names: the constants, definitions and outputs that are worked out here, each after those that it needs.

    Attributes:
        used: the signals that g depends on.
    """

    def __init__(self, config: Config, trees: Sequence[Tree], names: Sequence[str]) -> None:
        equations, signals = config.equations, config.signals
        constants = {name: equations.fixed[name] for name in names if name in equations.fixed}
        named = {name: equations.named[name] for name in names if name not in constants}
        lowering = Lowering(System(signals, {}, tuple(trees), named, constants, equations.tables, {}), [])
        used = set().union(*map(symbols, (*trees, *named.values()))) - {*named}
        self.used = np.flatnonzero([signal.name in used for signal in signals])
        self.low, self.span = np.array([s.min for s in signals]), np.array([s.span for s in signals])
        self.slope_scale = np.tile(self.span, (len(trees), 1))
        _, self.jacobian, self.parameters = compile_equations(config, lowering, self.low, self.span)
        self.pack()


def expand_at(w: Expressions, signals: Array, values: Array, slopes: Array) -> None:
    """Kernel: g at `signals`, which are in the rig's units, and its slopes per range of each signal."""
    w.jacobian(signals, w.parameters, values, w.slope_scale, slopes)


def expand_in_ranges(w: Expressions, scaled: Array, values: Array, slopes: Array) -> None:
    """Kernel: the same for signals in ranges."""
    signals = np.zeros(len(scaled))
    for i in range(len(signals)):
        signals[i] = w.low[i] + w.span[i] * scaled[i]
    expand_at(w, signals, values, slopes)
