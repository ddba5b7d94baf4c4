"""Makes a rig's tables unknowns of a fit, and says what was learnt of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError
from ..config.equations._expression import TABLE, Tree, calculate, walk
from ..logs.drawing._learnt_curve import LearntCurve
from ..model._system import System, read_system
from ._curves import Table, thinned

_FINE, _COARSE = 21, 11  # points where the log has data, and over the whole table
_MOST_POINTS = 100
_TOLERANCE = 0.002  # of a table's scale: a point that changes it by less is left out
_MOST_ROWS = 2000


def summarise(table: Table, values: Array, standard_errors: Array, arguments: Array) -> LearntCurve:
    """With only the points that it needs. Points far beyond the data are not shown."""
    x, heights = table.polyline(values)
    kept, digits = thinned(x, heights, _TOLERANCE * table.scale), 5 - math.floor(math.log10(table.scale))
    y = [round(height, digits) + 0.0 for height in heights[kept].tolist()]
    near = table.x[np.abs(table.x - np.clip(table.x, arguments.min(), arguments.max())) < 5 * table.width]
    shown = (float(near[0]), float(near[-1])) if len(near) > 1 else (float(table.x[0]), float(table.x[-1]))
    return LearntCurve(x[kept].tolist(), y, table.x, table.guess, standard_errors, arguments, shown)


def table_to_learn(config: Config, name: str, arguments: Array) -> Table:
    """With the guess's own points, a coarse grid over all of it, and a fine one where the log uses it."""
    if not len(arguments):
        raise InputError(f"--fit {name}: no rate or output of {config.source} uses that table with a signal.")
    x, y = map(np.array, config.equations.tables[name])
    low, high = np.clip([arguments.min(), arguments.max()], x[0], x[-1])
    if arguments.min() > x[-1] or arguments.max() < x[0]:
        raise InputError(
            f"--fit {name}: the log uses it from {arguments.min():g} to {arguments.max():g}, but its x goes from "
            f"{x[0]:g} to {x[-1]:g}. Widen the table."
        )
    width = max(high - low, (x[-1] - x[0]) / 50)
    scale = float(np.abs(np.interp([low, high, *x[(x > low) & (x < high)]], x, y)).max() or np.abs(y).max() or 1.0)
    scale = min(scale, float(np.ptp(y)) or scale)
    points = x[thinned(x, y, _TOLERANCE * scale)].tolist()
    if len(points) > _MOST_POINTS:
        raise InputError(f"--fit {name}: its guess has {len(points)} corners; the limit is {_MOST_POINTS}. Give fewer.")
    for grid in (even_points(low, low + width, _FINE), even_points(x[0], x[-1], _COARSE)):
        spacing = grid[1] - grid[0]
        points += [
            at for at in grid.tolist() if x[0] < at < x[-1] and np.abs(np.array(points) - at).min() > spacing / 2
        ]
    return Table(name, np.sort(points), np.interp(np.sort(points), x, y), scale, width)


def even_points(low: float, high: float, count: int) -> Array:
    """Rounded to a thousandth of their spacing or so."""
    digits = 3 - math.floor(math.log10((high - low) / count))
    return np.array([round(at, digits) + 0.0 for at in np.linspace(low, high, count).tolist()])


def table_arguments(config: Config, name: str, signals: Mapping[str, Array]) -> Array:
    """The values at which the equations look a table up, while the states, inputs and loads have these values."""
    equations, found = config.equations, []
    trees = [tree for key, tree in equations.trees().items() if not key.startswith("system.constants.")]
    operands = [operands[0] for tree in trees for operation, operands in walk(tree) if operation == TABLE + name]
    rows = np.unique(np.column_stack(list(signals.values())), axis=0)
    for row in rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(int))].tolist():
        values = equations.at_rest(dict(zip(signals, row, strict=True)))
        for operand in operands:
            try:
                found.append(calculate(operand, values, equations.tables))
            except ValueError:
                continue
    return np.array([value for value in found if math.isfinite(value)])


def table_constants(table: Table, values: Array) -> dict[str, float]:
    """The constants that stand for these values in `system_with_free_tables`. No rig file can have their names."""
    weights = table.bends(values) / (4 * table.rounding) if table.rounding else np.diff(values) / np.diff(table.x)
    constants = {f"{table.name} weight {k}": weight for k, weight in enumerate(weights.tolist())}
    return {f"{table.name} y": float(values[0])} | constants


def _terms(table: Table, argument: Tree) -> Iterator[Tree]:
    """y₀, and a weighted ramp for each segment or rounded corner.

    A segment's is clip(v − xₖ, 0, its width), and its weight is its slope. A corner's is Huber's function: 4r times
    max(v − xₖ, 0), with a parabola within the rounding r of xₖ. Its weight is the change of the slope there, over 4r.
    """
    yield f"{table.name} y"
    for k in range(len(table.x) if table.rounding else len(table.x) - 1):
        beyond: Tree = ("max", (("sum", (argument, f"{table.name} shift {k}")), 0.0))
        ramp: Tree = ("min", (beyond, f"{table.name} width {k}"))
        if table.rounding:
            ramp = "product", (ramp, ("sum", (beyond, beyond, ("product", (-1.0, ramp)))))
        yield "product", (f"{table.name} weight {k}", ramp)


def system_with_free_tables(config: Config, tables: Mapping[str, Table]) -> System:
    """A table's values are compiled in. Written as y₀ plus a weighted sum of fixed functions, they are constants."""
    system = read_system(config)
    constants = dict(system.constants)
    for name, table in tables.items():
        widths = np.full(len(table.x), 2 * table.rounding) if table.rounding else np.diff(table.x)
        constants |= table_constants(table, table.guess)
        constants |= {f"{name} shift {k}": shift for k, shift in enumerate((table.rounding - table.x).tolist())}
        constants |= {f"{name} width {k}": width for k, width in enumerate(widths.tolist())}
    named: dict[str, Tree] = {}

    def expand(tree: Tree) -> Tree:
        if not isinstance(tree, tuple) or tree[0] == "delay":
            return tree
        operands = tuple(map(expand, tree[1]))
        if tree[0].startswith(TABLE) and (name := tree[0].removeprefix(TABLE)) in tables:
            named[argument := f"argument {len(named)}"] = operands[0]
            return "sum", tuple(_terms(tables[name], argument))
        return tree[0], operands

    for name, tree in system.named.items():
        named[name] = expand(tree)
    return replace(system, rates=tuple(map(expand, system.rates)), named=named, constants=constants)
