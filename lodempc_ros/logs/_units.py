"""Units in column headers."""

import re

_LITRE = 1e-3
_FAMILIES: tuple[dict[str, float], ...] = (
    {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}
    | {"min": 60, "minutes": 60, "h": 3600, "hours": 3600},
    {"m": 1, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048},
    {"m3/s": 1, "m3/h": 1 / 3600, "l/s": _LITRE, "l/min": _LITRE / 60, "l/h": _LITRE / 3600}
    | {"ml/s": 1e-6, "ml/min": 1e-6 / 60, "cm3/s": 1e-6},
    {"pa": 1, "hpa": 1e2, "kpa": 1e3, "bar": 1e5, "mbar": 1e2, "psi": 6894.757},
    {"v": 1, "mv": 1e-3},
    {"a": 1, "ma": 1e-3},
    {"rad": 1, "deg": 0.017453292519943295},
    {"c": 1},  # temperatures differ by more than a factor
    {"k": 1},
    {"f": 1},
    {"%": 1},
)
_HEADER = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:/|in)\s+(\S+))")


def split(header: str) -> tuple[str, str]:
    """The name and the unit of a header such as `x1 (m)`, `x1 [m]`, `x1 / m` or `x1_m`."""
    if match := _HEADER.fullmatch(header):
        return match[1], (match[2] or match[3] or match[4] or "").strip()
    name, _, suffix = header.rpartition("_")
    return (name, suffix) if name and _family(suffix) else (header, "")


def factor(unit: str, wanted: str) -> float | None:
    """What turns values in `unit` into `wanted`; None if one is unknown. Raises ValueError if no factor can."""
    if not unit or not wanted or _plain(unit) == _plain(wanted):
        return 1.0
    family, other = _family(unit), _family(wanted)
    if not family or not other:
        return None
    if family is not other:
        raise ValueError(f"is in {unit}, but {wanted} is needed. Convert the column, or correct the unit.")
    return family[_plain(unit)] / family[_plain(wanted)]


def _plain(unit: str) -> str:
    unit = unit.lower().replace("³", "3").replace("µ", "u").replace("μ", "u")
    return re.sub(r"[\s^]|(°|º|deg|degrees)\s*(?=[cfk]$)", "", unit)


def _family(unit: str) -> dict[str, float] | None:
    return next((family for family in _FAMILIES if _plain(unit) in family), None)
