"""The error that all contexts have in common where their imported runs share seeds.

Sample means have it already, within each context's own standard error, and only averages over the
contexts must allow for it. An estimator that borrows from other contexts takes their errors to be
independent, so there it is added to every estimate.
"""

from dataclasses import replace

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.estimators.estimates import Estimates, borrows, gaps_of
from crs_service.estimators.joint import Bivariate, JointEstimate
from crs_service.estimators.shared_errors import SharedErrors
from crs_service.observations.shared_draws import SharedDraws
from crs_service.observations.summaries import Summaries


class CommonError:
    """Among all the runs of each pair, the shared ones count for their part."""

    def __init__(self, draws: SharedDraws, summaries: Summaries, shares: Floats) -> None:
        self._shares, self._seeds, rows = shares, draws.seeds, len(draws.counts)
        counts = summaries.pairs["count"][:rows]
        parts = draws.counts / np.maximum(counts, np.maximum(draws.counts, 1))
        parts = parts.sum(axis=0) / np.maximum((draws.counts > 0).sum(axis=0), 1)
        loadings = np.diag(parts)
        if summaries.design.shares_seeds:
            # A paired difference rests on the runs of the treatment that has fewer. One that has no
            # such runs errs with the most-run treatment, wherever other runs pair it with the rest.
            has_draws = parts > 0
            is_linked = summaries.differences["count"][:rows, :, has_draws].any(axis=2)
            linked = is_linked.sum(axis=0) / np.maximum((counts > 0).sum(axis=0), 1)
            loadings = np.diag(1.0 * has_draws)
            loadings[~has_draws, draws.counts.sum(axis=0).argmax()] = linked[~has_draws]
            loadings *= parts.max()
        of_rows = np.tensordot(loadings, draws.covariance, 1)
        self._covariance = np.einsum("aiuj,bu->aibj", of_rows, loadings)

    def added_to(self, estimates: Estimates, weights: Floats) -> Estimates:
        matrix = self._matrix(weights)
        is_borrowed = borrows(estimates)
        shared = _WithCommonError(
            estimates, matrix, None if is_borrowed else self._scales(estimates)
        )
        return replace(self._widened(estimates, matrix * is_borrowed), shared=shared)

    def added_to_both(
        self, both: Bivariate, first: Floats, second: Floats, share: float
    ) -> Bivariate:
        """`share` is the part of the common error that the estimates lack."""
        cross = share * self._between(first, second)
        gaps = both.gap_covariances
        return Bivariate(
            self._widened(both.first, share * self._matrix(first)),
            self._widened(both.second, share * self._matrix(second)),
            both.covariances + cross.diagonal(),
            None if gaps is None else gaps + gaps_of((cross + cross.T) / 2),
        )

    def _scales(self, own: Estimates) -> Floats:
        """Each row has the common error in proportion to that of its own comparisons."""
        scales = np.sqrt(np.nansum(own.variances_of_gaps(), axis=(1, 2)))
        average = self._shares @ scales[: len(self._shares)]
        return np.asarray(scales / average) if average > 0 else np.ones(len(scales))

    def _between(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(np.einsum("tiuj,i,j->tu", self._covariance, first, second))

    def _matrix(self, weights: Floats) -> Floats:
        """Treatments by treatments. An estimate below zero is noise, and counts as zero."""
        values, vectors = np.linalg.eigh(self._between(weights, weights))
        return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)

    def _widened(self, estimates: Estimates, matrix: Floats) -> Estimates:
        if not matrix.any():
            return estimates
        gaps = estimates.gap_variances
        return replace(
            estimates,
            variances=estimates.variances + matrix.diagonal(),
            gap_variances=None if gaps is None else gaps + np.maximum(gaps_of(matrix), 0),
            freedom=np.minimum(estimates.freedom, max(self._seeds - 1, 1)),
        )


class WithCommonError(JointEstimate):
    def __init__(self, independent: JointEstimate, error: CommonError) -> None:
        self._independent, self._error = independent, error

    def of(self, weights: Floats) -> Estimates:
        return self._error.added_to(self._independent.of(weights), weights)

    def of_both(self, first: Floats, second: Floats, shares: Floats | None = None) -> Bivariate:
        lacking = 0.0 if shares is None else float(1 - shares @ shares)
        lacking = 1.0 if borrows(self._independent.of(first)) else lacking
        both = self._independent.of_both(first, second, shares)
        return self._error.added_to_both(both, first, second, lacking)


class _WithCommonError(SharedErrors):
    """With `scales`, each row's variances hold so much of the common error already."""

    def __init__(self, estimates: Estimates, matrix: Floats, scales: Floats | None) -> None:
        self._rest, self._treatments = estimates.shared, len(matrix)
        self._scales = np.ones(len(estimates.means)) if scales is None else scales
        values, vectors = np.linalg.eigh(matrix)
        self._root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        self.size = len(matrix) + (self._rest.size if self._rest else 0)
        self.own = self._rest.own if self._rest else estimates.covariances()
        if self.own is not None and scales is not None:
            common = matrix if self.own.ndim == 3 else matrix.diagonal()
            self.own = self.own - np.multiply.outer(scales**2, common)

    def at(self, rows: Ints, normals: Floats) -> Floats:
        common, rest = np.split(normals, [self._treatments])
        errors = np.multiply.outer(self._scales[rows], self._root @ common)
        return errors + self._rest.at(rows, rest) if self._rest else errors

    def of_sum(self, loadings: Floats) -> Floats:
        rest = self._rest.of_sum(loadings) if self._rest else np.empty(0)
        return np.concatenate([self._root @ (self._scales[: len(loadings)] @ loadings), rest])

    def spillover(self, interest: Floats) -> Floats:
        return self._rest.spillover(interest) if self._rest else np.zeros(interest.shape)
