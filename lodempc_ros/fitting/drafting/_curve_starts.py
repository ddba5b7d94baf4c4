"""The linear models from which the fit of curves starts.

A linear fit mimics a curve by a zero or by one more lag. Under a strong curve, such as a dead band, it may even have
any kind and sign. So the curves of a single path start from several plain models too.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..paths._dead_band import DeadBand
from ..paths._equation_error import second_order_shape
from ..paths._excitation import longest_seen_delay
from ..paths._paths import Kind, Path
from ..paths._prediction_error import Candidate
from ..paths._step_test import OutputFit, StepTest, without_slight_delay

_PLAIN_KINDS: dict[bool, tuple[Kind, Kind]] = {  # by whether they integrate
    False: ("first order", "second order"),
    True: ("integrating", "integrating with a lag"),
}
_LEAST_DAMPING = 0.2  # of a resonance that is only estimated, so that a wrong frequency does not turn its sign


def like_the_best(test: StepTest) -> list[StepTest]:
    """The most probable model, and that of each plain kind with the same sign. One lag cannot stand for a resonance."""
    (name, fit), *others = test.outputs.items()
    if others or len(test.steps) > 1:
        return [test]
    best = _path(fit.best)
    models = {
        _path(model).kind: model
        for model in reversed([fit.best, *fit.candidates])
        if model.present and _path(model).gain * best.gain > 0
    }
    kinds = dict.fromkeys([*_PLAIN_KINDS[best.integrates][best.resonates :], best.kind])
    return [test.with_model(name, _with_room_to_move(models[kind], fit)) for kind in kinds if kind in models]


def plain(test: StepTest) -> list[StepTest]:
    """A first-order lag and any resonance, with short dead times and no rivals, whatever the most probable model is."""
    (name, fit), *others = test.outputs.items()
    if others or len(test.steps) > 1:
        return []
    response = fit.response
    longest = longest_seen_delay(response.steps[0], response.duration)
    lags = [model for model in fit.candidates if model.present and _path(model).kind == "first order"]
    models = [model for model in lags if _path(model).dead_time < longest][:1]
    tau, zeta = second_order_shape(response.steps, response.times, response.readings) or (1.0, 1.0)
    if (path := Path("second order", (0.0, tau, max(zeta, _LEAST_DAMPING)))).resonates:
        models.append(response.solved(Candidate((path,), (0.0,), fit.best.noise, "moving")))
    return [replace(test, outputs={name: replace(fit, best=_with_room_to_move(m, fit), rivals=[])}) for m in models]


def beyond_dead_band(test: StepTest, band: DeadBand) -> list[StepTest]:
    """The first-order model with that dead band. Its gain becomes the mean over the log's range."""
    if len(test.outputs) > 1 or len(test.steps) > 1:
        return []
    fit = test.outputs[band.output]
    lag = next(model for model in band.models if _path(model).kind == "first order")
    return [test.with_model(band.output, _with_room_to_move(fit.response.solved(lag), fit))]


def one_of_each_kind(starts: Iterable[StepTest]) -> list[StepTest]:
    """The last, for each sign, and with and without a resonance."""

    def kinds(test: StepTest) -> tuple[object, ...]:
        paths = [path for fit in test.outputs.values() for _, path in fit.best.present]
        return tuple((path.kind, path.resonates, path.gain > 0) for path in paths)

    return list({kinds(test): test for test in starts}.values())


def _path(model: Candidate) -> Path:
    return model.present[0][1]


def _with_room_to_move(model: Candidate, fit: OutputFit) -> Candidate:
    """Two lags are set apart, so that a curve can stand between them. A resonance gets a dead time to fit."""
    path, interval = _path(model), fit.response.interval
    delay, shape = without_slight_delay(path.dead_time, interval), path.shape[1:]
    if path.resonates:
        delay = max(delay, interval)
    elif path.kind == "second order":
        slow = max(path.time_constants)
        quick = min(max(min(path.time_constants), interval), slow / 2)
        shape = math.sqrt(slow * quick), (slow + quick) / (2 * math.sqrt(slow * quick))
    return model.with_path(0, replace(path, shape=(delay, *shape)))
