"""The simple models of how one input moves one output, and their exact responses to a held input."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..._types import Array
from ...config._numbers import plain_number

Steps = tuple[Array, Array]  # the times at which an input changes, the first being 0, and its value from each on
UNIT_STEP: Steps = (np.zeros(1), np.ones(1))

Kind = Literal[
    "first order",
    "second order",
    "second order with a zero",
    "integrating",
    "integrating with a lag",
    "integrating with a lag and a zero",
    "double integrating",
]


class Form(NamedTuple):
    integrators: int
    lags: int
    has_zero: bool

    @property
    def parameters(self) -> int:
        """For Schwarz's criterion. An integrator is a lag too slow for the log, and a zero is rarer than a lag."""
        return 2 + self.lags + self.integrators + 2 * self.has_zero


FORMS: dict[Kind, Form] = {
    "first order": Form(0, 1, False),
    "integrating": Form(1, 0, False),
    "second order": Form(0, 2, False),
    "integrating with a lag": Form(1, 1, False),
    "second order with a zero": Form(0, 2, True),
    "integrating with a lag and a zero": Form(1, 1, True),
    "double integrating": Form(2, 0, False),
}


@dataclass(frozen=True)
class Path:
    """gain × (lead s + 1) e^(−θs) / (sⁱ D(s)), with i integrators. D is 1, τs + 1 or τ²s² + 2ζτs + 1.

    A lead between two time constants gives a quick and a slow part, and a negative one an inverse response.

    Attributes:
        shape: θ, τ and ζ, as far as the kind has them.
        start: the value and the slope at time 0 of the motion that is left from before the log.
    """

    kind: Kind
    shape: tuple[float, ...]
    gain: float = 1.0
    lead: float = 0.0
    start: tuple[float, float] = (0.0, 0.0)

    @property
    def form(self) -> Form:
        return FORMS[self.kind]

    @property
    def integrates(self) -> bool:
        return self.form.integrators > 0

    @property
    def dead_time(self) -> float:
        return self.shape[0]

    @property
    def damping(self) -> float | None:
        """ζ, for a path that oscillates."""
        return self.shape[2] if len(self.shape) > 2 and self.shape[2] < 1 else None

    @property
    def resonates(self) -> bool:
        """Whether its poles amplify some frequency."""
        return (self.damping or 1.0) < 0.5**0.5

    @property
    def time_constants(self) -> list[float]:
        """Of its lags in series, the slowest first. A path that oscillates has only τ."""
        return [self.shape[1]] if self.damping else [-1 / pole.real for pole in self._poles()]

    @property
    def settling(self) -> float:
        """Roughly how long after a step its transient lasts."""
        return self.dead_time - sum(3 / pole.real for pole in self._poles()) / (2 if self.damping else 1)

    def describe(self) -> str:
        lags = " and ".join(f"{plain_number(tau, 4)} s" for tau in self.time_constants)
        parts = [
            f"gain {plain_number(self.gain, 4)}{('', ' per second', ' per second²')[self.form.integrators]}",
            lags and f"time constant{'s' * (len(self.time_constants) > 1)} {lags}",
            self.damping and f"damping {plain_number(self.damping, 3)}",
            self.form.has_zero and f"lead {plain_number(self.lead, 4)} s{self._meaning_of_lead()}",
            f"dead time {plain_number(self.dead_time, 4)} s",
        ]
        return f"{self.kind}: {', '.join(part for part in parts if part)}"

    def phase_lag(self, frequency: float) -> float:
        """In radians, without the gain's sign. The frequency is in radians per second."""
        lags = sum(cmath.phase(1j * frequency - pole) for pole in self._poles())
        zero = cmath.phase(1 + 1j * frequency * self.lead)
        return frequency * self.dead_time + self.form.integrators * cmath.pi / 2 + lags - zero

    def magnitude(self, frequency: float) -> float:
        """Of its frequency response."""
        lags = math.prod(abs(1 - 1j * frequency / pole) for pole in self._poles())
        return abs(self.gain * (1 + 1j * frequency * self.lead)) / lags / frequency**self.form.integrators

    def response(self, steps: Steps, times: Array) -> Array:
        """To an input that was 0 until time 0, from rest."""
        columns = self.unit_responses(steps, times)
        return self.gain * (columns[0] + self.lead * columns[1] if self.form.has_zero else columns[0])

    def free_response(self, times: Array) -> Array:
        """From `start`, while the input stays at 0."""
        return sum((self.start[index] * mode for index, mode in self.free_modes(times).items()), np.zeros(len(times)))

    def unit_responses(self, steps: Steps, times: Array) -> list[Array]:
        """The response with a gain of 1 and no lead. For a kind with a zero, its derivative follows."""
        return self._unit_responses(steps, times - self.dead_time)[: 1 + self.form.has_zero]

    def free_modes(self, times: Array) -> dict[int, Array]:
        """The free response to each entry of `start` that the kind has. An integrator's value is no motion."""
        integrators, lags, _ = self.form
        if integrators + lags == 1:
            return {} if integrators else {0: np.exp(-times / self.shape[1])}
        value, slope = self._unit_responses(UNIT_STEP, times)
        return (
            {1: slope * (self.shape[1] if lags else 1.0)}
            if integrators
            else {0: 1 - value, 1: slope * self.shape[1] ** 2}
        )

    def _meaning_of_lead(self) -> str:
        if self.lead < 0:
            return " (an inverse response)"
        slowest = math.inf if self.integrates else self.time_constants[0]
        return " (a quick and a slow part)" if self.time_constants[-1] < self.lead < slowest else ""

    def _unit_responses(self, steps: Steps, times: Array) -> list[Array]:
        """By partial fractions: after a step, each pole p leaves a term that decays as exp(p × age)."""
        (knots, values), (integrators, lags, _), poles = steps, self.form, self._poles()
        last = np.searchsorted(knots, times, "right") - 1
        age, started = np.maximum(times - knots[last], 0.0), last >= 0
        held, durations = values[last], knots[1:] - knots[:-1]
        left = [_decay(pole, durations, values)[last] * np.exp(pole * age) for pole in poles]
        if lags == 2:
            slow, fast = poles
            remainder = (fast * left[0] - slow * left[1]) / (fast - slow)
            slope = slow * fast * (left[1] - left[0]) / (fast - slow)
            return [started * (held - remainder.real), started * slope.real]
        if not integrators:
            return [started * (held - left[0])]
        areas = np.append(0.0, np.cumsum(values[:-1] * durations))
        area = areas[last] + held * age
        if integrators == 2:
            volumes = np.append(0.0, np.cumsum((areas[:-1] + areas[1:]) / 2 * durations))
            return [started * (volumes[last] + (areas[last] + area) / 2 * age), started * area]
        if not lags:
            return [started * area]
        return [started * (area - self.shape[1] * (held - left[0])), started * (held - left[0])]

    def _poles(self) -> list[complex]:
        if self.form.lags < 2:
            return [-1 / tau for tau in self.shape[1:]]
        _, tau, zeta = self.shape
        root = cmath.sqrt(zeta**2 - 1 or 1e-12)  # the partial fractions need distinct poles
        return [(side * (root if zeta < 1 else root.real) - zeta) / tau for side in (1, -1)]


def _decay(pole: complex, durations: Array, values: Array) -> Array:
    """At each knot, the sum of size × exp(pole × age) over the steps so far.

    The recursion sₖ = exp(pole × durationₖ) sₖ₋₁ + sizeₖ is a bidiagonal system of equations.
    """
    factors = np.exp(pole * durations)
    bands, sizes = np.ones((2, len(values)), factors.dtype, order="F"), values.astype(factors.dtype)
    bands[1, :-1] = -factors
    sizes[1:] -= values[:-1]
    return get_lapack_funcs("tbtrs", (bands,))(bands, sizes, uplo="L", diag="U")[0]
