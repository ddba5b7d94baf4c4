"""`lodempc panel`."""

import argparse
import os
from pathlib import Path

from ..._signals import stop_on_signals
from ...config._config import Config
from ...config._ownership import CONTROLLER
from ...launching._session import load_rigs, whole_namespace
from ...panel._access import TOKEN_VARIABLE, USUAL_PORT, Access
from ...panel._require import require_panel
from .. import _options

HELP = "serve the operator's page for running nodes"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--namespace", default="", metavar="NS", help="that of the nodes")
    parser.add_argument(
        "--port", type=_options.port, metavar="P", help=f"0 for any (default: {USUAL_PORT}, or any if that is taken)"
    )
    parser.add_argument(
        "--listen",
        default="127.0.0.1",
        metavar="ADDRESS",
        help=f"default: loopback. Any other needs a token in {TOKEN_VARIABLE}",
    )
    parser.add_argument("--title", metavar="TEXT", help="heads the page (default: the rig file's name)")
    parser.add_argument("--source", help=argparse.SUPPRESS)  # the user's file, if CONFIG is a run's copy of it


def run(arguments: argparse.Namespace) -> int:
    namespace = whole_namespace(arguments.namespace)
    config = load_rigs(arguments.config, namespace, _options.overrides(arguments))[0][CONTROLLER]
    config = Config(config.values, arguments.source) if arguments.source else config
    access = Access(arguments.listen, os.environ.get(TOKEN_VARIABLE, ""))
    title = arguments.title or Path(config.source).stem
    require_panel()
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    with access.listen(arguments.port) as listener:
        stop, url = stop_on_signals(), access.url(listener)
        from ...panel._process import serve

        serve(config, title, namespace, access, listener, stop, lambda: print(f"The panel is at {url}", flush=True))
    return 0
