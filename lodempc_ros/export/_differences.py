"""What cannot come along into C. It is either refused, or stated with its consequence."""

from ..config._config import Config
from ..config._keys.bridge import has_trip, may_be_estimated, trip_limits
from ..config._signal import RELEASE
from ..control._internal import InternalController
from ..control.references._references import Setpoint
from ..model._priorities import has_priorities
from ._events import new_targets

_MOST_ESTIMATED = 8  # sensors, each of which doubles the table of outages


def refuse_file(config: Config) -> None:
    """ConfigError for the first key that the exported step would have to ignore."""
    if (method := config["controller.method"]) != "bounded":
        raise config.error("controller.method", f"only `bounded` can be exported, since `{method}` needs Python.")
    if config["controller.shadow"]:
        problem = "cannot be exported, since that controller takes its commands to have acted."
        raise config.error("controller.shadow", f"{problem} To go live, add --set controller.shadow=false.")
    if has_priorities(config):
        signal = next(signal for signal in config.signals if signal.priority)
        raise config.error(f"{signal.key}.priority", "cannot be exported, since the ranks are planned in Python.")
    for event in config.schedule:
        for key in ("until", "within", "manual", "automatic"):
            if getattr(event, key):
                problem = "cannot be exported, since only the time drives an exported schedule."
                raise config.error(f"schedule.{event.name}.{key}", f"{problem} Do that in your own program.")
    estimated = [s for s in config.sensors if may_be_estimated(config, s) and s not in config.loads]
    if len(estimated) > _MOST_ESTIMATED:
        problem = f"`estimate` can be exported for {_MOST_ESTIMATED} states and outputs, and not for {len(estimated)}."
        raise config.error(f"{estimated[-1].key}.on_fault", problem)


def refuse_events(controller: InternalController) -> None:
    """The tuning belongs to the referenced signals, and to which of them have a band."""
    schedule = controller.whole_schedule
    for each in new_targets(schedule):
        key = f"schedule.{each.event.name}.reference"
        if controller.parts.target.duration:
            raise schedule.config.error(key, "cannot be exported, since a batch's end point is found in Python.")
        if _kinds(each.setpoints) != _kinds(schedule.references.at(0.0)):
            problem = "cannot be exported, since it references other signals, or swaps a value and a band."
            raise schedule.config.error(key, problem)


def _kinds(setpoints: dict[str, Setpoint]) -> dict[str, bool]:
    return {name: isinstance(setpoint, tuple) for name, setpoint in setpoints.items()}


def caveats(controller: InternalController) -> list[str]:
    """What this rig file asks for, and the exported controller does not do."""
    config, found = controller.config, []
    for sensor in (sensor for sensor in config.sensors if has_trip(config, sensor)):
        sides = zip(("below", "above"), trip_limits(config, sensor), strict=True)
        limits = " or ".join(f"{side} {limit:g}" for side, limit in sides if abs(limit) < float("inf"))
        found.append(f"The trip of {sensor.name} {limits} does not come along. Nothing trips unless you program it.")
    for signal in config.inputs:
        if signal.readback:
            found.append(
                f"The readback of {signal.name} is not read. A jam shows only later, as a sensor fault or as a "
                "missed reference."
            )
        if signal.fail_action == RELEASE:
            found.append(f"{signal.name} has `safe: release`, but keeps its value on a fault. Release it yourself.")
    if any(event.timeout for event in config.schedule):
        found.append("An event's `timeout` raises no alarm.")
    if controller.parts.target.duration:
        found.append("The reference is the end point of a batch, so it cannot be changed.")
    elif any(signal.is_discrete for signal in config.inputs) or config.cost is not None:
        found.append(
            "The price of a switch and the weight of a cost stay those for the file's first reference. Far from it, "
            "the cycles may be longer or shorter than in Python. Limits and the inputs' rules are kept all the same."
        )
    return found
