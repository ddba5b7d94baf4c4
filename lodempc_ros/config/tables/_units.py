"""Units in column headers."""

import re
import unicodedata

from .._numbers import DAY

_LITRE = 1e-3
SECONDS: dict[str, float] = {
    name: size
    for size, names in (
        (1e-9, "ns nsec nanos nanoseconds"),
        (1e-6, "us usec micros microseconds"),
        (1e-3, "ms msec msecs millis millisec millisecond milliseconds"),
        (1.0, "s sec secs second seconds sek sekunden"),
        (60.0, "min mins minute minutes minuten"),
        (3600.0, "h hr hrs hour hours stunden"),
        (DAY, "day days"),
    )
    for name in names.split()
}
_FAMILIES: tuple[dict[str, float], ...] = (
    SECONDS,
    {"m": 1, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048},
    {"m3/s": 1, "m3/h": 1 / 3600, "l/s": _LITRE, "l/min": _LITRE / 60, "l/h": _LITRE / 3600}
    | {"ml/s": 1e-6, "ml/min": 1e-6 / 60, "cm3/s": 1e-6},
    {"pa": 1, "hpa": 1e2, "kpa": 1e3, "bar": 1e5, "mbar": 1e2, "psi": 6894.757},
    {"v": 1, "mv": 1e-3},
    {"a": 1, "ma": 1e-3},
    {"w": 1, "kw": 1e3},
    {"rad": 1, "deg": 0.017453292519943295},
    {"c": 1, "k": 1, "f": 5 / 9},
    {"%": 1},
)
PATTERN = "(?:°|deg)?(?:{})".format("|".join(re.escape(unit) for family in _FAMILIES for unit in family))
_FREEZING = {"k": 273.15, "f": 32.0}
_HEADER = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:/|in)\s+(\S+))")


def split(header: str, wanted: str = "") -> tuple[str, str]:
    """The name and the unit of a header such as `x1 (m)`, `x1 [m]`, `x1 / m`, `x1, m` or `x1_m`.

    A suffix is only a unit if it fits `wanted`. Without that, it must not read as a subscript, as in `T_in` or `T_c`.
    """
    if match := _HEADER.fullmatch(header):
        return match[1], (match[2] or match[3] or match[4] or "").strip()
    name, _, suffix = header.rpartition(",")
    if name and is_unit(suffix.strip()):
        return name.strip(), suffix.strip()
    name, _, suffix = header.rpartition("_")
    family = _family(suffix)
    if not name or not family:
        return header, ""
    if _family(wanted):
        fits = family is _family(wanted)
    else:
        subscript = len(name) == len(suffix) == 1 and suffix.islower() and suffix != "m"
        is_tag = suffix == "MV"  # a loop's manipulated variable, as in `TIC101_MV`
        fits = not subscript and not is_tag and suffix.lower() not in ("in", "min", "w")
    return (name, suffix) if fits else (header, "")


def is_unit(text: str) -> bool:
    return _family(text) is not None


def conversion(unit: str, wanted: str) -> tuple[float, float] | None:
    """The factor and offset that turn `unit` into `wanted`; None if one is unknown. Raises ValueError if none can."""
    given, needed = normalise(unit), normalise(wanted)
    if not unit or not wanted or given == needed:
        return 1.0, 0.0
    family, other = _family(unit), _family(wanted)
    if not family or not other:
        return None
    if family is not other:
        raise ValueError(f"is in {unit}, but {wanted} is needed. Convert the column, or correct the unit.")
    factor = family[given] / family[needed]
    return factor, _FREEZING.get(needed, 0.0) - factor * _FREEZING.get(given, 0.0)


def normalise(unit: str) -> str:
    """As the tables spell it."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("μ", "u").rstrip(".")
    return re.sub(r"[\s^]|(°|deg|degrees)\s*(?=[cfk]$)", "", unit)


def _family(unit: str) -> dict[str, float] | None:
    plain = normalise(unit)
    return next((family for family in _FAMILIES if plain in family), None)
