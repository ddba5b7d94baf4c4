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


def who_gives_way(planning: Planning, status: str) -> list[str]:
    """A sentence for each that has to do with this status."""
    if status in (_status.SOFTENED, _status.LIMIT_VIOLATED):
        return [f"{signal.label} gives way at its {side}." for signal, side in _broken_limits(planning)]
    if status in (_status.REFERENCE_MISSED, _status.REFERENCE_UNREACHABLE):
        steady, is_away = planning.dynamics.target.steady, planning.tracking.is_away > 0
        gives_way = is_away & (np.abs(steady.point - np.clip(steady.point, steady.low, steady.high)) > ON_TARGET)
        verb, named = ("gives way at", gives_way) if gives_way.any() else ("misses", is_away)
        signals, kinds = planning.model.config.signals, np.where(steady.low == steady.high, "reference", "band")
        return [f"{signals[i].label} {verb} its {kinds[i]}." for i in np.flatnonzero(named)]
    return []


def _broken_limits(planning: Planning) -> list[tuple[Signal, str]]:
    """Those that the plan breaks by more than makes it count as softened."""
    constraints, config, planned = planning.constraints, planning.model.config, planning.dynamics.planned[1:]
    allowed, broken = np.where(np.diff(planning.grid.knots) <= 1.0, 2 * GIVE, ON_TARGET), []
    for i in planning.model.row_signal:
        for side, values in (("lower limit", planned[:, i] + allowed), ("upper limit", planned[:, i] - allowed)):
            extreme = min(values.min(), 0.0) if side == "lower limit" else max(values.max(), 1.0)
            if beyond_limits(constraints, i, extreme) > 0.0:
                broken.append((config.signals[i], side))
    for row, limit in enumerate(config.moving_limits):
        if any(planned_excess(constraints.limit_rows, k, row) > most for k, most in enumerate(allowed)):
            broken.append((limit.signal, describe_side(limit)))
    return list(dict.fromkeys(broken))
