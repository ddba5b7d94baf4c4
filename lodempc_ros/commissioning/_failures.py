"""What a rig does when a sensor fails, when the controller leaves and at a stop, in words for `check` and the page."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..config._config import Config
from ..config._keys.bridge import has_trip
from ..config._numbers import plain_duration
from ..config._signal import HOLD, RELEASE, Input, Sensor
from ..model._structure import LinearSystem, undetectable_without
from ..safety._trips import list_trips
from ..safety._wording import have_safe_values

_RELEASED = "released to the device's own loop"


@dataclass(frozen=True)
class SensorLoss:
    """`needed_because` says why the rig cannot do without the sensor, and is empty if it can."""

    sensor: Sensor
    needed_because: str

    @property
    def is_estimated(self) -> bool:
        return self.sensor.on_fault == "estimate" and not self.needed_because

    def describe(self) -> str:
        if self.needed_because:
            return f"control stops, since {self.needed_because}"
        if not self.is_estimated:
            return "control stops, but could go on with `on_fault: estimate`"
        time = self.sensor.estimate_for
        return "control goes on without it" + (f", for up to {plain_duration(time)}" if time else "")


def sensor_losses(config: Config, system: LinearSystem) -> list[SensorLoss]:
    """Of each sensor alone, by the linearisation `system`."""

    def needed_because(sensor: Sensor) -> str:
        if has_trip(config, sensor):
            return "a trip needs it"
        state = undetectable_without(config, system, [sensor.name])
        return f"{state} does not settle by itself, and no other sensor shows it" if state else ""

    return [SensorLoss(sensor, needed_because(sensor)) for sensor in config.sensors]


def sensor_warnings(losses: Sequence[SensorLoss]) -> list[str]:
    warnings = []
    for loss in losses:
        if loss.sensor.on_fault == "estimate" and loss.needed_because:
            warnings.append(f"{loss.sensor.key}.on_fault: `estimate` has no effect, since {loss.needed_because}")
        elif loss.sensor.on_fault != "estimate" and loss.sensor.estimate_for:
            warnings.append(f"{loss.sensor.key}.estimate_for: has no effect without `on_fault: estimate`")
    return warnings


def on_leaving(signal: Input) -> str:
    """What the input does once nobody commands it."""
    actions = {HOLD: "keeps its value", RELEASE: f"is {_RELEASED}"}
    return actions.get(signal.fail_action, f"goes to {signal.describe(signal.safe)}")


def on_stop(signal: Input) -> str:
    """What an emergency stop and a trip do to the input."""
    return f"is only {_RELEASED}" if signal.stop_releases else f"goes to {signal.describe(signal.safe)}"


def describe_leaving(config: Config, usual: str = "the inputs go to their safe values") -> str:
    """`usual` stands for a rig whose inputs all have a safe value."""
    return usual if have_safe_values(config.inputs) else "; ".join(f"{s.label} {on_leaving(s)}" for s in config.inputs)


def describe_stop(config: Config) -> str:
    return "; ".join(f"{signal.label} {on_stop(signal)}" for signal in config.inputs)


def stop_caveats(config: Config) -> list[str]:
    """Sentences on the inputs that are held or released, but to which a stop writes a value."""
    written = [signal for signal in config.inputs if signal.fail_action in (HOLD, RELEASE) and not signal.stop_releases]
    caveats = (
        [f"A stop does not reach {', '.join(s.label for s in written)} before a first command."] if written else []
    )
    if released := [signal.label for signal in written if signal.fail_action == RELEASE]:
        caveats.append(f"After a reset, the device's own loop may start {', '.join(released)} again.")
    return caveats


def release_warnings(config: Config) -> list[str]:
    warnings = []
    has_trips = list_trips(config) or config.names("bridge.switches")
    for signal in (signal for signal in config.inputs if signal.fail_action == RELEASE):
        if signal.stop_releases and has_trips:
            warnings.append(
                f"{signal.key}.safe: a trip only releases {signal.name}, and the device's own loop may keep it on. "
                "Give `on_stop` the value that a trip is to write"
            )
        if config["bridge.driver"] and not config.section("bridge.heartbeat"):
            warnings.append(
                f"{signal.key}.safe: without `bridge.heartbeat`, the device cannot see a lost connection, so its own "
                f"loop would not take {signal.name} over"
            )
    return warnings
