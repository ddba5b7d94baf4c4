"""From the signal labels of python-control to the names of a rig."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..config._config import dotted
from ..config._key import ROLES
from ..config._keys import TABLE
from ..config._signal import ascii_name

_LETTERS = {"outputs": "y", "inputs": "u", "states": "x"}  # where labels clash, the earlier group keeps the name
_LONGEST = 60  # of a rig's 64 characters, which leaves room for a number


class Names:
    """`y[0]` becomes `y_0`, and `flow rate` becomes `flow_rate`. A name that is taken gets `_2`.

    Args:
        labels: of the `outputs`, `inputs` and `states`.
        measured_states: the labels of the outputs that are the state of the same label. These have only one name.

    Attributes:
        by_label: for each of those groups, the names by label, in the model's order.
    """

    def __init__(self, labels: Mapping[str, Sequence[str]], measured_states: Collection[str]) -> None:
        self.by_label: dict[str, dict[str, str]] = {group: {} for group in _LETTERS}
        signals = [(group, label) for group in _LETTERS for label in labels[group]]
        taken, names = {"t"}, dict[tuple[str, str], str]()
        # A label that is a name already must not lose it to one that had to be changed.
        for group, label in sorted(signals, key=lambda each: _identifier(*each) != each[1]):
            if group == "states" and label in measured_states:
                names[group, label] = names["outputs", label]
                continue
            name, count = _identifier(group, label), 1
            while ascii_name(name) in taken:
                count += 1
                name = f"{_identifier(group, label)}_{count}"
            names[group, label] = name
            taken.add(ascii_name(name))
        for group, label in signals:
            self.by_label[group][label] = names[group, label]

    def of(self, group: str) -> list[str]:
        return list(self.by_label[group].values())

    def translate(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """By dotted key, with the names in place of the labels."""
        return {self._translate_key(key): value for key, value in dotted(overrides)}

    def _translate_key(self, key: str) -> str:
        parts = key.split(".")
        if len(parts) > 2 and parts[0] == "system" and parts[1] in ROLES["signal"]:
            parts[1:3] = self._place(*parts[1:3])
        elif row := TABLE.find(key):
            for index, placeholder in enumerate(row.pattern.split(".")):
                if placeholder.startswith("<") and (groups := ROLES.get(placeholder[1:-1])):
                    parts[index] = self._name(parts[index], ["inputs"] if groups == ("loads",) else groups)
        return ".".join(parts)

    def _place(self, group: str, label: str) -> list[str]:
        """The group and the name. The user need not know whether a signal became a state or an output of the rig."""
        if group in ("inputs", "loads"):
            return [group, self._name(label, ["inputs"])]
        name = self.by_label[group].get(label) or self._name(label, ["states", "outputs"])
        return [next((each for each in ("states", "outputs") if name in self.of(each)), group), name]

    def _name(self, label: str, groups: Collection[str]) -> str:
        for group, names in self.by_label.items():
            if label in names and group in groups:
                return names[label]
        return label


def _identifier(group: str, label: str) -> str:
    def is_allowed(character: str) -> bool:
        return character == "_" or (character.isalnum() and f"a{character}".isidentifier())

    name = re.sub(" +", "_", "".join(each if is_allowed(each) else " " for each in label).strip())
    if not name.isidentifier():
        name = f"{_LETTERS[group]}_{name}".rstrip("_")
    return name[:_LONGEST]
