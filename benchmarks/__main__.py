"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them, on one thread each."""

import os
import platform
import sys
import warnings
from importlib import import_module
from pathlib import Path

NAMES = (
    "speed",
    "large",
    "paper",
    "scaling",
    "trials",
    "sweep",
    "pid_fairness",
    "service",
    "switching",
    "outages",
    "optimum",
    "tracking",
    "robustness",
    "identification",
    "routine",
    "commissioning",
    "dds",
    "soak",
    "disk_writes",
    "panel",
)
PARTS = ("weather",)  # of another benchmark, so they run alone only when they are named

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
if unknown := set(sys.argv[1:]) - {*NAMES, *PARTS}:
    sys.exit(f"no benchmark is called {', '.join(unknown)}. Choose from: {', '.join(NAMES + PARTS)}.")
details = Path("/proc/cpuinfo").read_text().partition("model name\t: ")[2].partition("\n")[0]
print(f"{details or platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
for name in sys.argv[1:] or NAMES:
    print(f"## {name}\n", flush=True)
    import_module(f"benchmarks.{name}").main()
