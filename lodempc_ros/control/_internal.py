"""The controller as the nodes, the commands and the simulator use it."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config
from ..native._link import unoptimised
from ._assembly import Assembly
from ._controller import Controller


class InternalController(Controller):
    """Adds what this package needs, but does not promise to users."""

    @classmethod
    def start_quickly(cls, config: Config) -> "InternalController":
        """Built at once, if need be from unoptimised code. `prepare({})` then builds the fast code."""
        with unoptimised() as built:
            controller = cls(config)
        controller.parts.unoptimised = bool(built)
        return controller

    @property
    def parts(self) -> Assembly:
        """Those in force. `retune` replaces them."""
        return self._parts

    @property
    def equilibrium_point(self) -> Array:
        return np.array(list(self.equilibrium.values()))

    def tuning_in_force(self) -> dict[str, float]:
        """By key, derived or not."""
        values = self._planner.in_force() | {"controller.data_timeout": self._estimator.timeout * self._sample_time}
        return {key: self.config.values.get(key, value) for key, value in values.items()}

    def prepare(self, overrides: Mapping[str, Any], banded: Collection[str] = ()) -> Callable[[], None]:
        """The slow part of a change, which may run in a thread beside `step`. Call its result between two steps."""
        return self._prepare(overrides, banded)
