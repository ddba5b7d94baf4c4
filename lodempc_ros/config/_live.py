"""Which keys can change while a controller runs."""

import re

_TUNING = "lag|horizon|points|lengthscale|input_deviation|state_deviation|arrival_time|adaptation|takeover_time"
_LIVE = re.compile(
    r"system\.constants\.[^.]+|system\.(states|outputs)\.[^.]+\.(weight|min|max|noise)"
    rf"|controller\.({_TUNING}|spike_threshold|data_timeout|paper\..+)"
)


def is_live(key: str) -> bool:
    """Weights, tuning, constants, and the limits of states and outputs. The reference has ways of its own."""
    return bool(_LIVE.fullmatch(key))
