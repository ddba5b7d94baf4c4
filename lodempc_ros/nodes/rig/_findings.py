"""What a rig node says of its interlock: the sentences of its alarms, and its diagnostics."""

from collections.abc import Collection, Iterable

from ...config._config import Config
from ...config._signal import VALUE, Input
from ...safety import _interlock
from ...safety._mode import SENSOR_FAULT, SHADOW, STOPPED
from ...safety._wording import NOTHING_COMMANDED, describe_fates, have_safe_values
from .._node import ERROR, OK, WARN, Findings
from .._stop import explain_latch


def list_labels(config: Config, names: Iterable[str]) -> str:
    """A switch has only its name."""
    return ", ".join(config.labels.get(name, name) for name in names)


def explain_silence(config: Config, silent: Iterable[str], *, in_shadow: bool) -> str:
    if in_shadow:
        return f"No reading of {list_labels(config, silent)}."
    fates = "the inputs are sent to their safe values"
    if not have_safe_values(config.inputs):
        fates = describe_fates(config.inputs)
    return f"No reading of {list_labels(config, silent)}, so {fates}."


def explain_timeout(signal: Input) -> str:
    fate = "it is sent to its safe value" if signal.fail_action == VALUE else describe_fates([signal])
    return f"The commands for {signal.label} have stopped, so {fate}."


def judge_interlock(
    config: Config,
    interlock: _interlock.Interlock,
    state: str,
    now: float,
    written: Collection[str],
    *,
    is_confirmed: bool,
) -> Findings:
    """`written` are the inputs that get a value. `is_confirmed` is whether the device has taken the safe ones."""
    modes, (reason, names) = interlock.modes, _interlock.split_state(state)
    silent = interlock.silent_sensors(now)
    no_reading = f"no reading of {list_labels(config, silent)}"
    if reason == SHADOW:
        findings = [(OK, "in shadow: the inputs are left alone") if is_confirmed else (WARN, "leaving the inputs")]
        findings += [(ERROR, no_reading)] if silent else []
        findings += [(ERROR, f"{explain_latch(interlock.latch)}, but {NOTHING_COMMANDED}")] if interlock.latch else []
    else:
        inputs = [signal for signal in config.inputs if signal.name in names or not names]
        left = [signal for signal in inputs if signal.name not in written]
        at_safe = list_labels(config, (s.name for s in inputs if s not in left)) if names or left else "inputs"
        parts = [f"{at_safe} {'safe' if is_confirmed else 'not confirmed safe'}"] if at_safe else []
        parts += [describe_fates(left) + ("" if is_confirmed else ", which is not confirmed")] if left else []
        safe = ", and ".join(parts)
        findings = [
            {
                _interlock.RUNNING: (OK, "running"),
                _interlock.NO_COMMAND: (WARN, f"{safe}: no valid command"),
                _interlock.MIN_HOLD: (WARN, f"{safe} until the least time between two changes has passed"),
                _interlock.NO_READING: (ERROR, f"{safe}: {no_reading}"),
                _interlock.LATCHED: (ERROR, f"{safe}, and {explain_latch(interlock.latch)}"),
                _interlock.INACTIVE: (WARN, f"{safe}: inactive"),
            }[reason]
        ]
        if (
            reason in (_interlock.RUNNING, _interlock.NO_COMMAND)
            and modes.cause(SENSOR_FAULT)
            and modes.mode == STOPPED
        ):
            findings = [(WARN, f"{safe}: the controller has stopped for a sensor fault")]
    if spared := [name for name in interlock.all_silent_sensors(now) if name not in silent]:
        findings.append((WARN, f"going on without {list_labels(config, spared)}: no reading"))
    return findings
