"""The one source of a session's estimates, for its strategy, its stop and its result alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Bools, Floats
from crs_service.errors import InputError, PluginError
from crs_service.estimators.axes import noise_correlations, plain_axes, tables_on, uncorrelated_axes
from crs_service.estimators.common_error import CommonError, WithCommonError
from crs_service.estimators.estimates import Estimates, borrows, sample_estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.joint import JointEstimate, OnAxes, SampleMeans
from crs_service.estimators.levels import WithLevels
from crs_service.estimators.threads import one_thread
from crs_service.observations.measures import Series
from crs_service.observations.summaries import Moments, Summaries
from crs_service.plugin.checked_estimator import CheckedEstimator
from crs_service.plugin.registry import Registry
from crs_service.plugin.view import View
from crs_service.study.contexts import Context

_STAND_IN = Estimator.SAMPLE_MEANS.plugin_name


class Reading(NamedTuple):
    estimator: str
    """The name of the one that made the estimates: "sample-means" where that stood in."""
    estimates: Estimates
    faults: list[str]
    """What went wrong with the estimator, as warnings. It grows if `estimates.shared` fails."""


class JointReading(NamedTuple):
    """As `Reading`, for all of a study's components."""

    estimator: str
    estimate: JointEstimate
    faults: list[str]

    @property
    def is_own_means(self) -> bool:
        return self.estimator == _STAND_IN


