"""Names the limits and the references that give way, on a rig with priorities."""

import numpy as np

from ...config._signal import Signal
from ...safety._alarms import describe_side
from ...safety._tolerances import ON_TARGET
from .. import _status
from ._back_off import GIVE
from ._constraints import beyond_limits
from ._limit_rows import planned_excess
from ._planning import Planning
from ._tracking import gives_way


def who_gives_way(planning: Planning, status: str) -> list[str]:
    """A sentence for each that has to do with this status."""
    if status in (_status.SOFTENED, _status.LIMIT_VIOLATED):
        return [f"{signal.label} gives way at its {side}." for signal, side in _broken_limits(planning)]
    if status in (_status.REFERENCE_MISSED, _status.REFERENCE_UNREACHABLE):
        tracking, steady = planning.tracking, planning.dynamics.target.steady
        away = np.flatnonzero(tracking.is_away).tolist()
        yielding = [i for i in away if gives_way(tracking, i)]
        verb, kinds = "gives way at" if yielding else "misses", np.where(steady.low == steady.high, "reference", "band")
        return [f"{planning.model.config.signals[i].label} {verb} its {kinds[i]}." for i in yielding or away]
    return []


def _broken_limits(planning: Planning) -> list[tuple[Signal, str]]:
    """Those that the plan breaks by more than makes it count as softened."""
    constraints, config, planned = planning.constraints, planning.model.config, planning.dynamics.planned[1:]
    allowed, broken = np.where(np.diff(planning.grid.knots) <= 1.0, 2 * GIVE, ON_TARGET), []
    for i in planning.model.row_signal:
        least, most = (planned[:, i] + allowed).min(initial=0.0), (planned[:, i] - allowed).max(initial=1.0)
        for side, extreme in (("lower limit", least), ("upper limit", most)):
            if beyond_limits(constraints, i, extreme) > 0.0:
                broken.append((config.signals[i], side))
    for row, limit in enumerate(config.moving_limits):
        if any(planned_excess(constraints.limit_rows, k, row) > most for k, most in enumerate(allowed)):
            broken.append((limit.signal, describe_side(limit)))
    return list(dict.fromkeys(broken))
