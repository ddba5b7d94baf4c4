"""Hands a running controller's state to parts that were built anew, so that nothing bumps."""

import numpy as np

from ..estimation._estimator import Estimator
from ..native._workspace import Workspace
from ._assembly import Assembly


def hand_over(old: Assembly, new: Assembly) -> None:
    """The rig's signals and the inputs' limits are the same in both; constants and other limits may differ."""
    before, after = old.estimator, new.estimator
    ratio = old.model.span / new.model.span
    shift = (old.model.low - new.model.low) / new.model.span
    _copy(old.actuators, new.actuators, "commands", "previous", "owed", "held_for", "anchor", "opening")
    _copy(before, after, "started", "estimate", "applied")
    _copy(before.effects, after.effects, "shares", "absent_for")
    after.present[:] = shift + ratio * before.present
    past = before.history.past
    after.history.past[:] = past[np.minimum(np.arange(len(after.history.past)), len(past) - 1)]
    if old.config["controller.lag"] == new.config["controller.lag"] and before.rang[0]:
        after.rang[0], after.least_margin[0] = before.rang[0], max(before.least_margin[0], after.least_margin[0])

    _copy(before.belief, after.belief, "faults", "silence", "fresh", "strikes", "suspect")
    _copy(before.noise, after.noise, "counts", "dwelt", "steps")
    scale, offset = ratio[after.signals], shift[after.signals]
    for name, power in (("measured", 2), ("misfit", 2), ("variances", 2), ("resolution", 1), ("finest", 1)):
        getattr(after.noise, name)[:] = getattr(before.noise, name) * scale**power
    after.belief.last[:], after.belief.blamed[:] = offset + scale * [before.belief.last, before.belief.blamed]
    _copy(
        before.response,
        after.response,
        "sums",
        "counts",
        "recent",
        "peaks",
        "overdue",
        "allowed",
        "repeats",
        "jumped_to",
        "shadows",
    )
    q = len(after.filter.sensed)
    after.response.anchors[:] = offset[:q] + scale[:q] * before.response.anchors
    _hand_over_learning(before, after, same=old.config.constants == new.config.constants and bool((ratio == 1).all()))

    n, kalman = new.model.n, after.filter
    _copy(before.filter, kalman, "covariance", "increments", "change")
    kalman.mean[:n], kalman.trail[:] = after.present[:n], ratio[:n] * before.filter.trail
    stages = before.filter.mean[before.filter.core :].reshape(-1, q).T
    new_lengths, lengths = [np.append(0.0, each.learning.lengths) for each in (after, before)]
    kalman.mean[kalman.core :] = (
        offset[:q] + scale[:q] * np.transpose([np.interp(new_lengths, lengths, s) for s in stages])
    ).ravel()
    kalman.point[:] = new.model.at_rest(after.present)
    _copy(before.filter, kalman, "point")
    kalman.point[:n] = after.present[:n]
    after.refresh()
    # The disturbances take up whatever the new constants change, so that the rates and outputs stay as they are.
    outputs = slice(len(ratio) - new.model.p, None)
    values = np.append(ratio[:n], ratio[outputs]) * before.filter.values + np.append(np.zeros(n), shift[outputs])
    kalman.mean[n : kalman.core] = (values - kalman.values)[kalman.disturbed] * (
        new.config["controller.adaptation"] > 0
    )
    after.refresh()


def _hand_over_learning(before: Estimator, after: Estimator, same: bool) -> None:
    """The lag stays learnt. The equations' numbers do if they and the ranges are the `same`."""
    old, new = before.learning, after.learning
    if not old.prior[old.numbers] or not new.prior[new.numbers]:
        return
    # Each old stage's weight goes to the new stages on either side of it, which keeps the mean length.
    knots = np.append(0.0, new.lengths)
    shares = np.array([np.interp(old.lengths, knots, row) for row in np.eye(len(knots))[1:]])
    move, lags = np.zeros((len(new.mean), len(old.mean))), slice(new.numbers, new.numbers + new.stages)
    move[lags, old.numbers : old.numbers + old.stages] = shares * old.spreads / new.spreads[:, None]
    kept = np.arange(new.numbers if same and np.array_equal(old.slots, new.slots) else 0)
    move[kept, kept] = 1.0
    new.mean[:] = move @ old.mean
    new.covariance[:] = move @ old.covariance @ move.T + np.diag(~move.any(axis=1))
    after.filter.sensitivity[:] = 0.0
    if np.array_equal(old.lengths, new.lengths) and before.filter.sensitivity.shape == after.filter.sensitivity.shape:
        after.filter.sensitivity[:] = before.filter.sensitivity @ move.T


def _copy(old: Workspace, new: Workspace, *names: str) -> None:
    """Those arrays that have kept their shape."""
    for name in names:
        if getattr(old, name).shape == getattr(new, name).shape:
            getattr(new, name)[...] = getattr(old, name)