class Estimation:
    """Adapts estimators of one number to the joint estimate, which it keeps until a run comes."""

    def __init__(self, view: View, summaries: Summaries, registry: Registry) -> None:
        self._view, self._summaries, self._registry = view, summaries, registry
        self._axis_views: dict[int, tuple[View, Moments]] = {}
        self._estimators: dict[tuple[str, View], CheckedEstimator] = {}
        self._version = -1
        self._joint: dict[tuple[str, bool], JointReading] = {}
        self._readings: dict[tuple[str, int | None, bool], tuple[Series, Reading]] = {}

    def name(self, preferred: Estimator) -> str:
        """The study's estimator or, where it leaves that open, the strategy's."""
        return preferred.plugin_name if self._view.estimator == "auto" else self._view.estimator

    def check(self) -> None:
        """Raise if the study names an estimator that is missing, refuses it, or fails to start."""
        if self._view.estimator != "auto":
            self._estimator(self._view.estimator, self._view)

    def read(self, preferred: Estimator, series: Series, gaps_only: bool = False) -> Reading:
        """Never raises. The estimates have a row for each context, and then perhaps for the design
        contexts outside the study. They are NaN at the excluded pairs."""
        self._forget_if_stale()
        # Sums cost little to work out again, so only the last one is kept.
        place = (series.layer, False) if series.weights is None else (None, gaps_only)
        key = self.name(preferred), *place
        if key not in self._readings or self._readings[key][0] is not series:
            if series.weights is None:
                name, estimates, faults = self._read_alone(key[0], series)
            else:
                name, whole, faults = self.joint(preferred, gaps_only)
                estimates = whole.of(series.weights)
            estimates = without_excluded(estimates, self._view.pairs["excluded"] > 0)
            self._readings[key] = series, Reading(name, estimates, faults)
        return self._readings[key][1]

    def joint(self, preferred: Estimator, gaps_only: bool = False) -> JointReading:
        """For a study that has components. Never raises."""
        self._forget_if_stale()
        if (key := (name := self.name(preferred), gaps_only)) not in self._joint:
            found, faults = None, list[str]()
            try:
                if name != _STAND_IN:
                    found = self._on_axes(
                        name, lambda v: self._estimator(name, v).estimate(faults), gaps_only
                    )
            except (InputError, PluginError) as fault:
                faults.append(_stand_in_warning(fault))
            if found:
                self._joint[key] = JointReading(name, self._allowing(found), faults)
            else:
                self._joint[key] = JointReading(_STAND_IN, self.sample_means(), faults)
        return self._joint[key]

    def sample_means(self, summaries: Summaries | None = None) -> JointEstimate:
        """Of the session's runs, or of those that other summaries hold."""
        own = SampleMeans(summaries or self._summaries, self._own_estimates)
        return self._allowing(own, summaries)

    def predict(
        self, name: str, contexts: Sequence[Context], series: Sequence[Series]
    ) -> Iterator[Estimates] | None:
        """Estimates at new contexts, if the estimator has any. Raises PluginError on a fault."""
        return self.through(name, lambda v: self._estimator(name, v).predict(contexts), series)

    def through(
        self, name: str, estimate: Callable[[View], Estimates | None], series: Sequence[Series]
    ) -> Iterator[Estimates] | None:
        """What `estimate` gives for each series, by way of the views that estimator `name` gets."""
        if all(own.weights is not None for own in series):
            if not (found := self._on_axes(name, estimate, is_prediction=True)):
                return None
            whole = self._allowing(found)
            return (whole.of(own.weights) for own in series if own.weights is not None)
        parts = [(own, estimate(self._view_of(own))) for own in series]
        if not all(part for _, part in parts):
            return None
        return (self._allowing_alone(part, own) for own, part in parts if part)

    def _forget_if_stale(self) -> None:
        if self._version != self._summaries.version:
            self._version, self._joint, self._readings = self._summaries.version, {}, {}

    def _read_alone(self, name: str, series: Series) -> Reading:
        view, found, faults = self._view_of(series), None, list[str]()
        try:
            found = self._estimator(name, view).estimate(faults)
        except (InputError, PluginError) as fault:
            faults.append(_stand_in_warning(fault))
        estimates = found or sample_estimates(view.pairs, view.differences)
        return Reading(
            name if found else _STAND_IN, self._allowing_alone(estimates, series), faults
        )

    def _view_of(self, series: Series) -> View:
        """For a series that has a layer."""
        assert series.layer is not None
        kept = self._view.scenarios[: self._summaries.measures.kept_scenarios]
        return [*kept, *self._view.outputs.values()][series.layer]

    def _own_estimates(self, tables: Moments) -> Estimates:
        own = sample_estimates(*tables)
        if not self._view.deterministic or tables.pairs["m2"].any():
            return own
        exact = np.where(np.isnan(own.means), np.nan, 0.0)
        return replace(own, variances=exact, freedom=exact + np.inf, gap_variances=None)

    def _on_axes(
        self,
        name: str,
        estimate: Callable[[View], Estimates | None],
        gaps_only: bool = False,
        is_prediction: bool = False,
    ) -> JointEstimate | None:
        summaries, objective = self._summaries, self._summaries.measures.scenarios[0].weights
        with one_thread():
            plain = plain_axes(summaries, self._first_axis(name))
            axes = uncorrelated_axes(summaries, plain)
        is_objective = objective is not None and np.array_equal(plain[0], objective)
        if not (first := estimate(self._view if is_objective else self._view_on(0, plain[0]))):
            return None

        def fitted(axes: Floats, views: int) -> OnAxes | None:
            """All but the first axis get views of their own, numbered from `views`."""
            others = (estimate(self._view_on(at, axis)) for at, axis in enumerate(axes[1:], views))
            if len(parts := [first, *filter(None, others)]) < len(axes):
                return None
            errors = None
            if len(axes) > 1 and not (is_prediction or borrows(first)):
                own = SampleMeans(summaries, self._own_estimates)
                errors = own.correlations(axes, len(first.means))
            return OnAxes(axes, parts, noise_correlations(summaries, axes, first.is_pooled), errors)

        gaps = fitted(axes, 1)
        has_levels = len(axes) > 1 and borrows(first) and first.gap_variances is not None
        levels = fitted(plain, len(axes)) if gaps and has_levels and not gaps_only else None
        return WithLevels(gaps, levels, summaries) if gaps and levels else gaps

    def _first_axis(self, name: str) -> Floats:
        """The objective in the first scenario or, so that no threshold has a say, the effect."""
        measures = self._summaries.measures
        choices = [measures.scenarios[0].weights, np.eye(measures.components)[0]]
        is_free = self._registry.estimator(name).kind.is_scale_free
        if is_free and measures.effect is not None and measures.components > 1:
            choices.insert(0, -measures.effect)
        return next(weights for weights in choices if weights is not None and weights.any())

    def _view_on(self, number: int, axis: Floats) -> View:
        """An estimator may keep its view's arrays, so they are filled anew and never replaced."""
        tables = tables_on(axis, self._summaries)
        if number not in self._axis_views:
            self._axis_views[number] = self._view.showing(Series(None, None), tables), tables
        view, kept = self._axis_views[number]
        kept.pairs[:], kept.differences[:] = tables
        return view

    def _estimator(self, name: str, view: View) -> CheckedEstimator:
        if (name, view) not in self._estimators:
            self._estimators[name, view] = CheckedEstimator(self._registry.estimator(name), view)
        return self._estimators[name, view]

    def _common_error(self, summaries: Summaries) -> CommonError | None:
        draws = summaries.imported_seeds.across_contexts
        return CommonError(draws, summaries, self._view.weights) if draws else None

    def _allowing(
        self, estimate: JointEstimate, summaries: Summaries | None = None
    ) -> JointEstimate:
        """The same, allowing for imported runs whose seeds several contexts share."""
        error = self._common_error(summaries or self._summaries)
        return WithCommonError(estimate, error) if error else estimate

    def _allowing_alone(self, estimates: Estimates, series: Series) -> Estimates:
        error = self._common_error(self._summaries) if series.layer == 0 else None
        return error.added_to(estimates, np.ones(1)) if error else estimates


def _stand_in_warning(fault: Exception) -> str:
    return f"The map rests on each pair's own mean, because {fault}"


def without_excluded(estimates: Estimates, excluded: Bools) -> Estimates:
    """The same, with NaN at the excluded pairs."""
    if not (excluded := excluded[: len(estimates.means)]).any():
        return estimates
    if (gaps := estimates.gap_variances) is not None:
        gaps = np.where(excluded[:, :, None] | excluded[:, None, :], np.nan, gaps)
    return replace(
        estimates,
        means=np.where(excluded, np.nan, estimates.means),
        variances=np.where(excluded, np.nan, estimates.variances),
        gap_variances=gaps,
    )
