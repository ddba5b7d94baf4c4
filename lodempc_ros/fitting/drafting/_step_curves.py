"""Adds curves to the linear model of a step test, where they predict whole steps that their fit has not seen.

An input u becomes f(u). In the rate of an output y with a single path, y becomes g(y) and the whole gets a factor h(y):

    y' = h(y) (gain × f(u) − g(y)) / τ

So g makes the gain change with the output, and h the time constant. Two lags in series also get a curve between them.
In an oscillation, g already changes the frequency with the output. So there h is a function of the input:

    y' = h(u) v / τ,      v' = (h(u) (gain × f(u) − g(y)) − 2ζ v) / τ

f and g keep the ends of their straight lines, and h its middle, so that the gain and τ remain the means over the log's
range.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...logs._log import Log
from ...logs.judging._response import noise_level
from .._curves import Posterior, Table, learn, prior, restart, start_on_seen
from .._experiment import Experiment
from .._fitted_model import FittedModel
from .._identification import find_keys
from .._noise_model import whiten
from .._problem import Problem
from .._statistics import INDEPENDENT, cross_validate, rms
from .._tables import even_points
from ..paths._excitation import held, step_times, whole_steps
from ..paths._prediction_error import LEAST_NOISE
from ..paths._selection import POOR
from ..paths._step_test import OutputFit, StepTest, without_slight_delay
from ._advice import loop_objection
from ._draft_model import model_of
from ._guesses import Layout, guess
from ._rig_draft import Curve, RigDraft

_POINTS = 13
_ROUNDING = 0.25  # of their spacing, to each side. With less, a small change of the log grows during the search.
_DROPPED_FIRST = ("speed", "link", "curve")
_MOST_PATHS = 2
_WORTH_CURVES = 0.01  # of an output's range: a linear model that misses less, beyond the noise, is good enough
_BETTER = (0.5, 0.9)  # the free run's error or the innovations on unseen steps, against the linear model's
_CURVE_EVIDENCE = 15.0  # the logarithm of the likelihood ratio, from which a routine record is searched for curves
_FEWEST_STEPS = 3  # to leave out in turn: fewer give no standard error worth the name
_NEEDED = 1.1  # by which that error must grow without a curve
_PRECISION = 0.003  # of an output's range: smaller errors are all the same to a controller
_TURN = 0.05  # of an input's range: a curve that falls by less is as good as flat
_QUICKEST_LAG = 0.2  # of the log's interval. The log cannot show a quicker one, and its simulation would be slow.
_TOLERANCE = 1e-6  # of the simulations. A tighter one takes many steps at each point of a table.
_STEP = 1e-3  # of the finite differences
_ITERATIONS, _ITERATIONS_WITHOUT_A_STEP = 16, 3


@dataclass(frozen=True)
class CurveSearch:
    """Attributes:

    frequency_change: of a resonance over the input's range, as a share of it, even if no curve was worth keeping.
        It is infinite if the log cannot tell.
    found: None for a rig that is linear as far as the log shows.
    not_monotonic: the inputs whose effect turns round within the log's range, which no curve here may.
    """

    frequency_change: float = math.inf
    found: tuple[RigDraft, FittedModel] | None = None
    not_monotonic: Sequence[str] = ()


def fit_curves(starts: Sequence[StepTest], layout: Layout, progress: Callable[[], object]) -> CurveSearch:
    """From the start that ends best by Schwarz's criterion."""
    drafts = [RigDraft(test, layout, curves=curves) for test in starts if (curves := _curves(test, layout))]
    if not drafts:
        return CurveSearch()
    fits = [_CurveFit(draft, progress) for draft in drafts]
    independent = min(fits, key=_CurveFit.rmse).independent_readings()

    def score(fit: _CurveFit) -> float:
        parameters = sum(path.form.parameters for path in fit.draft.paths().values())
        return independent * math.log(fit.rmse()) + parameters * math.log(independent) / 2

    best = min(fits, key=score)
    frequency_change = best.frequency_change()
    best.drop_needless_curves()
    unseen = best.unseen_errors() if best.kept() else {}
    if not unseen or not _predicts_better(best.draft.test, unseen, leaves_only_noise=best.leaves_only_noise()):
        return CurveSearch(frequency_change)
    return CurveSearch(frequency_change, best.result(unseen), best.not_monotonic())


