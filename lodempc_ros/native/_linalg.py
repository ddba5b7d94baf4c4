"""Kernels for small matrices."""

import math

import numpy as np

from .._types import Array

TINY = 1e-300  # keeps a division or a logarithm finite
SETTLING = 3.0  # time constants, after which a first-order response is within 5 % of its end
ROUNDING = 1e-9  # a smaller difference between two ranges or two sample counts is a rounding error
NEGLIGIBLE = 1e-60  # far above the subnormal numbers
SIDE = 4  # of a block of a square matrix

_SERIES_TOLERANCE = 1e-11
_MAX_SQUARINGS = 60
_ROUGH_NORM, _ROUGH_TERMS = 0.5, 6  # the first term that is left out is 0.5⁶ / 7! = 3e-6


def add_scaled(out: Array, factor: float, vector: Array) -> None:
    """out += factor * vector, over the length of `vector`."""
    for j in range(len(vector)):
        out[j] += factor * vector[j]


def blend(out: Array, kept: float, factor: float, vector: Array) -> None:
    """out = kept * out + factor * vector, likewise."""
    for j in range(len(vector)):
        out[j] = kept * out[j] + factor * vector[j]


def multiply(out: Array, left: Array, right: Array) -> None:
    """out = left[:, :len(right)] @ right. Zeros on the left are skipped."""
    for i in range(len(out)):
        row = np.zeros(right.shape[1])
        for k in range(len(right)):
            if left[i, k] != 0.0:
                add_scaled(row, left[i, k], right[k])
        out[i] = row


def add_product(out: Array, left: Array, right: Array) -> None:
    """out += left @ right, for dense matrices. `out` may be larger, and `right` may have more rows."""
    for i in range(len(left)):
        for k in range(left.shape[1]):
            add_scaled(out[i], left[i, k], right[k])


def add_transposed_product(out: Array, left: Array, right: Array) -> None:
    """out += leftᵀ @ right, likewise."""
    for i in range(left.shape[1]):
        for k in range(len(left)):
            add_scaled(out[i], left[k, i], right[k])


def add_lower_product(out: Array, left: Array, right: Array) -> None:
    """As `add_transposed_product`, but only the lower triangle of `out` counts. The rest is left undefined."""
    add_transposed_product(out, left, right)


