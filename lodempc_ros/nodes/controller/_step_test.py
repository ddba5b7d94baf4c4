"""The adaptive step tests of the controller's node: the file's own, and one that an operator starts in manual."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.logging import get_logging_directory
from rclpy.parameter import parameter_value_to_python

from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.excitation import ADAPTIVE_TEST, bounds
from ...config.files._file import has_content, shipped_files
from ...control.planners._adaptive_excitation import AdaptiveExcitation
from ...logs._events import TEST_ENDED, TEST_STEP
from ...logs._layout import Layout
from ...logs._recorder import Recorder, next_free
from ...safety._mode import EXCITATION, MANUAL, SHADOW
from .._node import BaseNode

START_SERVICE = "start_step_test"
TEST_KEY = "step test"  # in the diagnostics
RUNNING, COMPLETED, CUT_SHORT = "running", "completed", "cut short"


class _OperatorsTest:
    """It takes the controller's place, and records what has acted."""

    def __init__(self, config: Config, start: Mapping[str, float]) -> None:
        self.excitation, self.path = AdaptiveExcitation(config, start), _place_for_log(Path(config.source))
        self.seconds, self._sample_time, self._layout = 0.0, config.sample_time, Layout(config)
        self._recorder = Recorder(self.path, self._layout.header, overwrite=False)
        self.bounds = {s.name: bounds(config, s) for s in (*config.inputs, *config.sensors) if s not in config.loads}
        self._first: int | None = None
        self._row: tuple[int, Mapping[str, float], Mapping[str, float]] | None = None

    def step(self, sample: int, readings: Mapping[str, float], overruled: Mapping[str, float]) -> dict[str, float]:
        self._write_row(overruled)
        self._first = sample if self._first is None else self._first
        self.seconds = (sample - self._first) * self._sample_time
        command, _ = self.excitation.step(self.seconds, readings, overruled=bool(overruled))
        self._row = sample - self._first, readings, command
        if self._recorder.problem:
            self.excitation.end(self._recorder.problem)
        return command

    def close(self) -> None:
        self._write_row({})
        self._recorder.close()

    def _write_row(self, overruled: Mapping[str, float]) -> None:
        """A sample late, when it is known whether the interlock has overruled its command."""
        if self._row:
            sample, readings, command = self._row
            self._recorder.write(self._layout.row(sample, {**readings, **command, **overruled}, {}, readings))


class StepTests:
    """Call everything with the node's lock.

    Args:
        own: the test that the file asks for, which the controller runs.
        acting: gives the inputs that act now.
    """

    def __init__(
        self, node: BaseNode, own: AdaptiveExcitation | None, acting: Callable[[], Mapping[str, float]]
    ) -> None:
        self._node, self._own, self._acting = node, own, acting
        self._last: _OperatorsTest | None = None
        self._latch, self._told = "", dict[AdaptiveExcitation, str]()
        node.create_service(SetParametersAtomically, f"~/{START_SERVICE}", self._on_start)

    @property
    def is_running(self) -> bool:
        """Whether an operator's test commands the inputs."""
        return bool(self._latch)

    def tend(self) -> None:
        """End a test from which the rig has been taken. A reset does not start it again."""
        modes = self._node.modes
        if self._own and self._own.has_begun and not modes.is_free:
            self._own.end(modes.cause())
        if self._latch and (modes.cause(SHADOW) or modes.why_stopped or not modes.is_set(self._latch)):
            self.end(modes.cause(SHADOW) or modes.why_stopped or "an operator ended it")
        elif not self._latch and modes.cause(EXCITATION) and modes.release(EXCITATION):
            self._node.peers.tell(TEST_ENDED, "The step test was cut short: the controller restarted.", alarm=True)

    def step(
        self, sample: int, readings: Mapping[str, float], overruled: Mapping[str, float]
    ) -> dict[str, float] | None:
        """After the controller's step. Gives the command of an operator's test, if one is running."""
        if self._own:
            self._tell(self._own)
        if not (self._latch and self._last):
            return None
        command = self._last.step(sample, readings, overruled)
        self._tell(self._last.excitation)
        if self._last.excitation.is_over:
            self.end(self._last.excitation.activity)
        return command

    def end(self, cause: str) -> None:
        if self._latch and self._last:
            latch, self._latch = self._latch, ""
            self._last.excitation.end(cause)
            self._last.close()
            self._tell(self._last.excitation)
            self._node.modes.release_one(latch)
            self._node.report()

    def diagnose(self) -> dict[str, Any]:
        """Of the last test that an operator has started."""
        if self._last is None:
            return {}
        test = self._last.excitation
        values = {"steps": test.steps, "planned": test.planned, "seconds": self._last.seconds}
        details = values | {"activity": test.activity, "log": self._last.path, "bounds": json.dumps(self._last.bounds)}
        state = RUNNING if self._latch else COMPLETED if test.completed else CUT_SHORT
        return {TEST_KEY: state} | {f"{TEST_KEY} {key}": value for key, value in details.items()}

    def _tell(self, test: AdaptiveExcitation) -> None:
        if test.is_over:
            kind, text = TEST_ENDED, f"The step test {'ended' if test.completed else 'was cut short'}: {test.activity}."
        else:
            place = f"Step {test.steps} of up to {test.planned}" if test.steps else "The step test has begun"
            kind, text = TEST_STEP, f"{place}: {test.activity}."
        if text != self._told.get(test) and (test.has_begun or test.is_over):
            self._told[test] = text
            self._node.peers.tell(kind, text, alarm=test.is_over and not test.completed)

    def _on_start(self, request: Any, response: Any) -> Any:
        """The parameters are keys of `excitation`. The answer's `reason` is the log's path, or else the refusal."""
        node = self._node
        try:
            self._require_manual()
            settings = {each.name: parameter_value_to_python(each.value) for each in request.parameters}
            if others := [key for key in settings if not key.startswith("excitation.")]:
                raise InputError(f"{others[0]} is no setting of a step test. Those begin with `excitation.`")
            listed = [f"excitation.inputs.{signal.name}.steps" for signal in node.config.inputs]
            test = _OperatorsTest(node.config.retuned(dict.fromkeys(listed) | settings | ADAPTIVE_TEST), self._acting())
            with node.lock:  # building it may have taken seconds
                try:
                    self._require_manual()
                except InputError:
                    test.close()
                    raise
                node.modes.set(MANUAL, "a step test")
                self._last, self._latch = test, node.modes.set(EXCITATION, "a step test")
            node.report()
            response.result.successful, response.result.reason = True, str(test.path)
        except InputError as error:
            response.result.reason = str(error).removeprefix(f"{node.config.source}: ")
        return response

    def _require_manual(self) -> None:
        modes = self._node.modes
        if self._latch:
            raise InputError("a step test is running already.")
        if modes.in_shadow:
            raise InputError("in shadow, nothing is written to the device. Go live first.")
        if modes.why_stopped or modes.needs_reset:
            raise InputError("the rig is stopped. Reset it first.")
        if self._node.active or modes.mode_with(controller_is_active=False) != MANUAL:
            raise InputError("the controller is in charge. Switch to manual first.")


def _place_for_log(rig_file: Path) -> Path:
    """Beside the rig file, or else among ROS's logs. No earlier log is overwritten."""
    file = rig_file.resolve()
    is_shipped = file in (each.resolve() for each in shipped_files().values())
    is_own = file.is_file() and os.access(file.parent, os.W_OK) and not is_shipped
    path = Path(file.parent if is_own else get_logging_directory(), f"{file.stem}.steps.csv")
    return next_free(path) if has_content(path) else path