def may_need_curves(test: StepTest) -> bool:
    """Whether the linear model misses enough or resonates, and the log has enough steps to test a curve on."""
    fits = test.outputs.values()
    if sum(len(fit.best.present) for fit in fits) > _MOST_PATHS:
        return False
    if any(fit.record and not fit.record.has_outside_moves for fit in fits):
        return False
    if all(_has_a_load(fit, fit.response.errors(fit.best)) and not _shows_a_curve(fit) for fit in fits):
        return False
    resonates = any(path.resonates for fit in fits for _, path in fit.best.present)
    return (resonates or any(map(_misses, fits))) and min(len(fit.unseen_errors) for fit in fits) >= _FEWEST_STEPS


def _has_a_load(fit: OutputFit, errors: Array) -> bool:
    """Whether a free run in closed loop leaves so much that a load may have biased it."""
    return fit.record is not None and rms(errors) > POOR * float(np.std(fit.response.readings))


def _shows_a_curve(fit: OutputFit) -> bool:
    """A score test: whether powers and products of the input and the free run explain some of the innovations."""
    response, model = fit.response, fit.best
    run, rows = model.run(response.steps, response.times) - response.readings.mean(), [response.design(model)[0]]
    for index, path in model.present:
        knots, values = response.steps[index]
        u, y = values - values.mean(), np.interp(knots, response.times, run)
        rows += [path.response((knots, term), response.times) for term in (u**2, u**3, u * y, y**2, y**3)]
    columns, errors = response.weighted(model.noise, np.vstack(rows)).T, response.innovations(model)
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    left = errors - columns @ np.linalg.lstsq(columns, errors, rcond=1e-9)[0]
    return response.independent * math.log((rms(errors) + 1e-300) / (rms(left) + 1e-300)) > _CURVE_EVIDENCE


def _predicts_better(test: StepTest, unseen: Mapping[str, Sequence[Array]], *, leaves_only_noise: bool) -> bool:
    """Than the linear models, on the unseen steps, by the one-standard-error rule.

    By chance, a curve can mimic a slow disturbance, and so lower the free run's error somewhat. It then hardly lowers
    the innovations, from which the noise model has taken the disturbance. Curves that leave only the sensors' noise
    show that there is no such disturbance, and need only halve the squared error of a typical step.
    """
    rows = []
    for name, fit in test.outputs.items():
        for ours, theirs in zip(unseen[name], fit.unseen_errors, strict=True):
            rows.append(np.log(_sizes(fit, ours) / _sizes(fit, theirs)))
    bounds = np.mean(rows, axis=0) + np.std(rows, axis=0, ddof=1) / math.sqrt(len(rows))
    halves = np.mean(rows, axis=0)[0] < math.log(0.5) / 2
    is_better = bounds < np.log(_BETTER)
    if any(_has_a_load(fit, np.concatenate(unseen[name])) for name, fit in test.outputs.items()):
        is_better[0] = False
    return bool(is_better.any() or (leaves_only_noise and halves))


