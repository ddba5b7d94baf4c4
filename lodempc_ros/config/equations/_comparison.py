"""A comparison of two expressions, such as `T >= 397`."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass

from .._values import Values
from ._equations import Equations
from ._expression import Tree, symbols

_TESTS = {"≥": operator.ge, "≤": operator.le, ">": operator.gt, "<": operator.lt}
_SIGN = re.compile(r"([<>=!≥≤≠]+)")
_TYPESET = {">=": "≥", "<=": "≤"}
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


@dataclass(frozen=True)
class Comparison:
    """Attributes:

    text: as the file has it, but with a typeset sign.
    signals: those that it depends on, directly or through definitions.
    """

    text: str
    left: Tree
    sign: str
    right: Tree
    signals: tuple[str, ...]

    def holds(self, equations: Equations, signals: Mapping[str, float]) -> bool:
        """False where a side is undefined."""
        return bool(_TESTS[self.sign](equations.value(self.left, signals), equations.value(self.right, signals)))

    def describe(self, labels: Mapping[str, str]) -> str:
        return with_labels(self.text, labels)


def with_labels(text: str, labels: Mapping[str, str]) -> str:
    """The text with each of these names replaced by its label."""
    return _NAME.sub(lambda name: labels.get(name[0], name[0]), text)


def read_comparison(config: Values, equations: Equations, key: str) -> Comparison:
    parts = [part.strip() for part in _SIGN.split(config[key])]
    if len(parts) > 3:
        remedy = "Join several with abs, min or max, as in abs(T - 400) <= 3."
        raise config.error(key, f"has more than one comparison. {remedy}")
    if len(parts) < 3 or not all(parts):
        raise config.error(key, "must compare two expressions by >=, <=, > or <, such as T >= 397.")
    sign = _TYPESET.get(parts[1], parts[1])
    if sign not in _TESTS:
        raise config.error(
            key, f"compares by '{sign}'. Use >=, <=, > or <, since a signal is never exactly at a value."
        )
    left, right = equations.parse(key, parts[0]), equations.parse(key, parts[2])
    if equations.has_delay(left) or equations.has_delay(right):
        raise config.error(key, "cannot use delay(). To wait for some seconds more, give the event a `hold`.")
    trees = [left, right, *(equations.named[name] for name in equations.needed_by([left, right]))]
    used = set().union(*map(symbols, trees))
    signals = sorted(name for name in used if equations.keys[name].split(".")[1] not in ("constants", "definitions"))
    if not signals:
        raise config.error(key, "depends on no signal, so it never changes. To wait for some seconds, use `hold`.")
    return Comparison(f"{parts[0]} {sign} {parts[2]}", left, sign, right, tuple(signals))
