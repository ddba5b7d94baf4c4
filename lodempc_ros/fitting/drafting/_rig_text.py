"""The commented rig files that `lodempc init` writes."""

from pathlib import Path

from ...config.files._yaml import scalar
from ._rig_draft import RigDraft

STARTER = """\
# A starter rig: a heater that warms a block. Put in your own names, numbers and equations, then run
#   lodempc check FILE
#   lodempc simulate FILE --plot run.png
# With the log of a step test, `lodempc init LOG --inputs ... --outputs ...` writes the equations for you.
/**:
  ros__parameters:
    system:
      constants:
        room: 21.0
        gain: 0.7  # how far the temperature moves in the end, for each % of power
        tau: 80.0  # the time constant, in seconds
      states:  # what the rig stores; each is measured unless it says `measured: false`
        temperature:
          rate: (room + gain*power - temperature) / tau  # its change per second
          min: 0.0  # the controller keeps it within these limits, which also set its scale
          max: 100.0
          initial: 21.0
          unit: degC
          # trip_max: 110.0  # beyond this, the inputs go to `safe` and stay there
      inputs:  # what the controller commands
        power:
          min: 0.0
          max: 100.0
          initial: 0.0
          safe: 0.0  # the value when anything fails
          delay: 0.0  # the dead time, in seconds
          unit: "%"
    reference: {temperature: 45.0}
    controller:
      sample_time: 1.0  # seconds
      latch_faults: true  # after a sensor fault, the inputs stay at `safe` until a reset
    plant:
      duration: 300.0  # of `lodempc simulate`
    # For a real rig, say what is wired where. You then need no equations: delete `constants`, `rate` and `reference`,
    # and let the page calibrate the sensors and find the model: lodempc up FILE --plant bridge --panel
    # bridge:
    #   driver: modbus_tcp  # or modbus_rtu or serial, with `device: /dev/ttyUSB0`
    #   host: 127.0.0.1  # the device's address
    #   heartbeat: {register: 1}  # the device must switch its outputs off when this stops counting
    #   channels:
    #     temperature: {register: 0, scale: 1.0}  # value = raw * scale + offset
    #     power: {register: 0, scale: 0.1}
"""


_SECTIONS = ("system", "reference", "controller", "plant")
_GROUPS = ("constants", "tables", "states", "outputs", "inputs", "loads")


def rig_text(draft: RigDraft) -> str:
    source = " ".join(Path(draft.test.log.source).name.split())
    lines = [
        f"# Fitted by `lodempc init` to {source}. The model holds near the range of that test.",
        "# Each `initial` is the value at the start of that log.",
        "# Check every line marked GUESS before you connect a real rig.",
        "/**:",
        "  ros__parameters:",
    ]
    headings = {
        draft.gain(name, u): f"# From {draft.names[u]} to {draft.names[name]}, {path.describe()}"
        for (name, u), path in draft.paths().items()
    }
    opened: list[str] = []
    for key in sorted(draft.values, key=_place):
        *groups, leaf = key.split(".")
        for depth, group in enumerate(groups):
            if opened[: depth + 1] != groups[: depth + 1]:
                opened = groups[: depth + 1]
                lines.append(_line(depth, f"{_name(group)}:", draft.comments.get(".".join(opened))))
        if groups == ["system", "constants"] and leaf in headings:
            lines.append(_line(len(groups), headings[leaf], None))
        value = draft.values[key]
        text = value if leaf in ("rate", "value", "on_fault") and isinstance(value, str) else scalar(value)
        lines.append(_line(len(groups), f"{_name(leaf)}: {text}", draft.comments.get(key)))
    return "\n".join(lines) + "\n"


def _place(key: str) -> tuple[int, int]:
    section, group = key.split(".")[:2]
    return _SECTIONS.index(section), _GROUPS.index(group) if section == "system" else 0


def _name(name: str) -> str:
    """In quotes where YAML would read it as something other than text."""
    return scalar(name) if name.lower() in ("null", "true", "false", "yes", "no", "on", "off") else name


def _line(depth: int, text: str, comment: str | None) -> str:
    return "  " * (2 + depth) + text + (f"  # {comment}" if comment else "")
