"""Keeps the hints beside the references up to date."""

import contextlib
import math
from collections.abc import Mapping

from ..config._config import Config
from ..config._errors import InputError
from ._jobs import run_job
from ._watch import Watch

_MOVED = 0.02  # of its range: a load or another reference that has moved so far changes what can be reached


class Reach:
    """Attributes:

    ranges: by referenced signal, the values that the controller's model can hold. Empty while that is unknown.
    """

    def __init__(self, watch: Watch) -> None:
        self.ranges: dict[str, list[float]] = {}
        self._watch = watch
        self._basis: tuple[Config, dict[str, float], dict[str, float]] | None = None

    async def refresh(self) -> None:
        watch, config = self._watch, self._watch.config
        reference = {f"reference.{key}": value for key, value in watch.reference().items()}
        if config.moving_limits or not reference:  # the search does not know moving limits
            return
        settings = watch.changed_settings()
        loads = {f"{s.key}.initial": s.clip(watch.actual[s.name].last) for s in config.loads}
        moving = {key: value for key, value in (reference | loads).items() if math.isfinite(value)}
        if self._is_current(config, settings, moving, alone=len(reference) == 1):
            return
        self._basis, ranges = (config, settings, moving), {}
        with contextlib.suppress(InputError, OSError):  # the page then shows the limits, and calls them so
            unset = {key: None for key in config.values if _is_reference(key)}
            ranges = await run_job("reachable", config.replace(unset | settings | moving))
        self.ranges = ranges

    def _is_current(self, config: Config, settings: object, moving: Mapping[str, float], *, alone: bool) -> bool:
        """What a reference that is `alone` can reach does not depend on where it is."""
        if self._basis is None or self._basis[:2] != (config, settings) or self._basis[2].keys() != moving.keys():
            return False
        spans = {signal.name: signal.span for signal in config.signals}
        return all(
            abs(value - self._basis[2][key]) <= _MOVED * spans[key.split(".")[1 if _is_reference(key) else 2]]
            for key, value in moving.items()
            if not (alone and _is_reference(key))
        )


def _is_reference(key: str) -> bool:
    return key.startswith("reference.")
