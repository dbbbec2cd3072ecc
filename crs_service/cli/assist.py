"""`crs assist`: the private server that R's `crs_select()` starts. It is no command for people."""

import contextlib
import signal
import threading
from collections.abc import Callable

from crs_service.cli.running import stoppable
from crs_service.interrupts import exit_within, signal_main_thread

# The number changes with the messages, so that an R package of another release can say so.
_GREETING = "crs-assist 1"
_CONNECT_SECONDS = 60
_TIDY_SECONDS = 10


def assist(parent: int) -> None:
    """Do one task, such as a study, for the process with this id, and end when it does."""
    from crs_service.runner.workers.caller import Caller, Listener, Notes

    is_over = threading.Lock()

    def end() -> None:
        if is_over.acquire(blocking=False):
            signal_main_thread(signal.SIGTERM)
            exit_within(_TIDY_SECONDS, 1)

    with stoppable(""):
        # Ctrl-C reaches both processes, and what it means is for the caller to say.
        signal.signal(signal.SIGINT, lambda *_: None)
        threading.Thread(target=_watch, args=(parent, end), daemon=True).start()
        listener = Listener()
        print(_GREETING, listener.port, listener.token, flush=True)
        caller = Caller(listener.accept(_CONNECT_SECONDS), end)
        notes = Notes(caller)
        with contextlib.redirect_stderr(notes), contextlib.redirect_stdout(notes):
            from crs_service.runner.caller_run import serve

            kind, fields = serve(caller)
        is_over.acquire(blocking=False)
        caller.send(kind, **fields)


def _watch(process_id: int, on_end: Callable[[], None]) -> None:
    """Its connection alone would not tell: a process that it started may hold that open."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        psutil.Process(process_id).wait()
    on_end()
