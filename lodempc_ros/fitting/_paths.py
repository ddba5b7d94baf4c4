"""The simple models of how one input moves one output, and their exact responses to a held input."""

import cmath
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._types import Array

Kind = Literal["first order", "second order", "integrating", "integrating with a lag"]
SHAPE: dict[Kind, int] = {"first order": 2, "second order": 3, "integrating": 1, "integrating with a lag": 2}


@dataclass(frozen=True)
class Path:
    """With unit gain and the dead time left out, the kinds are 1/(τs + 1), 1/(τ²s² + 2ζτs + 1), 1/s and 1/(s(τs + 1)).

    Attributes:
        shape: the dead time, τ and ζ, as far as the kind has them.
    """

    kind: Kind
    shape: tuple[float, ...]

    @property
    def integrates(self) -> bool:
        return self.kind.startswith("integrating")

    @property
    def dead_time(self) -> float:
        return self.shape[0]

    @property
    def damping(self) -> float | None:
        """ζ, for a path that swings."""
        return self.shape[2] if len(self.shape) > 2 and self.shape[2] < 1 else None

    @property
    def time_constants(self) -> list[float]:
        """Of its lags in series, the slowest first. A path that swings has only τ."""
        return [self.shape[1]] if self.damping else [-1 / pole.real for pole in self._poles()]

    @property
    def settling(self) -> float:
        """Roughly how long after a step its transient lasts."""
        return self.dead_time - sum(3 / pole.real for pole in self._poles()) / (2 if self.damping else 1)

    def response(self, steps: tuple[Array, Array], times: Array) -> Array:
        """From rest, to an input that steps to these values at these times. The first time is 0."""
        knots, values = steps
        last = np.searchsorted(knots, times - self.dead_time, "right") - 1
        since, started = np.maximum(times - self.dead_time - knots[last], 0.0), last >= 0
        held, sizes = values[last], np.diff(values, prepend=0.0)
        left = [_decay(pole, knots, sizes)[last] * np.exp(pole * since) for pole in self._poles()]
        if self.kind == "second order":
            slow, fast = self._poles()
            left = [((fast * left[0] - slow * left[1]) / (fast - slow)).real]
        if not self.integrates:
            return started * (held - left[0])
        area = np.append(0.0, np.cumsum(values[:-1] * np.diff(knots)))[last] + held * since
        return started * (area - self.shape[1] * (held - left[0]) if left else area)

    def transients(self, times: Array) -> list[Array]:
        """What may be dying away in a log that does not start at rest: a step at its first row, and the free modes."""
        final = times - sum(self.shape) if self.integrates else 1.0
        modes = [np.exp(pole * times) for pole in self._poles()]
        modes = [modes[0].real, modes[0].imag] if self.damping else modes
        return [final - self.response((np.zeros(1), np.ones(1)), times), *modes]

    def _poles(self) -> list[complex]:
        if self.kind != "second order":
            return [-1 / tau for tau in self.shape[1:]]
        _, tau, zeta = self.shape
        root = cmath.sqrt(zeta**2 - 1 or 1e-12)  # the partial fractions need distinct poles
        return [(side * (root if zeta < 1 else root.real) - zeta) / tau for side in (1, -1)]


def _decay(pole: complex, knots: Array, sizes: Array) -> Array:
    """At each knot, the sum of size × exp(pole × age) over the steps so far. Each pass doubles how far it reaches."""
    sums, reach = sizes * (pole / pole), 1
    while reach < len(knots):
        sums[reach:] += sums[:-reach] * np.exp(pole * (knots[reach:] - knots[:-reach]))
        reach *= 2
    return sums
