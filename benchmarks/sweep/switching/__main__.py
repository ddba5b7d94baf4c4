"""`python -m benchmarks.sweep.switching` runs a part of these tasks, and exits with 1 if anything failed."""

import argparse
import sys
from pathlib import Path

from ..arguments import add_selection, selection
from . import TASKS, report
from . import __doc__ as manual


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep.switching", description=manual, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_selection(parser, TASKS)
    parser.add_argument("--folder", type=Path, help="keep the rig files here")
    options = parser.parse_args()
    results = report(*selection(options), options.tasks, options.jobs, options.verbose, options.folder)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())
