"""The three executables. What they share is in `_process`."""

import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

from .._signals import stop_on_signals
from ..config._errors import InputError
from ..config._libraries import how_to_install
from .process._arguments import parse_arguments


def controller() -> NoReturn:
    _run("controller", ".controller._controller", "ControllerNode")


def plant() -> NoReturn:
    _run("plant", ".rig._plant", "plant_node")


def bridge() -> NoReturn:
    _run("bridge", ".rig._bridge", "BridgeNode")


def _run(role: str, module: str, kind: str) -> NoReturn:
    stop = stop_on_signals()
    gc.disable()  # until the node runs: collecting would only slow the imports
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # before NumPy loads: the matrices are too small for threads
    try:
        arguments = parse_arguments(f"lodempc_{role}", sys.argv[1:])
        from .process._process import run_node

        sys.exit(run_node(getattr(import_module(module, __package__), kind), arguments, stop))
    except InputError as error:
        print(f"lodempc_{role}: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        print(f"lodempc_{role}: {error}. {how_to_install(error.name)}", file=sys.stderr)
    sys.exit(2)


if __name__ == "__main__":
    {"controller": controller, "plant": plant, "bridge": bridge}[sys.argv.pop(1)]()
