"""A result's costs and effects, where its study has a net benefit."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Bools, Floats
from crs_service.estimators.estimates import Estimates
from crs_service.estimators.joint import Bivariate, JointEstimate
from crs_service.observations.summaries import Summaries
from crs_service.results.first_runs import first_runs
from crs_service.results.maps import Map
from crs_service.results.result import Result
from crs_service.study.contexts import Context
from crs_service.study.economics import NetBenefit
from crs_service.study.expression import Expression

# A slider has fewer steps where one map takes long, so that its maps take a few seconds in all:
# (most pairs, steps).
_SWEEP_STEPS = (1_500, 100), (15_000, 50), (math.inf, 20)


class Setting(NamedTuple):
    """The scenarios that differ in their threshold alone, and so share their costs and effects."""

    values: Context
    """What sets them apart from the other scenarios."""
    cost: Floats
    effect: Floats
    """Each as weights of the components."""
    maps: dict[float, Map]
    """The result's own, by threshold, where its objective is the net benefit."""


class CostEffectiveness:
    """All of it follows from the joint estimate that made the result's map."""

    def __init__(self, result: Result, form: NetBenefit, costs: Floats, effects: Floats) -> None:
        self.form, self._result, session = form, result, result.session
        self.excluded = session.view.excluded
        self.weights, self.share = _population_weights(result.study.shares, self.excluded)
        self._joint = session.estimation.joint(result.preferred)
        self.is_the_objective = True
        """Whether the map's objective ranks treatments as the net benefit does."""
        # A recognised threshold is a bare name, which need not be valid as an expression.
        is_name = form.threshold in result.study.scenarios.names
        named = {str(form.threshold)} if is_name else _names(form.threshold)
        of_threshold = named - _names(form.cost) - _names(form.effect)
        self.threshold_variables = sorted(of_threshold)
        settings: dict[str, Setting] = {}
        for at, scenario in enumerate(result.study.scenarios.varied or [Context()]):
            values = {name: scenario[name] for name in scenario if name not in of_threshold}
            own = settings.setdefault(repr(values), Setting(values, costs[at], effects[at], {}))
            net_cost = costs[at] - form.thresholds[at] * effects[at]
            if _is_multiple(result.series[at].weights, net_cost):
                own.maps[form.thresholds[at]] = result.maps[at]
            else:
                self.is_the_objective = False
        self.settings = list(settings.values())

    @classmethod
    def of(cls, result: Result) -> "CostEffectiveness | None":
        if not (form := result.study.net_benefit):
            return None
        measures, scenarios = result.session.summaries.measures, result.study.scenarios
        costs, effects = (measures.weights(text, scenarios) for text in (form.cost, form.effect))
        return None if costs is None or effects is None else cls(result, form, costs, effects)

    def warnings(self) -> list[str]:
        if self.is_the_objective:
            return []
        study = self._result.study
        declared = _names(study.economics.threshold) if study.economics else set()
        if factors := ", ".join(sorted(declared & set(study.contexts.names))):
            return [
                f"The map's threshold depends on each context's {factors}, and that of the "
                "incremental tables and their figures does not. So they may point to another "
                "treatment than the map does."
            ]
        return [
            "The map's objective is not the net benefit of the incremental tables at their "
            "threshold, so a table may point to another treatment than the map does."
        ]

    def cautions(self) -> list[str]:
        if self._first_runs in (None, self._result.session.summaries):
            return self.warnings()
        return [
            *self.warnings(),
            "The population's costs and effects rest on the runs that every context has had, since "
            "the later ones favour the winners. The best treatment for all by the map's estimates "
            "may differ.",
        ]

    def of_contexts(self, setting: Setting) -> Bivariate:
        return self._exact_cost(self._joint.estimate.of_both(setting.cost, setting.effect))

    def of_population(self, setting: Setting) -> Bivariate:
        """One row, in which each treatment is given to everybody."""
        return self._exact_cost(self._averaged.of_both(setting.cost, setting.effect, self.weights))

    def sweep(self) -> list[float]:
        """Even steps from zero, and the study's own thresholds. There are none where the map has
        another objective, since its choices would not lie among the net benefit's."""
        if not self.is_the_objective:
            return []
        own, pairs = self.form.thresholds, self.excluded.size * len(self.settings)
        steps = next(steps for most, steps in _SWEEP_STEPS if pairs <= most)
        even = np.linspace(0, highest_threshold(own), steps + 1).tolist()
        return sorted({*(float(f"{threshold:.6g}") for threshold in even), *own})

    def map_at(self, setting: Setting, threshold: float) -> Map:
        """The result's own map at one of its thresholds, and elsewhere what `--set` would give."""
        if threshold in setting.maps:
            return setting.maps[threshold]
        series = self._result.session.summaries.measures.series(
            setting.cost - threshold * setting.effect
        )
        return Map(partial(self._result.estimate, series), self.excluded)

    @cached_property
    def _first_runs(self) -> Summaries | None:
        """Sample means are averaged over the runs that every context has had."""
        session = self._result.session
        if not self._joint.is_own_means or session.study.deterministic:
            return None
        return first_runs(session, self.weights > 0)

    @cached_property
    def _averaged(self) -> JointEstimate:
        if self._first_runs is None:
            return self._joint.estimate
        return self._result.session.estimation.sample_means(self._first_runs)

    def _exact_cost(self, both: Bivariate) -> Bivariate:
        """A cost that uses no output, such as a treatment's price, is known without error."""
        if self._result.study.bind(self.form.cost).uses_outputs:
            return both
        cost, gaps = both.first, both.first.gap_variances
        exact: Estimates = replace(
            cost, variances=0 * cost.means + 0.0, gap_variances=None if gaps is None else 0 * gaps
        )
        return both._replace(first=exact)


def highest_threshold(own: Collection[float]) -> float:
    """A round number, at least twice the highest of the study's thresholds."""
    unit = 10.0 ** math.floor(math.log10(2 * max(own)))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= 2 * max(own))


def _names(text: str | None) -> set[str]:
    return set(Expression(text).names) if text else set()


def _is_multiple(weights: Floats | None, of: Floats) -> bool:
    """Whether `weights` is `of` times a number above zero."""
    if weights is None or not of.any():
        return False
    factor = weights[at := np.abs(of).argmax()] / of[at]
    return bool(factor > 0 and np.allclose(weights, factor * of, rtol=1e-9, atol=0))


def _population_weights(shares: Floats, excluded: Bools) -> tuple[Floats, float]:
    """The weights of a comparison of like with like, and the population's share that it covers.

    It covers the contexts that exclude nothing. If there are none it covers all, and compares the
    treatments that none of them excludes.
    """
    weights = np.where((excluded & ~excluded.all(axis=0)).any(axis=1), 0.0, shares)
    covered = float(weights.sum())
    return (weights / covered, min(covered, 1.0)) if covered else (shares, 1.0)
