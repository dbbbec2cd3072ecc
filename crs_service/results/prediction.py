"""What a session's runs say of new contexts: through its model, or else by pooling."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crs_service import limits
from crs_service.arrays import Bools, Floats, Ints
from crs_service.errors import CrsError, InputError
from crs_service.estimators import pcs
from crs_service.estimators.building import check_values, features_at, listed
from crs_service.estimators.estimates import Estimates, least
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.linear import LinearModel
from crs_service.observations.measures import Series
from crs_service.observations.summaries import Moments
from crs_service.plugin.estimation import without_excluded
from crs_service.plugin.view import View
from crs_service.results.result import failure_warning, fit_model
from crs_service.session.session import Session
from crs_service.study.contexts import Context, describe
from crs_service.tabular.scalars import is_number

# Between the points of a design, leverage may rise a little above its largest value at them. A
# quarter more is a judgement.
_LEVERAGE_ALLOWANCE = 1.25


class Predictions:
    """Estimates at new contexts. Smaller is better, as in the tables.

    A context may also give the values of one of the study's scenarios, and is else in the first.
    """

    def __init__(self, session: Session, contexts: Sequence[Context]) -> None:
        study = session.study
        treatments = len(study.treatments)
        limits.check(len(contexts) * treatments, limits.PAIRS, "pairs to predict")
        if study.common_random_numbers:
            size = len(contexts) * treatments**2
            limits.check(size, limits.PAIRED_DIFFERENCES, "paired differences to predict")
        self.outside: dict[int, str] = {}
        """A warning for each context at which the estimates extrapolate, by its position."""
        self.warnings: list[str] = []
        """Those that hold for every context."""
        scenarios, contexts = self._split(session, contexts)
        own_name = session.estimation.name(session.allocator.estimator())
        name, by_model = Estimator.predicting(own_name, study.model is not None)
        wanted, places = np.unique(scenarios if contexts else [0], return_inverse=True)
        series = [session.summaries.measures.scenarios[at] for at in wanted.tolist()]
        source = _ByModel(session, contexts) if by_model else _ByEstimator(session, contexts)
        rows = [np.flatnonzero(places[: len(contexts)] == at) for at in range(len(series))]
        parts = []
        for whole, own in zip(source.estimates(name, series), rows, strict=True):
            self.warnings += [text for text in whole.warnings if text not in self.warnings]
            parts.append(whole[own])
        self.outside = source.outside()
        self.warnings += filter(None, [failure_warning(session)])
        excluded = _excluded(session, contexts)
        self.estimates = without_excluded(
            _stacked(parts)[np.argsort(np.concatenate(rows))], excluded
        )
        self.best = least(self.estimates.means)
        for position in np.flatnonzero(excluded.all(axis=1)).tolist():
            raise InputError(
                f"the study rules out every treatment at {describe(contexts[position])}"
            )
        scores = pcs.rival_scores(self.estimates.against(self.best), self.best, excluded)
        self.confidence = pcs.confidences(self.estimates, self.best, scores)

    def _split(self, session: Session, contexts: Sequence[Context]) -> tuple[Ints, list[Context]]:
        """Each context's scenario, and the contexts without their scenarios' values."""
        if not (varied := session.study.scenarios.varied):
            return np.zeros(len(contexts), np.int64), list(contexts)
        found, first = [], varied[0]
        for context in contexts:
            values = {name: context.get(name, first[name]) for name in varied.names}
            if (index := varied.find(values)) is None:
                raise InputError(f"the study has no scenario with {describe(values)}")
            found.append(index)
        if any(not context.keys() & first.keys() for context in contexts):
            self.warnings.append(f"Where no scenario is given, this is for {describe(first)}.")
        rest = [{name: c[name] for name in c if name not in first} for c in contexts]
        return np.array(found, np.int64), rest


class _ByEstimator:
    def __init__(self, session: Session, contexts: Sequence[Context]) -> None:
        check_values(session.study.contexts, contexts, "context")
        size = len(contexts) * len(session.study.treatments) ** 2
        limits.check(size, limits.PAIRED_DIFFERENCES, "gaps to predict")
        self._session, self._contexts = session, contexts

    def estimates(self, name: str, series: Sequence[Series]) -> Iterator[Estimates]:
        session = self._session
        if (found := session.estimation.predict(name, self._contexts, series)) is None:
            raise CrsError(
                f"session {session.study.name!r} cannot predict yet: it has no [model], and too "
                "few replications to pool"
                if name in {kind.plugin_name for kind in Estimator}
                else f"estimator {name!r} gives no estimates for new contexts"
            )
        return found

    def outside(self) -> dict[int, str]:
        return {
            position: f"This context lies outside the study's: {reason}. Pooling extrapolates, and "
            "may be further off than its standard errors say."
            for position, reason in _beyond_the_contexts(self._session, self._contexts).items()
        }


def _beyond_the_contexts(session: Session, contexts: Sequence[Context]) -> dict[int, str]:
    """Outside the range of one variable or, where the contexts are no grid, further from them than
    they are from one another."""
    known, reasons = session.study.contexts, dict[int, str]()
    numeric = {
        name: (float(min(levels)), float(max(levels)))
        for name, levels in zip(known.names, known.levels, strict=True)
        if all(map(is_number, levels))
    }
    if not known.is_grid and len(known) > 1 and contexts:
        from scipy.spatial import KDTree

        def points(column: Callable[[str], list[Any]]) -> Floats:
            columns = []
            for name, levels in zip(known.names, known.levels, strict=True):
                if name in numeric:
                    low, high = (edge / 2 for edge in numeric[name])
                    columns.append((np.array(column(name), float) / 2 - low) / (high - low or 1))
                else:  # two labels lie half a numeric variable's range apart
                    values = column(name)
                    columns += [
                        np.array([v == level for v in values]) / 8**0.5 for level in levels[:50]
                    ]
            return np.clip(np.column_stack(columns), -1e6, 1e6)

        tree = KDTree(points(known.column))
        usual = np.quantile(tree.query(tree.data[:: 1 + len(known) // 1000], 2)[0][:, 1], 0.95)
        distances = tree.query(points(lambda name: [context[name] for context in contexts]))[0]
        far = np.flatnonzero(distances > 1.5 * usual).tolist()
        reasons = dict.fromkeys(far, "none has such a combination of values")
    return reasons | _out_of_range(numeric, contexts)


def _out_of_range(
    ranges: dict[str, tuple[float, float]], contexts: Sequence[Context]
) -> dict[int, str]:
    return {
        position: f"{name} is {value:g}, and was {low:g} to {high:g} there"
        for name, (low, high) in reversed(ranges.items())
        for position, context in enumerate(contexts)
        if not low <= (value := float(context[name])) <= high
    }


def _excluded(session: Session, contexts: Sequence[Context]) -> Bools:
    """What is ruled out for a context, or for the study's levels that are nearest to its values."""
    study = session.study
    if not study.exclude or (study.model and study.model.features is not None):
        return np.zeros((len(contexts), len(study.treatments)), bool)
    known, nearest = study.contexts, [dict(context) for context in contexts]
    for name, levels in zip(known.names, known.levels, strict=True):
        if all(map(is_number, levels)):
            numbers = np.array(levels, np.float64)
            for context in nearest:
                context[name] = levels[int(abs(numbers - float(context[name])).argmin())]
    return study.excluded(listed(known.names, contexts)) | study.excluded(
        listed(known.names, nearest)
    )


