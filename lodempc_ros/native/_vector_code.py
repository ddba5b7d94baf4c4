"""Which kernels of `_linalg` get vector code in place of their loops, and for which shapes."""

from collections.abc import Callable, Sequence
from typing import Any

from . import _transposes, _vectors
from ._linalg import (
    SIDE,
    add_lower_product,
    add_product,
    add_scaled,
    add_transposed_product,
    blend,
    dot,
    flush_tiny,
    mirror_blocks,
    transpose_blocks,
)
from ._products import Product
from ._values import FLOAT, Value

_PRODUCTS = (add_product, add_transposed_product, add_lower_product)


def vector_code(kernel: Callable[..., Any], name: str, arguments: Sequence[Value]) -> str | None:
    """IR that defines a function of that name, or None."""
    if kernel is dot and (length := _vector_length(*arguments)):
        return _vectors.dot(name, length)
    has_float_factors = kernel in (add_scaled, blend) and all(each.type == FLOAT for each in arguments[1:-1])
    if has_float_factors and (length := _vector_length(arguments[-1], arguments[0])):
        return _vectors.blend(name, length, keeps_all=kernel is add_scaled)
    if kernel is flush_tiny and (length := _vector_length(arguments[0], arguments[0])):
        return _vectors.flush_tiny(name, length)
    if kernel in _PRODUCTS and (product := _product(kernel, *arguments)):
        return product.write(name)
    if kernel in (transpose_blocks, mirror_blocks) and (size := _square_size(*arguments)) >= SIDE:
        return _transposes.write_blocks(name, size, mirrors=kernel is mirror_blocks)
    return None


def _product(kernel: Callable[..., Any], out: Value, left: Value, right: Value) -> Product | None:
    """None unless these are matrices of floats that fit together, and the rows are long enough for vectors."""
    match out.shape, left.shape, right.shape:
        case (out_rows, out_columns), (left_rows, left_columns), (right_rows, columns):
            rows, depth, strides = left_rows, left_columns, (left_columns, 1)
            if kernel is not add_product:
                rows, depth, strides = left_columns, left_rows, (1, left_columns)
            fits = 0 < rows <= out_rows and 0 < depth <= right_rows and _vectors.LENGTHS[0] <= columns <= out_columns
            if fits and out.element == left.element == right.element == FLOAT:
                return Product(rows, depth, columns, out_columns, strides, kernel is add_lower_product)
    return None


def _square_size(matrix: Value) -> int:
    match matrix.shape:
        case (rows, columns) if rows == columns and matrix.element == FLOAT:
            return rows
    return 0


def _vector_length(row: Value, other: Value) -> int:
    """That of `row` if it is treated as vectors, and `other` is a row of floats that is no shorter. Otherwise 0."""
    match row.shape, other.shape:
        case (length,), (other_length,) if row.element == other.element == FLOAT and length <= other_length:
            return length if length in _vectors.LENGTHS else 0
    return 0
