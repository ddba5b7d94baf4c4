"""What a node keeps in `run.memory`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..config._config import Config
from ..logs._events import Event, EventList
from ..safety._mode import BYPASS, STOP, ModeMachine
from ._store import Store

_PATIENCE = 2.0  # seconds that a service or an exit waits for the disk


def is_simulated(config: Config) -> bool:
    """Whether the file alone shows that the rig is no real one."""
    keys = ("run.wait_for_controller", "run.lockstep", "run.emulated", "use_sim_time")
    return config["run.speed"] != 1 or any(config[key] for key in keys)


class Memory:
    """Two files: the mode together with the node's own state, and the events. A simulation has a folder of its own.

    Nothing is written before `keep`, so the node can first look at `state`, and `reject` it.

    Args:
        name: the node's, with its namespace.

    Attributes:
        state: the node's own state as it was found; None if there is none.
        problems: why what was found cannot be trusted. Each has stopped the rig.
    """

    def __init__(self, folder: str, name: str, modes: ModeMachine, events: EventList, *, simulated: bool) -> None:
        *namespace, node = name.strip("/").split("/")
        place = Path(folder, "simulated" if simulated else "real", *namespace)
        self.simulated, self.state = simulated, None
        self.problems: list[str] = []
        self._modes, self._events, self._is_kept = modes, events, False
        self._own_state: Callable[[], Any] = lambda: self.state
        self._main, self._history = Store(place / f"{node}.json"), Store(place / f"{node}.events.json")
        self._load(self._main, self._take_main)
        self._load(self._history, lambda content: events.add([Event.from_data(each) for each in content]))

    @property
    def path(self) -> Path:
        return self._main.path

    @property
    def problem(self) -> str:
        """Why it cannot be written now; empty if it can."""
        return self._main.problem or self._history.problem

    def reject(self, why: str) -> None:
        """The state does not fit this node. The mode that came with it stays in force."""
        self.state = None
        self._distrust(self._main.set_aside(why))

    def keep(self) -> None:
        self._is_kept = True
        self.save_mode()
        self._main.wait(_PATIENCE)  # a stop for a damaged list of events must be on the disk before a good list is
        self.save_events()

    def save_state(self, state: Callable[[], Any]) -> None:
        """`state` is called in another thread."""
        self._own_state = state
        self.save_mode()

    def save_mode(self) -> None:
        if self._is_kept:
            self._main.save(lambda: {"mode": self._modes.save(), "state": self._own_state()})

    def save_events(self) -> None:
        if self._is_kept:
            self._history.save(lambda: [event.to_data() for event in self._events.all()])

    def wait(self) -> bool:
        """Whether the mode and the state are on the disk."""
        return self._main.wait(_PATIENCE)

    def close(self) -> None:
        self._is_kept = False
        for store in (self._main, self._history):
            store.wait(_PATIENCE)
            store.close()

    def _take_main(self, content: Any) -> None:
        self._modes.merge(content["mode"])
        self._modes.release(BYPASS)  # nobody knows how much of its time is left
        self.state = content["state"]

    def _load(self, store: Store, take: Callable[[Any], object]) -> None:
        content, problem = store.load()
        try:
            if content is not None:
                take(content)
        except (ValueError, TypeError, LookupError):
            problem = store.set_aside("is damaged")
        if problem:
            self._distrust(problem)

    def _distrust(self, problem: str) -> None:
        self.problems.append(problem)
        self._modes.set(STOP, problem)
