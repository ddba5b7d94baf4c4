"""The same run under a PID, and on which figures each controller is the better."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..config._config import Config
from ..config._errors import ConfigError
from ..config._keys.pid import PID
from ..config._numbers import plain_number
from ..control._internal import InternalController
from ..logs._log import Log
from ..logs.judging._cost import total_unit
from ..logs.judging._verdict import Finding, Verdict
from ._loop import Simulation
from ._summary import summarise

AS_PID: dict[str, Any] = {"controller.method": "pid"}
_CLEARLY = 0.05  # of the larger of two figures: a smaller difference is a draw
_NEGLIGIBLE = 1e-4  # of a range, likewise


@dataclass(frozen=True)
class Measure:
    """One figure of both controllers, of which the lower is the better. None stands for never, and is the worst.

    Attributes:
        negligible: the difference below which it is a draw, however small the figures are.
    """

    name: str
    own: float | None
    pid: float | None
    unit: str = ""
    negligible: float = 0.0
    share: float = _CLEARLY

    @property
    def winner(self) -> str:
        """`own`, `pid`, or empty."""
        if self.own is None or self.pid is None:
            if self.own is self.pid:
                return ""
            return "pid" if self.own is None else "own"
        if abs(self.own - self.pid) <= max(self.share * max(abs(self.own), abs(self.pid)), self.negligible):
            return ""
        return "pid" if self.pid < self.own else "own"


def wins(measures: Sequence[Measure]) -> dict[str, list[str]]:
    """For `--json`: on what the PID is the better, and on what the worse."""
    return {
        "wins": [measure.name for measure in measures if measure.winner == "pid"],
        "losses": [measure.name for measure in measures if measure.winner == "own"],
    }


def under_pid(config: Config) -> Config:
    if config["controller.method"] == "excitation":
        raise config.error("controller.method", "an excitation run is open-loop, so there is no loop to compare.")
    if config["controller.method"] == "pid":
        remedy = "To compare the MPC with it, add --set controller.method=bounded."
        raise config.error("controller.method", f"is pid already, so both runs would be the same. {remedy}")
    return config.replace(AS_PID)


def describe_pid(controller: InternalController) -> dict[str, Any]:
    """Before its first step: the settings as `controller.pid` takes them, which are derived, and what it cannot do."""
    config, planner = controller.config, controller.parts.pid
    assert planner is not None
    settings, derived = {}, []
    for loop in planner.design.loops:
        name = config.inputs[loop.input].name
        settings[name] = {"signal": config.signals[loop.signal].name, **asdict(loop.settings)}
        if loop.setpoint is not None:
            settings[name]["setpoint"] = loop.setpoint
        derived += [f"{PID}.{name}.{key}" for key in loop.derived]
    held, notes = {each["signal"] for each in settings.values()}, []
    if not planner.design.is_stable:
        notes.append(
            "These settings are unstable on the model, linearised at the reference. Check the gain's sign and unit, "
            "and that the times are in seconds."
        )
    if any("gain" in loop.derived for loop in planner.design.loops) and config["controller.lag"] is None:
        notes.append(
            f"The PID is tuned to stay stable with {plain_number(planner.design.delay_margin)} s of lag that the file "
            "does not state. If the rig has less, give that as controller.lag, and it is tuned tighter."
        )
    idle = [signal.name for signal in config.inputs if signal.name not in settings]
    if idle:
        notes.append(f"Without a loop, at the model's steady state for the reference: {', '.join(idle)}.")
    if unheld := [name for name in config.names("reference") if name not in (*held, *idle)]:
        notes.append(f"No loop holds the reference of {', '.join(unheld)}.")
    if config.loads or config["controller.preview"]:
        notes.append("The PID has neither feedforward from the loads nor a preview of the schedule.")
    return {"method": "pid", "settings": settings, "derived": derived, "notes": notes}


class PidSimulation:
    """It is built before either run, so that a refusal comes before any output."""

    def __init__(self, config: Config, duration: float | None = None) -> None:
        self._simulation = Simulation(under_pid(config), duration)
        self._description = describe_pid(self._simulation.controller)

    def run(self, own: Mapping[str, Any], on_row: Callable[[], object]) -> tuple[dict[str, Any], list[Measure], Log]:
        """The PID's figures, those that compare with the `own` ones, and its log. A runaway is a result too."""
        simulation, rows = self._simulation, list[list[float]]()

        def keep(row: list[float]) -> None:
            rows.append(row)
            on_row()

        try:
            result = simulation.run(keep)
        except ConfigError:
            text = f"the plant ran away, or left its equations' domain, at {plain_number(rows[-1][0], 4)} s"
            figures, measures = Verdict([Finding("runaway", None, text)], "").figures(), []
        else:
            figures = summarise(result)
            measures = _measures(result.config, own, figures)
        log = replace(simulation.layout.log(rows), source="PID")
        return figures | self._description | wins(measures), measures, log


def _measures(config: Config, own: Mapping[str, Any], pid: Mapping[str, Any]) -> list[Measure]:
    signals, h = {signal.name: signal for signal in config.signals}, config.sample_time
    measures = []
    if own["tracking"]:
        measures.append(Measure("cost", own["cost"], pid["cost"], "", _NEGLIGIBLE**2))
    if own["minimised"]:
        unit, seconds = total_unit(config)
        totals = (each["minimised"]["times_seconds"] / seconds for each in (own, pid))
        measures.append(Measure("minimised cost", next(totals), next(totals), unit, share=0.01))
    for name in (name for name in own["tracking"] if name in pid["tracking"]):
        ours, theirs, signal = own["tracking"][name], pid["tracking"][name], signals[name]
        for key, title in (("rms_error", "RMS error"), ("largest_error", "largest error")):
            measures.append(
                Measure(f"{title} of {name}", ours[key], theirs[key], signal.unit, _NEGLIGIBLE * signal.span)
            )
        measures.append(Measure(f"settling time of {name}", ours["settling_time"], theirs["settling_time"], "s", h))
    for name in {**own["violations"], **pid["violations"]}:
        beyond = [each["violations"].get(name, {"largest": 0.0})["largest"] for each in (own, pid)]
        signal = signals[name]
        measures.append(Measure(f"{name} beyond a limit", beyond[0], beyond[1], signal.unit, _NEGLIGIBLE * signal.span))
    measures.append(Measure("travel of the inputs", own["input_movement"], pid["input_movement"], "ranges", 0.01))
    return measures
