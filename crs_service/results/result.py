"""What a session's data say: its estimate, and the decision that follows in each scenario."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crs_service.arrays import Floats, Ints
from crs_service.estimators.estimates import Estimates, sample_estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.regression import Fit
from crs_service.observations.measures import Series
from crs_service.observations.summaries import Moments
from crs_service.results.all_right import all_right
from crs_service.results.maps import Map
from crs_service.results.one_for_all import OneForAll
from crs_service.session import lifecycle
from crs_service.session.session import Session
from crs_service.stopping.selection import select, strategy_choices
from crs_service.study.changes import overridden
from crs_service.study.study import Study


class Result:
    """Arrays have a row for each context and scenario, with scenarios changing fastest.

    `study` may read the runs under other values than the session's own: see `read_result`.
    """

    def __init__(
        self, session: Session, study: Study | None = None, series: Sequence[Series] = ()
    ) -> None:
        self.session, self.study = session, study or session.study
        self.series = series or session.summaries.measures.scenarios
        self.preferred = session.allocator.estimator()
        self._names, self.faults = list[str](), list[list[str]]()
        fixed: Sequence[Ints | None]
        fixed = [None] * len(self.series) if series else _fixed_choices(session)
        self.maps = []
        for own, choices in zip(self.series, fixed, strict=True):
            name, _, faults = session.estimation.read(self.preferred, own)
            self._names.append(name)
            self.faults.append(faults)
            self.maps.append(Map(partial(self.estimate, own), session.view.excluded, choices))
        self.best: Ints = by_row([found.best for found in self.maps])
        self.confidence: Floats = by_row([found.confidence for found in self.maps])

    def estimate(self, series: Series) -> Estimates:
        return self.session.estimation.read(self.preferred, series).estimates

    def own_means(self, series: Series) -> Estimates:
        """What each context's own runs say, whatever made the map."""
        return sample_estimates(*self.session.summaries.moments_of(series))[
            : len(self.study.contexts)
        ]

    @property
    def estimator(self) -> str:
        """The name of the estimator that made the map, or most of its scenarios."""
        return max(self._names, key=self._names.count)

    @property
    def losses(self) -> Floats:
        return by_row([found.losses for found in self.maps])

    @property
    def expected_loss(self) -> float:
        """The weighted mean of `losses`. NaN until every row has one."""
        return float(np.mean([found.losses @ self.study.shares for found in self.maps]))

    @cached_property
    def pcs(self) -> tuple[float, float, float]:
        return probabilities(self.maps, self.study.shares)

    @property
    def one_for_all(self) -> OneForAll | None:
        """In the first scenario. A choice that differs between scenarios is no gain of a map."""
        return self.maps[0].one_for_all(self.study.shares)

    @cached_property
    def fit(self) -> Fit | None:
        """The study's model in the first scenario, whether or not it made the map."""
        session = self.session
        if session.view.model is None:
            return None
        return fit_model(session, session.summaries.moments_of(self.series[0]))

    @property
    def reliable(self) -> bool:
        return all(found.reliable for found in self.maps)

    def warnings(self) -> list[str]:
        of_maps = zip(self.faults, self.maps, strict=True)
        found = (
            _fault_warning(self.session),
            *(warning for faults, own in of_maps for warning in (*faults, *own.warnings)),
            failure_warning(self.session),
            *_sharing_warnings(self.session),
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


def read_result(session: Session, overrides: Mapping[str, Any]) -> Result:
    """The result under other scenario values, or another objective or goal.

    It follows from the session's own estimate, unless it needs something of each run that the
    session does not keep. The runs are then read again from the ledger.
    """
    if not overrides:
        return Result(session)
    study, measures = overridden(session.study, overrides), session.summaries.measures
    form = study.net_benefit
    texts = study.objective_text, *((form.cost, form.effect) if form else ())
    weights, *others = (measures.weights(text, study.scenarios) for text in texts)
    if weights is None or any(other is None for other in others):
        return Result(lifecycle.reading(session, study))
    return Result(session, study, list(map(measures.series, study.sign * weights)))


def probabilities(maps: Sequence[Map], weights: Floats) -> tuple[float, float, float]:
    """PCS_E, PCS_M and PCS_A over some scenarios. All are NaN until every row has a confidence."""
    confidence = np.array([found.confidence for found in maps])
    if np.isnan(lowest := float(confidence.min())):
        return lowest, lowest, lowest
    expected = float(np.clip((confidence @ weights).mean(), lowest, 1))
    middle = maps[len(maps) // 2].estimate()
    if not (middle.shared or len(maps) > 1):
        return expected, lowest, float(confidence.prod())
    chosen, scores = np.array([m.best for m in maps]), np.array([m.scores for m in maps])
    return expected, lowest, all_right(middle, chosen, scores, confidence)


def by_row(by_scenario: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Each scenario's array over the contexts, as one over the rows of the map."""
    first = by_scenario[0]
    return np.stack(by_scenario, axis=1).reshape(-1, *first.shape[1:]) if by_scenario[1:] else first


def fit_model(session: Session, tables: Moments) -> Fit:
    """The study's model, fitted as the map's estimator does or else as `auto` would."""
    assert session.view.model
    name = session.estimation.name(session.allocator.estimator())
    return Fit.of_tables(session.view.model, *tables, Estimator.fitting(name))


def _fixed_choices(session: Session) -> list[Ints]:
    """By scenario, the choices that a certificate has proven, or else that the strategy makes."""
    scenarios, proven = range(len(session.study.scenarios)), session.stop.proven_choices()
    own = [strategy_choices(session.view, session.allocator, at) for at in scenarios]
    return own if proven is None else list(np.where(proven >= 0, proven, own))


def failure_warning(session: Session) -> str | None:
    failed = session.summaries.pairs["failed"].ravel()
    if not (total := int(failed.sum())):
        return None
    worst = int(failed.argmax())
    return (
        f"{total:,} {'replication' if total == 1 else 'replications'} failed and entered no mean "
        f"({failed[worst]:,} of them for {session.name_pair(worst)}). Failures can bias a mean, "
        "if the runs that fail would have given unusual values."
    )


def _sharing_warnings(session: Session) -> list[str]:
    if not session.summaries.imported_seeds.are_unpaired:
        return []
    return [
        "Imported runs of different treatments have the same seeds, and are compared as if they "
        "were independent. If a seed gives the same patients or parameters under each treatment, "
        "say `common_random_numbers = true` in a new study, which pairs them."
    ]


def _fault_warning(session: Session) -> str | None:
    """A finished session does not pause, which is how any other shows a fault."""
    if not (session.allocator.fault and session.finished):
        return None
    return (
        "The estimates and choices may differ from those that the session ended with, because "
        f"{session.allocator.fault}"
    )


def selection(session: Session) -> Ints:
    """The chosen treatment of each row of the map, without the evidence for it."""
    fixed = enumerate(_fixed_choices(session))
    view, strategy = session.view, session.allocator
    return by_row([np.where(own >= 0, own, select(view, strategy, at)) for at, own in fixed])
