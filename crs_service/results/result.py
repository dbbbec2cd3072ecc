"""What a session's data say."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crs_service.arrays import Floats, Ints
from crs_service.estimators import pcs
from crs_service.estimators.estimates import Estimates, sample_estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.regression import Fit
from crs_service.plugin.view import View
from crs_service.results.all_right import all_right
from crs_service.results.one_for_all import OneForAll, one_for_all
from crs_service.session.session import Session
from crs_service.stopping.selection import select


class Map:
    """One scenario's choices, and the evidence for them, at the study's contexts."""

    def __init__(self, view: View, preferred: Estimator, best: Ints) -> None:
        self.view, self.best = view, best
        self.estimator, self.whole, self.faults = view.estimation.read(preferred)
        """`whole` has the estimates with their shared errors, and any design rows."""
        self.estimates = self.whole[: view.n_contexts]
        self.gaps = self.estimates.against(best)
        self.scores = pcs.rival_scores(self.gaps, best, view.excluded)
        self.scores[best < 0] = np.nan

    @cached_property
    def confidence(self) -> Floats:
        return pcs.confidences(self.estimates, self.best, self.scores)

    @cached_property
    def losses(self) -> Floats:
        return pcs.expected_losses(self.estimates, self.best, self.gaps, self.scores)

    @property
    def reported(self) -> Estimates:
        """What a result gives as each pair's mean: beside pooled estimates, the pair's own."""
        if not self.whole.is_pooled:
            return self.estimates
        return sample_estimates(self.view.pairs, self.view.differences)[: self.view.n_contexts]


class Summary:
    """The figures of some scenarios' maps together. Smaller is better, as in the tables.

    Arrays have a row for each context and scenario, with scenarios changing fastest.
    """

    def __init__(self, maps: Sequence[Map]) -> None:
        self.maps = maps
        self.best: Ints = by_row([found.best for found in maps])
        self.weights: Floats = np.repeat(maps[0].view.weights, len(maps)) / len(maps)

    @cached_property
    def estimates(self) -> Estimates:
        """Those that made the map. NaN for an excluded pair."""
        return joined([found.estimates for found in self.maps])

    @cached_property
    def gaps(self) -> Estimates:
        """How much worse than the chosen treatment each is."""
        return joined([found.gaps for found in self.maps])

    @cached_property
    def confidence(self) -> Floats:
        """The probability that each choice is the best. NaN where the data cannot say."""
        return by_row([found.confidence for found in self.maps])

    @cached_property
    def losses(self) -> Floats:
        """How much worse than the best each choice is expected to be."""
        return by_row([found.losses for found in self.maps])

    @property
    def expected_loss(self) -> float:
        """The weighted mean of `losses`. NaN until every row has one."""
        return float(self.losses @ self.weights)

    @cached_property
    def pcs(self) -> tuple[float, float, float]:
        """PCS_E, PCS_M and PCS_A. All are NaN until every row has a confidence."""
        lowest = float(self.confidence.min())
        expected = float(np.clip(self.confidence @ self.weights, lowest, 1))
        return expected, lowest, self._all_right()

    @cached_property
    def one_for_all(self) -> OneForAll | None:
        maps = self.maps
        return one_for_all([m.whole for m in maps], [m.best for m in maps], maps[0].view.weights)

    def _all_right(self) -> float:
        middle = self.maps[len(self.maps) // 2].whole
        if np.isnan(self.confidence).any() or not (middle.shared or len(self.maps) > 1):
            return float(self.confidence.prod())
        chosen, scores = (np.array([getattr(m, n) for m in self.maps]) for n in ("best", "scores"))
        return all_right(middle, chosen, scores, self.confidence)


class Result(Summary):
    """A session's estimates as they stand, over all its scenarios."""

    def __init__(self, session: Session) -> None:
        self._session, self._preferred = session, session.allocator.estimator()
        scenarios = zip(session.view.scenarios, _choices(session), strict=True)
        super().__init__([Map(view, self._preferred, best) for view, best in scenarios])

    @property
    def estimator(self) -> str:
        """The name of the estimator that made the map, or most of its scenarios."""
        names = [found.estimator for found in self.maps]
        return max(names, key=names.count)

    @cached_property
    def fit(self) -> Fit | None:
        """The study's model in the first scenario, whether or not it made the map."""
        return fit_model(self._session, self._session.view) if self._session.view.model else None

    @property
    def reliable(self) -> bool:
        return all(found.whole.reliable for found in self.maps)

    def warnings(self) -> list[str]:
        found = (
            _fault_warning(self._session),
            *(warning for m in self.maps for warning in (*m.faults, *m.whole.warnings)),
            failure_warning(self._session),
            self._of_missing_data(),
        )
        # Scenarios give much the same warnings, each with a figure of its own.
        return list({warning[:60]: warning for warning in found if warning}.values())

    def _of_missing_data(self) -> str | None:
        unknown = np.isnan(self.confidence.reshape(-1, len(self.maps)).sum(axis=1))
        if not unknown.any():
            return None
        return (
            f"There is no confidence yet for {unknown.sum():,} of {len(unknown):,} contexts: "
            "some treatments have too few replications to show how noisy they are."
        )


