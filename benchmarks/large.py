"""A chain of 20 tanks with 5 pumps: set-up time, and step times against do-mpc and a linear MPC."""

import os
import subprocess
import sys
import tempfile
from time import perf_counter

from .rigs import chain
from .speed import HEADER, compare
from .tables import table


def main() -> None:
    program = "from benchmarks.rigs import chain; from lodempc_ros import Controller; Controller(chain(20, 5))"
    with tempfile.TemporaryDirectory() as empty:
        start = perf_counter()
        subprocess.run([sys.executable, "-c", program], env=os.environ | {"XDG_CACHE_HOME": empty}, check=True)
        print(f"Set up in {perf_counter() - start:.1f} s, in a new process with an empty cache.\n")
    # Neighbouring levels cross. Unless the flows are rounded off over a millimetre, IPOPT takes many seconds there.
    # At this size fatrop needs about a second per step, and the SQP's C is too long to compile.
    for peer, rounds in (("do-mpc", 1), ("linear MPC on DAQP", 7)):
        table(HEADER, compare("chain of 20", chain(20, 5), rounds, [peer], smooth=1e-3))
