"""The word or two at the top of the page. It is green only while the controller runs the rig and all is well."""

from collections.abc import Collection

from ..control import _status
from ..safety._mode import AUTOMATIC, EXCITATION, MANUAL, SHADOW, STOPPED

GOOD, WARNING, FAULT, SILENT = range(4)  # the levels of /diagnostics
ADVISING = 4  # all is well, but the controller does not command the rig


def headline(
    mode: str | None,
    status: str | None,
    levels: Collection[int],
    *,
    latched: bool,
    beyond: bool,
    alarmed: bool = False,
    degraded: bool = False,
) -> tuple[int, str]:
    """Args:

    mode: None if no controller answers, and no page holds the inputs.
    status: the controller's.
    levels: those of the nodes' findings.
    latched: whether the rig is stopped until a reset.
    beyond: whether a signal is beyond its limit.
    alarmed: whether an alarm has not been acknowledged.
    degraded: whether a sensor or an input is out of service, which a graver status may hide.
    """
    if mode == SHADOW:  # whatever else is the matter, the operator must know that nothing is commanded
        level, _ = headline(
            AUTOMATIC, status, levels, latched=latched, beyond=beyond, alarmed=alarmed, degraded=degraded
        )
        return ADVISING if level == GOOD else level, "Shadow"
    worst = max(levels)
    if latched:
        return FAULT, "Stopped"
    if beyond and (mode == MANUAL or status != _status.SENSOR_FAULT):
        return FAULT, "Beyond limit"
    if status == _status.SENSOR_FAULT:
        return FAULT, "Sensor fault"
    if mode == STOPPED:
        return FAULT, "Stopped"
    if FAULT in levels:
        return FAULT, "Fault"
    if mode == MANUAL:
        return WARNING, "Manual"
    if worst == SILENT or mode not in (AUTOMATIC, EXCITATION):
        return SILENT, "No data"
    if status == _status.EXCITATION_OVER:
        return SILENT, "Finished"
    if status == _status.REFERENCE_MISSED and mode == AUTOMATIC:
        return WARNING, "Off reference"
    if degraded or status == _status.DEGRADED:
        return WARNING, "Degraded"
    if alarmed:
        return WARNING, "Alarm"
    if worst == WARNING:
        return WARNING, "Warning"
    return GOOD, "Excitation" if mode == EXCITATION else "Running"
