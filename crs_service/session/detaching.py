"""A copy of a session from which a result can be worked out while the session goes on."""

from collections.abc import Iterator
from contextlib import contextmanager

from crs_service.arrays import Bools, Ints
from crs_service.estimators.estimator import Estimator
from crs_service.plugin.strategy import Strategy
from crs_service.session.allocator import Allocator
from crs_service.session.session import Session


class LastAnswers(Strategy):
    """All that a result asks of a strategy, as that one answered. It chooses nothing."""

    def __init__(self, allocator: Allocator, estimator_only: bool = False) -> None:
        self.needs_normal_outputs = allocator.needs_normal_outputs
        self._estimator = allocator.estimator()
        self._selection = None if estimator_only else allocator.selection()
        certified = None if estimator_only or not allocator.view.stop else allocator.certified()
        self._certified = None if certified is None else certified.copy()

    def estimator(self) -> Estimator:
        return self._estimator

    def selection(self) -> Ints | None:
        return self._selection

    def certified(self) -> Bools | None:
        return self._certified


class Detached:
    """Making one takes only a copy of the state, and is all that needs the session's lock.

    The copy is restored as a checkpoint is, so a live result is that of the reopened session.
    """

    def __init__(self, session: Session) -> None:
        self._answers = LastAnswers(session.allocator)
        self._fault = session.allocator.fault
        self.name, self.revision = session.study.name, session.revision
        self.spent = session.summaries.spent
        self._parts = session.id_map, session.view.model, session.registry, session.revision
        self._state, self._screenings = session.save_without_strategy(), session.checks.screenings
        self._archive, self._recent = session.ledger.archive, session.ledger.unarchived()

    @contextmanager
    def opened(self) -> Iterator[Session]:
        """Once only. The session must never be asked, told or stored."""
        session = Session(*self._parts)
        try:
            session.restore(vars(self).pop("_state"), 0.0)
            session.ledger.take_over(self._archive, self._recent)
            session.allocator.strategy, session.allocator.fault = self._answers, self._fault
            session.checks.screenings = self._screenings
            yield session
        finally:
            session.dispose()
