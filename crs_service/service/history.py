"""Works out the points of a session's history, on a thread of its own so that no tell waits."""

import logging
import threading
import time

from crs_service.results.result import Result
from crs_service.session.detaching import Detached
from crs_service.session.session import Session

# The history gets at most a twentieth of the time, as snapshots do.
_UPKEEP_RATIO = 20

_log = logging.getLogger("crs.host")


class History:
    """But for `wait`, it is called under the session's lock."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._found: tuple[int, list[float]] | None = None
        self._not_before = 0.0

    def start_if_due(self, session: Session) -> None:
        """A point is due after a quarter more runs, and at least every fiftieth of the budget."""
        last = session.history[-1][0] if session.history else 0
        due = last + max(10, min(last / 4, session.study.budget / 50))
        is_busy = self._found or (self._thread and self._thread.is_alive())
        if session.summaries.spent >= due and not is_busy and time.monotonic() >= self._not_before:
            # The first points pay for imports and compilation, and so delay no later one.
            arguments = Detached(session), len(session.history) >= 2
            self._thread = threading.Thread(target=self._work_out, args=arguments, daemon=True)
            self._thread.start()

    def collect(self, session: Session) -> None:
        """Give the session the point that is ready, unless it was edited meanwhile."""
        if found := self._found:
            self._found = None
            if found[0] == session.revision and found[1][0] <= session.summaries.spent:
                session.note_history(found[1])

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def _work_out(self, detached: Detached, is_timed: bool) -> None:
        started, point = time.monotonic(), [float(detached.spent)]
        try:
            with detached.opened() as session:
                result = Result(session)
                point += *result.pcs, result.expected_loss
        except Exception:  # A point on a chart is not worth stopping for.
            _log.exception("no estimates for the history of %s", detached.name)
        self._not_before = started + is_timed * _UPKEEP_RATIO * (time.monotonic() - started)
        self._found = detached.revision, point
