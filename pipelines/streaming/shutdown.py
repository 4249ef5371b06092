"""Stops a job between two blocks on SIGTERM or Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE_SECONDS = 3.0
_LONGEST_STOP_SECONDS = 15

_asked_at: float | None = None


class Abandoned(BaseException):
    """The job was told to stop, and a sink or a server that is out of reach held it up."""


def request(*_: Any) -> None:
    """Asks this process's job to stop."""
    global _asked_at
    _asked_at = _asked_at or time.monotonic()


def requested() -> bool:
    return _asked_at is not None


def check_patience(waiting_since: float) -> None:
    """For loops that wait on a sink: raises Abandoned if one holds up a stop for too long."""
    if _asked_at and time.monotonic() > max(_asked_at, waiting_since) + _PATIENCE_SECONDS:
        raise Abandoned


def within_patience(close: Callable[[], None]) -> None:
    """Calls a client's `close`, but does not wait long for a broker that is away."""
    closing = threading.Thread(target=close, daemon=True)
    closing.start()
    closing.join(_PATIENCE_SECONDS)


@contextmanager
def on_signals() -> Iterator[None]:
    """The first signal asks for a stop, and a second one ends the process at once."""
    global _asked_at

    def handle(number: int, _: Any) -> None:
        request()
        signal.signal(number, signal.SIG_DFL)
        earlier.setdefault(signal.SIGALRM, signal.signal(signal.SIGALRM, abandon))
        signal.alarm(_LONGEST_STOP_SECONDS)

    def abandon(*_: Any) -> None:
        raise Abandoned

    in_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handle) for number in _SIGNALS if in_main}
    try:
        yield
    finally:
        _asked_at = None
        if signal.SIGALRM in earlier:
            signal.alarm(0)
        for number, handler in earlier.items():
            signal.signal(number, handler)
