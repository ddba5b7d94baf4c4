"""The readings that firmware prints without being asked. It is handed the time."""

import math
from collections.abc import Iterable, Mapping

from ._lines import Template


class Printout:
    """Keeps the newest number of each name, and gives it out once, for as long as its `lifetimes` say.

    Attributes:
        latest: when the newest line came.
    """

    def __init__(self, templates: list[Template], lifetimes: Mapping[str, float]) -> None:
        self.latest = -math.inf
        self._templates, self._lifetimes = templates, lifetimes
        self._numbers: dict[str, tuple[float, float]] = {}

    def fits(self, line: bytes) -> bool:
        return any(template.fits(line) for template in self._templates)

    def hear(self, line: bytes, now: float) -> None:
        self.latest = now
        for template in self._templates:
            self._numbers |= {name: (now, number) for name, number in template.read(line).items()}

    def fresh(self, names: Iterable[str], now: float) -> list[str]:
        return [name for name in names if now - self._numbers.get(name, (-math.inf, 0))[0] <= self._lifetimes[name]]

    def take(self, names: Iterable[str], now: float) -> dict[str, float]:
        return {name: self._numbers.pop(name)[1] for name in self.fresh(names, now)}
