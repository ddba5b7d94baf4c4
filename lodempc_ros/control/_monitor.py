"""The one status of a sample, from what the estimator, the planner and the command stage have each found."""

from ..estimation import _estimator
from ..estimation._report import explain
from . import _status
from .commands import _moving_limits
from .design._assembly import Assembly

_OF_THE_ESTIMATOR = {
    _estimator.ALL_WELL: _status.OK,
    _estimator.ESTIMATE_BEYOND: _status.LIMIT_AT_RISK,
    _estimator.STICKING: _status.STICKING,
    _estimator.RINGING: _status.RINGING,
    _estimator.OUTLIER: _status.SPIKE,
    _estimator.LOST: _status.LOST_SAMPLE,
    _estimator.BEYOND_LIMIT: _status.LIMIT_VIOLATED,
    _estimator.SILENT: _status.NO_DATA,
    _estimator.FAULTY: _status.SENSOR_FAULT,
}
# The estimator's status comes before the planner's, but for these.
_OF_A_TEST = (_status.EXCITATION_PAUSED, _status.EXCITATION_OVER)
_GIVES_WAY_TO = {
    _status.OK: tuple(_status.EXPLANATIONS),
    _status.LIMIT_AT_RISK: tuple(set(_status.EXPLANATIONS) - {_status.OK, _status.LIMIT_AT_RISK}),
    _status.STICKING: (_status.SOLVER_FAILED, *_OF_A_TEST),
    _status.RINGING: (_status.SOLVER_FAILED, *_OF_A_TEST),
    _status.SPIKE: (_status.SOLVER_FAILED,),
    _status.LOST_SAMPLE: (_status.SOLVER_FAILED,),
    _status.LIMIT_VIOLATED: (_status.SOLVER_FAILED, *_OF_A_TEST),
}


def combine(parts: Assembly, of_planner: str, of_estimator: int, of_limits: int) -> tuple[str, str]:
    """The status and its detail."""
    status, detail = _OF_THE_ESTIMATOR[of_estimator], explain(parts.estimator, of_estimator)
    if of_planner in _GIVES_WAY_TO.get(status, ()):
        status, detail = of_planner, ""
    if not (parts.limits and of_limits) or status == _status.SOLVER_FAILED:
        return status, detail
    new = _status.LIMIT_VIOLATED if of_limits >= _moving_limits.BROKEN else _status.LIMIT_AT_RISK
    if new == status:
        return status, f"{detail} {parts.limits.explain(of_limits)}".lstrip()
    if new == _status.LIMIT_VIOLATED or status == _status.OK:
        return new, parts.limits.explain(of_limits)
    return status, detail
