"""Each context's level under pooling, where a study has several components.

Pooling learns the differences between treatments. What they have in common in a context, its
*level*, comes from that context's own runs, which each axis weighs in a way of its own. Under
shared seeds an axis' level may be far noisier than the cost's, and that noise cancels only if all
axes weigh the runs alike. So the levels are set here, for all the components at once. No difference
between two treatments changes.
"""

from dataclasses import replace

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.estimators.estimates import PRIOR_FREEDOM, Estimates
from crs_service.estimators.joint import Bivariate, JointEstimate
from crs_service.estimators.variance_rules import shrunk_variance
from crs_service.observations import joint
from crs_service.observations.summaries import Summaries


class WithOwnLevels(JointEstimate):
    """A component keeps its own mean under a treatment for which it has never varied, as a drug's
    cost does under no drug. Else, under shared seeds, it keeps that of the most-run treatment.

    `rows` gives the row of `summaries` for each of the estimate's, or -1 for a new context.
    """

    def __init__(self, pooled: JointEstimate, summaries: Summaries, rows: Ints) -> None:
        self._pooled, self._are_paired = pooled, summaries.design.shares_seeds
        size, moments = summaries.measures.components, summaries.joint[:, :, joint.ALL_TOLD]
        dof = np.maximum(moments[..., 0] - 1, 0).sum(axis=0)
        noise = joint.comoments(moments.sum(axis=0), size) / np.maximum(dof, 1)[:, None, None]
        moments = np.where(rows[:, None, None] < 0, 0, moments[rows])
        self._anchors = anchors = moments[..., 0].argmax(axis=1)

        # These are rows by treatments by components.
        has_runs = moments[..., :1] > 0
        is_anchor = has_runs & (np.arange(len(dof)) == anchors[:, None])[..., None]
        is_exact = has_runs & (dof > 0)[:, None] & (np.einsum("tii->ti", noise) == 0)
        is_noisy = ~is_exact.any(axis=1, keepdims=True)
        is_kept = is_exact | (is_noisy & is_anchor & self._are_paired)
        estimated = np.stack([pooled.of(unit).means for unit in np.eye(size)], axis=-1)
        residuals = is_kept * np.nan_to_num(joint.means_of(moments, size) - estimated)
        self._shifts = residuals.sum(axis=1) / np.maximum(is_kept.sum(axis=1), 1)

        own = moments[np.arange(len(rows)), anchors]
        self._has_runs, count = own[:, 0] > 0, np.maximum(own[:, :1, None], 1)
        squares = joint.comoments(own, size)
        # An exact component stays in, since it still has the error of a pooled difference.
        self._errors = shrunk_variance(squares, count - 1, noise[anchors], PRIOR_FREEDOM) / count

    def of(self, weights: Floats) -> Estimates:
        return self._moved(self._pooled.of(weights), weights)

    def of_both(self, first: Floats, second: Floats, shares: Floats | None = None) -> Bivariate:
        both = self._pooled.of_both(first, second)
        both = Bivariate(
            self._moved(both.first, first),
            self._moved(both.second, second),
            self._covariances(both.covariances, both.gap_covariances, first, second),
            both.gap_covariances,
        )
        return both if shares is None else self._averaged(both, first, second, shares)

    def _moved(self, estimates: Estimates, weights: Floats) -> Estimates:
        variances = self._covariances(
            estimates.variances, estimates.gap_variances, weights, weights
        )
        means = estimates.means + (self._shifts @ weights)[:, None]
        return replace(estimates, means=means, variances=np.maximum(variances, 0))

    def _covariances(
        self, own: Floats, gaps: Floats | None, first: Floats, second: Floats
    ) -> Floats:
        """A mean is the anchor's own plus a pooled difference, which errs apart from it."""
        if gaps is None or not self._are_paired:
            return own
        to_anchor = gaps[np.arange(len(gaps)), self._anchors]
        anchored = (self._errors @ first @ second)[:, None] + to_anchor
        return np.where(self._has_runs[:, None], anchored, own)

    def _averaged(
        self, both: Bivariate, first: Floats, second: Floats, shares: Floats
    ) -> Bivariate:
        average, rows = self._pooled.of_both(first, second, shares), np.flatnonzero(shares)
        anchors, weights = self._anchors[rows], shares[rows]

        def covariances(of_rows: Floats, own: Floats, gaps: Floats | None) -> Floats:
            if gaps is None or not self._are_paired:
                return own
            return np.asarray(weights**2 @ of_rows[rows, anchors] + weights @ gaps[:, anchors])

        def moved(part: Estimates, whole: Estimates) -> Estimates:
            variances = covariances(part.variances, whole.variances, whole.gap_variances)
            return replace(whole, means=weights[None] @ part.means[rows], variances=variances)

        return Bivariate(
            moved(both.first, average.first),
            moved(both.second, average.second),
            covariances(both.covariances, average.covariances, average.gap_covariances),
            average.gap_covariances,
        )