def transpose(matrix: Array) -> None:
    """In place, so it must be square."""
    transpose_blocks(matrix)
    for i in range(_in_blocks(matrix), len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


def transpose_blocks(matrix: Array) -> None:
    for i in range(_in_blocks(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


def mirror(matrix: Array) -> None:
    """Make it symmetric by its lower triangle, with zero for what is tiny."""
    mirror_blocks(matrix)
    _mirror_rows(matrix, _in_blocks(matrix), len(matrix))


def mirror_blocks(matrix: Array) -> None:
    _mirror_rows(matrix, 0, _in_blocks(matrix))


def _mirror_rows(matrix: Array, first: int, end: int) -> None:
    for i in range(first, end):
        for j in range(i + 1):
            value = unless_tiny(matrix[i, j])
            matrix[i, j], matrix[j, i] = value, value


def _in_blocks(matrix: Array) -> int:
    """The rows and columns that whole blocks cover."""
    return SIDE * int(len(matrix) / SIDE)


def integrate_exponential(out: Array, system: Array, duration: float) -> None:
    """For system = [A | X], out = ∫ exp(A s) ds [A | X] over the duration, so its first block is exp(A h) − I.

    A Taylor series with scaling and squaring, which holds however stiff A is.
    """
    n, width, norm, squarings = len(system), system.shape[1], _norm(system), 0
    while norm * duration > 1.0 and squarings < _MAX_SQUARINGS:
        duration *= 0.5
        squarings += 1
    term, product, bands = np.zeros((n, width)), np.zeros((n, width)), np.zeros((n, 2))
    _find_bands(system, bands)
    for i in range(n):
        add_scaled(term[i], duration, system[i])
    out[:] = term
    size = 1.0
    for order in range(2, 16):
        factor = duration / order
        size *= norm * factor
        if size < _SERIES_TOLERANCE:
            break
        _multiply_banded(product, factor, system, bands, term)
        for i in range(n):
            term[i] = product[i]
            add_scaled(out[i], 1.0, product[i])
    for _ in range(squarings):
        multiply(product, out, out)
        for i in range(n):
            blend(out[i], 2.0, 1.0, product[i])


def integrate_roughly(out: Array, matrix: Array, duration: float) -> None:
    """out = Γ = ∫ exp(A s) ds over the duration, to four digits or more. It takes far less time than the above.

    Horner's rule gives it for a short time h, and then Γ(2h) = 2 Γ + Γ A Γ.
    """
    n, doublings, norm = len(matrix), 0, _norm(matrix)
    while norm * duration > _ROUGH_NORM and doublings < _MAX_SQUARINGS:
        duration *= 0.5
        doublings += 1
    product, factor, bands = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, 2))
    _find_bands(matrix, bands)
    out[:] = 0.0
    for i in range(n):
        out[i, i] = duration
    for order in range(_ROUGH_TERMS - 1, 0, -1):
        _multiply_banded(product, duration / (order + 1), matrix, bands, out)
        for i in range(n):
            out[i] = product[i]
        for i in range(n):
            out[i, i] += duration
    for _ in range(doublings):
        _multiply_banded(product, 1.0, matrix, bands, out)
        for i in range(n):
            factor[i] = out[i]
            add_scaled(out[i], 1.0, factor[i])
        add_product(out, factor, product)


def _find_bands(matrix: Array, bands: Array) -> None:
    """By row of the square block on the left, the first column that is not zero, and the one after the last."""
    for i in range(len(matrix)):
        first, end = len(matrix), 0
        for j in range(len(matrix)):
            first, end = (min(first, j) if matrix[i, j] != 0.0 else first), (j + 1 if matrix[i, j] != 0.0 else end)
        bands[i, 0], bands[i, 1] = first, end


def _multiply_banded(out: Array, scale: float, left: Array, bands: Array, right: Array) -> None:
    """out = scale * left @ right. A large rig's Jacobian is mostly zeros."""
    for i in range(len(out)):
        row = np.zeros(right.shape[1])
        for k in range(int(bands[i, 0]), int(bands[i, 1])):
            add_scaled(row, scale * left[i, k], right[k])
        out[i] = row


def _norm(system: Array) -> float:
    """The largest sum of a row's sizes, over the square block on the left."""
    norm = 0.0
    for i in range(len(system)):
        total = 0.0
        for j in range(len(system)):
            total += abs(system[i, j])
        norm = max(norm, total)
    return norm


def solve(matrix: Array, right: Array) -> None:
    """right = matrix⁻¹ right, by Gauss-Jordan elimination, which spoils `matrix`.

    An unknown that the equations leave open gets zero.
    """
    n = len(matrix)
    pivots, used = np.zeros(n), np.zeros(n)
    row, right_row = np.zeros(n), np.zeros(right.shape[1])
    for column in range(n):
        best, largest = -1, 1e-13
        for i in range(n):
            if used[i] == 0.0 and abs(matrix[i, column]) > largest:
                best, largest = i, abs(matrix[i, column])
        if best < 0:
            continue
        row[:], right_row[:] = matrix[best], right[best]
        if best != column:
            matrix[best], right[best] = matrix[column], right[column]
        matrix[column], right[column] = row, right_row
        used[column], pivots[column] = 1.0, 1.0 / row[column]
        for i in range(n):
            if i != column and matrix[i, column] != 0.0:
                factor = -matrix[i, column] * pivots[column]
                add_scaled(matrix[i], factor, row)
                add_scaled(right[i], factor, right_row)
    for i in range(n):
        for j in range(right.shape[1]):
            right[i, j] *= pivots[i]


def cholesky(matrix: Array) -> None:
    """Overwrite the lower triangle of a matrix that is at least the identity with its Cholesky factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(total, 1.0)) if i == j else total / matrix[j, j]


def dot(left: Array, right: Array) -> float:
    """Over the length of `left`."""
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


def quadratic(vector: Array, matrix: Array) -> float:
    """vectorᵀ matrix vector, over the length of `vector`."""
    product = np.zeros(matrix.shape[1])
    for i in range(len(vector)):
        add_scaled(product, vector[i], matrix[i])
    return dot(vector, product)


def clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def unless_tiny(value: float) -> float:
    """What has decayed would end as subnormal numbers, with which a processor is many times slower."""
    return 0.0 if abs(value) < NEGLIGIBLE else value


def flush_tiny(row: Array) -> None:
    for j in range(len(row)):
        row[j] = unless_tiny(row[j])


def shift(history: Array) -> None:
    """Move each row one further down, to make room for a new first one."""
    for age in range(len(history) - 1, 0, -1):
        history[age] = history[age - 1]
