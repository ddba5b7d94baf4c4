"""What an operator can do to the rig."""

import asyncio
import contextlib
import time
from collections.abc import Mapping, Sequence
from typing import Any

from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, ListParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from std_srvs.srv import Trigger

from ..commissioning._failures import describe_leaving, describe_stop
from ..config._errors import InputError
from ..config._ownership import CONTROLLER, NODES
from ..config._signal import SIDES
from ..logs._events import ACKNOWLEDGED
from ..nodes._topics import Outlets, group_by_topic
from ..nodes.controller._step_test import START_SERVICE
from ..nodes.process._reload import RELOAD_SERVICE
from ..safety._mode import EXCITATION, MANUAL, STOP, STOPPED
from ..safety._wording import have_safe_values
from ._calls import ANSWER_TIME, Calls, RefusalError, wait_until
from ._fields import field_title, input_values, listing, number
from ._hold import Hold, Page
from ._watch import Watch

_RESTART_TIME = 60.0  # seconds for the controller to compile a new model, and again to start with it
_STOP_TIME = 0.3  # seconds after which the panel latches a stop itself
_DISCOVERY = 0.3  # seconds in which the nodes find a new publisher
_PAGE = "the operator's page"
TRIGGERS = ("reset", "bypass_trip", "pause_schedule", "resume_schedule", "skip_event", "restart_schedule")
_SERVICES: dict[str, Any] = {
    **dict.fromkeys(("emergency_stop", *TRIGGERS), Trigger),
    f"{CONTROLLER}/get_state": GetState,
    f"{CONTROLLER}/change_state": ChangeState,
    f"{CONTROLLER}/list_parameters": ListParameters,
    f"{CONTROLLER}/get_parameters": GetParameters,
    f"{CONTROLLER}/set_parameters_atomically": SetParametersAtomically,
    f"{CONTROLLER}/{START_SERVICE}": SetParametersAtomically,
    **{f"{name}/{RELOAD_SERVICE}": Trigger for name in NODES},
}


class NotConfirmedError(InputError):
    """The stop is latched, but the device has not taken the safe values, or was not sent them."""


