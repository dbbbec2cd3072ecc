"""Whether the basis is too simple for the data, and by how much.

Both look at series that each follow the basis if the model is right: every treatment's mean and,
under shared seeds, every gap between two treatments.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from crs_service.arrays import Bools, Floats
from crs_service.estimators.estimates import Estimates, normal_scores
from crs_service.estimators.least_squares import ranks, residuals, unseen_directions

LEVEL = 0.001
"""Small, because users look at a running session's result many times."""
# From these degrees of freedom, with those that the pool lends, Student's law is close to normal.
_WELL_SAMPLED = 15
# The usual three standard deviations.
_OUTLYING = 3.0
# The function is nearly linear, so Newton's method has converged well before this.
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class LackOfFit:
    statistic: float
    degrees_of_freedom: int
    p_value: float

    @property
    def rejected(self) -> bool:
        return self.p_value < LEVEL

    def warning(self, is_blended: bool) -> str:
        """What a rejection means, for estimates that allow for the misfit or that do not."""
        evidence = f"p = {self.p_value:.1g}" if self.p_value >= 1e-12 else "p < 1e-12"
        consequence = (
            "The estimates now lean on each context's own replications, and the confidence figures "
            "are unreliable where it has few. A basis with more terms would need fewer "
            "replications."
            if is_blended
            else "The choices may be wrong, and the confidence figures are unreliable. Add terms "
            "to the basis, or use the strategy auto, which then simulates doubtful contexts "
            "directly."
        )
        return (
            f"The model does not fit: its basis is too simple for the data (lack of fit, "
            f"{evidence}). {consequence}"
        )


@dataclass(frozen=True, eq=False)
class Misfit:
    """The variance of the true means about the model."""

    typical: Floats
    """By treatment."""
    by_pair: Floats
    """At the simulated rows: the typical one, or more where a pair lies far off the model."""
    shared: float
    """The part that the treatments of a context have in common. Known under shared seeds only."""


def check_fit(features: Floats, own: Estimates) -> LackOfFit | None:
    """The weighted sum of squared residuals against χ². None where there is nothing to test.

    Variances are estimated, so each residual first goes from Student's scale to the normal one.
    Many thinly sampled pairs would drown what a few well sampled ones show, so those are also
    tested alone. Independent series are added up, and under shared seeds each is tested apart.
    The worst of these tests is reported, with Bonferroni's correction.
    """
    series = _Series(features, own)
    if not series.testable.any():
        return None
    weights, errors, leverage = series.fit(0.0)
    residual_share = np.where(series.seen, np.clip(1 - leverage, 1e-9, 1), 0.0)
    t = errors * np.sqrt(weights / np.where(series.seen, residual_share, 1))
    squares = residual_share * normal_scores(t, series.dof) ** 2
    tiers = np.stack([series.seen, series.dof >= _WELL_SAMPLED])
    axes = (1, 2) if own.gap_variances is None else 1
    statistics, spare = (tiers * squares).sum(axis=axes), (tiers * residual_share).sum(axis=axes)
    # Rounding the degrees of freedom up errs toward trusting the basis.
    spare = np.ceil(spare - 1e-3).astype(np.int64)
    spare[1] = np.where(spare[1] < spare[0], spare[1], 0)
    if not (spare > 0).any():
        return None
    statistics, spare = statistics[spare > 0], spare[spare > 0]
    p_values = chdtrc(spare, statistics)
    worst = np.lexsort((-statistics, p_values))[0]
    p_value = min(1.0, float(p_values[worst]) * len(p_values))
    return LackOfFit(float(statistics[worst]), int(spare[worst]), p_value)


def misfit(features: Floats, own: Estimates) -> Misfit:
    """Paule and Mandel's estimate: the extra variance that would explain the residuals.

    A series with few rows may hide its misfit by chance, so none gets less than the average.
    """
    series, treatments = _Series(features, own), own.means.shape[1]
    extra = np.zeros(len(series.spare))
    for _ in range(_NEWTON_STEPS):
        weights, errors, _ = series.fit(extra)
        squares = weights * errors**2
        total, slope = squares.sum(axis=0), (weights * squares).sum(axis=0)
        # Newton's method on 1/total, which is nearly linear in the extra variance.
        excess = np.maximum(total / series.spare - 1, 0)
        extra += excess * total / np.where(excess > 0, slope, 1)
    variances = np.zeros(len(series.testable))
    outlying = np.zeros((len(features), len(variances)))
    variances[series.testable] = extra
    beyond = errors**2 - _OUTLYING**2 * (series.variances + extra)
    outlying[:, series.testable] = np.where(series.seen, np.maximum(beyond, 0), 0)
    if own.gap_variances is None:
        typical = np.maximum(variances, variances.mean())
        return Misfit(typical, typical + outlying, 0.0)
    members = np.eye(treatments)[np.array(np.triu_indices(treatments, 1))].sum(axis=0)
    of_gaps = variances[treatments:] / 2
    typical = np.maximum(of_gaps @ members / (treatments - 1), of_gaps.mean())
    by_pair = typical + outlying[:, treatments:] @ members / 2
    return Misfit(typical, by_pair, float(variances[:treatments].mean()))


class _Series:
    """The series that have more rows than coefficients to fit, a column each."""

    def __init__(self, features: Floats, own: Estimates) -> None:
        values, variances, dof = own.means, own.variances, own.freedom
        if own.gap_variances is not None:
            a, b = np.triu_indices(values.shape[1], 1)
            values = np.hstack([values, values[:, a] - values[:, b]])
            variances = np.hstack([variances, own.gap_variances[:, a, b]])
            dof = np.hstack([dof, np.minimum(dof[:, a], dof[:, b])])
        seen = ~np.isnan(values + variances)
        unseen = unseen_directions(features, seen)  # as where a treatment is ruled out for a group
        spare = seen.sum(axis=0) - ranks(unseen)
        self.testable: Bools = spare > 0
        self._unseen = unseen[self.testable]
        self.seen, self.spare = seen[:, self.testable], spare[self.testable]
        values = values[:, self.testable]
        self.values = np.nan_to_num(values - np.fmin.reduce(values, axis=0, initial=np.inf))
        self.variances = np.where(self.seen, variances[:, self.testable], np.inf)
        self.dof = np.where(self.seen, dof[:, self.testable], 1.0)
        self._features = features

    def fit(self, extra_variance: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The weights, the residuals and the leverages."""
        weights = 1 / (self.variances + extra_variance)
        return weights, *residuals(self._features, self.values, weights, self._unseen)
