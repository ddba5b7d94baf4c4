"""`--against pid`: the flag, and the two controllers' figures side by side."""

import argparse
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from ..config._config import Config
from ..config._numbers import plain_number
from ..simulation._against import Measure
from ._printing import figure, print_table

_WIDTH = 110
_YAML_WORDS = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


def add_against(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--against", choices=("pid",), help="also run a PID, and compare the two")


def own_name(config: Config) -> str:
    return "paper's controller" if config["controller.method"] == "paper" else "MPC"


def print_comparison(
    config: Config,
    against: Mapping[str, Any],
    measures: Sequence[Measure],
    outcome: str,
    failures: Sequence[Sequence[str]] = (),
) -> None:
    """`outcome` is a sentence on how the PID did, and `failures` a table below it."""
    names = {"own": own_name(config), "pid": "PID", "": ""}
    print("\nAgainst a PID\n")
    _print_wrapped(outcome)
    print_table(failures)
    if measures:
        rows = [
            (m.name, *(figure(v, m.unit, "not settled") for v in (m.own, m.pid)), names[m.winner]) for m in measures
        ]
        print()
        print_table([("", names["own"], "PID", "better"), *rows])
        print()
        if against["wins"]:
            _print_wrapped(f"The PID wins on: {', '.join(against['wins'])}.")
        else:
            print("The PID wins on none of these figures.")
        if against["losses"]:
            _print_wrapped(f"The {names['own']} wins on: {', '.join(against['losses'])}.")
    for note in against["notes"]:
        _print_wrapped(note)
    print("\nThe PID's settings, as they go under `controller:` in the rig file:\n\n      pid:")
    for name, settings in against["settings"].items():
        print(f"        {_yaml(name)}:")
        for key, value in settings.items():
            is_derived = f"controller.pid.{name}.{key}" in against["derived"]
            print(f"          {key}: {_yaml(value)}{'  # derived' if is_derived else ''}")


def _print_wrapped(sentence: str) -> None:
    print(textwrap.fill(sentence, _WIDTH, break_on_hyphens=False))


def _yaml(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{value}"' if value.lower() in _YAML_WORDS else value
    return plain_number(value, 15)
