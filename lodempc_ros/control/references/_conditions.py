"""Whether the rig is where an event waits for it to be. Only what the controller believes counts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...config._config import Config
from ...config._numbers import plain_number
from ...config.equations._comparison import Comparison
from ...diagnosis._validation import NO_FAULT, Validation, is_suspect
from ...estimation._estimator import Estimator
from ._references import Setpoint


@dataclass(frozen=True)
class Conditions:
    """One sample. Each method says what is lacking, as a phrase that follows "waits for". It is empty if nothing is.

    Attributes:
        values: of every signal.
        doubted: the sensors that have no present reading which is believed.
    """

    config: Config
    setpoints: Mapping[str, Setpoint]
    values: Mapping[str, float]
    doubted: tuple[str, ...]

    @classmethod
    def of(
        cls, config: Config, setpoints: Mapping[str, Setpoint], estimator: Estimator, inputs: Mapping[str, float]
    ) -> "Conditions":
        """A sensor counts by its reading, or by its estimate if it states a `noise`.

        Args:
            inputs: those that act from now on. Any other is taken to stay as it was.
        """
        values = dict(zip((signal.name for signal in config.signals), estimator.known.tolist(), strict=True))
        doubted, noisy = [], {sensor.name for sensor in config.sensors if sensor.noise}
        for sensor, index in enumerate(estimator.signals.tolist()):
            name = config.signals[index].name
            if name in noisy:
                values[name] = float(estimator.estimate[index])
            if not _is_believed(estimator.validation, sensor):
                doubted.append(name)
        return cls(config, setpoints, values | dict(inputs), tuple(doubted))

    def believed(self, names: Iterable[str]) -> dict[str, float]:
        """The values of those signals that rest on no doubted sensor."""
        return {name: self.values[name] for name in names if not self._lacking_reading([name])}

    def lacking_for(self, comparison: Comparison) -> str:
        if reading := self._lacking_reading(comparison.signals):
            return reading
        return "" if comparison.holds(self.config.equations, self.values) else comparison.describe(self.config.labels)

    def lacking_to_be_within(self, distance: float) -> str:
        if reading := self._lacking_reading(self.setpoints):
            return reading
        for signal in (signal for signal in self.config.signals if signal.name in self.setpoints):
            setpoint = self.setpoints[signal.name]
            low, high = setpoint if isinstance(setpoint, tuple) else (setpoint, setpoint)
            if not low - distance <= self.values[signal.name] <= high + distance:
                return f"{signal.label} to be within {plain_number(distance, 6)} {signal.unit}".rstrip()
        return ""

    def _lacking_reading(self, names: Iterable[str]) -> str:
        """A signal without a sensor of its own rests on all of them."""
        sensors = {sensor.name for sensor in self.config.sensors}
        for name in names:
            for doubted in self.doubted:
                if doubted == name or name not in sensors:
                    return f"a valid reading of {self.config.labels[doubted]}"
        return ""


def _is_believed(validation: Validation, sensor: int) -> bool:
    """A slow sensor's reading stands until the next is due."""
    is_present = not validation.restarting[sensor] and validation.silence[sensor] < validation.periods[sensor]
    return bool(is_present and validation.faults[sensor] == NO_FAULT and not is_suspect(validation, sensor))
