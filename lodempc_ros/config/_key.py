"""One row of the table of parameters, and how a written value becomes a typed one."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from ._errors import shorten, suggest

# A formula is a number, or an expression of constants.
Kind = Literal["number", "integer", "boolean", "text", "file", "formula", "expression", "numbers", "texts"]

# The groups below `system` whose names a placeholder stands for.
ROLES = {
    "state": ("states",),
    "input": ("inputs",),
    "load": ("loads",),
    "sensor": ("states", "loads", "outputs"),
    "signal": ("states", "inputs", "loads", "outputs"),
}
_GROUPS = {"<sensors>": ROLES["sensor"], "<signals>": ROLES["signal"]}

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,16}")
_WITH_UNIT = re.compile(rf"{_NUMBER.pattern}(\s*,[0-9eE+-]*|\s+[^-+*/^\s−–·⋅×].*|(?![eE][+-]?\d)[^\W\d²³]*|[%°].*)")
_NOT_FINITE = re.compile(r"[+-]?\.?(nan|inf|infinity)", re.IGNORECASE)
# The spellings that rcl's parameter parser reads as booleans.
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(("false", "no", "off", "n"), False)


@dataclass(frozen=True)
class Key:
    """A parameter, declared once for validation, for the nodes and for the reference page.

    A part of `pattern` in angle brackets stands for a name. `<state>`, `<input>`, `<load>`, `<sensor>` (any but an
    input) and `<signal>` must name a signal of the rig; any other word, such as `<name>`, is free. Below `system`,
    `<sensors>` stands for `states`, `loads` and `outputs`, and `<signals>` for these and `inputs`.
    """

    pattern: str
    kind: Kind
    description: str
    default: Any = None
    required: bool = False
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    if_infinite: str = ""  # what to write instead

    def match(self, key: str) -> list[tuple[str, str]] | None:
        """The (placeholder, name) pairs with which `key` fits the pattern, or None if it does not."""
        wanted, given = self.pattern.split("."), key.split(".")
        if len(wanted) != len(given) or not all(map(_fits, wanted, given)):
            return None
        return [(w[1:-1], g) for w, g in zip(wanted, given, strict=True) if w[0] == "<"]

    def convert(self, value: object) -> Any:
        """The typed value. Raises ValueError with the reason and the remedy."""
        if self.kind in ("numbers", "texts"):
            items = value.tolist() if hasattr(value, "tolist") else value
            if not isinstance(items, list | tuple):
                items = [items]
            return tuple(self._number(item) if self.kind == "numbers" else self._text(item) for item in items)
        if isinstance(value, list | tuple | dict):
            raise ValueError("takes one value, not a list. If it is text with brackets, put it in quotes.")
        if self.kind == "formula" and isinstance(value, str) and not _is_meant_as_number(_plain(value)):
            return value
        if self.kind in ("number", "formula"):
            return self._number(value)
        if self.kind == "integer":
            number = self._number(value)
            if not number.is_integer():
                raise ValueError(f"must be a whole number, not {shorten(value)}.")
            return int(number)
        if self.kind == "boolean":
            if str(value).lower() not in _BOOLEANS:
                raise ValueError(f"must be true or false, not {shorten(value)}.")
            return _BOOLEANS[str(value).lower()]
        return self._text(value)

    def _text(self, value: object) -> str:
        if isinstance(value, bool):
            raise ValueError("was read as true or false, as ROS reads y, n, on and off. Put the text in quotes.")
        text = str(value)
        if self.choices and text not in self.choices:
            raise ValueError(f"cannot be {shorten(text)}. {suggest(text, self.choices)}")
        return text

    def _number(self, value: object) -> float:
        if self.if_infinite and re.fullmatch(r"[+-]?\.?inf(inity)?", _plain(value), re.IGNORECASE):
            raise ValueError(f"must be a finite number, not {shorten(value)}. {self.if_infinite}")
        number = to_number(value)
        if self.above is not None and number <= self.above:
            raise ValueError(f"must be above {self.above:g}, not {number:g}.")
        if self.at_least is not None and number < self.at_least:
            raise ValueError(f"must be at least {self.at_least:g}, not {number:g}.")
        if self.at_most is not None and number > self.at_most:
            raise ValueError(f"must be at most {self.at_most:g}, not {number:g}.")
        return number


def _fits(part: str, word: str) -> bool:
    """Whether a word of a key can stand for a part of a pattern."""
    return word in _GROUPS[part] if part in _GROUPS else part == word or part[0] == "<"


def spellings(pattern: str) -> list[str]:
    """A pattern once for each group of signals that it stands for."""
    found = [pattern.replace(part, group) for part, groups in _GROUPS.items() if part in pattern for group in groups]
    return found or [pattern]


def _plain(value: object) -> str:
    """A number's text, with the minus signs of a word processor as plain ones."""
    text = str(value).strip() if isinstance(value, str | Real) and not isinstance(value, bool) else ""
    return text.replace("−", "-").replace("–", "-")


def _is_meant_as_number(text: str) -> bool:
    return not text or any(form.fullmatch(text) for form in (_HEX, _NOT_FINITE, _WITH_UNIT))


def to_number(value: object) -> float:
    """A finite float from a number or its text: `1`, `1.0`, `2e-4` and `2.0e-4` are all numbers."""
    text = _plain(value)
    if _HEX.fullmatch(text):
        return float(int(text, 16))
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    if _NUMBER.fullmatch(text) or _NOT_FINITE.fullmatch(text):
        raise ValueError(f"must be a finite number, not {shorten(value)}.")
    remedy = "Write a decimal point, not a comma." if "," in text else "Write it like 0.5 or 2e-4, without a unit."
    raise ValueError(f"must be a number, not {shorten(value)}. {remedy}")
