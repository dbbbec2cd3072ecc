"""A context's *level*: what its treatments have in common, which no difference between them shows.

The axes suit the differences. Their levels may be far larger and noisier than a cost's, and would
have to cancel in it, which the errors of separate fits do not. So each component has a fit of its
own for the levels.
"""

from dataclasses import replace

import numpy as np

from crs_service.arrays import Floats
from crs_service.estimators.estimates import Estimates
from crs_service.estimators.joint import Bivariate, JointEstimate, OnAxes
from crs_service.observations import joint
from crs_service.observations.summaries import Summaries


class WithLevels(JointEstimate):
    """The differences of `gaps`, at the levels and with the means' variances of `levels`."""

    def __init__(self, gaps: OnAxes, levels: OnAxes, summaries: Summaries) -> None:
        self._gaps, self._levels = gaps, levels
        shifts = [
            _shift(gaps.of(axis).means, levels.of(axis), _constants(summaries, axis))
            for axis in levels.axes
        ]
        self._shifts = np.column_stack(shifts) @ levels.inverse.T
        """Rows by components."""

    def of(self, weights: Floats) -> Estimates:
        return _moved(self._gaps.of(weights), self._levels.of(weights), self._shifts @ weights)

    def of_both(self, first: Floats, second: Floats, shares: Floats | None = None) -> Bivariate:
        gaps, levels = (own.of_both(first, second, shares) for own in (self._gaps, self._levels))
        shifts = self._shifts if shares is None else shares[None] @ self._shifts[: len(shares)]
        return Bivariate(
            _moved(gaps.first, levels.first, shifts @ first),
            _moved(gaps.second, levels.second, shifts @ second),
            levels.covariances,
            gaps.gap_covariances,
        )


def _moved(gaps: Estimates, levels: Estimates, shift: Floats) -> Estimates:
    return replace(gaps, means=gaps.means + shift[:, None], variances=levels.variances)


def _shift(means: Floats, level: Estimates, constants: Floats) -> Floats:
    """What to add to each row of `means`. The better a treatment's level is known, the more say it
    has, and one that is constant has all: a drug's cost under no drug stays zero."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if np.isnan(constants).all():
            least = np.fmin.reduce(level.variances, axis=1, keepdims=True)
            residuals, weights = level.means - means, np.nan_to_num(least / level.variances, nan=1)
        else:
            residuals, weights = constants - means, np.ones(means.shape)
        weights[np.isnan(residuals)] = 0
        return np.nan_to_num(np.nansum(weights * residuals, axis=1) / weights.sum(axis=1))


def _constants(summaries: Summaries, axis: Floats) -> Floats:
    """By treatment, the one value that all its runs have given, in every context. Else NaN."""
    moments = summaries.joint[:, :, joint.PREFIX]
    used, runs = axis != 0, moments[..., :1]
    least, greatest = (own[..., used] for own in joint.ranges_of(moments, len(axis)))
    least = np.where(runs > 0, least, np.inf).min(axis=0)
    greatest = np.where(runs > 0, greatest, -np.inf).max(axis=0)
    return np.where((least == greatest) & (runs.sum(axis=0) > 1), least, np.nan) @ axis[used]
