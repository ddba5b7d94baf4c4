"""Finds the loops in a log from elsewhere, and gives it the columns that a recording has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._types import Array
from ...config._errors import InputError
from ...config.tables import _units
from .._log import EXTRAS, Log
from ._columns import Request, add_column
from ._modes import MODE_WORDS, in_automatic
from ._setpoints import MEASUREMENT_WORDS, SETPOINT_WORDS, find_setpoints, related_columns, resolve, words
from ._unread import Unread

_INPUT_WORDS = {"op", "mv", "output", "u", "command", "cmd", "pwm", "duty"}
_INPUT_WORDS |= {"stellwert", "stellgrösse", "stellgroesse"}
_ACTUATORS = {"valve", "heater", "pump"}  # only alone: `T_heater` is a temperature
_INPUT_WORDS_BESIDE_PV = {"out", "co", "cv", "mv"}  # elsewhere they have other meanings, as in `T_out`
_PID_WORDS = {"kp", "ki", "kd", "error", "proportional", "integral", "derivative", "status"}
_ONLY_SETPOINTS = {"sp", "setpoint", "sollwert"}  # `target` and `ref`, as part of a name, may mean something else


@dataclass(frozen=True)
class Roles:
    """What the user says of the columns. An empty name means that the signal has no such column.

    Attributes:
        automatic: the modes that count as automatic.
    """

    setpoints: Mapping[str, str] = field(default_factory=dict)
    modes: Mapping[str, str] = field(default_factory=dict)
    automatic: Sequence[str] = ()
    inputs: Sequence[str] = ()


def mark_loops(log: Log, unread: Unread, roles: Roles, controlled: Sequence[str] = ()) -> None:
    """Add `.reference`, `.automatic` and `.safe` columns, with notes. A rig file may tell what is `controlled`."""
    inputs = [resolve(name, log.signals, f"--inputs {name}: no such column.") for name in roles.inputs]
    spare = _spare_columns(log, unread, inputs)
    measured = [name for name in log.states if name not in inputs and not (name in spare and _is_companion(name))]
    if not inputs and not log.inputs:
        inputs = _apparent_inputs(measured, spare)
    setpoints = _setpoints(log, unread, roles, [name for name in measured if name not in inputs], spare, controlled)
    for signal, column in setpoints.items():
        if column != f"{signal}.reference":
            _add_reference(log, unread, signal, column)
    inputs = [name for name in inputs if name not in {*setpoints, *setpoints.values(), *log.inputs}]
    for name in inputs:
        log.columns[f"{name}.safe"] = np.broadcast_to(np.nan, len(log.times))
    if inputs and not roles.inputs:
        log.notes.append(f"taken for what a controller commands: {', '.join(inputs)}; --inputs names others")
    loops = (
        log.referenced
        or [name for name in controlled if name in log.columns]
        or [name for name in measured if name not in inputs]
    )
    modes = _mode_columns(log, unread, roles, loops, spare)
    added = [column for signal, column in modes.items() if _add_mode(log, unread, signal, column, roles)]
    for column in {*setpoints.values(), *added} & set(spare) - set(log.referenced):
        log.columns.pop(column, None)


def _spare_columns(log: Log, unread: Unread, inputs: Sequence[str]) -> list[str]:
    """Those, read or not, that are neither a rig's signal nor belong to one."""
    taken = {*unread.headers, *unread.headers.values(), log.clock, *inputs, *log.referenced}
    others = [name for name in unread.names if name and _units.split(name)[0] not in log.columns]
    names = dict.fromkeys([*log.columns, *others])
    return [
        name
        for name in names
        if name not in taken and f"{name}.min" not in names and not name.endswith(tuple(f".{e}" for e in EXTRAS))
    ]


def _has_word(name: str, among: set[str]) -> bool:
    """Or two neighbours that make one, as in `set point`."""
    parts = words(name)
    return any("".join(parts[k : k + length]) in among for k in range(len(parts)) for length in (1, 2))


def _is_companion(name: str) -> bool:
    """Whether its name is that of a setpoint, a mode or a PID's own value, and so not of a measurement."""
    if "".join(words(name)) in _PID_WORDS:
        return True
    return _has_word(name, SETPOINT_WORDS | MODE_WORDS) and not _has_word(name, MEASUREMENT_WORDS)


def _apparent_inputs(measured: Sequence[str], spare: Sequence[str]) -> list[str]:
    """Beside an `input`, an `output` may be the plant's. What has a setpoint of its own is no input."""
    endings = _INPUT_WORDS - {"output"} if any(words(name) == ["input"] for name in measured) else _INPUT_WORDS
    tags = [name for name in measured if "pv" in words(name)]
    beside = {name for tag in tags for name in related_columns(tag, tags, measured, _INPUT_WORDS_BESIDE_PV | endings)}

    def is_input(name: str) -> bool:
        if related_columns(name, measured, spare, SETPOINT_WORDS):
            return False
        parts = [word for word in words(name) if not word.isdecimal()]
        return name in beside or not endings.isdisjoint(parts[-1:]) or "".join(parts) in _ACTUATORS

    return [name for name in measured if name in spare and is_input(name)]


