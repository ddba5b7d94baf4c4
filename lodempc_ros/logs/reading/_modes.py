"""Tells from a column of modes when a loop was in automatic."""

import contextlib
from collections.abc import Collection, Sequence

import numpy as np

from ..._types import Array
from ...config.tables import _cells
from ._setpoints import words

_AUTOMATIC = {"auto", "aut", "a", "automatic", "automatik", "cas", "casc", "cascade", "rcas"}
_MANUAL = {"man", "m", "manual", "manuell", "hand", "iman", "lo", "rout", "oos", "o/s", "track"}
MODE_WORDS = {"mode", "auto", "automatic", "manual", "automan", "automanual", "am", "automode", "manualmode"}
MODE_WORDS |= {"modus", "betriebsart"}


def in_automatic(header: str, places: Array, texts: Sequence[str], stated: Collection[str]) -> tuple[Array, str]:
    """1 in automatic, 0 otherwise and NaN for unknown, and a clause that says how the modes were read.

    Args:
        places: for each row, the index of its mode in `texts`, or NaN.
        stated: the modes that the user calls automatic, if any.

    Raises:
        ValueError: if the modes do not tell.
    """
    known = np.isfinite(places)
    present, which = np.unique(places[known].astype(int), return_inverse=True)
    modes = [_plain(texts[place]) for place in present]
    listed = ", ".join(texts[place] for place in present[:8]) or "nothing"
    if stated:
        automatic = set(map(_plain, stated))
        if len(set(modes)) > 1 and automatic.isdisjoint(modes):
            raise ValueError(f"holds {listed}, and none is among those of --automatic")
    elif modes and set(modes) <= {"0", "1"}:
        says_manual = "manual" in words(header) or "man" in words(header)
        automatic = {"0" if says_manual and "auto" not in words(header) else "1"}
    elif modes and set(modes) <= _AUTOMATIC | _MANUAL | {"0"}:  # `off` is read as 0
        automatic = _AUTOMATIC
    else:
        raise ValueError(f"holds {listed}: say with --automatic which of them mean automatic")
    flags = np.full(len(places), np.nan)
    flags[known] = np.array([mode in automatic for mode in modes])[which]
    taken = [texts[place] for place, mode in zip(present, modes, strict=True) if mode in automatic]
    return flags, f"in automatic at {' or '.join(taken)}" if taken else "never in automatic"


def _plain(text: str) -> str:
    """So that `1.0` and `True` are `1`."""
    with contextlib.suppress(_cells.CellError):
        return f"{_cells.numbers([text.replace(',', '.')], {'.'})[0]:g}"
    return text.casefold()
