"""`lodempc commission`."""

import argparse
import sys
import tempfile
import textwrap
import threading
import time
from pathlib import Path
from typing import Any

from ..._signals import signals_as_flag
from ...commissioning._review import Review, review
from ...commissioning._rig_file import RigFile
from ...config._config import Config
from ...config._errors import InputError, suggest
from ...config._key import to_number
from ...config._keys.excitation import ADAPTIVE_TEST, bounds_key
from ...config._libraries import require_libraries
from ...config._ownership import CONTROLLER
from ...launching._session import PLANTS, Session, describe_exit, load_rigs, plan_session, whole_namespace
from ...launching._supervisor import Supervisor
from ...logs._events import TEST_ENDED, TEST_STEP, read_events
from .. import _options
from .._fitting import print_fit
from .._printing import progress_bar, say, warn
from .._starting import require_startable

HELP = "run a step test on the rig, fit a model, try it, and put it into the rig file"

_PATIENCE = 60.0  # seconds for the nodes to start, and to reach the device
_WHAT_TRIALS_TEST = "They test the loop against the model, and not the model against the rig."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--plant", default="bridge", choices=PLANTS, help="what is tested (default: bridge)")
    parser.add_argument("--speed", default="", metavar="N|max", help="times real time, for a simulated rig")
    parser.add_argument("--namespace", default="", metavar="NS", help="keeps several rigs apart")
    parser.add_argument(
        "--bounds",
        action="append",
        default=[],
        metavar="SIGNAL=LOW:HIGH",
        help="of an input or a sensor during the test (default: its limits); repeatable",
    )
    parser.add_argument(
        "--outputs", default="", metavar="A,B", help="what the loop is to hold, if the file does not say"
    )
    parser.add_argument(
        "--csv", metavar="F", help="the test's log (default: beside the rig file, ending in .steps.csv)"
    )
    parser.add_argument("--yes", action="store_true", help="save the model without asking")
    _options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    namespace = whole_namespace(arguments.namespace)
    rigs, warnings = load_rigs(arguments.config, namespace, _options.overrides(arguments))
    for warning in warnings:
        warn(warning)
    config = rigs[CONTROLLER]
    if config["controller.shadow"]:
        problem = "a step test moves the inputs, and in shadow nothing is written. Add --set controller.shadow=false."
        raise config.error("controller.shadow", problem)
    file, held = RigFile(Path(config.source), namespace), _held(config, arguments.outputs)
    file.require_writable()
    require_libraries("each node", "rclpy")
    log = _options.output_path(
        arguments.csv or str(file.path.with_suffix(".steps.csv")), "--csv", overwrite=arguments.force
    )
    changes = ADAPTIVE_TEST | _bounds(config, arguments.bounds) | {"run.overwrite": arguments.force}
    config = config.replace(changes | {"controller.autostart": True})
    with tempfile.TemporaryDirectory(prefix="lodempc_") as folder:
        choices = arguments.plant, arguments.speed, str(log), namespace
        session = plan_session(config, Path(folder), *choices, others=rigs)
        require_startable(session.config, arguments.plant, panel=False)
        if problem := _run_test(session, log):
            warn(f"{problem} {file.path} is unchanged, and {log} has what was recorded.", "error")
            return 1
    pictures = log.with_suffix(".fit.png"), log.with_suffix(".stress.png")
    with progress_bar("fitting", None, "rounds", delay=2.0) as bar:
        bar.miniters, bar.dynamic_miniters = 0, False  # the count starts again with each part

        def show(title: str, done: int, total: int | None) -> None:
            bar.desc, bar.total = title, total
            bar.update(done - bar.n)

        found = review(log, file.path, held, pictures, show)
    _print(found, config, pictures)
    edit = file.propose(found.changes, found.comments)
    print(f"\nThe change to {file.path}:", *edit.diff(), "", sep="\n")
    if arguments.plant in ("sim", "emulator"):
        warn("this rig is simulated. Do not use what was measured on it for a real one")
    if not (arguments.yes or _is_confirmed()):
        print(f"Nothing was saved. For this model in a new file: lodempc init {log} --into {file.path} --out NEW.yaml")
        return 0
    backup = file.save(edit)
    print(f"Saved {file.path}. The old file is {backup}. Check the reference before you close the loop.")
    return 0


def _held(config: Config, text: str) -> list[str]:
    outputs = [sensor.name for sensor in config.sensors if sensor not in config.loads]
    for name in (name for name in _options.names(text) if name not in outputs):
        raise InputError(f"--outputs {name}: is no measured state or output. {suggest(name, outputs)}")
    if text and (config.reference or config.bands):
        raise InputError(f"--outputs: {config.source} has a reference already, which stays.")
    return _options.names(text) or outputs[: len(config.inputs)]


def _bounds(config: Config, settings: list[str]) -> dict[str, Any]:
    signals, changes = {signal.name: signal for signal in (*config.inputs, *config.sensors)}, {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            if name not in signals or text.count(":") != 1:
                raise ValueError(f"write it as signal=low:high. {suggest(name, signals) * (name not in signals)}")
            for side, number in zip(("min", "max"), text.split(":"), strict=True):
                changes[f"{bounds_key(signals[name])}.{side}"] = to_number(number)
        except ValueError as error:
            raise InputError(f"--bounds {setting}: {error}") from None
    return changes


def _run_test(session: Session, log: Path) -> str:
    """Gives a sentence on why the test is of no use; empty if it is complete."""
    with signals_as_flag() as stop, Supervisor(session, say) as supervisor:
        problem = _await_end(supervisor, log, stop, _PATIENCE + 3 * session.config.sample_time)
    for name, process in supervisor.processes.items():
        if process.returncode not in (0, -15):
            return f"The {name} {describe_exit(process.returncode)}."
    return problem


def _await_end(supervisor: Supervisor, log: Path, stop: threading.Event, patience: float) -> str:
    deadline = time.monotonic() + patience
    while not stop.is_set():
        has_ended, events = supervisor.any_ended(), [event for event, _ in read_events(log)[0]]
        for event in events:
            if event.kind == TEST_ENDED:
                return event.text if event.alarm else ""
        if has_ended:
            return "The run ended before the test did."
        has_begun = any(event.kind == TEST_STEP for event in events)
        if not has_begun and (time.monotonic() > deadline or any(event.kind == "trip" for event in events)):
            return "The test could not begin. The messages above say why."
        time.sleep(0.1)
    return "The test was interrupted."


def _print(found: Review, config: Config, pictures: tuple[Path, Path]) -> None:
    print_fit(config, found.models, found.errors, "on unseen steps")
    sentences = ["", *found.coverage, ""]
    if found.trials:
        sentences += [f"{found.passed} of {found.trials} stress trials pass.", _WHAT_TRIALS_TEST, *found.advice]
    for sentence in sentences:
        print(textwrap.fill(sentence, 110, break_on_hyphens=False))
    print(f"Wrote {pictures[0]} and {pictures[1]}" if found.trials else f"Wrote {pictures[0]}")
    for warning in found.warnings:
        warn(warning)


def _is_confirmed() -> bool:
    if not sys.stdin.isatty():
        warn("there is no terminal to ask. With --yes, the model is saved without asking", "note")
        return False
    try:
        return input("Save it? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
