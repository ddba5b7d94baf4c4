"""`python -m benchmarks.sweep` runs a part of the sweep, and exits with 1 if anything failed."""

import argparse
import sys
from pathlib import Path

from . import TASKS
from . import __doc__ as manual
from .arguments import add_selection, selection
from .picture import draw
from .report import report, report_witnesses


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep", description=manual, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_selection(parser, TASKS)
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="keep the rig files here")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw each run's error against its witness's")
    parser.add_argument("--witnesses", action="store_true", help="only fill the cache, and count the feasible tasks")
    options = parser.parse_args()
    families, seeds = selection(options)
    if options.witnesses:
        report_witnesses(families, seeds, options.tasks, options.jobs)
        return 0
    results = report(families, seeds, options.tasks, options.jobs, options.write, options.verbose)
    if options.plot:
        draw(results, options.plot)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())
