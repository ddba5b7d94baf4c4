"""Finds the column that holds a measured signal's setpoint."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from ...config._errors import InputError, suggest
from ...config.tables import _units
from ._columns import plain

SETPOINT_WORDS = {"sp", "setpoint", "setpt", "set", "sv", "setvalue", "ref", "reference", "target", "desired"}
SETPOINT_WORDS |= {"soll", "sollwert", "consigne", "consigna"}
MEASUREMENT_WORDS = {"pv", "meas", "measured", "measurement", "actual", "act", "ist", "istwert", "mesure"}


def find_setpoints(
    columns: Collection[str], signals: Collection[str], named: Mapping[str, str] | None = None
) -> dict[str, str]:
    """The setpoint's column for each of the measured `signals` that has one.

    It is the first that there is of: the one in `named`, where an empty name means none; a recording's
    `<signal>.reference`; one that is named after the signal, as `T_sp` is after `T`, or `TIC1.SP` after `TIC1.PV`;
    one such as `setpoint` or `SP2`, if only one signal can be meant. Leave the inputs out of `columns`, since an input
    may be the setpoint of a loop below.

    Raises:
        InputError: if `named` has an unknown name, or if two columns fit a signal equally well.
    """
    given = {}
    for signal, column in (named or {}).items():
        setting = f"--setpoints {signal}={column}"
        name = resolve(signal, signals, f"{setting}: no such measured signal.")
        given[name] = column and resolve(column, columns, f"{setting}: no such column.")
        if given[name] == name:
            raise InputError(f"{setting}: a signal cannot be its own setpoint.")
    free = [column for column in columns if column not in signals and column not in given.values()]
    found = {}
    for signal in signals:
        if signal in given:
            fitting = [given[signal]] if given[signal] else []
        elif f"{signal}.reference" in columns:
            fitting = [f"{signal}.reference"]
        else:
            fitting = related_columns(signal, signals, free, SETPOINT_WORDS)
        if len(fitting) > 1:
            listed = " and ".join(f"'{column}'" for column in fitting)
            raise InputError(
                f"{listed} could each be the setpoint of {signal}. Choose with --setpoints {signal}=COLUMN."
            )
        if fitting:
            found[signal] = fitting[0]
    return found


def related_columns(
    signal: str, signals: Collection[str], columns: Collection[str], roles: Collection[str]
) -> list[str]:
    """The columns that are named after one of the `signals` and after no other, with one of the words `roles`."""
    for names in (_full_names, _short_names):
        own = names(signal, roles)
        if fitting := [column for column in columns if "".join(words(column)) in own]:
            own = own.difference(*(names(other, roles) for other in signals if other != signal))
            if fitting := [column for column in fitting if "".join(words(column)) in own]:
                return fitting
    return []


@lru_cache(maxsize=4096)
def words(name: str) -> list[str]:
    """In lower case and without the unit: `TIC101.PV (°C)` has `tic`, `101` and `pv`, and `roomTemp` has two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _units.split(name)[0])
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def _full_names(signal: str, roles: Collection[str]) -> set[str]:
    """The role stands before or after the signal's name, or in the place of a word such as `PV`."""
    parts = words(signal)
    places = [([], parts), (parts, [])]
    places += [(parts[:k], parts[k + 1 :]) for k, word in enumerate(parts) if word in MEASUREMENT_WORDS]
    if parts and parts[-1].isdecimal():
        places.append((parts[:-1], parts[-1:]))
    return {"".join([*before, role, *after]) for before, after in places for role in roles}


def _short_names(signal: str, roles: Collection[str]) -> set[str]:
    """The role alone, or with the signal's number."""
    numbers = [word for word in words(signal)[-1:] if word.isdecimal()]
    return {role + number for role in roles for number in ("", *numbers)}


def resolve(name: str, among: Collection[str], problem: str) -> str:
    """As it is written, or else in any letter case and with or without its unit."""
    if name in among:
        return name
    fitting = [each for each in among if plain(_units.split(each)[0]) == plain(_units.split(name)[0])]
    if len(fitting) != 1:
        raise InputError(f"{problem} {suggest(name, among)}")
    return fitting[0]
