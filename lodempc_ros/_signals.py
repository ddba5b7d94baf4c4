"""Turns the signals that end a process into a flag, so that it can first leave the rig safe."""

import atexit
import contextlib
import signal
import threading
from collections.abc import Iterator

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
INCOMPLETE_RECORDING = 3  # the exit code of a node that has ended in order, but could not record every row
FINISHED_WITH_FAULT = 3  # that of `lodempc up --once`, if something has failed but the run must not begin again


class _Flag(threading.Event):
    def raise_quietly(self, *_: object) -> None:
        """`set` takes a lock, which the interrupted code may hold. So poll this flag; do not wait on it."""
        self._flag = True


def stop_on_signals() -> threading.Event:
    """An event that SIGINT, SIGTERM, SIGHUP and SIGQUIT set. Further signals change nothing."""
    stop = _Flag()
    for number in _ENDING:
        signal.signal(number, stop.raise_quietly)
        atexit.register(signal.signal, number, signal.SIG_IGN)  # Python would restore the deadly default as it ends
    return stop


@contextlib.contextmanager
def signals_as_flag() -> Iterator[threading.Event]:
    """The same for a part of a command, after which the signals end the process again."""
    stop = _Flag()
    before = {number: signal.signal(number, stop.raise_quietly) for number in _ENDING}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
