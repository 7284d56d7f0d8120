"""Ctrl-C during work that would swallow it, or that must not stop halfway."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupts() -> Iterator[list[BaseException]]:
    """Ctrl-C's handler runs at once, but what it raises waits for the block's end, in the list that is yielded."""
    pending: list[BaseException] = []
    handler = signal.getsignal(signal.SIGINT)
    # Only the main thread gets signals.
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield pending
        return

    def defer(number: int, _: object) -> None:
        try:
            handler(number, None)
        except BaseException as error:
            pending.append(error)

    signal.signal(signal.SIGINT, defer)
    try:
        yield pending
    finally:
        # A handler may have put another in its place, for a second Ctrl-C.
        if signal.getsignal(signal.SIGINT) is defer:
            signal.signal(signal.SIGINT, handler)
        if pending:
            raise pending[0]
