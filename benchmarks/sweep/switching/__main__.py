"""`python -m benchmarks.sweep.switching` runs a part of this benchmark, and exits with 1 if anything failed."""

import argparse
import sys
from pathlib import Path

from ..arguments import add_selection, selection
from . import TASKS, report
from . import __doc__ as manual
from .optimum import CASES, report_optimum
from .step_time import TIMED_FAMILIES, TIMED_TASKS, report_step_time


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep.switching", description=manual, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=("rigs", "optimum", "time"), default="rigs", help="default: rigs")
    add_selection(parser, TASKS)
    parser.add_argument("--folder", type=Path, help="keep the rig files here")
    match parser.parse_args().part:
        case "optimum":
            parser.set_defaults(seeds=CASES)
            return int(not report_optimum(selection(parser.parse_args())[1]))
        case "time":
            parser.set_defaults(tasks=TIMED_TASKS)
            options = parser.parse_args()
            return int(not report_step_time(options.families or TIMED_FAMILIES, options.first, options.tasks))
    options = parser.parse_args()
    results = report(*selection(options), options.tasks, options.jobs, options.verbose, options.folder)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())
