"""Makes Ctrl-C end the work, wherever it lands.

A signal handler raises its exception in whatever code is running. A finaliser or a callback from C
then drops it, a simulator's bare `except` swallows it, and compiled code turns it into some other
error. So each signal is also remembered, and raised again until the work has ended.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

# The finaliser that dropped an interruption has returned by then.
_RESEND_SECONDS = 0.01


class _Signals:
    """Those that one `heeding` block has received."""

    def __init__(self, exception_for: Callable[[int], BaseException]) -> None:
        self.exception_for = exception_for
        self.first = 0
        self.was_dropped = False

    def handle(self, number: int, frame: object = None) -> None:
        self.first, self.was_dropped = self.first or number, False
        raise self.exception_for(number)

    def resend(self) -> None:
        time.sleep(_RESEND_SECONDS)
        if self.was_dropped:
            signal_main_thread(self.first)


_blocks: list[_Signals] = []


@contextmanager
def heeding(
    numbers: Iterable[int], exception_for: Callable[[int], BaseException]
) -> Iterator[None]:
    """End the block with the exception for the first of these signals. For the main thread."""
    signals, usual_hook = _Signals(exception_for), sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if signals.first and not issubclass(unraisable.exc_type, Exception):
            signals.was_dropped = True
            _thread.start_new_thread(signals.resend, ())  # A finaliser may hold threading's locks.
        else:
            usual_hook(unraisable)

    handlers = {number: signal.getsignal(number) for number in numbers}
    try:
        _blocks.append(signals)
        sys.unraisablehook = hook
        for number in handlers:
            signal.signal(number, signals.handle)
        yield
        if signals.was_dropped:
            signals.handle(signals.first)
    except Exception:
        if signals.first:
            raise exception_for(signals.first) from None
        raise
    finally:
        signals.was_dropped, sys.unraisablehook = False, usual_hook
        _blocks.remove(signals)
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """`heeding` for KeyboardInterrupt, unless the program has its own use for the signal."""
    if _in_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with heeding([signal.SIGINT], lambda number: KeyboardInterrupt()):
            yield
    else:
        yield


def raise_if_interrupted() -> None:
    """Call it from every loop that would otherwise go on after a swallowed interruption."""
    if _blocks and _blocks[-1].first and _in_main_thread():
        _blocks[-1].handle(_blocks[-1].first)


def signal_main_thread(number: int) -> None:
    if sys.platform == "win32":
        _thread.interrupt_main(signal.Signals(number))
    else:  # A real signal also ends a wait.
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def exit_within(seconds: float, status: int) -> None:
    """End the process by force if it is still there by then. All that was told is on disk."""
    deadline = threading.Timer(seconds, os._exit, [status])
    deadline.daemon = True
    deadline.start()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
