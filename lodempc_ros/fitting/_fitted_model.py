"""A model, its fit and its doubts, whether it came from equations, from paths or from curves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path as File
from typing import Any, NamedTuple

from ..config._config import Config
from ..logs.drawing._learnt_curve import LearntCurve
from ._experiment import FreeRun
from .paths._paths import Path


class Rival(NamedTuple):
    """The values of a rig file whose model fits about as well, and what to say if the loop fails on it."""

    values: Mapping[str, Any]
    objection: str


@dataclass(frozen=True)
class FittedModel:
    """By the names in its rig file.

    Attributes:
        config: that file, as it is to be written.
        standard_errors: of fitted constants and dead times. None is unbounded.
        unseen_rmse: of the free run on whole steps, under fits that left them out.
        validation: the free run on a second log.
        paths: of a step test, by output and input. None is no effect.
        names: of a step test's signals, by their names in the log.
        guessed: the limits, reference and sample time that a step test suggests.
        comments: for the keys that are new to the file.
        text: of the whole file, if there is none to edit.
    """

    config: Config
    run: FreeRun
    curves: dict[str, LearntCurve] = field(default_factory=dict)
    standard_errors: dict[str, float | None] = field(default_factory=dict)
    rivals: list[Rival] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unseen_rmse: dict[str, float] = field(default_factory=dict)
    validation: FreeRun | None = None
    paths: dict[tuple[str, str], Path | None] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    guessed: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    text: str | None = None

    @property
    def validation_rmse(self) -> dict[str, float]:
        return self.validation.rmse if self.validation else self.unseen_rmse

    def descriptions(self) -> list[tuple[str, str]]:
        """A title and a description for each path and each curve."""
        labels = {signal.name: signal.label for signal in self.config.signals}
        paths = [
            (f"{labels[source]} to {labels[name]}", path.describe() if path else "no effect")
            for (name, source), path in self.paths.items()
        ]
        return paths + [(f"table {name}", curve.describe()) for name, curve in self.curves.items()]

    def errors(self) -> dict[str, tuple[float | None, ...]]:
        """By sensor: the RMSE of the free run, that on readings which were not fitted, and the noise."""
        figures = self.run.rmse, self.validation_rmse, self.run.noise
        return {name: tuple(each.get(name) for each in figures) for name in self.run.errors | self.validation_rmse}

    def figures(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "rmse": self.run.rmse,
            "validation_rmse": self.validation_rmse or None,
            "prediction_rmse": {name: each.rmse[1] for name, each in self.run.predictions.items()} or None,
            "noise": self.run.noise,
            "curves": {name: curve.figures() for name, curve in self.curves.items()},
            "warnings": self.warnings,
        }

    def draw(self, picture: File) -> None:
        from ..logs.drawing._plot import plot_fit  # Matplotlib is slow to import, and a refusal does not need it

        runs = {"fit": self.run, "validation": self.validation}
        drives = [s.name for s in (*self.config.inputs, *self.config.loads) if s.name in self.run.log.columns]
        plot_fit([(title, run.log, run.simulated) for title, run in runs.items() if run], drives, picture, self.curves)
