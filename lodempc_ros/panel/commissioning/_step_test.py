"""Step 4: runs the adaptive excitation in the place of an operator, and records it."""

from array import array

from ...config._config import Config
from ...control._status import EXCITATION_OVER
from ...control.planners._adaptive_excitation import AdaptiveExcitation
from ...logs._recorder import Layout
from ...nodes.controller._excitation_events import ExcitationEvents
from ...nodes.controller._sampler import Sampler
from ...safety._mode import EXCITATION, RIG_INACTIVE, STOP
from .._controls import Controls
from .._watch import Watch

MOST_SAMPLES = 500_000


class StepTest:
    """It holds the inputs as a page does, but goes on when the page is closed. Call `start`, and then `tend` often.

    Attributes:
        excitation: the test itself, with its progress.
    """

    def __init__(self, watch: Watch, controls: Controls, config: Config) -> None:
        self._watch, self._controls, self._config = watch, controls, config
        self._layout, self._cells = Layout(config), array("d")
        slow = [s.name for s in config.sensors if s.period > config.sample_time or s.report_on_change]
        self._sampler = Sampler(
            [sensor.name for sensor in config.sensors], config.sample_time, pairing=False, slow=slow
        )
        self._running, self._latch, self._sample = True, "", -1
        self._commands: list[dict[str, float]] = []  # the last two
        self._overruled: dict[str, bool] = {}
        self._events: ExcitationEvents
        self.excitation = AdaptiveExcitation(config)

    @property
    def seconds(self) -> float:
        return max(self._sample, 0) * self._config.sample_time

    def is_open(self) -> bool:
        return self._running

    async def start(self) -> None:
        """From the inputs that act now."""
        await self._controls.to_manual(self)
        assert self._controls.hold is not None
        self._commands, self._controls.hold.has_own_gate = [dict(self._controls.hold.values)], True
        self.excitation = AdaptiveExcitation(self._config, self._commands[0])
        self._events = ExcitationEvents(self.excitation, self._watch.peers)
        self._latch = self._watch.peers.modes.set(EXCITATION, "a step test on the operator's page")
        self._watch.listeners.append(self._on_value)

    def tend(self) -> None:
        if not (self._running and self._latch):
            return
        modes, hold = self._watch.peers.modes, self._controls.hold
        if cause := modes.causes.get(STOP) or modes.causes.get(RIG_INACTIVE):
            self.end(cause)
        elif not (hold and hold.page is self and modes.is_set(self._latch)):
            self.end("someone took the inputs over")
        elif sample := self._sampler.take(self._watch.time):
            readings, missed = sample
            self._sample += 1 + missed
            command, status = self.excitation.step(self.seconds, readings, overruled=any(self._overruled.values()))
            hold.values, self._commands = command, [self._commands[-1], dict(command)]
            self._cells.extend(self._layout.row(self._sample, readings | command, {}, readings))
            if status == EXCITATION_OVER or self._sample >= MOST_SAMPLES:
                self.end("it has reached the greatest length of a log")
            else:
                self._events.after_step(status)

    def end(self, cause: str) -> None:
        if self._running and self._latch:
            self.excitation.end(cause)
            self._running = False
            self._watch.listeners.remove(self._on_value)
            if self._controls.hold and self._controls.hold.page is self:
                self._controls.let_go(safe=True)
            self._watch.peers.modes.release_one(self._latch)
            self._events.after_step(EXCITATION_OVER)

    def recording(self) -> str:
        """As the nodes record a run."""
        width = len(self._layout.header)
        rows = (self._cells[start : start + width] for start in range(0, len(self._cells), width))
        return "\n".join([",".join(self._layout.header), *(",".join(map(repr, row)) for row in rows), ""])

    def _on_value(self, name: str, value: float) -> None:
        """A reading, or an applied input. If the interlock has overruled a command, the log gets what acted."""
        if name not in self._commands[-1]:
            self._sampler.offer(name, value, self._watch.time)
        elif self._cells:
            signal = next(signal for signal in self._config.inputs if signal.name == name)
            is_overruled = value == signal.safe and all(command[name] != value for command in self._commands)
            if is_overruled:
                self._cells[self._layout.header.index(name) - len(self._layout.header)] = value
            self._overruled[name] = is_overruled
