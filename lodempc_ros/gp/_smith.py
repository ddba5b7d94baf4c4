"""The Smith form D = W H V of H = [A − ∂I | B], in exact rational arithmetic.

V is not unique, and the kernel depends on the choice. Its free columns here are the Popov basis: of least degree, with
column j monic in input j. They come from the first linear dependencies among B, AB, A²B, ..., so the coefficients
stay small, where eliminating in H itself makes them explode.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Latent:
    """A column of V whose latent is not zero. Polynomials list their coefficients from the constant upwards.

    Attributes:
        column: by channel (the states, then the inputs) and power of ∂.
        polynomial: the monic diagonal entry, which the latent solves; None for a zero column, whose latent is free.
    """

    column: Array
    polynomial: Array | None


def smith_latents(a: Array, b: Array) -> list[Latent]:
    """The latents of the diagonal's polynomials, each dividing the next, and then one free latent per input.

    All other diagonal entries are 1. Their latents are zero, so their columns of V play no part.
    """
    a, b = _exact(a), _exact(b)
    n, m = b.shape
    krylov = _Krylov(a)
    free = krylov.add_inputs(list(b.T))
    # Where the inputs do not reach, add imaginary ones. The rig's solutions are those in which they stay zero.
    bound = [column for unit in _exact(np.eye(n)) if not krylov.spans(unit) for column in krylov.add_inputs([unit])]
    width = n + m + len(bound)
    columns = [np.pad(column, ((0, width - len(column)), (0, 0))) for column in bound]
    latents = _diagonalise(columns, n + m) if len(bound) > 1 else [(c[:-1], _trim(c[-1])) for c in columns]
    return [
        *(Latent(column.astype(float), polynomial.astype(float)) for column, polynomial in latents),
        *(Latent(column.astype(float), None) for column in free),
    ]


def format_polynomial(coefficients: Array) -> str:
    powers = ["", "∂", *(f"∂^{power}" for power in range(2, len(coefficients)))]
    terms = [
        power if value == 1 and power else f"{value:.8g}{power}"
        for value, power in zip(coefficients, powers, strict=False)
        if value
    ]
    return " + ".join(reversed(terms)).replace("+ -", "- ") or "0"


def _trim(polynomial: Any) -> Any:
    """Without the zeros up to its column's degree, which other entries may set."""
    return polynomial[: np.flatnonzero(polynomial)[-1] + 1]


def _exact(matrix: Array) -> Any:
    """Fifteen digits, so that entries which differ only by rounding become equal."""
    return np.array([[Fraction(f"{value:.15g}") for value in row] for row in matrix], dtype=object)


class _Krylov:
    """The span of the vectors Aᵏ bⱼ so far, in echelon form."""

    def __init__(self, a: Any) -> None:
        self._a = a
        self._inputs: list[Any] = []
        # For each basis vector: its pivot, itself, and its weights by (input, power).
        self._basis: list[tuple[int, Any, dict[tuple[int, int], Fraction]]] = []

    def spans(self, vector: Any) -> bool:
        return not any(self._reduce(vector, {})[0])

    def add_inputs(self, columns: list[Any]) -> list[Any]:
        """For each new input, the polynomial column (x, u) with (A − ∂I) x + B u = 0."""
        active = dict(enumerate(columns, len(self._inputs)))
        self._inputs += columns
        found, power = {}, 0
        while active:
            for j, vector in list(active.items()):
                rest, weights = self._reduce(vector, {(j, power): Fraction(1)})
                if any(rest):
                    self._basis.append((next(i for i, value in enumerate(rest) if value), rest, weights))
                    active[j] = self._a @ vector
                else:
                    found[j] = self._column(weights)
                    del active[j]
            power += 1
        return [found[j] for j in sorted(found)]

    def _reduce(self, vector: Any, weights: dict[tuple[int, int], Fraction]) -> tuple[Any, Any]:
        for pivot, other, other_weights in self._basis:
            if factor := vector[pivot] / other[pivot]:
                vector = vector - factor * other
                for key, weight in other_weights.items():
                    weights[key] = weights.get(key, Fraction(0)) - factor * weight
        return vector, weights

    def _column(self, weights: dict[tuple[int, int], Fraction]) -> Any:
        n, degree = len(self._a), max(power for (_, power), weight in weights.items() if weight)
        column = np.zeros((n + len(self._inputs), degree + 1), dtype=object)
        for (j, power), weight in weights.items():
            if weight:
                column[n + j, power] = weight
        b = np.array(self._inputs).T
        for power in range(degree, 0, -1):  # Horner's scheme for x = (∂I − A)⁻¹ B u
            column[:n, power - 1] = self._a @ column[:n, power] + b @ column[n:, power]
        return column


def _diagonalise(columns: list[Any], channels: int) -> list[tuple[Any, Any]]:
    """Decouple the small system of ODEs that the imaginary inputs' rows impose, by its own Smith form."""
    import sympy
    from sympy.matrices.normalforms import smith_normal_decomp

    d = sympy.Symbol("d")
    matrix = sympy.Matrix([[sympy.Poly(list(entry[::-1]), d).as_expr() for entry in column] for column in columns]).T
    diagonal, _, right = smith_normal_decomp(matrix[channels:, :], domain=sympy.QQ[d])
    latents = []
    for j, column in enumerate((matrix[:channels, :] * right).T.tolist()):
        polynomial = sympy.Poly(diagonal[j, j], d, domain=sympy.QQ).monic()
        if degree := polynomial.degree():
            reduced = [sympy.Poly(entry, d, domain=sympy.QQ).rem(polynomial) for entry in column]
            rows = np.array([[entry.nth(power) for power in range(degree)] for entry in reduced])
            latents.append((rows / np.abs(rows).max(), np.array(polynomial.all_coeffs()[::-1])))
    return latents
