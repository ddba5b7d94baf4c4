"""The inputs while a page commands them."""

from collections.abc import Mapping
from typing import Protocol

from ..config._config import Config
from ..config._errors import ConfigError
from ..control.commands._gate import Gate
from ..nodes._topics import Outlets
from ._watch import Watch

_INTERVAL = 0.05  # seconds of the clock between two moves, at most. An operator does not wait for a sample.
_MOST_MOVES = 1000  # that are made up for at once


class Page(Protocol):
    def is_open(self) -> bool: ...


class Hold:
    """Manual values. They are sent for as long as the page that set them is open.

    Attributes:
        values: what the page wishes for. The command stage decides what is sent.
    """

    def __init__(self, watch: Watch, page: Page, values: dict[str, float], outlets: Outlets) -> None:
        self.page, self.values, self.outlets = page, values, outlets
        self._watch, self._sent, self._moved_at = watch, dict(values), watch.time
        self._gate: tuple[object, Gate] | None = None  # with what it was built from

    def send(self) -> None:
        now, safe = self._watch.time, {signal.name: signal.safe for signal in self._watch.config.inputs}
        if self.values == safe != self._sent:  # at once, even if the rig's clock stands still
            self._sent, self._moved_at = self._present_gate().command(safe), now
        else:
            gate = self._present_gate()
            moves, rest = divmod(max(now - self._moved_at, 0.0), gate.interval)
            for _ in range(min(int(moves), _MOST_MOVES)):
                self._sent = gate.command(self.values)
            self._moved_at = now - rest
        self.outlets.publish(self._sent)

    def refusal(self, changes: Mapping[str, float]) -> str:
        """Why these values cannot be set now; empty if they can. An input that is not changed counts as it is sent."""
        return self._present_gate().refusal(self._sent | {**changes})

    def _present_gate(self) -> Gate:
        """For the limits that the controller has in force, and with the newest readings and estimates."""
        watch = self._watch
        changed = watch.changed_settings()
        if self._gate is None or self._gate[0] != (watch.config, changed):
            try:
                config: Config = watch.config.retuned(changed)
            except ConfigError:  # the controller runs another file, so only this one's limits can be kept
                config = watch.config
            interval = min(config.sample_time, _INTERVAL * watch.settings["run.speed"])
            self._gate = (watch.config, changed), Gate(config, self._sent, interval)
        self._gate[1].read({signal.name: watch.main_trend(signal).last for signal in watch.config.signals})
        return self._gate[1]
