"""What a node keeps in `run.memory`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..config._config import Config
from ..config._errors import InputError
from ..logs._events import Event, EventList
from ..safety._mode import BYPASS, STOP, ModeMachine
from ._copies import Copies

_PATIENCE = 2.0  # seconds that a service or an exit waits for the disk
# A controller and a bridge together stay below 50 MB a day.
_STATE_BYTES_PER_DAY, _EVENT_BYTES_PER_DAY = 24e6, 8e6
_BURST = 3  # writes that may come sooner than the allowance has it, for what a person does or has to know


def is_simulated(config: Config) -> bool:
    """Whether the file alone shows that the rig is no real one."""
    keys = ("run.wait_for_controller", "run.lockstep", "run.emulated", "use_sim_time")
    return config["run.speed"] != 1 or any(config[key] for key in keys)


class Memory:
    """Two files: the mode together with the node's own state, and the events. A simulation has a folder of its own.

    Nothing is written before `keep`, so the node can first look at `state`, and `reject` it.

    Args:
        name: the node's, with its namespace.
        trusting: whether the mode may be used without proof that it is current.

    Attributes:
        state: the node's own state as it was found; None if there is none.
        problems: why what was found cannot be trusted. Each has stopped the rig.
    """

    def __init__(
        self, folder: str, name: str, modes: ModeMachine, events: EventList, *, simulated: bool, trusting: bool = False
    ) -> None:
        *namespace, node = name.strip("/").split("/")
        place = Path(folder, "simulated" if simulated else "real", *namespace)
        self.simulated, self.state = simulated, None
        self.problems: list[str] = []
        self._modes, self._events, self._is_kept = modes, events, False
        self._own_state: Callable[[], Any] = lambda: self.state
        self._main = Copies(place / f"{node}.json", _STATE_BYTES_PER_DAY)
        self._history = Copies(place / f"{node}.events.json", _EVENT_BYTES_PER_DAY)
        self._load(self._main, self._take_main)
        if not (self._main.is_current or trusting or self.problems):
            self._distrust(f"{self.path} was not closed, as after a power cut, so it may lack a stop or another change")
        self._load(self._history, lambda content: events.add([Event.from_data(each) for each in content]))

    @property
    def path(self) -> Path:
        return self._main.disk.path

    @property
    def problem(self) -> str:
        """Why it cannot be written now; empty if it can."""
        return self._main.disk.problem or self._history.disk.problem

    def reject(self, why: str) -> None:
        """The state does not fit this node. The mode that came with it stays in force."""
        self.state = None
        self._distrust(self._main.disk.set_aside(why))

    def keep(self) -> None:
        """InputError if the file can be neither written nor marked, since it would later pass for current."""
        self._is_kept = True
        self.save_mode()
        self._main.wait(_PATIENCE)  # a stop for a damaged list of events must be on the disk before a good list is
        if self._main.disk.problem and not self._main.disk.is_marked_outdated:
            raise InputError(f"run.memory: {self._main.disk.problem}. Repair the disk, or choose another place.")
        self._save_history(None)

    def save_state(self, state: Callable[[], Any], *, is_routine: bool = False) -> None:
        """`state` is called in another thread. A routine save leaves room on the disk's allowance for the others."""
        self._own_state = state
        self._save_main(0 if is_routine else _BURST)

    def save_mode(self) -> None:
        self._save_main(None)

    def save_events(self, *, is_routine: bool = False) -> None:
        self._save_history(0 if is_routine else _BURST)

    def wait(self) -> bool:
        """Whether the mode is on the disk, and the state at least in RAM."""
        return self._main.wait(_PATIENCE)

    def close(self) -> None:
        self._is_kept = False
        for copies in (self._main, self._history):
            copies.close(_PATIENCE)

    def _save_main(self, burst: int | None) -> None:
        if self._is_kept:
            self._main.save(lambda: {"mode": self._modes.save(), "state": self._own_state()}, burst)

    def _save_history(self, burst: int | None) -> None:
        if self._is_kept:
            self._history.save(lambda: [event.to_data() for event in self._events.all()], burst)

    def _take_main(self, content: Any) -> None:
        self._modes.merge(content["mode"])
        self._modes.release(BYPASS)  # nobody knows how much of its time is left
        self.state = content["state"]

    def _load(self, copies: Copies, take: Callable[[Any], object]) -> None:
        content, problem = copies.load()
        try:
            if content is not None:
                take(content)
        except (ValueError, TypeError, LookupError):
            problem = copies.disk.set_aside("is damaged")
        if problem:
            self._distrust(problem)

    def _distrust(self, problem: str) -> None:
        self.problems.append(problem)
        self._modes.set(STOP, problem)
