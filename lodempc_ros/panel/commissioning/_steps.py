"""The actions of the six steps, and what the page shows of them."""

import asyncio
import contextlib
import math
import secrets
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...commissioning._failures import describe_leaving
from ...commissioning._rig_file import RigFile
from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.bridge import calibration_keys
from ...config._keys.excitation import bounds, bounds_key
from ...config._ownership import BRIDGE, CONTROLLER
from ...hardware._channels import uncalibrated
from ...safety._mode import EXCITATION
from .._controls import Controls, Page
from .._fields import number
from .._jobs import run_job
from .._watch import Watch
from ._protections import Protections
from ._saving import Saving
from ._sensors import Sensors
from ._step_test import StepTest

_TRIPS = ("trip_min", "trip_max")

Json = dict[str, Any]
Action = Callable[[Page, Json], Awaitable[str]]


class Commissioning:
    """All pages share it. An action gives a sentence that confirms it, if it needs one, or raises InputError.

    Attributes:
        actions: by name. Each takes the page, and the values of its form.
        pictures: those of the present review, by name.
    """

    def __init__(self, watch: Watch, controls: Controls, file: RigFile) -> None:
        self._watch, self._controls = watch, controls
        self._sensors, self._saving = Sensors(watch, self._show_progress), Saving(watch, controls, file)
        self._protections = Protections(watch)
        self._test = StepTest.found_beside(file.path)
        self._bounds: dict[str, list[float]] = {}  # of the last test
        self._past_logs: set[str] = set()  # of the tests that the controller may still report, but that are done with
        self._held = _outputs(watch.config)[: len(watch.config.inputs)]
        self._review: Json | None = None
        self._fit: asyncio.Task[None] | None = None
        self._refusal = ""
        self._progress: tuple[str, int, int | None] | None = None
        self._unwritable = ""
        try:
            file.require_writable()
        except InputError as error:
            self._unwritable = str(error)
        self.pictures: dict[str, str] = {}
        self.actions: dict[str, Action] = {
            "add point": self._add_point,
            "remove point": self._remove_point,
            "calibrate": self._propose_calibration,
            "noise": self._propose_noise,
            "trips": self._propose_trips,
            "start test": self._start_test,
            "cancel": self._cancel,
            "fit": self._fit_again,
            "accept": self._propose_model,
            "keep reference": self._propose_reference,
            "save": self._save,
            "discard": self._discard,
        }

    @property
    def problem(self) -> str:
        return self._saving.problem

    def tend(self) -> None:
        self._protections.tend()
        old, new = self._test, StepTest.reported(self._watch.fresh_report(CONTROLLER))
        if new and new.log not in self._past_logs:
            self._test, self._bounds = new, new.bounds
            if new.completed and old and not old.completed:
                self._begin_fit(new)
        elif old and old.running and not self._watch.peers.modes.cause(EXCITATION):
            self._test = replace(old, running=False, activity="the controller has gone")

    def recording(self) -> str:
        with contextlib.suppress(OSError):
            return Path(self._test.log).read_text(encoding="utf-8") if self._test else ""
        return ""

    def describe(self) -> Json:
        config, test = self._watch.config, self._test
        raw_counts = uncalibrated(config) if self._watch.report(BRIDGE) else []
        return {
            "raw": {name: trend.last for name, trend in self._watch.raw.items()},
            "uncalibrated": [sensor.name for sensor in raw_counts],
            "sensors": {s.name: self._sensors.describe(s) for s in config.sensors},
            "protections": self._protections.describe(),
            "bounds": {
                s.name: self._bounds.get(s.name) or bounds(config, s)
                for s in (*config.inputs, *config.sensors)
                if s not in config.loads
            },
            "test": test and asdict(test),
            "progress": self._progress,
            "fitting": bool(self._fit and not self._fit.done()),
            "unwritable": self._unwritable,
            "refusal": self._refusal,
            "review": self._review and self._review["shown"],
            "edit": self._saving.describe(),
        }

    # Long work

    def _show_progress(self, title: str, done: int, total: int | None) -> None:
        self._progress = title, done, total

    def _require_idle(self) -> None:
        if self._progress or (self._test and self._test.running):
            raise InputError(f"wait until this has ended: {self._progress[0] if self._progress else 'the step test'}.")

    @contextlib.contextmanager
    def _working(self, title: str) -> Iterator[None]:
        self._require_idle()
        self._progress = title, 0, None
        try:
            yield
        finally:
            self._progress = None

    # Steps 2 and 3

    async def _add_point(self, page: Page, values: Json) -> str:
        sensor, raw = self._sensors.find(values.get("sensor")), _optional("The raw value", values.get("raw"))
        value = number("The known value", values.get("value"))
        with self._working(f"Reading {sensor.label}"):
            return await self._sensors.add_point(sensor, value, raw)

    async def _remove_point(self, page: Page, values: Json) -> str:
        sensor = self._sensors.find(values.get("sensor"))
        return self._sensors.remove_point(sensor, values.get("raw"), values.get("value"))

    async def _propose_calibration(self, page: Page, values: Json) -> str:
        found = self._sensors.calibration(self._sensors.find(values.get("sensor")))
        stale = ["The file's model was made for the old calibration. Repeat the step test."]
        return self._saving.propose(found.changes, None, *found.warnings, *stale * self._watch.config.has_model)

    async def _propose_noise(self, page: Page, values: Json) -> str:
        sensor = self._sensors.find(values.get("sensor"))
        self._require_calibration()
        with self._working(f"Reading {sensor.label}"):
            return self._saving.propose({f"{sensor.key}.noise": await self._sensors.noise(sensor)})

    async def _propose_trips(self, page: Page, values: Json) -> str:
        """By `<sensor>.trip_min` and `<sensor>.trip_max`. An empty field removes that trip."""
        keys = {f"{s.name}.{leaf}": f"{s.key}.{leaf}" for s in self._watch.config.sensors for leaf in _TRIPS}
        return self._saving.propose(
            {keys[field]: _optional("A trip limit", values[field]) for field in keys if field in values}
        )

    # Steps 4 and 5

    async def _start_test(self, page: Page, values: Json) -> str:
        """By `<signal>.min` and `<signal>.max`, `<sensor>.held` and `hold`."""
        config = self._watch.config
        changes = {"excitation.hold": _optional("The time for each level", values.get("hold"))}
        for signal in (*config.inputs, *config.sensors):
            for field, side in ((f"{signal.name}.{side}", side) for side in ("min", "max")):
                if field in values:
                    changes[f"{bounds_key(signal)}.{side}"] = number(f"A bound of {signal.label}", values[field])
        with self._working("Starting the step test"):
            self._require_ready_for_test()
            if not (held := [name for name in _outputs(config) if values.get(f"{name}.held", True)]):
                raise InputError("choose a signal that the loop is to hold.")
            log = await self._controls.start_test(page, changes)
        self._forget_test()
        self._held, self._past_logs = held, self._past_logs - {log}
        return "The step test has begun. It goes on if you close this page."

    def _require_ready_for_test(self) -> None:
        watch = self._watch
        self._controls.require_live()
        self._require_calibration()
        self._saving.file.require_writable()
        if self._controls.automatic:
            raise InputError("the controller is in charge. Switch to manual first.")
        if watch.peers.modes.needs_reset:
            raise InputError("the rig is stopped. Reset it first.")
        for sensor in watch.config.sensors:
            if watch.age(watch.actual[sensor.name].heard) > watch.patience(sensor):
                raise InputError(f"{sensor.label} gives no readings.")

    def _require_calibration(self) -> None:
        if self.problem:
            raise InputError(self.problem)
        for sensor in uncalibrated(self._watch.config) if self._watch.report(BRIDGE) else ():
            raise InputError(f"{sensor.label} gives raw counts. Calibrate it first.")

    def _forget_test(self) -> None:
        self._past_logs |= {self._test.log} if self._test else set()
        self._test, self._review, self._refusal, self.pictures, self._saving.edit = None, None, "", {}, None

    async def _cancel(self, page: Page, values: Json) -> str:
        if self._test and self._test.running:
            self._watch.peers.modes.release(EXCITATION)
            outcome = describe_leaving(self._watch.config, "the inputs are sent to their safe values")
            return f"The step test is being ended, and {outcome}."
        if self._fit and self._fit.cancel():
            return "The fit was cancelled."
        raise InputError("no test or fit is running.")

    async def _fit_again(self, page: Page, values: Json) -> str:
        self._require_idle()
        if self._test is None:
            raise InputError("make a step test first.")
        self._begin_fit(self._test)
        return "Fitting."

    def _begin_fit(self, test: StepTest) -> None:
        self._review, self._refusal, self._progress = None, "", ("Fitting models", 0, None)
        self._fit = asyncio.create_task(self._run_fit(test))
        self._fit.add_done_callback(lambda _: setattr(self, "_progress", None))

    async def _run_fit(self, test: StepTest) -> None:
        try:
            arguments = Path(test.log), self._saving.file.path, self._held
            found, self.pictures = await run_job("review", *arguments, progress=self._show_progress)
        except (InputError, OSError) as error:
            self._refusal = str(error)
            return
        shown = {
            key: found.get(key, [])
            for key in ("models", "coverage", "errors", "warnings", "passed", "trials", "advice")
        }
        self._review = found | {"shown": shown | {"id": secrets.token_hex(6), "saved": False}}

    async def _propose_model(self, page: Page, values: Json) -> str:
        if self._review is None:
            raise InputError("there is no fit to accept.")
        answer = self._saving.propose(self._review["changes"], self._review["comments"])
        self._review["edit"] = self._saving.edit and self._saving.edit.id
        return answer

    # Step 6, and saving

    async def _propose_reference(self, page: Page, values: Json) -> str:
        in_force = {f"reference.{key}": value for key, value in self._watch.reference().items()}
        if not (in_force and all(map(math.isfinite, in_force.values()))):
            raise InputError("no controller with a reference is running.")
        return self._saving.propose(
            {f"reference.{key}": None for key in self._watch.config.section("reference")} | in_force
        )

    async def _save(self, page: Page, values: Json) -> str:
        config = self._watch.config
        with self._working("Saving, and starting the controller again"):
            edit, backup = await self._saving.save(page, values.get("id"))
        if any(key in edit.changes for sensor in config.sensors for key in calibration_keys(sensor.name)):
            self._forget_test()  # its readings are in the old calibration
        elif self._review and edit.id == self._review.get("edit"):
            self._review["shown"]["saved"] = True
        if self.problem:
            raise InputError(self.problem)
        return f"Saved {self._saving.file.path.name}. The old file is {backup.name}."

    async def _discard(self, page: Page, values: Json) -> str:
        return self._saving.discard()


def _optional(name: str, text: object) -> float | None:
    return None if text is None or not str(text).strip() else number(name, text)


def _outputs(config: Config) -> list[str]:
    return [sensor.name for sensor in config.sensors if sensor not in config.loads]
