"""`lodempc simulate` as a function."""

import json
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from .._types import Array
from ..config._config import Config, require_config
from ..config._errors import shorten, suggest
from ..simulation import _loop
from ..simulation._summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(Mapping[str, Array]):
    """A simulated run, as a mapping from the columns of `lodempc simulate --csv` to arrays. Get one from `simulate`.

    `run["t"]` is the time in seconds, and `run[name]` the true value of a signal, which its label finds too.

    Attributes:
        config: the rig that was simulated.
        summary: what `lodempc simulate --json` prints.
    """

    # A mapping would compare its arrays, which has no single answer.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, result: _loop.Run) -> None:
        self.config, self._log, self._plans = result.config, result.log, result.plans
        self._columns = {"t": result.log.times, **result.log.columns}
        self.summary: dict[str, Any] = json.loads(json.dumps(summarise(result)))

    def __getitem__(self, name: str) -> Array:
        """A copy, so that changing it leaves the picture as it is."""
        if name in self._columns:
            return self._columns[name].copy()
        labelled = [signal.name for signal in self.config.signals if signal.label == name]
        if len(labelled) != 1:
            raise KeyError(f"the run has no column {shorten(name)}. {suggest(str(name), self._columns)}")
        return self[labelled[0]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<Run of {self.config.source}: {self.summary['verdict']}>"

    def plot(self) -> "Figure":
        """The picture of `lodempc simulate --plot`, as a figure of pyplot: a notebook or `pyplot.show()` shows it."""
        from matplotlib import pyplot

        from ..logs.drawing._plot import draw_runs

        return draw_runs([self._log], self.config, self._plans, pyplot.figure)


def simulate(config: Config) -> Run:
    """Close the loop on the simulated plant, for `plant.duration` seconds. No file is written.

    It warns of a trip, a sensor fault and a signal out of service. `summary["outcome"]` judges the run.

    Raises:
        ConfigError: as `Controller` does.
        ValueError: the simulated plant diverged, or the run has too many samples.
    """
    require_config("simulate", config)
    result = _loop.Simulation(config).run()
    for sentence in result.warnings:
        warnings.warn(f"{config.source}: {sentence}", stacklevel=2)
    return Run(result)
