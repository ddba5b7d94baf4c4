"""Plans by `priority`, with one QP for each rank (lexicographic MPC). Values are in ranges.

A pass leaves out the lower ranks. Its own then keep what they have reached: a limit or a band is widened to take in the
plan, and a referenced signal is bounded between its plan and its reference. So each pass has a solution, namely that of
the pass before, and no weight grows with the number of ranks.
"""

from collections.abc import Callable, Hashable

import numpy as np

from ..._types import Array
from ...model._equilibrium import OperatingPoint
from ...model._priorities import NO_RANK, limit_ranks
from ...model._steady import UNLIMITED
from ..design._tuning import LEAST_WEIGHT
from ._back_off import GIVE
from ._revision import Revision

_LIMIT_MARGIN, _REFERENCE_MARGIN = GIVE / 10, GIVE / 100  # around what a pass has reached, for the solver's rounding
_HARD = 1e-10  # of a limit's softness. Not 0, so that rounding alone cannot leave a pass without a solution.
_FAR = 1.0  # beyond a limit
_STIFFEST = 1e3  # the first rank of limits against the last, in the search for a sequence


class Ranks:
    """Its arrays are by row of the QP, unless they say otherwise."""

    def __init__(self, revision: Revision) -> None:
        self._revision, planning = revision, revision.planning
        self._constraints = constraints = planning.constraints
        self._posterior, self._active_set, model = planning.posterior, planning.active_set, planning.model
        ranks, self._signals = limit_ranks(model.config), len(model.names)
        self._of_limits = np.full(constraints.lower.shape[1], NO_RANK)
        self._of_limits[model.row_signal] = ranks[model.row_signal]
        self._of_limits[constraints.first_limit : constraints.first_band] = ranks[self._signals :]
        self._limit_ranks = np.unique(self._of_limits[self._of_limits != NO_RANK]).tolist()
        self._of_references = np.full_like(self._of_limits, NO_RANK)
        self._is_band = np.zeros(len(self._of_limits), dtype=bool)
        self._is_band[constraints.first_band : constraints.first_band + constraints.bands] = True
        self._observations: list[tuple[Array, Array, Array]] = []  # by rank: Λ, what a deadline adds to it, and S
        self._is_compromise = False

    def retarget(self, target: OperatingPoint, terminal: Callable[[Array], Array]) -> None:
        """After the posterior has its observations. `terminal` gives S for a Λ."""
        ranks, banded = np.where(target.is_preferred, NO_RANK, target.ranks), self._constraints.banded
        banded = banded[: self._constraints.bands]
        self._of_references[: self._signals], self._of_references[self._is_band] = ranks, ranks[banded]
        self._of_references[banded] = NO_RANK
        self._is_compromise = (ranks != NO_RANK).sum() > self._constraints.model.m
        self._observations = []
        for rank in range(ranks.max() + 1):
            shares = np.where(ranks > rank, LEAST_WEIGHT, 1.0)
            precision = shares * self._posterior.precision
            self._observations.append((precision, shares * self._posterior.on_arrival, terminal(precision)))

    def plan(self) -> None:
        """In place of the first QP's plan, if that has traded one rank against another.

        Where a pass fails, the plan of the pass before it stays, which serves the higher ranks.
        """
        limits_conflict, last = self._limits_conflict(), self._limit_ranks[-1]
        references = len(self._observations)
        if not (limits_conflict or (references > 1 and (self._is_compromise or self._active_set.sides.any()))):
            return
        posterior, softness = self._posterior, self._active_set.softness
        self._revision.keep(softness, posterior.precision, posterior.on_arrival, posterior.terminal, posterior.goals)
        self._softness, self._is_settled = softness.copy(), np.zeros_like(self._is_band)
        self._path, self._first_excess = posterior.path.copy(), self._violations()
        self._excess = self._first_excess
        self._widening = np.zeros((2, *softness.shape))  # below and above
        self._reached = np.multiply.outer([-UNLIMITED, UNLIMITED], np.ones(posterior.path.shape))  # by signal
        self._observe(0)
        is_solved = all(self._pass_for_limits(rank) for rank in (self._limit_ranks if limits_conflict else [last]))
        # The values of rank 0 are planned already, but not its bands.
        first = 0 if (self._is_band & (self._of_references <= 0)).any() else 1
        is_solved = is_solved and all(self._pass_for_references(rank) for rank in range(first, references))
        if not is_solved:
            self._widen((self._is_band | (self._of_limits != NO_RANK)) & ~self._is_settled)
        if not is_solved or self._constraints.has_discrete:
            self._aim_at_plan()

    def stiffen(self) -> None:
        """For the search for a sequence, whose ripple may bring a conflict that the relaxed plan does not have.

        The higher limits get stiffer, and their bounds move so that they push on the present plan as before.
        """
        constraints, softness = self._constraints, self._active_set.softness
        self._revision.keep(softness)
        last, steps = self._limit_ranks[-1], max(self._limit_ranks[-1] - 1, 1)
        factors = np.where(
            self._of_limits == NO_RANK, 1.0, _STIFFEST ** np.minimum((last - self._of_limits) / steps, 1)
        )
        below, above = self._violations() * (1 - 1 / factors)
        constraints.lower -= below
        constraints.upper += above
        softness /= factors

    def _limits_conflict(self) -> bool:
        """Whether limits of two ranks are active, and one of them gives more than a reference could make it."""
        active = self._of_limits[self._active_set.sides.any(axis=0) & (self._of_limits != NO_RANK)]
        return len(set(active.tolist())) > 1 and self._violations()[:, :, self._of_limits != NO_RANK].max() > GIVE / 2

    def _violations(self) -> Array:
        """Below and above, by interval and row."""
        constraints = self._constraints
        values = constraints.rows @ self._posterior.weights
        return np.maximum([constraints.lower - values, values - constraints.upper], 0.0)

    def _observe(self, rank: int) -> None:
        """Condition on the references up to that rank."""
        posterior = self._posterior
        posterior.precision[:], posterior.on_arrival[:], posterior.terminal[:] = self._observations[rank]
        self._revision.condition()
        self._mean, self._bounds = posterior.path.copy(), np.array([self._constraints.lower, self._constraints.upper])

    def _pass_for_limits(self, rank: int) -> bool:
        """The higher limits are hard, since this one would push any soft bound aside.

        Limits that must be broken by far are softened in proportion, so that their multipliers stay within bounds.
        """
        is_own = self._of_limits == rank
        self._softness[:, is_own] *= max(self._first_excess[:, :, is_own].max() / _FAR, 1.0)
        self._active_set.softness[:] = self._softness * np.where(self._is_settled, _HARD, 1.0)
        left_out = (self._of_limits > rank) | self._is_band
        if not self._solve(("limits", rank), left_out):
            return False
        self._widen((self._of_limits != NO_RANK) & ~left_out & ~self._is_settled)
        return True

    def _pass_for_references(self, rank: int) -> bool:
        """The limits are hard, and the higher references and bands are as stiff as a soft limit."""
        if rank > 0:
            self._keep_references(rank - 1)
            self._observe(rank)
        is_higher = (self._of_references != NO_RANK) & (self._of_references < rank)
        softness = np.where(is_higher & self._is_band, self._softness[:, :1], self._softness)
        self._active_set.softness[:] = softness * np.where((self._of_limits != NO_RANK) & ~is_higher, _HARD, 1.0)
        return self._solve(("references", rank), self._is_band & (self._of_references > rank))

    def _keep_references(self, rank: int) -> None:
        posterior, is_kept = self._posterior, self._of_references == rank
        self._widen(is_kept & self._is_band)
        ends = np.sort([posterior.path, posterior.goals], axis=0)
        ends += np.reshape([-_REFERENCE_MARGIN, _REFERENCE_MARGIN], (2, 1, 1))
        self._reached = np.where(is_kept[: self._signals], ends, self._reached)

    def _aim_at_plan(self) -> None:
        """The same plan as the solution of an ordinary QP: the lower references are moved to what they have got."""
        ranks = self._of_references
        self._widen(self._is_band & (ranks > 0) & ~self._is_settled)
        np.copyto(self._posterior.goals, self._path, where=ranks[: self._signals] > 0)
        self._reached[0], self._reached[1] = -UNLIMITED, UNLIMITED
        self._observe(len(self._observations) - 1)
        self._active_set.softness[:] = self._softness
        if not self._solve("all", np.zeros_like(self._is_band)):
            self._posterior.path[:] = self._path

    def _solve(self, name: Hashable, left_out: Array) -> bool:
        constraints, signals = self._constraints, slice(self._signals)
        lower, upper = self._bounds[0] - self._widening[0], self._bounds[1] + self._widening[1]
        lower[:, signals], upper[:, signals] = np.clip(self._reached - self._mean, lower[:, signals], upper[:, signals])
        constraints.lower[:] = np.where(left_out, -UNLIMITED, lower)
        constraints.upper[:] = np.where(left_out, UNLIMITED, upper)
        if not self._revision.solve(name):
            return False
        values = constraints.rows @ self._posterior.weights
        excess = np.array([self._bounds[0] - values, values - self._bounds[1]])
        if ((excess - self._widening)[:, :, self._is_settled & ~self._is_band] > 2 * GIVE).any():  # it lost its digits
            return False
        self._path, self._excess = self._posterior.path.copy(), excess
        return True

    def _widen(self, rows: Array) -> None:
        """To take in the last plan that was found."""
        self._is_settled |= rows
        self._widening = np.where(rows, np.maximum(self._widening, self._excess + _LIMIT_MARGIN), self._widening)