def by_row(by_scenario: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Each scenario's array over the contexts, as one over the rows of the map."""
    first = by_scenario[0]
    return np.stack(by_scenario, axis=1).reshape(-1, *first.shape[1:]) if by_scenario[1:] else first


def joined(by_scenario: Sequence[Estimates]) -> Estimates:
    """`by_row` for estimates, which keep their gap variances if all of them have some."""
    gaps = [found.gap_variances for found in by_scenario if found.gap_variances is not None]
    means, variances, freedom = (
        by_row([getattr(found, name) for found in by_scenario])
        for name in ("means", "variances", "freedom")
    )
    return Estimates(
        means, variances, freedom, by_row(gaps) if gaps[len(by_scenario) - 1 :] else None
    )


def fit_model(session: Session, view: View) -> Fit:
    """The study's model, fitted as the map's estimator does or else as `auto` would."""
    assert view.model
    name = view.estimation.name(session.allocator.estimator())
    fits = {kind.plugin_name: kind for kind in Estimator if kind.needs_model}
    return Fit.of_tables(
        view.model, view.pairs, view.differences, fits.get(name, Estimator.BLENDED)
    )


def _choices(session: Session) -> Ints:
    """Scenarios by contexts. A choice that is certified stands, whatever the estimates say."""
    view, proven = session.view, session.stop.proven_choices()
    choices = np.array([select(view, session.allocator, n) for n in range(len(view.scenarios))])
    return choices if proven is None else np.where(proven >= 0, proven, choices)


def failure_warning(session: Session) -> str | None:
    failed = session.tables.pairs["failed"].ravel()
    if not (total := int(failed.sum())):
        return None
    worst = int(failed.argmax())
    return (
        f"{total:,} {'replication' if total == 1 else 'replications'} failed and entered no mean "
        f"({failed[worst]:,} of them for {session.name_pair(worst)}). Failures can bias a mean, "
        "if the runs that fail would have given unusual values."
    )


def _fault_warning(session: Session) -> str | None:
    """A finished session does not pause, which is how any other shows a fault."""
    if not (session.allocator.fault and session.finished):
        return None
    return (
        "The estimates and choices may differ from those that the session ended with, because "
        f"{session.allocator.fault}"
    )


def current_pcs(session: Session) -> tuple[float, ...]:
    """Estimates of PCS_E, PCS_M, PCS_A and the loss, or NaN where the data give none yet."""
    result = Result(session)
    return *result.pcs, result.expected_loss


def selection(session: Session) -> Ints:
    """The chosen treatment of each row of the map, and -1 where there are no data to choose by."""
    return _choices(session).T.ravel()
