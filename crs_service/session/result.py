"""What a session's data say."""

from functools import cached_property

from crs_service.session.selection import choose, select
from crs_service.session.session import Session
from crs_service.stats import pcs
from crs_service.stats.arrays import Floats, Ints
from crs_service.stats.estimates import sample_estimates


class Result:
    """The estimates as they stand. Smaller is better, as in the tables."""

    def __init__(self, session: Session) -> None:
        view = session.view
        self._weights = view.weights
        self.estimates = sample_estimates(view.pairs, view.differences)[: view.n_contexts]
        self.best = choose(session.allocator, self.estimates.means)
        self.gaps = self.estimates.against(self.best)
        self._scores = pcs.rival_scores(self.gaps, self.best)
        self.confidence: Floats = pcs.confidences(self.estimates, self.best, self._scores)

    @cached_property
    def pcs(self) -> tuple[float, float, float]:
        confidence = self.confidence
        expected = float((confidence * self._weights).sum())
        return expected, float(confidence.min()), pcs.all_at_once(confidence)


def current_pcs(session: Session) -> tuple[float, float, float]:
    """Estimates of PCS_E, PCS_M and PCS_A, or NaN where the data give none yet."""
    return Result(session).pcs


def selection(session: Session) -> Ints:
    """The chosen treatment of each context, and -1 where there are no data to choose by."""
    return select(session.allocator)
