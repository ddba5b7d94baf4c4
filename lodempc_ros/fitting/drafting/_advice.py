"""Refuses a model that the log does not support, and names the one test that would settle the matter."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..._types import Array
from ...config._errors import InputError
from ...config._numbers import plain_number
from ...logs.judging._response import noise_level
from .._fitted_model import FittedModel
from .._readings import held_at, keeps_moving
from .._statistics import rms
from ..paths._dead_band import DeadBand
from ..paths._excitation import longest_hold, sine_frequency, step_times
from ..paths._paths import UNIT_STEP, Path
from ..paths._prediction_error import Candidate
from ..paths._selection import POOR
from ..paths._step_test import STEP_TEST, OutputFit, StepTest
from ..routine._granger import EVIDENCE, with_causes
from ..routine._record import setpoint_test
from ._rig_draft import RigDraft

_UNCERTAIN = 0.15  # a gain's relative standard error
_SETTLED = 0.6  # of a path's settling time
_USELESS = 0.7  # of an output's standard deviation, left unexplained
_QUICK = 4  # intervals of the log, within which a path settles
_FADING = 3  # the lead, in slowest time constants
_CLOSED_LOOP = (
    "The log seems to be recorded in closed loop. A rig that is unstable without its controller needs written "
    "equations. For any other, switch the controller to manual. "
)


def require_known_signs(test: StepTest, loads: Collection[str]) -> None:
    """Of each output that a single input moves. With several, a weak path's sign may not matter: the loop decides."""
    for name, fit in test.outputs.items():
        if not fit.best.present or not all(rival.present for rival in fit.rivals):
            raise _does_not_follow(test, name)
        commanded = {u: path for u, path in test.paths(fit.best).items() if u not in loads}
        for source in commanded if len(commanded) == 1 else ():
            if cause := _why_sign_is_open(test, name, source):
                raise test.wording.unsupported(test.log, cause, _next_test(test, name, source))
    if not test.before.keys() - set(loads):
        raise test.wording.refusal(test.log, "only the loads move the outputs. Step the inputs further, one at a time.")


def signs_are_known(test: StepTest) -> bool:
    pairs = [(name, source) for name, fit in test.outputs.items() for source in test.paths(fit.best)]
    return not any(_why_sign_is_open(test, *pair) for pair in pairs)


def _why_sign_is_open(test: StepTest, name: str, source: str) -> str:
    fit = test.outputs[name]
    path = test.paths(fit.best)[source]
    y, u = test.wording.label(name), test.wording.label(source)
    hold = longest_hold(test.steps[source], fit.response.duration)
    if path.lead < 0 and path.response(UNIT_STEP, np.array([hold]))[0] * path.gain <= 0:
        return f"{y} turns round after a step of {u}, and no step lasts long enough to show where it goes"
    frequency = sine_frequency(test.steps[source], fit.response.duration)
    if frequency and path.phase_lag(frequency) >= math.pi:  # the other sign gives the same wave with less lag
        return f"{u} is a single sine wave, which does not tell whether it raises or lowers {y}"
    for rival in fit.rivals:
        if (other := test.paths(rival).get(source)) and other.gain * path.gain < 0:
            models = f"({path.describe()}) and ({other.describe()})"
            return f"it does not tell whether {u} raises or lowers {y}, since {models} fit about equally"
    if fit.record and fit.record.feedback.get(source, 0) * path.gain > 0:
        fits_well = fit.record.has_outside_moves and not is_poor(test, name, fit.response.errors(fit.best))
        if not (fits_well or _acts_within_its_row(fit, path)):  # or else a part of its effect comes at once
            return f"with the sign of the fitted gain from {u} to {y}, the log's own controller would run away"
    if _looks_like_a_controller(fit, source, path):
        return f"the model from {u} to {y} ({path.describe()}) may be the inverse of the log's controller"
    return ""


def _looks_like_a_controller(fit: OutputFit, source: str, path: Path) -> bool:
    """Integral action inverts to a response that does not last, and proportional action to one like any rig's.

    That one shows if the input knew more than the log does, as when the readings were compressed or stamped late. So
    where they are held, or where a setpoint shows that there is a controller, its sign must be seen to suit the model.
    """
    record = fit.record
    if not record or record.excitation != "inputs" or source not in record.feedback:
        return False
    if not path.integrates and abs(path.lead) > _FADING * path.time_constants[0]:
        return True
    return record.feedback[source] * path.gain >= 0 and (record.has_setpoint or record.is_held)


def _acts_within_its_row(fit: OutputFit, path: Path) -> bool:
    """Such an input agrees with its row's reading as a controller of the wrong sign would."""
    is_quick = not path.integrates and path.settling < _QUICK * fit.response.interval
    return is_quick and fit.record is not None and fit.record.has_outside_moves


