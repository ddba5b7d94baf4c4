"""`python -m benchmarks.sweep` runs a part of the sweep, and exits with 1 if anything failed."""

import argparse
import sys
from collections.abc import Callable, Collection
from pathlib import Path

from . import FAMILIES, GROUPS, TASKS
from . import __doc__ as manual
from .picture import draw
from .report import report, report_witnesses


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


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep", description=manual, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--groups", type=names_from(GROUPS), default="given,tuning", help="default: %(default)s")
    parser.add_argument("--families", type=names_from(FAMILIES), help="these families, instead of the groups")
    parser.add_argument("--tasks", type=names_from(TASKS), default=",".join(TASKS), help="default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first seed; default: %(default)s")
    parser.add_argument("--seeds", type=positive, default=3, help="how many seeds; default: %(default)s")
    parser.add_argument("--jobs", type=positive, default=1, help="how many processes; default: %(default)s")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="keep the rig files here")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw each run's error against its witness's")
    parser.add_argument("--verbose", action="store_true", help="print the runs that pass too")
    parser.add_argument("--witnesses", action="store_true", help="only fill the cache, and count the feasible tasks")
    options = parser.parse_args()
    families = options.families or [family for group in options.groups for family in GROUPS[group]]
    seeds = range(options.first, options.first + options.seeds)
    if options.witnesses:
        report_witnesses(families, seeds, options.tasks, options.jobs)
        return 0
    results = report(families, seeds, options.tasks, options.jobs, options.write, options.verbose)
    if options.plot:
        draw(results, options.plot)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())