class Controls:
    """Each action gives a sentence that confirms it, or raises RefusalError. Use it from one event loop.

    Attributes:
        automatic: whether the controller is active; None if it does not answer.
        mismatch: whether the controller lacks signals of this rig file.
    """

    def __init__(self, node: Node, watch: Watch, calls: Calls) -> None:
        self.automatic: bool | None = None
        self.hold: Hold | None = None
        self.mismatch = False
        self._node, self._watch, self._calls, self._modes = node, watch, calls, watch.peers.modes
        self._topics = group_by_topic(watch.config, watch.config.inputs)
        calls.connect(_SERVICES)
        self._mode_lock = asyncio.Lock()

    def tend(self) -> None:
        """Send the manual values. Call this well within the rig's command timeout."""
        if self._modes.in_shadow:
            self.let_go(safe=False)
        if self.hold and not self.hold.page.is_open():
            self.let_go(safe=True)
            outcome = describe_leaving(self._watch.config, "they are sent to their safe values")
            self._watch.peers.tell("inputs", f"The page that held the inputs was closed, so {outcome}.")
        if self.hold and self._modes.selected(controller_is_active=True) != MANUAL:  # by now it runs, or tests
            self.let_go(safe=False)
        if self.hold:
            if self._modes.mode != MANUAL:  # or a reset would start the pump again
                self.hold.fall_back()
            self.hold.send()

    def let_go(self, *, safe: bool) -> None:
        if self.hold:
            if safe and not self._modes.in_shadow:
                self.hold.fall_back()
                self.hold.send()
                time.sleep(0.05)  # for the message to leave before its publisher goes
            self.hold.outlets.close()
            self.hold = None

    async def refresh(self) -> None:
        """Follow the controller's mode and parameters, which others can change too."""
        with contextlib.suppress(RefusalError):
            async with self._mode_lock:
                await self._state()
            await self._ask_for_settings()

    async def _ask_for_settings(self) -> None:
        """A node gives no values at all if it lacks one of them, and an `at_most` or `at_least` comes and goes."""
        settings = self._watch.settings
        declared = (await self._calls.call(f"{CONTROLLER}/list_parameters")).result.names
        unset = [key for key in settings if key.endswith(tuple(SIDES)) and key not in declared]
        names = [key for key in settings if key not in unset]
        found = (await self._calls.call(f"{CONTROLLER}/get_parameters", names=names)).values
        self.mismatch = not found
        for key, value in zip(names, map(parameter_value_to_python, found), strict=False):
            if isinstance(value, int | float) or key.endswith(tuple(SIDES)):
                settings[key] = value
        if found:
            settings |= dict.fromkeys(unset)

    async def stop(self) -> str:
        if self.hold:
            self.hold.fall_back()
        call = asyncio.create_task(self._calls.call("emergency_stop"))
        await asyncio.wait([call], timeout=_STOP_TIME)
        if (not call.done() or call.exception()) and not self._modes.cause(STOP):
            self._modes.set(STOP, "emergency stop")  # a node that is restarting learns of it from this one
            self._watch.peers.tell(STOP, f"STOP was pressed on {_PAGE}, and no node answered in time.", alarm=True)
        try:
            answer = await call
        except RefusalError as error:
            self._warn_in_shadow()
            raise RefusalError(f"{error} Check the rig. The panel passes the stop on to any node it finds.") from None
        self._warn_in_shadow()
        if not answer.success:
            raise NotConfirmedError(f"{answer.message}.")
        if not have_safe_values(self._watch.config.inputs):
            return f"Stopped until you reset: {describe_stop(self._watch.config)}."
        return "Stopped. The inputs stay at their safe values until you reset."

    def _warn_in_shadow(self) -> None:
        if self._modes.in_shadow:
            raise NotConfirmedError(
                "In shadow, STOP commands nothing, and the rig runs on. Stop it at its own controller or switch."
            ) from None

    async def trigger(self, name: str) -> str:
        """One of `TRIGGERS`."""
        message = await self._calls.request(name)
        return "Reset." if name == "reset" else message

    async def acknowledge(self, ids: Sequence[object]) -> str:
        """The alarms with these ids, which are those that the page has shown."""
        alarms = tuple(alarm.id for alarm in self._watch.peers.events.unacknowledged() if alarm.id in ids)
        text = f"Acknowledged {len(alarms)} alarm{'s' * (len(alarms) != 1)}."
        if alarms:
            self._watch.peers.tell(ACKNOWLEDGED, text, acknowledges=alarms)
        return text

    async def set_reference(self, texts: Mapping[str, object]) -> str:
        """By a signal's name, or by `<name>.min` and `<name>.max`. The controller takes all or none."""
        if not (values := {key: number(field_title(self._watch.config, key), text) for key, text in texts.items()}):
            raise RefusalError("no reference was given. Type a number.")
        await self._calls.send_parameters({f"reference.{k}": x for k, x in values.items()})
        return f"New reference: {listing(self._watch.config, values)}."

    async def override_schedule(self, texts: Mapping[str, object]) -> str:
        """A reference in place of a running schedule, which can be resumed. If it is refused, the schedule goes on."""
        await self.trigger("pause_schedule")
        try:
            return f"{await self.set_reference(texts)} The schedule is paused."
        except RefusalError:
            await self.trigger("resume_schedule")
            raise

    async def reload(self, node: str) -> None:
        """Have a node take up the changed rig file. The controller starts again, and this waits until it has."""
        peers = self._watch.peers
        old, answer = peers.controller, await self._calls.call(f"{node}/{RELOAD_SERVICE}", patience=_RESTART_TIME)
        if not answer.success:
            raise RefusalError(answer.message)
        if node == CONTROLLER:
            late = "it has not started again."
            await wait_until(lambda: bool(old and (peers.controller or old).id != old.id), late, _RESTART_TIME)
            heard = time.monotonic()
            await wait_until(lambda: self._has_reported(heard), late, _RESTART_TIME)

    def _has_reported(self, since: float) -> bool:
        report = self._watch.report(CONTROLLER)
        return bool(report and report.heard > since) and self.automatic is not None

    async def to_automatic(self) -> str:
        if not (self._watch.config.has_model or self._watch.config["controller.method"] == "excitation"):
            raise RefusalError("the rig has no model yet. Run the step test, and accept its fit.")
        async with self._mode_lock:
            if await self._state() == State.PRIMARY_STATE_UNCONFIGURED:
                await self._change(Transition.TRANSITION_CONFIGURE)
            if not self.automatic:
                await self._change(Transition.TRANSITION_ACTIVATE)
            await wait_until(lambda: not self._modes.cause(MANUAL), "the rig is still in manual. Try again.")
            self.automatic = True
            self.let_go(safe=False)
        if self._modes.in_shadow:
            return "The rig is in shadow, so the controller only advises until you go live."
        if self._modes.mode == STOPPED:
            return "Automatic: the controller takes over once the rig is no longer stopped."
        return "Automatic: the controller has taken over."

    async def to_manual(self, page: Page) -> str:
        """The inputs stay where they are."""
        async with self._mode_lock:
            await self._require_known_mode()
            (await self._take_hold(page)).set({})
            await self._await_inactive_controller()
        return "Manual: this page holds the inputs while it is open."

    async def deactivate_controller(self) -> None:
        """For shadow, where no page can hold the inputs. The nodes take up a changed file only in manual."""
        async with self._mode_lock:
            self._modes.set(MANUAL, _PAGE)
            await self._await_inactive_controller()

    async def _await_inactive_controller(self) -> None:
        deadline = time.monotonic() + ANSWER_TIME
        while self.automatic and time.monotonic() < deadline:  # the controller follows the mode
            await self._state()
        if self.automatic:
            self.let_go(safe=False)
            raise RefusalError("the controller is still active. Its log says why.")

    async def set_inputs(self, page: Page, texts: Mapping[str, object]) -> str:
        values = input_values(self._watch.config, texts)
        async with self._mode_lock:
            await self._require_known_mode()
            if self.automatic:
                raise RefusalError("the controller is in charge. Switch to manual first.")
            if self._modes.cause(STOP):
                raise RefusalError("the rig is stopped. Reset it first.")
            with contextlib.suppress(RefusalError):
                await self._ask_for_settings()
            hold = await self._take_hold(page)
            if refusal := hold.refusal(values):
                raise RefusalError(refusal)
            hold.set(values)
        self._watch.peers.tell("inputs", f"Set on {_PAGE}: {listing(self._watch.config, values)}.")
        return f"Set {listing(self._watch.config, values)}."

    async def start_test(self, page: Page, settings: Mapping[str, float | None]) -> str:
        """From the inputs that act now. Gives the path of its log."""
        await self.to_manual(page)
        return await self._calls.send_parameters(settings, START_SERVICE, _RESTART_TIME)

    def require_live(self) -> None:
        if self._modes.in_shadow:
            raise RefusalError("the rig is in shadow, where nothing is written to the device. Go live first.")

    def _has_other_publishers(self) -> bool:
        names = [self._node.resolve_topic_name(topic.name) for topic in self._topics]
        return any(self._node.count_publishers(name) > bool(self.hold) for name in names)

    async def _take_hold(self, page: Page) -> Hold:
        """From what acts now, as far as that is known. The mode is manual from then on."""
        if self.hold is None:
            outlets = Outlets(self._node, self._topics)
            await asyncio.sleep(_DISCOVERY)  # a controller that knows of a successor leaves without sending `safe`
            self.hold = Hold(self._watch, page, outlets)
        self.hold.page, was_manual = page, self._modes.cause(MANUAL)
        self._modes.release(EXCITATION)
        self._modes.set(MANUAL, _PAGE)
        if not was_manual:
            self._watch.peers.tell("mode", f"Manual was chosen on {_PAGE}.")
        return self.hold

    async def _require_known_mode(self) -> None:
        """Without a controller, the rig can be driven by hand, provided that nobody else commands it."""
        await wait_until(lambda: self._modes.informed, "the panel has not yet heard all of the rig's nodes.")
        self.require_live()
        try:
            await self._state()
        except RefusalError:
            if self._has_other_publishers() and not self._modes.cause(MANUAL):
                raise

    async def _state(self) -> int:
        try:
            state = (await self._calls.call(f"{CONTROLLER}/get_state")).current_state.id
        except RefusalError:
            self.automatic = None
            raise
        self.automatic = state == State.PRIMARY_STATE_ACTIVE
        return state

    async def _change(self, transition: int) -> None:
        if not (await self._calls.call(f"{CONTROLLER}/change_state", transition=Transition(id=transition))).success:
            raise RefusalError("the controller did not change its mode. Its log says why.")
