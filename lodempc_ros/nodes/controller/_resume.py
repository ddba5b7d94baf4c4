"""Keeps the controller's snapshot in `run.memory`, and goes on from it after a restart."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

from ...config._errors import ConfigError
from ...config._numbers import plain_number
from ...control._internal import InternalController
from ...safety._mode import STOP
from .._memory import is_simulated
from .._node import BaseNode

_SAVE_PERIOD = 2.0  # seconds


class Resumption:
    """Call everything with the node's lock.

    Args:
        finds_rig: whether a simulator or a bridge is there now.
        clock: the rig's seconds at the present sample, on a clock that goes on while no controller runs.

    Attributes:
        is_pending: a snapshot has been restored, and `gap` has not been asked for yet.
        cost_so_far: the integral of `controller.minimise` over the rig's seconds, which the memory keeps too.
    """

    def __init__(
        self, node: BaseNode, controller: InternalController, finds_rig: Callable[[], bool], clock: Callable[[], float]
    ) -> None:
        self.is_pending, self.cost_so_far = False, 0.0
        self._node, self._controller, self._finds_rig, self._clock = node, controller, finds_rig, clock
        self._file, self._file_is_simulated = node.config, is_simulated(node.config)
        self._last_step: dict[str, Any] = {"time": 0.0, "rig": None}
        self._save_at = -math.inf

    def restore(self, *, afresh: bool) -> None:
        """From the node's memory. If that is empty, the controller stays as it is, unless it must start `afresh`."""
        memory = self._node.memory
        assert memory is not None
        state, self.is_pending, self._last_step = memory.state, False, {"time": 0.0, "rig": None}
        if state is not None and (problem := self._take(state, learnt=True)):
            memory.reject(problem)
            self._take(state, learnt=False)  # what it was told does not depend on the estimator's layout
        if not self.is_pending and (afresh or state is not None):
            self._controller.restart(self._file, None)
            self.cost_so_far = 0.0

    def follow_rig(self) -> bool:
        """Change to the other memory, and say so, if the readings now come from a simulation, or no longer do."""
        node, rig, simulated = self._node, self._node.peers.rig, self._file_is_simulated
        if rig and rig.simulated != simulated and self._finds_rig():
            simulated = rig.simulated
        if node.memory is None or node.memory.simulated == simulated:
            return False
        node.open_memory(simulated=simulated)
        kind = "simulated" if simulated else "real"
        node.peers.tell(
            "memory", f"The rig is {kind}, so the controller starts again, with its memory of a {kind} rig."
        )
        self.restore(afresh=True)
        node.keep_memory()
        return True

    def gap(self) -> tuple[int, bool]:
        """The samples that were missed before this one, and whether the same simulator or bridge ran through them."""
        self.is_pending, rig = False, self._node.peers.rig
        samples = (self._clock() - self._last_step["time"]) / self._file.sample_time
        return max(round(samples) - 1, 0), rig is not None and rig.id == self._last_step["rig"]

    def after_step(self) -> None:
        rig = self._node.peers.rig
        self._last_step = {"time": self._clock(), "rig": rig and rig.id}
        if time.monotonic() >= self._save_at:
            self._save_at = time.monotonic() + _SAVE_PERIOD
            if self._node.peers.has_heard_all():  # or the readings may be those of a simulator that is not known yet
                self.save(is_routine=True)

    def save(self, *, is_routine: bool = False) -> None:
        if memory := self._node.memory:
            snapshot, state = functools.cache(self._controller.capture()), self._last_step | {"cost": self.cost_so_far}
            memory.save_state(lambda: state | {"snapshot": snapshot()}, is_routine=is_routine)

    def _take(self, state: Any, *, learnt: bool) -> str:
        """Go on from what `save` gave, or say why that cannot be done."""
        try:
            last_step = {"time": float(state["time"]), "rig": state["rig"]}
            cost = float(state.get("cost", 0.0))  # earlier releases did not keep it
            edited = self._controller.restart(self._file, state["snapshot"] or {}, learnt=learnt)
        except ConfigError as error:
            return f"cannot be used ({str(error).removeprefix(f'{self._file.source}: ').rstrip('.')})"
        except (TypeError, ValueError, LookupError):
            return "is damaged"
        node, self.is_pending, self._last_step = self._node, True, last_step
        self.cost_so_far = cost
        text = f"The controller goes on from its memory, at {plain_number(self._controller.time, 7)} s of its run"
        node.peers.tell("memory", f"{text}." if learnt else f"{text}, but must learn the rig again.")
        if edited:
            last_step["rig"] = None
            text = "the file's reference or schedule has been edited, so they start from the beginning"
            if self._file.schedule:
                node.modes.set(STOP, text)
            node.peers.tell("memory", f"T{text[1:]}.", alarm=bool(self._file.schedule))
        if not learnt:  # the file has been set aside
            self.save()
        return ""