def _stacked(parts: Sequence[Estimates]) -> Estimates:
    names = ["means", "variances", "freedom"]
    names += ["gap_variances"] * all(part.gap_variances is not None for part in parts)
    arrays: list[Any] = [np.concatenate([getattr(part, name) for part in parts]) for name in names]
    return Estimates(*arrays)


class _ByModel:
    def __init__(self, session: Session, contexts: Sequence[Context]) -> None:
        study, model = session.study, session.view.model
        assert study.model
        if model is None:
            raise CrsError(f"the model of session {study.name!r} is unusable: {session.pause}")
        self._session, self._model, self._contexts = session, model, contexts
        self._features = model.whiten(features_at(study, session.registry.bases, contexts))
        self._has_variables = study.model.features is None
        self._design_is_given = study.model.design is not None

    def estimates(self, name: str, series: Sequence[Series]) -> Iterator[Estimates]:
        session, rows = self._session, self._rows_of(self._contexts)

        def fitted(view: View) -> Estimates | None:
            fit = fit_model(session, Moments(view.pairs, view.differences))
            if not fit.is_complete:
                return None
            return replace(fit.estimates(self._features, rows), warnings=fit.warnings())

        if (found := session.estimation.through(name, fitted, series)) is None:
            raise CrsError(
                f"session {session.study.name!r} cannot predict yet: too few contexts have been "
                "simulated to fit its model"
            )
        return found

    def _rows_of(self, contexts: Sequence[Context]) -> Ints:
        """A context of the study has replications of its own, which count if the model is off."""
        find = self._session.study.contexts.find
        rows = [find(context) if self._has_variables else None for context in contexts]
        return np.array([-1 if row is None else row for row in rows], np.int64)

    def outside(self) -> dict[int, str]:
        """Beyond the design's range in one variable, or far from it in their combination.

        A design that was chosen automatically stands for all the study's contexts.
        """
        model, contexts, features = self._model, self._contexts, self._features
        covered = model.design if self._design_is_given else np.arange(len(model.features))
        reach = _LEVERAGE_ALLOWANCE * (model.features[covered] ** 2).sum(axis=1).max()
        far = np.flatnonzero((features**2).sum(axis=1) > reach).tolist()
        reasons = dict.fromkeys(far, "no design context has such a combination of values")
        reasons |= _out_of_range(self._ranges(model, covered), contexts)
        return {
            position: f"This context lies outside the design: {reason}. The model extrapolates, "
            "and may be further off than its standard errors say."
            for position, reason in reasons.items()
        }

    def _ranges(self, model: LinearModel, covered: Ints) -> dict[str, tuple[float, float]]:
        known = self._session.study.contexts
        if not self._has_variables:
            columns = dict(zip(model.terms[1:], model.raw_features[covered, 1:].T, strict=True))
        elif self._design_is_given:
            design = [self._session.context(row) for row in covered.tolist()]
            columns = {name: [context[name] for context in design] for name in known.names}
        else:
            columns = dict(zip(known.names, known.levels, strict=True))
        labels = {
            name
            for name, levels in zip(known.names, known.levels, strict=True)
            if self._has_variables and not all(map(is_number, levels))
        }
        return {
            name: (float(min(values)), float(max(values)))
            for name, values in columns.items()
            if name not in labels
        }