def _sizes(fit: OutputFit, errors: Array) -> Array:
    """Of a free run's errors, and of its innovations once the noise model's filter has started."""
    innovations = whiten(fit.best.noise, errors)[len(errors) // 10 :]
    return np.hypot([rms(errors), rms(innovations)], np.array([_PRECISION, LEAST_NOISE]) * fit.response.span)


def _typical_rms(blocks: list[Array]) -> float:
    """The geometric mean over the steps, so that one step which no model could foresee does not decide."""
    return math.exp(np.mean([math.log(math.hypot(rms(block), _PRECISION)) for block in blocks]))


def _misses(fit: OutputFit) -> bool:
    errors = fit.response.errors(fit.best)
    return rms(errors) > math.hypot(1.2 * noise_level(errors), _WORTH_CURVES * fit.response.span)


def _curves(test: StepTest, layout: Layout) -> list[Curve]:
    """Those that the log could show. An input needs three levels, and any curve a second step to be tested on."""
    stepped = [name for name in test.before if len(step_times(test.steps[name])) > 1]
    inputs = [name for name in stepped if len(np.unique(np.append(test.steps[name][1], 0.0))) > 2]
    curves: list[Curve] = [(name, "curve") for name in inputs if name not in layout.loads]
    for name, fit in test.outputs.items() if stepped else ():
        if len(fit.best.present) == 1 and layout.groups.get(name) != "outputs":
            path = fit.best.present[0][1]
            (source,) = test.paths(fit.best)
            curves.append((source if path.damping else name, "speed"))
            if path.kind == "second order" and not path.damping:
                curves.append((name, "link"))
            if not path.integrates:
                curves.append((name, "curve"))
    return list(dict.fromkeys(curves))


class _CurveFit:
    """All constants, dead times, initial states and tables of a draft, fitted as `identify` does."""

    def __init__(self, draft: RigDraft, progress: Callable[[], object]) -> None:
        self.draft, config = draft, draft.config()
        self._experiment = Experiment(config, _searched_rows(draft), literal=True, tolerance=_TOLERANCE)
        self._experiment.from_initial = True
        self._problem = Problem(self._experiment, find_keys(config, draft.unknowns), progress)
        # A share or an offset may change its sign.
        spans = {f"{draft.names[name]}_rest": fit.response.span for name, fit in draft.test.outputs.items()}
        self._problem.search_linearly(spans | dict.fromkeys(draft.constants_for("share"), 1.0))
        quickest = _QUICKEST_LAG * draft.test.log.interval()
        self._problem.keep_above(dict.fromkeys(draft.constants_for("tau", "tau2"), quickest))
        self._problem.tie_start()
        tables = [_table(draft, config, curve) for curve in draft.tables]
        self._problem.free_tables(tables)
        self._posterior = self._learn(prior(tables, self._problem.origin))

    def rmse(self) -> float:
        return math.hypot(rms(self._posterior.errors), _PRECISION)

    def leaves_only_noise(self, posterior: Posterior | None = None) -> bool:
        errors = self._experiment.by_sensor(self._problem.by_row((posterior or self._posterior).errors)).values()
        return all(rms(each) < math.hypot(1.1 * noise_level(each), LEAST_NOISE) for each in errors)

    def independent_readings(self) -> float:
        errors = self._posterior.errors
        return float(np.clip(errors @ errors / self._problem.variance(errors), *INDEPENDENT))

    def frequency_change(self) -> float:
        pairs = zip(self.draft.tables, self._problem.table_values(self._posterior.point), strict=True)
        changes = [np.ptp(values) for (name, role), values in pairs if role == "speed" and name in self.draft.before]
        return float(max(changes, default=math.inf))

    def kept(self) -> list[Curve]:
        """The curves that are not straight."""
        pairs = zip(self.draft.tables, self._posterior.deviations(self._posterior.point), strict=True)
        return [curve for curve, deviations in pairs if np.abs(deviations).max() > _PRECISION]

    def drop_needless_curves(self) -> None:
        """Those that the unseen steps do not need, unless it takes them to leave only noise."""
        full = fewer = self._posterior
        allowed = _NEEDED * self._linearised_unseen_rmse(full)
        for index, _ in sorted(enumerate(self.draft.tables), key=lambda each: _DROPPED_FIRST.index(each[1][1])):
            without = fewer.with_kernel(index, None)
            if (error := self._linearised_unseen_rmse(without)) < allowed:
                fewer, allowed = without, min(allowed, _NEEDED * error)
        if fewer is not full and any(fewer.kernels):  # that was judged by the linearisation, so fit anew and check
            fewer = self._learn(restart(fewer))
            predicts_as_well = self._linearised_unseen_rmse(fewer) < _NEEDED * self._linearised_unseen_rmse(full)
            leaves_more_than_noise = self.leaves_only_noise(full) and not self.leaves_only_noise(fewer)
            if not predicts_as_well or leaves_more_than_noise:
                fewer = full
        self._posterior = fewer

    def unseen_errors(self) -> dict[str, list[Array]]:
        """By output and set of whole steps, under a fit that left that set out."""
        return {
            name: [span * errors for errors in cross_validate(blocks, self._errors_when_fitted_to)]
            for name, (span, blocks) in self._blocks().items()
        }

    def result(self, unseen_errors: Mapping[str, Sequence[Array]]) -> tuple[RigDraft, FittedModel]:
        """With only the curves that were kept. Its rivals have each gain larger and smaller."""
        problem, posterior, old = self._problem, self._posterior, self.draft
        draft = RigDraft(old.test, old.layout, old.guesses, self.kept())
        values, curves, _ = problem.solution(posterior)
        for key in values.keys() & draft.values.keys():
            is_delay = key.endswith(".delay")
            draft.values[key] = without_slight_delay(values[key], old.test.log.interval()) if is_delay else values[key]
        for (name, source), path in draft.paths().items():
            # The states at the start were fitted anew, so an estimate of the input before it acts only in a dead time.
            if old.test.outputs[name].best.start == "step" and not path.dead_time:
                draft.set_before(source, old.test.first[source])
        effects = {signal: (curves[n].x, curves[n].y) for (signal, role), n in draft.tables.items() if role == "curve"}
        anew = guess(draft.test_as_it_stands(), replace(draft.layout, limits=old.guesses.limits), effects)
        draft.set_guesses(replace(anew, guessed=old.guesses.guessed))
        model = replace(
            model_of(draft, unseen_errors),
            curves={name: curves[name] for name in draft.tables.values()},
            standard_errors=problem.standard_errors(posterior.point, np.sqrt(np.abs(np.diag(posterior.covariance)))),
        )
        for name, source in draft.paths():
            objection = loop_objection(draft, name)
            model.rivals.extend(problem.rivals(posterior, draft.values, old.gain(name, source), objection))
        return draft, model

    def not_monotonic(self) -> list[str]:
        """The inputs whose curve, if free to, falls from one logged level to another. Between them, it may swing."""
        test, curves, found = self.draft.test, list(self.draft.tables), []
        for index in self._posterior.contradicted():
            signal, role = curves[index]
            if role == "curve" and signal in test.before:
                free = self._posterior.without_shape(index)
                table, levels = free.tables[index], np.unique(test.first[signal] + test.steps[signal][1])
                values = np.interp(levels, table.x, table.values(free.deviations(free.best_point())[index]))
                if (np.maximum.accumulate(values) - values).max() > _TURN * table.scale:
                    found.append(signal)
        return found

    def _learn(self, start: Posterior) -> Posterior:
        return learn(start, self._problem.residuals, self._problem.variance, _ITERATIONS, _STEP)

    def _errors_when_fitted_to(self, seen: Array) -> Array:
        """The first step forgets the other residuals. Further steps make up for its linearisation."""
        residuals, variance = self._problem.residuals, self._problem.variance
        start = start_on_seen(self._posterior, seen, residuals)
        fit = learn(start, lambda point: residuals(point) * seen, variance, _ITERATIONS_WITHOUT_A_STEP, _STEP)
        return residuals(fit.point)

    def _blocks(self) -> dict[str, tuple[float, list[Array]]]:
        """By output: its residuals' unit, and for each set of whole steps, which residuals lie in it."""
        experiment, used, found = self._experiment, self._problem.used, {}
        columns = [sensor.name for sensor in experiment.watched]
        for name, fit in self.draft.test.outputs.items():
            column, times, blocks = columns.index(self.draft.names[name]), fit.response.times, []
            for block in whole_steps(fit.response.steps, times):
                inside = np.zeros(used.shape, dtype=bool)
                inside[:, column] = np.isin(experiment.log.times, times[block])
                blocks.append(np.pad(inside[used], (0, len(self._posterior.errors) - used.sum())))
            found[name] = experiment.watched[column].span, blocks
        return found

    def _linearised_unseen_rmse(self, posterior: Posterior) -> float:
        blocks = [block for _, each in self._blocks().values() for block in each]
        return _typical_rms(cross_validate(blocks, lambda seen: posterior.predicted(posterior.best_point(seen=seen))))


def _table(draft: RigDraft, config: Config, curve: Curve) -> Table:
    """A curve of a state has rounded corners. An input is held over each step, and needs none.

    Where a state crosses a sharp corner, the simulation's error is far above its tolerance, and its derivatives jump
    with the place of the corner within the step. Each iteration would then multiply any rounding error of the last.
    """
    (signal, role), name = curve, draft.tables[curve]
    ends, values = config.equations.tables[name]
    low, high = ends if role == "speed" else ends[1:3]
    inner = even_points(low, high, _POINTS)[1:-1].tolist()
    x, width = np.array(sorted([*ends, *inner])), high - low
    rounding = float(f"{_ROUNDING * width / (_POINTS - 1):.2g}") if signal in draft.test.outputs else 0.0
    if role == "speed":
        return Table(name, x, np.ones(len(x)), 1.0, width, (len(x) // 2,), rounding=rounding)
    return Table(name, x, np.interp(x, ends, values), width, width, (0, 1, len(x) - 2, len(x) - 1), rounding=rounding)


def _searched_rows(draft: RigDraft) -> Log:
    """The readings that the linear models were searched on, under all steps, by the file's names."""
    test = draft.test
    steps = dict(zip(test.first, next(iter(test.outputs.values())).response.steps, strict=True))
    times = [fit.response.times for fit in test.outputs.values()] + [steps[name][0] for name in test.before]
    log = Log(test.log.source, np.unique(np.concatenate(times)), {})
    for name in test.before:
        log.columns[draft.names[name]] = test.first[name] + held(steps[name], log.times)
    for name, fit in test.outputs.items():
        log.columns[draft.names[name]] = column = np.full(len(log.times), np.nan)
        column[np.searchsorted(log.times, fit.response.times)] = fit.response.readings
    return log
