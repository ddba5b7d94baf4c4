"""Which inputs act on the rig: the controller's commands, an operator's, the interlock's, or what is read back."""

import math
from collections.abc import Callable, Mapping

from std_msgs.msg import String

from ...config._signal import VALUE
from ...control.commands._actuators import Overruled
from ...safety._interlock import RUNNING, split_state
from ...safety._mode import SHADOW
from .._inbox import latest
from .._node import BaseNode
from .._stop import INTERLOCK_TOPIC
from ._commands import Commands
from ._readbacks import Readbacks

_STATE_LASTS = 3  # periods, after which the rig would have repeated that it overrules an input


class ActingInputs:
    """Call everything with the node's lock.

    Args:
        now, period: the sampler's clock, and its period.

    Attributes:
        left_in_force: the inputs with `safe: hold` or `release`.
    """

    def __init__(self, node: BaseNode, commands: Commands, now: Callable[[], float | None], period: float) -> None:
        inputs, self.readbacks = node.config.inputs, Readbacks(node)
        self.left_in_force = [signal.name for signal in inputs if signal.fail_action != VALUE]
        self._with_readback = [signal.name for signal in inputs if signal.readback]
        self._node, self._commands, self._now, self._period = node, commands, now, period
        self._names = self._overruled = [signal.name for signal in inputs]
        self._overruled_until, self._has_begun, self._was_in_shadow = -math.inf, False, False
        node.inbox.subscribe(String, INTERLOCK_TOPIC, self._on_interlock, latest())

    @property
    def is_overruled(self) -> bool:
        """Whether the rig does not take some command now."""
        now = self._now()
        return now is not None and now < self._overruled_until

    @property
    def overruled(self) -> dict[str, float]:
        """What has become of the inputs that the rig last said so of."""
        safe = self._commands.safe
        return {name: safe[name] for name in self._overruled}

    @property
    def unknown(self) -> list[str]:
        """Those of whose real value nothing is known while another loop has them."""
        known = self.readbacks.recent.keys() | self._commands.heard
        return [name for name in self._names if name not in known]

    @property
    def unread(self) -> list[str]:
        """Those with `readback` for which none comes."""
        return [name for name in self._with_readback if self.readbacks.is_silent(name)]

    def present(self) -> dict[str, float]:
        with self._node.lock:
            commands = self._commands
            own = commands.in_force if commands.is_in_charge else commands.safe
            return (commands.instead or own) | (self.overruled if self.is_overruled else {})

    def must_wait(self, *, in_shadow: bool) -> bool:
        """A wrong input would teach a wrong model, and the first command must start from the value in force."""
        if in_shadow:
            return bool(self.unknown)
        return not self._has_begun and any(map(self.readbacks.is_awaited, self.left_in_force))

    def take(self, *, in_shadow: bool, is_overruled: bool) -> Mapping[str, float] | None:
        """Once a step: what has acted since the last, as `Controller.step` takes it."""
        commands, fresh, has_begun = self._commands, self.readbacks.fresh, self._has_begun
        was_in_shadow, self._was_in_shadow, self._has_begun = self._was_in_shadow, in_shadow, True
        commands.in_force |= fresh
        if in_shadow or was_in_shadow:
            return Overruled(commands.in_force)
        others = (commands.instead or {}) | (self.overruled if is_overruled else {})
        if others or commands.withheld or not has_begun:
            recent = self.readbacks.recent
            real = {name: recent[name] for name in (*self._with_readback, *self.left_in_force) if name in recent}
            return Overruled(others | real | fresh) or None
        return {name: fresh[name] for name in self._with_readback if name in fresh} or None

    def describe_overruled(self) -> str:
        labels, left = self._node.config.labels, self.left_in_force
        groups = {
            "sent to the safe value": [labels[name] for name in self._overruled if name not in left],
            "not following this node": [labels[name] for name in self._overruled if name in left],
        }
        return "; ".join(f"{', '.join(names)} {state}" for state, names in groups.items() if names)

    def _on_interlock(self, message: String) -> None:
        """While the rig overrules an input, the estimator must not take its own command for applied."""
        now, (reason, names) = self._now(), split_state(message.data)
        self._overruled = [name for name in self._names if name in names or not names]
        self._overruled_until = -math.inf
        if reason not in (RUNNING, SHADOW) and now is not None:  # after shadow, it only awaits the first commands
            self._overruled_until = now + _STATE_LASTS * self._period
