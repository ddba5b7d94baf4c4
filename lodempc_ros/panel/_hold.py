"""The inputs while a page commands them."""

from collections.abc import Mapping
from typing import Protocol

from ..config._config import Config
from ..config._errors import ConfigError
from ..config._signal import VALUE
from ..control.commands._gate import Gate
from ..nodes._topics import Outlets
from ..safety._mode import STOP
from ._watch import Watch

_INTERVAL = 0.05  # seconds of the clock between two moves, at most. An operator does not wait for a sample.
_MOST_MOVES = 1000  # that are made up for at once


class Page(Protocol):
    def is_open(self) -> bool: ...


class Hold:
    """Manual values. They are sent for as long as the page that set them is open.

    Attributes:
        values: what the page wishes for. The command stage decides what is sent. Nothing is sent for an input that
            has none, so the rig holds or releases it.
    """

    def __init__(self, watch: Watch, page: Page, outlets: Outlets) -> None:
        self.page, self.outlets, self._watch, self._moved_at = page, outlets, watch, watch.time
        self._safe = {signal.name: signal.safe for signal in watch.config.inputs}
        self._fallback = {signal.name: signal.safe for signal in watch.config.inputs if signal.fail_action == VALUE}
        self.values = self._fallback | self._acting()
        self._sent = self._safe | self.values  # of all inputs, as the command stage has them
        self._gate: tuple[object, Gate] | None = None  # with what it was built from

    def set(self, values: Mapping[str, float]) -> None:
        """The inputs that were held or released are taken over too, from where they really are."""
        if taken := {name: x for name, x in {**values, **self._acting()}.items() if name not in self.values}:
            self._sent, self._gate = self._sent | taken, None
        self.values |= {**taken, **values}

    def fall_back(self) -> None:
        """Wish for `safe` where the file gives a value for it, and for nothing elsewhere."""
        self.values = dict(self._fallback)

    def send(self) -> None:
        now, wishes = self._watch.time, self._safe
        if self.values != self._fallback:  # a moving limit may depend on an input that is held or released
            wishes = self._safe | self._acting() | self.values
        if wishes == self._safe != self._sent:  # at once, even if the rig's clock stands still
            self._sent, self._moved_at = self._present_gate().command(wishes), now
        else:
            gate = self._present_gate()
            moves, rest = divmod(max(now - self._moved_at, 0.0), gate.interval)
            for _ in range(min(int(moves), _MOST_MOVES)):
                self._sent = gate.command(wishes)
            self._moved_at = now - rest
        self.outlets.publish(self._stop_values() | {name: self._sent[name] for name in self.values})

    def refusal(self, changes: Mapping[str, float]) -> str:
        """Why these values cannot be set now; empty if they can. An input that is not changed counts as it is sent."""
        return self._present_gate().refusal(self._sent | {**changes})

    def _acting(self) -> dict[str, float]:
        """Of the inputs whose value is known."""
        trends = ((signal, self._watch.main_trend(signal)) for signal in self._watch.config.inputs)
        return {s.name: s.snap(trend.last) for s, trend in trends if self._watch.is_fresh(s, trend)}

    def _stop_values(self) -> dict[str, float]:
        """During a stop, if no bridge or simulator is there to write them."""
        watch = self._watch
        if watch.peers.rig or not watch.peers.modes.cause(STOP):
            return {}
        return {signal.name: signal.safe for signal in watch.config.inputs if not signal.stop_releases}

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