def _setpoints(
    log: Log, unread: Unread, roles: Roles, measured: list[str], spare: list[str], controlled: Sequence[str]
) -> dict[str, str]:
    """A signal's column is named after the signal's own column, which the user may have given another name."""
    named = {
        resolve(name, log.signals, f"--setpoints {name}={column}: no such signal."): column
        for name, column in roles.setpoints.items()
    }
    signals = {
        unread.headers.get(name, name): name
        for name in [*measured, *named]
        if name in named or name not in log.referenced
    }
    given = {unread.headers.get(name, name): column for name, column in named.items()}
    found = find_setpoints(spare, signals, given)
    if not found and controlled:
        found = find_setpoints(
            spare, [header for header, name in signals.items() if name in {*controlled, *named}], given
        )
    left = [name for name in spare if _has_word(name, SETPOINT_WORDS) and name not in {*found.values(), *signals}]
    certain = [name for name in left if _has_word(name, _ONLY_SETPOINTS) or "".join(words(name)) in SETPOINT_WORDS]
    if left and signals and not named:
        problem = f"'{(certain or left)[0]}' looks like a setpoint, but its name does not tell whose"
        if certain and not found and not log.referenced:
            remedy = f"Name the signal, as in --setpoints 'SIGNAL={certain[0]}'"
            choices = ", ".join(list(signals.values())[:20])
            raise InputError(
                f"{log.source}: {problem} ({choices}). {remedy}. With nothing after the =, it is not used."
            )
        log.notes.append(f"{problem}, so it is not used; --setpoints names the signal")
    return {signals[header]: column for header, column in found.items()}


def _add_reference(log: Log, unread: Unread, signal: str, column: str) -> None:
    name, unit = f"{signal}.reference", log.units.get(signal, "")
    if column in log.columns:
        add_column(log, name, column, log.units.get(column, ""), log.held(column), Request({signal: (signal, unit)}))
    else:
        log.columns[name] = unread.numbers(column, unit)
    if np.isfinite(log.columns[name]).any():
        log.notes.append(f"column '{column}' is the setpoint of {signal}")
    else:
        del log.columns[name]
        log.notes.append(f"column '{column}', the setpoint of {signal}, is empty")


def _mode_columns(log: Log, unread: Unread, roles: Roles, loops: Sequence[str], spare: list[str]) -> dict[str, str]:
    """One that is called just `mode` is that of every loop."""
    headers, found = {name: unread.headers.get(name, name) for name in loops}, {}
    common = [column for column in spare if "".join(words(column)) in MODE_WORDS]
    for name, header in headers.items():
        fitting = related_columns(header, headers.values(), spare, MODE_WORDS) or common
        if len(fitting) == 1:
            found[name] = fitting[0]
        elif fitting and not roles.modes:
            log.notes.append(f"{' and '.join(fitting)} could each be the mode of {name}; --modes chooses one")
    for name, column in roles.modes.items():
        setting = f"--modes {name}={column}"
        signal = resolve(name, log.signals, f"{setting}: no such signal.")
        found[signal] = column and resolve(column, spare, f"{setting}: no such column.")
    if roles.automatic and not any(found.values()):
        raise InputError(f"{log.source}: --automatic needs a column of modes. Name it with --modes SIGNAL=COLUMN.")
    return {name: column for name, column in found.items() if column}


def _add_mode(log: Log, unread: Unread, signal: str, column: str, roles: Roles) -> bool:
    """Says whether it could. A column that was found by its name may be something else, such as heating or cooling."""
    places, texts = _as_texts(log.held(column)) if column in log.columns else unread.texts(column)
    try:
        log.columns[f"{signal}.automatic"], reading = in_automatic(column, places, texts, roles.automatic)
    except ValueError as error:
        if roles.modes or roles.automatic:
            raise InputError(f"{log.source}: column '{column}' {error}.") from None
        log.notes.append(f"the mode of {signal} is unknown, since column '{column}' {error}")
        return False
    remedy = "" if roles.automatic else "; --automatic names other modes"
    log.notes.append(f"by column '{column}', {signal} is {reading}{remedy}")
    return True


def _as_texts(values: Array) -> tuple[Array, list[str]]:
    distinct = np.unique(values[np.isfinite(values)])
    return np.where(np.isfinite(values), np.searchsorted(distinct, values), np.nan), [f"{each:g}" for each in distinct]
