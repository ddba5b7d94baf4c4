"""The command-line arguments that choose a part of a sweep."""

import argparse
from collections.abc import Callable, Collection

from .families import FAMILIES, GROUPS


def names_from(known: Collection[str]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        if unknown := [name for name in text.split(",") if name not in known]:
            raise argparse.ArgumentTypeError(f"{', '.join(unknown)} is not among: {', '.join(known)}")
        return list(dict.fromkeys(text.split(",")))

    return names


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def add_selection(parser: argparse.ArgumentParser, tasks: Collection[str]) -> None:
    parser.add_argument("--groups", type=names_from(GROUPS), default="given,tuning", help="default: %(default)s")
    parser.add_argument("--families", type=names_from(FAMILIES), help="these families, instead of the groups")
    parser.add_argument("--tasks", type=names_from(tasks), default=",".join(tasks), help="default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first seed; default: %(default)s")
    parser.add_argument("--seeds", type=positive, default=3, help="how many seeds; default: %(default)s")
    parser.add_argument("--jobs", type=positive, default=1, help="how many processes; default: %(default)s")
    parser.add_argument("--verbose", action="store_true", help="print the runs that pass too")


def selection(options: argparse.Namespace) -> tuple[list[str], range]:
    """The families and the seeds."""
    families = options.families or [family for group in options.groups for family in GROUPS[group]]
    return families, range(options.first, options.first + options.seeds)
