"""The commands with the least summed absolute error on a linear rig, as a mixed-integer linear programme for HiGHS."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from .actuator import Actuator


class Optimum(NamedTuple):
    commands: np.ndarray  # the best that were found, with a row for each sample
    cost: float  # theirs
    bound: float  # no commands cost less


def least_error(
    system: tuple[np.ndarray, np.ndarray, np.ndarray],
    reference: np.ndarray,
    actuators: Sequence[Actuator],
    samples: int,
    supply: float = np.inf,
    time_limit: float = np.inf,
) -> Optimum:
    """Of Σ |C x(k + 1) − reference|, where x(k + 1) = A x(k) + B u(k), and the inputs add up to at most `supply`.

    States and inputs have been 0 for ever. Levels must be evenly spaced.
    """
    (a, b, c), programme = system, _Programme()
    inputs = np.column_stack([_add_input(programme, actuator, samples) for actuator in actuators])
    states = np.array([programme.variables(samples, -np.inf, np.inf) for _ in a]).T
    errors = np.array([programme.variables(samples, 0, np.inf) for _ in c]).T
    for k in range(samples):
        programme.require([(u, 1) for u in inputs[k + 1]], high=supply)
        for i, state in enumerate(states[k + 1]):
            terms = [*zip(states[k], a[i], strict=True), *zip(inputs[k + 1], b[i], strict=True)]
            programme.require([*terms, (state, -1)], 0, 0)
        for error, row, wanted in zip(errors[k + 1], c, reference, strict=True):
            programme.require([*zip(states[k + 1], row, strict=True), (error, 1)], low=wanted)
            programme.require([*zip(states[k + 1], row, strict=True), (error, -1)], high=wanted)
    values, cost, bound = programme.minimise(errors.ravel(), time_limit)
    return Optimum(values[inputs[1:]].round(6), cost, bound)


class _Programme:
    """A variable is its index."""

    def __init__(self) -> None:
        self._variables: list[tuple[float, float, bool]] = []
        self._entries: list[tuple[int, int, float]] = []
        self._sides: list[tuple[float, float]] = []

    def variables(self, samples: int, low: float = 0, high: float = 1, is_integer: bool = False) -> np.ndarray:
        """One that is 0, for the time before the run, and then one for each sample."""
        first = len(self._variables)
        self._variables += [(0, 0, False)] + [(low, high, is_integer)] * samples
        return np.arange(first, len(self._variables))

    def require(self, terms: Iterable[tuple[int, float]], low: float = -np.inf, high: float = np.inf) -> None:
        self._entries += [(len(self._sides), variable, factor) for variable, factor in terms]
        self._sides.append((low, high))

    def minimise(self, summed: np.ndarray, time_limit: float) -> tuple[np.ndarray, float, float]:
        low, high, integrality = np.array(self._variables, float).T
        rows, columns, factors = zip(*self._entries, strict=True)
        indices = np.array([rows, columns], np.int32)
        matrix = coo_array((np.array(factors, float), tuple(indices)), (len(self._sides), len(low)))
        result = milp(
            np.isin(np.arange(len(low)), summed).astype(float),
            integrality=integrality,
            bounds=Bounds(low, high),
            constraints=LinearConstraint(matrix, *np.array(self._sides).T),
            options={"time_limit": time_limit},
        )
        if result.x is None:
            raise ArithmeticError(result.message)
        return result.x, float(result.fun), float(result.mip_dual_bound)


def _add_input(programme: _Programme, actuator: Actuator, samples: int) -> np.ndarray:
    """The least run and pause are the turn-on and turn-off inequalities of unit commitment."""
    if actuator.min_move or actuator.max_rate:
        raise ValueError("the programme has neither min_move nor max_rate")
    u, steps = programme.variables(samples), len(actuator.levels) - 1

    def last(variables: np.ndarray, k: int, count: int) -> list[tuple[int, float]]:
        return [(variable, 1) for variable in variables[max(k + 1 - count, 0) : k + 1]]

    if actuator.levels:
        level = programme.variables(samples, 0, steps, is_integer=True)
        for k in range(1, samples + 1):
            programme.require([(u[k], steps), (level[k], -1)], 0, 0)
    if actuator.min_running or actuator.min_on_time or actuator.min_off_time:
        runs, least = programme.variables(samples, is_integer=True), actuator.min_running or actuator.levels[1]
        starts, stops = programme.variables(samples), programme.variables(samples)
        for k in range(1, samples + 1):
            programme.require([(u[k], 1), (runs[k], -least)], low=0)
            programme.require([(u[k], 1), (runs[k], -1)], high=0)
            programme.require([(runs[k], 1), (runs[k - 1], -1), (starts[k], -1), (stops[k], 1)], 0, 0)
            programme.require([*last(starts, k, actuator.min_on_time), (runs[k], -1)], high=0)
            programme.require([*last(stops, k, actuator.min_off_time), (runs[k], 1)], high=1)
    if actuator.min_hold:
        moves = programme.variables(samples, is_integer=True)
        for k in range(1, samples + 1):
            for sign in (1, -1):
                programme.require([(u[k], sign), (u[k - 1], -sign), (moves[k], -1)], high=0)
            programme.require(last(moves, k, actuator.min_hold), high=1)
    return u
