"""`python -m benchmarks.sweep.service` runs a part of these tasks, and exits with 1 if anything failed."""

import argparse
import sys

from ..arguments import add_selection, selection
from . import FORECASTS, TASKS, report
from . import __doc__ as manual


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep.service", description=manual, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_selection(parser, TASKS + FORECASTS)
    options = parser.parse_args()
    results = report(*selection(options), options.tasks, options.jobs, options.verbose)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())
