"""What is written to a device, and when nothing is: before the mode is known, in shadow, and after a release."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..config._config import Config
from ..config._signal import VALUE
from ._mode import SHADOW, ModeMachine


@dataclass(frozen=True)
class Writes:
    """What the device is to be told.

    Attributes:
        values: an input that is held, released or in shadow has none.
        state: the interlock's, which says why.
        in_control: the value of that flag.
        heartbeat: whether the heartbeat goes on.
    """

    values: Mapping[str, float]
    state: str = field(compare=False)
    in_control: bool = False
    heartbeat: bool = False


class Handover:
    """Leaving is the last act of a live bridge. It is repeated until the device has confirmed it, and silence follows.

    Attributes:
        is_live: whether something has been written, and the device has not confirmed a handover since.
    """

    def __init__(self, config: Config, modes: ModeMachine) -> None:
        self._modes, self.is_live = modes, False
        self._safe = {signal.name: signal.safe for signal in config.inputs if signal.fail_action == VALUE}

    def due(self, wanted: Writes) -> Writes | None:
        """What to write for the interlock's decision; None for nothing at all."""
        if not self._modes.informed:  # another node may know that the rig is in shadow
            return None
        if _is_last(wanted) and not self.is_live:
            return None
        return Writes(self._safe, SHADOW) if wanted.state == SHADOW else wanted

    def begin(self) -> None:
        """Call this before each attempt to write, since one that fails may have reached the device."""
        self.is_live = True

    def confirm(self, writes: Writes) -> None:
        self.is_live = not _is_last(writes)


def _is_last(writes: Writes) -> bool:
    return writes.state == SHADOW or not (writes.values or writes.heartbeat)
