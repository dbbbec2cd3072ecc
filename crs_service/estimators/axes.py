"""The weighted sums of a study's components that an estimator of one number is given.

Estimating the cost and the effect apart would throw away their correlation, which may be most of
what is known of the net benefit. So each axis after the first is a component less its regression on
the axes before it, and their noises are uncorrelated. The axes follow from the noise alone. Any
that were chosen for how the means vary would make those look better known than they are.
"""

from functools import cached_property

import numpy as np

from crs_service.arrays import Floats, Records
from crs_service.observations import joint
from crs_service.observations.summaries import Moments, Summaries

# An axis is not regressed on where its noise is below this share of the variance of all its runs.
# That noise may be rounding error, and `pooled` takes no paired difference to be more precise.
_RIDGE = 1e-9
# An axis with no noise is given this share of its size as a standard deviation, which is what
# `pooled` assumes of a deterministic simulator.
_FAINT_NOISE = 1e-6
# Pooling weighs the runs differently on each axis, so only part of a treatment's own correlation
# reaches its errors. With all of it, `auto` starves a treatment whose noises cancel. This share is
# a judgement, tried beside 0 and 1 on "by treatment" in docs/benchmarks/scenarios.md.
_POOLED_SHARE = 0.5


def plain_axes(summaries: Summaries, first: Floats) -> Floats:
    """Axes by components: `first`, and then each component but the one that it has most of."""
    most = np.abs(first * _spreads(summaries)).argmax() if len(first) > 1 else 0
    return np.vstack([first, np.delete(np.eye(len(first)), most, axis=0)])


def uncorrelated_axes(summaries: Summaries, plain: Floats) -> Floats:
    if len(axes := plain.copy()) == 1:
        return axes
    (noise, residuals), units = _variation(summaries), _spreads(summaries)
    for at, axis in enumerate(axes):
        variance = axis @ noise @ axis + _RIDGE * np.abs(axis * units).max() ** 2
        axes[at + 1 :] -= np.outer(axes[at + 1 :] @ noise @ axis, axis) / variance
    # An estimator takes the smallest mean for the best, and so expects outliers on the high side.
    axes[1:] *= np.where(((residuals @ axes[1:].T) ** 3).sum(axis=0) < 0, -1, 1)[:, None]
    return axes


def _spreads(summaries: Summaries) -> Floats:
    """Each component's standard deviation over all runs, held above its rounding error."""
    size, moments = summaries.measures.components, summaries.joint[:, :, joint.PREFIX]
    moments = moments.reshape(-1, moments.shape[-1])
    runs, means = max(moments[:, 0].sum(), 1), joint.means_of(moments, size)
    centre = moments[:, 0] @ means / runs
    squares = joint.comoments(moments.sum(axis=0), size).diagonal()
    spreads = np.sqrt((squares + moments[:, 0] @ (means - centre) ** 2) / runs)
    return np.where((spreads := spreads + _FAINT_NOISE * abs(centre)) > 0, spreads, 1.0)


def _variation(summaries: Summaries) -> tuple[Floats, Floats]:
    """The covariance of one run's components, and how the comparisons' means vary by context."""
    size, gaps = summaries.measures.components, summaries.joint_differences
    are_paired = bool(gaps[..., 0].any())
    moments = gaps if are_paired else summaries.joint[:, :, joint.PREFIX]
    seen = moments[..., :1] > 0
    dof = np.maximum(moments[..., 0] - 1, 0).sum()
    noise = joint.comoments(moments.sum(axis=(0, 1)), size) / max(dof, 1)
    residuals = joint.means_of(moments, size)
    for axis in (0,) if are_paired else (1, 0):
        count = np.maximum(seen.sum(axis=axis, keepdims=True), 1)
        residuals = seen * (residuals - residuals.sum(axis=axis, keepdims=True) / count)
    return noise, residuals[seen[..., 0]]


def tables_on(axis: Floats, summaries: Summaries) -> Moments:
    """An axis' moments. Where it has no noise and others have, it is given next to none.

    An estimator would else allow for noise that is yet to be seen, and so blur a fixed price.
    """
    tables = summaries.projected(axis)
    size = summaries.measures.components
    for own, moments in zip(tables, (summaries.joint, summaries.joint_differences), strict=True):
        if joint.comoments(moments.reshape(-1, moments.shape[-1]).sum(axis=0), size).any():
            _add_faint_noise(own)
    return tables


def _add_faint_noise(moments: Records) -> None:
    means = moments["mean"][moments["count"] > 0]
    deviation = _FAINT_NOISE * (np.ptp(means) or abs(means[0]) or 1.0)
    least = deviation**2 * np.maximum(moments["count"] - 1, 0)
    if moments["m2"].sum() < least.sum():
        moments["m2"] = least


class Correlations:
    """Between the axes, which are the last two dimensions. The first may be of rows.

    They are `share` of those that the covariances imply.
    """

    def __init__(self, of_pairs: Floats, of_gaps: Floats | None, share: float = 1.0) -> None:
        self._own, self._gaps, self._share = of_pairs, of_gaps, share
        self.of_pairs = _correlations(of_pairs, share)
        """By treatment."""

    @cached_property
    def of_gaps(self) -> Floats:
        """By two treatments, for their differences."""
        if (gaps := self._gaps) is None:
            gaps = self._own[..., None, :, :] + self._own[..., None, :, :, :]
        return _correlations(gaps, self._share)


def noise_correlations(summaries: Summaries, axes: Floats, is_pooled: bool) -> Correlations:
    """Over all contexts together, as far as they carry over to the errors of estimates."""
    size = summaries.measures.components
    own, gaps = (
        axes @ joint.comoments(moments.sum(axis=0), size) @ axes.T
        for moments in (summaries.joint[:, :, joint.ALL_TOLD], summaries.joint_differences)
    )
    dof = np.maximum(summaries.pairs["count"] - 1, 0).sum(axis=0)
    paired = gaps[joint.places_of_gaps(len(own))] if summaries.design.shares_seeds else None
    share = _POOLED_SHARE if is_pooled else 1.0
    return Correlations(own / np.maximum(dof, 1)[:, None, None], paired, share)


def _correlations(covariances: Floats, share: float) -> Floats:
    deviations = np.sqrt(np.maximum(np.einsum("...ii->...i", covariances), 0))
    scales = np.where(deviations > 0, deviations, np.inf)
    correlations = np.nan_to_num(covariances / scales[..., None] / scales[..., None, :]).clip(-1, 1)
    correlations *= share
    np.einsum("...ii->...i", correlations)[:] = 1
    return correlations
