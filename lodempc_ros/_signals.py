"""Turns the signals that end a process into a flag, so that it can first leave the rig safe."""

import atexit
import signal
import threading


class _Flag(threading.Event):
    def raise_quietly(self, *_: object) -> None:
        """`set` takes a lock, which the interrupted code may hold. So poll this flag; do not wait on it."""
        self._flag = True


def stop_on_signals() -> threading.Event:
    """An event that SIGINT, SIGTERM, SIGHUP and SIGQUIT set. Further signals change nothing."""
    stop = _Flag()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, stop.raise_quietly)
        atexit.register(signal.signal, number, signal.SIG_IGN)  # Python would restore the deadly default as it ends
    return stop