def require_levels_beyond(test: StepTest, bands: Sequence[DeadBand]) -> None:
    """Nothing tells how much of the first step out of a dead band acted. So only a further level shows the gain."""
    for band in bands:
        if band.watched <= _SETTLED * band.path.settling:
            raise _dead_band_refusal(test, band, "the log shows too little beyond that to tell the gain")


def require_true_dead_times(draft: RigDraft, bands: Sequence[DeadBand]) -> None:
    """A dead time that is longer by about a step credits a level in the dead band with the response to the next."""
    for band in bands:
        if draft.paths()[band.output, band.source].dead_time > band.path.dead_time + band.hold / 2:
            raise _dead_band_refusal(draft.test, band, "the log does not tell a dead band from a dead time")


def _dead_band_refusal(test: StepTest, band: DeadBand, doubt: str) -> InputError:
    y, u = test.wording.label(band.output), test.wording.label(band.source)
    level = f"{plain_number(test.first[band.source] + band.level, 4)} {test.log.units.get(band.source, '')}".strip()
    return test.wording.unsupported(
        test.log,
        f"{y} did not respond to {u} as far as {level}, and {doubt}",
        f"Step {u} to three levels beyond {level}, and hold each until {y} settles or moves steadily",
    )


def is_poor(test: StepTest, name: str, errors: Array) -> bool:
    return _unexplained(test, name, errors) > POOR


def require_fit(test: StepTest, model: FittedModel) -> None:
    for name in test.outputs:
        share = _unexplained(test, name, model.run.errors[model.names[name]])
        if share > _USELESS and not _misses_only_a_load(test, name):
            raise _does_not_follow(test, name)


def _misses_only_a_load(test: StepTest, name: str) -> bool:
    """Whether the model is known to be the rig, and not its controller's inverse, however poor its free run is.

    A logged setpoint must have clearly moved the loop. Or else the model must move, at first and in the end, the way in
    which the log's controller expects it to. And what it misses must not follow the inputs, as no load would.
    """
    fit = test.outputs[name]
    record, paths, response = fit.record, test.paths(fit.best), fit.response
    if not record or not record.has_outside_moves:
        return False
    agree = [path.lead >= 0 and record.feedback[u] * path.gain < 0 for u, path in paths.items() if u in record.feedback]
    if record.excitation != "setpoint" and not (agree and all(agree)):
        return False
    inputs = np.array([held_at(test.log, source, record.starts) for source in record.feedback])
    found = with_causes(response.errors(fit.best), inputs, inputs[:0], record.restarts, 1)
    return found is not None and found.odds <= EVIDENCE


def loop_objection(draft: RigDraft, name: str, rival: Candidate | None = None) -> str:
    """For a rival on which the loop fails. The test is of the input whose paths differ most."""
    test, loads = draft.test, draft.layout.loads
    fit, response = test.outputs[name], test.outputs[name].response
    ours, theirs = test.paths(fit.best), test.paths(rival or fit.best)

    def difference(source: str) -> float:
        runs = [
            each[source].response(test.steps[source], response.times) if source in each else 0.0
            for each in (ours, theirs)
        ]
        return float(np.std(runs[0] - runs[1]))

    source = max((u for u in ours | theirs if u not in loads), key=difference, default=next(iter(ours)))
    other = f" ({theirs[source].describe() if source in theirs else 'no effect'})" if rival else ""
    y, u = test.wording.label(name), test.wording.label(source)
    cause = f"another model from {u} to {y} fits about as well{other}, and the loop fails on it"
    return str(test.wording.unsupported(test.log, cause, _next_test(test, name, source)))


