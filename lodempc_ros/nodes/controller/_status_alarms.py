"""The alarms that follow from the controller's status, and its latch for a sensor fault."""

from collections.abc import Collection, Hashable, Mapping

from ...control import _status
from ...control._internal import InternalController
from ...control._step import Step
from ...logs._events import CLEARED
from ...safety._alarms import Condition, LimitCheck, split_sentences
from ...safety._mode import SENSOR_FAULT
from .._node import BaseNode

# A step has one status, so each of these hides those that follow it.
_ALARMS = (
    _status.SENSOR_FAULT,
    _status.NO_DATA,
    _status.SOLVER_FAILED,
    _status.LIMIT_VIOLATED,
    _status.RINGING,
    _status.STICKING,
    _status.REFERENCE_MISSED,
)
# These mean nothing while the loop is open.
_OF_THE_LOOP = (_status.SOLVER_FAILED, _status.RINGING, _status.STICKING, _status.REFERENCE_MISSED)
_OF_A_STOPPED_TEST = (_status.EXCITATION_PAUSED, _status.EXCITATION_OVER)


def explain(status: str, detail: str) -> str:
    if status == _status.DEGRADED and detail:
        return detail.rstrip(".")
    return _status.EXPLANATIONS[status] + (f" ({detail})" if detail else "")


def describe_silent_readback(label: str) -> str:
    return f"No readback of {label}, so it is not known to follow its command."


class StatusAlarms:
    """Call everything with the node's lock.

    Attributes:
        fault: the id of the latch that this controller has set for its sensor fault; empty if it has none.
        limits: a sentence for each limit that is broken now.
        is_quiet: whether a step with the status `ok` would change nothing, so that `update` may be left out.
    """

    def __init__(self, node: BaseNode, controller: InternalController) -> None:
        self.fault, self.limits, self.is_quiet = "", list[str](), True
        self._node, self._controller, self._limit_check = node, controller, LimitCheck()

    def follow_reset(self) -> None:
        """Whichever node a reset was sent to, it has released the latch."""
        if self.fault and not self._node.modes.is_set(self.fault):
            self.fault = ""
            self._controller.reset()

    def update(
        self, sample: int, step: Step, readings: Mapping[str, float], unread: Collection[str], *, in_control: bool
    ) -> None:
        """`unread` are the inputs whose readback is silent."""
        status, node, failures = step.status, self._node, self._controller.failures()
        if status == _status.SENSOR_FAULT and not self.fault:
            self.fault = node.modes.set(SENSOR_FAULT, step.detail.rstrip("."))
            node.peers.tell(status, f"Sensor fault: {step.detail}", alarm=True)
        elif self.fault and status != _status.SENSOR_FAULT:
            node.modes.release_one(self.fault)
            node.peers.tell(CLEARED, f"The faulty sensor has recovered. The mode is {node.modes.mode}.")
            self.fault = ""
        hidden = _ALARMS[_ALARMS.index(status) + 1 :] if status in _ALARMS else ()
        # An operator may fill the tank while another sensor is faulty, or leave it empty, with noise around its limit.
        if _status.LIMIT_VIOLATED in hidden or status in _OF_A_STOPPED_TEST or not in_control:
            sensors_out = {*failures, *node.modes.sensors_out}
            self.limits = self._limit_check.update(self._controller.config, readings, sensors_out)
        elif status == _status.LIMIT_VIOLATED:
            own = step.detail.removesuffix(" ".join(self._controller.out_of_service().values()))
            self.limits = split_sentences(self._controller.config, own.strip())
        else:
            self.limits = []
        present: dict[Hashable, Condition] = {text: (_status.LIMIT_VIOLATED, text) for text in self.limits}
        failures |= {name: describe_silent_readback(node.config.labels[name]) for name in unread}
        present |= {(_status.DEGRADED, name): (_status.DEGRADED, text) for name, text in failures.items()}
        if status == _status.NO_DATA or (status in _OF_THE_LOOP and in_control):
            text = explain(status, step.detail)
            present[status] = status, f"{text[0].upper()}{text[1:]}."
        node.alarms.update(sample, present, unknown=set(hidden) - {_status.LIMIT_VIOLATED})
        self.is_quiet = not (self.fault or node.alarms.active)
