"""The `lodempc` command."""

import argparse
import atexit
import gc
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module

from .._version import VERSION
from ..config._errors import InputError
from ..config._libraries import how_to_install
from . import _commands

COMMANDS = tuple(module.name for module in pkgutil.iter_modules(_commands.__path__))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. A mistake in the user's input gives a message and the exit code 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, so threads only cost time
    if argv is None:  # the process is ours, and collecting among the libraries takes a tenth of a short command
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal without ∂ or µ must not end the command
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except ModuleNotFoundError as error:
        problem = f"{error}. {how_to_install(error.name)}"
    except InputError as error:
        problem = str(error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        problem = f"{error.filename or 'error'}: {error.strerror or error}."
    except KeyboardInterrupt:
        return 130
    print(f"lodempc: {problem}", file=sys.stderr)
    return 2


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="lodempc", description="LODE-GP model predictive control of process rigs.")
    parser.add_argument("--version", action="version", version=f"lodempc {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:  # import only what will run
        module = import_module(f".{name}", _commands.__name__)
        subparser = subparsers.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    return int(arguments.run(arguments))
