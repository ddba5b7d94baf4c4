"""`python -m benchmarks.sweep.economic` runs a part of these tasks, and exits with 1 if anything failed."""

import argparse
import sys
from pathlib import Path

from ..arguments import names_from, positive
from . import FAMILIES, GROUPS, MODELS, report
from . import __doc__ as manual


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep.economic", description=manual, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--families", type=names_from(FAMILIES), help="default: the group `tuning`")
    parser.add_argument("--held-out", action="store_true", help="the group `held_out` instead")
    parser.add_argument("--models", type=names_from(MODELS), default=",".join(MODELS), help="default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first seed; default: %(default)s")
    parser.add_argument("--seeds", type=positive, default=3, help="how many seeds; default: %(default)s")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="keep the rig files here")
    parser.add_argument("--verbose", action="store_true", help="print the runs that pass too")
    options = parser.parse_args()
    families = options.families or GROUPS["held_out" if options.held_out else "tuning"]
    seeds = range(options.first, options.first + options.seeds)
    results = report(families, seeds, options.models, options.write, options.verbose)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())
