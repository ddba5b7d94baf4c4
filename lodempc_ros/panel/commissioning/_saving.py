"""Shows a change of the rig file, saves it, and has the nodes take it up."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...commissioning._rig_file import Edit, RigFile
from ...config._config import Config
from ...config._errors import InputError
from ...config._ownership import BRIDGE, CONTROLLER, PLANT
from ...hardware._channels import clipped_channels
from ...logs._events import FILE_SAVED
from ...safety._trips import list_trips
from .._calls import RefusalError
from .._controls import Controls, Page
from .._watch import Watch


class Saving:
    """Attributes:

    edit: the change that waits to be saved.
    problem: why the nodes do not run what the file says; empty if they do.
    """

    def __init__(self, watch: Watch, controls: Controls, file: RigFile) -> None:
        self.file, self.problem = file, ""
        self.edit: Edit | None = None
        self._watch, self._controls, self._warnings = watch, controls, list[str]()

    def propose(self, changes: Mapping[str, Any], comments: Mapping[str, str] | None = None, *warnings: str) -> str:
        self.edit = None
        edit = self.file.propose(changes, comments)
        config = self._watch.config.replace(edit.changes)
        self.edit, self._warnings = edit, [*warnings, *(clipped_channels(config) if config["bridge.driver"] else ())]
        self._warnings += self._warn_of_references(config, edit)
        if (rig := self._watch.peers.rig) and rig.simulated:
            self._warnings.append("This rig is simulated. Do not use what was measured on it for a real one.")
        return ""  # the page shows the change

    def discard(self) -> str:
        self.edit = None
        return "Nothing was saved."

    async def save(self, page: Page, shown: object) -> tuple[Edit, Path]:
        """Gives the old file's new name too. `shown` is the id of the change that the page has shown."""
        if (edit := self.edit) is None or edit.id != shown:
            raise InputError("that change is no longer the one to save. Look at the change again.")
        reference = self._watch.reference()
        if _restarts_controller(edit) and self._watch.peers.modes.in_shadow:
            await self._controls.deactivate_controller()
        elif _restarts_controller(edit):
            if self._controls.automatic:
                raise InputError("the controller is in charge, and must start again for this. Switch to manual first.")
            await self._controls.to_manual(page)
        config, backup, self.edit = self._watch.config.replace(edit.changes), self.file.save(edit), None
        self._watch.peers.tell(FILE_SAVED, f"Saved {self.file.path}. The old file is {backup.name}.")
        if _restarts_controller(edit):
            self.problem = await self._reload()
        self._watch.reconfigure(config)
        if reference and not (self.problem or any(key.startswith("reference.") for key in edit.changes)):
            await self._keep(reference)
        return edit, backup

    def describe(self) -> dict[str, Any] | None:
        return {"id": self.edit.id, "lines": self.edit.diff(), "warnings": self._warnings} if self.edit else None

    def _warn_of_references(self, config: Config, edit: Edit) -> list[str]:
        warnings, in_force = [], self._watch.reference()
        for trip in list_trips(config):
            name, far_edge = trip.sensor.name, "min" if trip.side > 0 else "max"
            if trip.excess(wanted := in_force.get(name, in_force.get(f"{name}.{far_edge}", math.nan))) >= 0:
                reference = f"The reference of {trip.sensor.label}, {trip.sensor.describe(wanted)},"
                limit = f"its trip limit of {trip.sensor.describe(trip.limit)}"
                warnings.append(f"{reference} is beyond {limit}, so the loop would trip the rig.")
        report = self._watch.fresh_report(CONTROLLER)
        if report and "schedule" in report.values and not config["run.memory"] and _restarts_controller(edit):
            warnings.append("The controller has no memory, so its schedule begins again.")
        return warnings

    async def _keep(self, reference: Mapping[str, float]) -> None:
        """Without a memory, the controller has started again from the file's reference."""
        report = self._watch.fresh_report(CONTROLLER)
        if self._watch.reference() != reference and not (report and "schedule" in report.values):
            try:
                await self._controls.set_reference(reference)
            except RefusalError as error:
                text = f"The reference is the file's again, since the one in force was refused: {error}"
                self._watch.peers.tell("reference", text, alarm=True)

    async def _reload(self) -> str:
        nodes = [name for name in (BRIDGE, PLANT, CONTROLLER) if self._watch.fresh_report(name)]
        try:
            for name in nodes:
                await self._controls.reload(name)
        except RefusalError as error:
            text = f"The file was saved, but {name} has not taken it up: {error} Start the run again."
            self._watch.peers.tell(FILE_SAVED, text, alarm=True)
            return text
        return ""


def _restarts_controller(edit: Edit) -> bool:
    return not all(key.startswith("reference.") for key in edit.changes)
