"""The weighted sums of a study's components that an estimator of one number is given.

Estimating the cost and the effect apart would throw away their correlation, which may be most of
what is known of the net benefit. So they are first turned to axes whose noises are uncorrelated and
whose patterns over the contexts are too: Fisher's canonical variates. Estimating each of those by
itself is then nearly as good as one multivariate fit, and no threshold has a say in it.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from crs_service.arrays import Floats, Records
from crs_service.observations import joint
from crs_service.observations.summaries import Moments, Summaries

# It keeps the matrix of total variation invertible where the components are collinear.
_RIDGE = 1e-9
# An axis with no noise is given this share of its size as a standard deviation, which is what
# `pooled` assumes of a deterministic simulator.
_FAINT_NOISE = 1e-6


def choose_axes(summaries: Summaries, first: Floats | None) -> Floats:
    """Axes by components. If `first` is given it is the first axis, and the rest are chosen."""
    size = summaries.measures.components
    if size == 1:
        return np.ones((1, 1)) if first is None else first[None]
    noise, residuals = _variation(summaries)
    total = noise + residuals.T @ residuals / max(len(residuals), 1)
    units = np.where(total.diagonal() > 0, np.sqrt(total.diagonal()), 1.0)
    noise, total = (matrix / units / units[:, None] for matrix in (noise, total))
    rest = np.eye(size)
    if first is not None:
        fixed = first * units / np.abs(first * units).max()
        rest = np.delete(rest, np.abs(fixed).argmax(), axis=0)
        rest -= np.outer(rest @ noise @ fixed, fixed) / (fixed @ noise @ fixed + _RIDGE)
    total += _RIDGE * np.eye(size)
    axes = eigh(rest @ noise @ rest.T, rest @ total @ rest.T)[1].T @ rest / units
    # An estimator takes the smallest mean for the best, and so expects outliers on the high side.
    axes *= np.where(((residuals @ axes.T) ** 3).sum(axis=0) < 0, -1, 1)[:, None]
    return axes if first is None else np.vstack([first, axes])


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


class NoiseCorrelations:
    """Those between the axes, over all contexts, with the axes on the last two dimensions."""

    def __init__(self, summaries: Summaries, axes: Floats) -> None:
        size = summaries.measures.components
        own, gaps = (
            axes @ joint.comoments(moments.sum(axis=0), size) @ axes.T
            for moments in (summaries.joint[:, :, joint.ALL_TOLD], summaries.joint_differences)
        )
        dof = np.maximum(summaries.pairs["count"] - 1, 0).sum(axis=0)
        self._own = own / np.maximum(dof, 1)[:, None, None]
        self._gaps = gaps if len(summaries.joint_differences) else None
        self.of_pairs = _correlations(own)
        """By treatment."""

    @cached_property
    def of_gaps(self) -> Floats:
        """By two treatments, for their differences."""
        if self._gaps is None:
            return _correlations(self._own[:, None] + self._own)
        return _correlations(self._gaps)[joint.places_of_gaps(len(self._own))]


def _correlations(covariances: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(np.einsum("...ii->...i", covariances), 0))
    scales = np.where(deviations > 0, deviations, np.inf)
    correlations = np.clip(covariances / scales[..., None] / scales[..., None, :], -1, 1)
    np.einsum("...ii->...i", correlations)[:] = 1
    return correlations
