"""Which keys can change while a controller runs."""

import re

_TUNING = "lag|horizon|points|lengthscale|input_deviation|state_deviation|arrival_time|adaptation|takeover_time"
_LIVE = re.compile(
    r"system\.constants\.[^.]+|system\.(states|outputs)\.[^.]+\.(weight|min|max|noise)"
    r"|system\.(states|inputs|outputs)\.[^.]+\.(at_most|at_least|priority)"
    rf"|controller\.({_TUNING}|spike_threshold|data_timeout|disturbance_period|shadow|paper\..+)"
    r"|controller\.pid\.[^.]+\.(gain|integral_time|derivative_time|filter_time|setpoint_rate|setpoint_filter|setpoint)"
)


def is_live(key: str) -> bool:
    """Weights, priorities, tuning, constants, and all limits but an input's range. The reference has its own ways."""
    return bool(_LIVE.fullmatch(key))


def live_alternative(key: str) -> str:
    """For a key that is not live, a sentence on what can be changed instead, with a space before it; or nothing."""
    if found := re.fullmatch(r"(system\.inputs\.[^.]+)\.(min|max)", key):
        return f" To narrow the range while it runs, set {found[1]}.{'at_most' if found[2] == 'max' else 'at_least'}."
    return ""