def advice(draft: RigDraft, model: FittedModel, not_monotonic: Collection[str]) -> list[str]:
    """What is wrong or uncertain, the gravest first. Only that one says what to do, so that no two conflict."""
    test, label = draft.test, draft.test.wording.label
    findings = [
        (
            f"the effect of {label(source)} turns round within the log's range, and the model's does not",
            "Repeat the test on the side of the turn where the rig will run",
        )
        for source in not_monotonic
    ]
    for (name, source), path in draft.paths().items():
        fit, y, u = test.outputs[name], label(name), label(source)
        has_no_lag = not path.integrates and path.settling - path.dead_time < _QUICK * test.log.interval()
        may_be_commanded = source not in draft.layout.loads and keeps_moving(test.log, source)
        if has_no_lag and may_be_commanded and not (fit.record and fit.record.has_setpoint):
            finding = f"{u} was taken to move {y} without a lag. If a controller sets {u} from {y}, this is its inverse"
            findings.append((finding, "In that case, log the setpoint too, and change it a few times"))
    for source in test.before:
        if sine_frequency(test.steps[source], float(test.log.times[-1])):
            name = next(name for name, fit in test.outputs.items() if source in test.paths(fit.best))
            finding = f"{label(source)} is a single sine wave, which does not tell a dead time from a lag"
            findings.append((f"{finding}, so the loop may be unstable", _next_test(test, name, source)))
    for name, fit in test.outputs.items():
        share = _unexplained(test, name, model.run.errors[model.names[name]])
        if fit.record and fit.record.excitation == "start":
            finding = f"only its start moves the loop of {label(name)}, so the model rests on one response from rest"
            findings.append((finding, setpoint_test(fit.record, label(name))))
        if share > POOR and not _misses_only_a_load(test, name):
            other_causes = test.wording.choose(
                command=f"give whatever else moves {name} as --loads",
                operator=f"keep steady whatever else moves {label(name)}, or measure it as a load",
            )
            remedy = f"Repeat the test near where the rig will run, and {other_causes}"
            findings.append((f"the model misses {share:.0%} of the movement of {label(name)}", remedy))
    for (name, source), path in draft.paths().items():
        absolute = model.standard_errors[draft.gain(name, source)]
        error = math.inf if absolute is None else absolute / abs(path.gain)
        watched = test.outputs[name].response.duration - step_times(test.steps[source])[0]
        if error > _UNCERTAIN:
            bounds = f"± {error:.0%}" if error < 1 else "not even to a factor of 2"
            finding = f"the log hardly tells the gain from {label(source)} to {label(name)} ({bounds})"
            findings.append((finding, _next_test(test, name, source)))
        elif watched < _SETTLED * path.settling and not path.integrates and not path.damping:
            finding = f"the log ends long before {label(name)} has settled after a step of {label(source)}"
            findings.append((finding, _next_test(test, name, source)))
    for name, fit in test.outputs.items():
        for source in fit.uncertain:
            finding = f"the log does not tell whether {label(source)} raises or lowers {label(name)}, so that path"
            findings.append((f"{finding} was left out", "Record for longer, while it moves further and by itself"))
    for source in test.first:
        if source not in test.before and not any(source in fit.uncertain for fit in test.outputs.values()):
            finding = f"the log shows no clear effect of {label(source)}, so it was left out"
            findings.append((finding, "Step it further, and for longer"))
    return [finding if k else f"{finding}. {remedy}" for k, (finding, remedy) in enumerate(findings)]


def assumptions(test: StepTest, before: Mapping[str, float]) -> list[str]:
    """What the model takes for granted, as notes."""
    label = test.wording.label
    notes = [
        f"the rig starts as if {label(u)} had been {plain_number(x, 3)} before the log"
        for u, x in before.items()
        if not math.isclose(x, test.first[u])
    ]
    for name, fit in test.outputs.items():
        for source, path in test.paths(fit.best).items():
            y, u = label(name), label(source)
            if path.integrates:
                notes.append(f"{y} does not settle after a step of {u}, and was taken to integrate it")
        if fit.record:
            notes.append(f"{label(name)} was recorded in closed loop")
    return notes


def _unexplained(test: StepTest, name: str, errors: Array) -> float:
    fit = test.outputs[name]
    noise, variance = noise_level(errors), float(np.var(fit.response.readings))
    if fit.record:  # a load may have been anywhere at the start
        errors = errors - errors.mean()
    if fit.record and fit.record.excitation == "start":  # the move counts in full, however long the log goes on
        variance = fit.response.span**2 / 12
    return math.sqrt(max(rms(errors) ** 2 - noise**2, 0.0) / max(variance - noise**2, 1e-300))


def _manual_mode(test: StepTest, name: str) -> str:
    return _CLOSED_LOOP if test.outputs[name].record else ""


def _does_not_follow(test: StepTest, name: str) -> InputError:
    y, inputs = test.wording.label(name), " or ".join(map(test.wording.label, test.first))
    return test.wording.refusal(
        test.log,
        f"{y} does not follow {inputs} clearly enough to fit a model. "
        f"{_manual_mode(test, name)}{STEP_TEST} Make the steps large enough to move {y} by ten times its noise.",
    )


def _next_test(test: StepTest, name: str, source: str) -> str:
    """Long enough for the model to settle, and longer than any step of the log can have been."""
    fit = test.outputs[name]
    if fit.record and (_misses_only_a_load(test, name) or not is_poor(test, name, fit.response.errors(fit.best))):
        return setpoint_test(fit.record, test.wording.label(name))
    path = next(path for model in (fit.best, *fit.rivals) if (path := test.paths(model).get(source)))
    longest = longest_hold(test.steps[source], fit.response.duration)
    hold = f"for {plain_number(max(1.5 * path.settling, 2 * longest), 2)} s"
    hold = f"until {test.wording.label(name)} moves steadily, then step back" if path.integrates else hold
    step = f"make a larger or longer step of {test.wording.label(source)} alone, and hold it {hold}"
    return f"{_manual_mode(test, name)}Let the rig settle, then {step}"
