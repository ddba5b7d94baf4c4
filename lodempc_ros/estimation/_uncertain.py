"""Chooses which numbers of a rig's equations are learnt."""

import numpy as np

from .._types import Array
from ..model._corrected import CorrectedModel
from ..model._structure import Structure
from ..native._linalg import ROUNDING
from ..native._workspace import Routine

_UNCERTAINTY = 0.1  # the prior standard deviation of a number, as a share of it
_MOST_EFFECT = 0.15  # of a rate's usual size. A number that would move it further, as in an exponent, is more certain.
_DISTINCT = 0.02  # the least share of a number's effect that the numbers before it must be unable to mimic
_MOST_NUMBERS = 16  # this bounds a step's time
_MOST_TRIED = 128  # and this the time of the search
_STEP = 1e-3  # of the finite differences, in prior standard deviations


def uncertain_numbers(corrected: CorrectedModel, structure: Structure) -> tuple[Array, Array, Routine]:
    """Their places in the parameters, the prior deviations of their logarithms, and the routine for their slopes.

    They are the named constants, the plain numbers, the inputs' gains and the rates' speeds, in that order, as far as
    their effects at the structure's probes can be told apart.
    """
    model, tried = corrected.model, min(len(corrected.model.parameter_names), _MOST_TRIED)
    basis, slots, deviations = np.zeros((structure.values.size, 0)), [], []
    for slot in [*range(tried), *range(corrected.first_gain, len(corrected.parameters))]:
        effect = _effect(corrected, slot, structure)
        rest = effect.ravel() - basis @ (basis.T @ effect.ravel())
        if np.linalg.norm(rest) > _DISTINCT * np.linalg.norm(effect) > ROUNDING / _STEP:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            slots.append(slot)
            deviations.append(_UNCERTAINTY / max(1.0, np.median(np.abs(effect), axis=0).max() / _MOST_EFFECT))
        if len(slots) == _MOST_NUMBERS:
            break
    while True:
        written = [slot for slot in slots if slot < corrected.first_gain]
        try:
            return np.array(slots, dtype=np.int64), np.array(deviations), model.sensitivity(written)
        except OverflowError:  # the slopes are too long to compile, so fewer numbers are learnt
            del slots[len(written) // 2 : len(written)], deviations[len(written) // 2 : len(written)]


def _effect(corrected: CorrectedModel, slot: int, structure: Structure) -> Array:
    """By probe, how one prior standard deviation moves each rate and output, against its usual size."""
    model, n = corrected.model, corrected.model.n
    probes, values, jacobians = structure.probes, structure.values, structure.jacobians
    with np.errstate(invalid="ignore"):
        if slot < corrected.first_gain:
            moved = model.parameters * np.where(np.arange(len(model.parameters)) == slot, 1 + _STEP * _UNCERTAINTY, 1.0)
            effect = (np.array([model.jacobian_at(probe, moved)[0] for probe in probes]) - values) / _STEP
        elif slot < corrected.first_speed:
            j = slot - corrected.first_gain
            taps = n + np.flatnonzero(model.tap_signal == n + j)
            effect = _UNCERTAINTY * np.einsum("kij,kj->ki", jacobians[:, :, taps], probes[:, taps] - corrected.safe[j])
        else:
            effect = np.where(np.arange(n + model.p) == slot - corrected.first_speed, _UNCERTAINTY * values, 0.0)
    effect = np.where(np.isfinite(effect), effect, 0.0) / np.append(model.rate_scale, np.ones(model.p))
    # A plain number that only outputs use converts units. An output without a sensor means the command as it is sent.
    converts_units = slot < corrected.first_gain and not model.parameter_names[slot] and not effect[:, :n].any()
    unmeasured = [n + k for k, output in enumerate(model.config.outputs) if output not in model.config.sensors]
    changes_command = slot >= corrected.first_gain and effect[:, unmeasured].any()
    return 0 * effect if converts_units or changes_command else effect
