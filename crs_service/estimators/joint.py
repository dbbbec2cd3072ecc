"""One estimate of a study's components together, from which any weighted sum of them follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.estimators.axes import Correlations
from crs_service.estimators.estimates import Estimates, sample_covariances
from crs_service.estimators.shared_errors import SharedErrors
from crs_service.observations.summaries import Moments, Summaries

# An axis that has less than this share of a sum's variance is no reason to distrust the sum. It is
# a judgement: so small a part moves a standard error by about 5%.
_NOTABLE_SHARE = 0.1


class Bivariate(NamedTuple):
    """Two sums, such as the cost and the effect, with the covariances of their errors."""

    first: Estimates
    second: Estimates
    covariances: Floats
    """Rows by treatments."""
    gap_covariances: Floats | None
    """`[row, a, b]` is that of a's estimates less b's. None where treatments are independent."""


class JointEstimate(ABC):
    """`weights` has a number for each component."""

    @abstractmethod
    def of(self, weights: Floats) -> Estimates: ...

    @abstractmethod
    def of_both(self, first: Floats, second: Floats, shares: Floats | None = None) -> Bivariate:
        """With `shares`, it has one row: the averages over the contexts by those weights."""


class SampleMeans(JointEstimate):
    """Each pair's own runs. The joint moments give every sum's variance exactly."""

    def __init__(self, summaries: Summaries, estimate: Callable[[Moments], Estimates]) -> None:
        self._summaries, self._estimate = summaries, estimate

    def of(self, weights: Floats) -> Estimates:
        return self._estimate(self._tables(weights))

    def of_both(self, first: Floats, second: Floats, shares: Floats | None = None) -> Bivariate:
        a, b = self.of(first), self.of(second)
        products = self._summaries.products(first, second)
        covariances, gaps = sample_covariances(*self._tables(second), *products)
        if shares is None:
            return Bivariate(a, b, covariances, gaps)
        rows = np.flatnonzero(shares)

        def averaged(values: Floats) -> Floats:
            return np.tensordot(shares[rows] ** 2, values[rows], 1)[None]

        of_gaps = None if gaps is None else averaged(gaps)
        return Bivariate(a.average(shares), b.average(shares), averaged(covariances), of_gaps)

    def correlations(self, axes: Floats, rows: int) -> Correlations:
        """Between the errors of these sums, in each of the first rows."""
        own, gaps = (
            np.empty((*moments[:rows].shape, *axes.shape))
            for moments in (self._summaries.pairs, self._summaries.differences)
        )
        for i, j in zip(*np.triu_indices(len(axes)), strict=True):
            both = self.of_both(axes[i], axes[j])
            own[..., i, j] = own[..., j, i] = both.covariances[:rows]
            if both.gap_covariances is not None:
                gaps[..., i, j] = gaps[..., j, i] = both.gap_covariances[:rows]
        return Correlations(own, gaps if self._summaries.design.shares_seeds else None)

    def _tables(self, weights: Floats) -> Moments:
        return self._summaries.moments_of(self._summaries.measures.series(weights))


class OnAxes(JointEstimate):
    """From an estimator of one number, which has given `parts`: one for each row of `axes`.

    The axes have no correlation in the noise of all runs together. What `noise` has left for one
    treatment is taken to hold for the errors of its estimates too, unless `errors` gives those.
    """

    def __init__(
        self,
        axes: Floats,
        parts: Sequence[Estimates],
        noise: Correlations,
        errors: Correlations | None = None,
    ) -> None:
        self.axes, self._parts, self._noise, self._errors = axes, parts, noise, errors or noise
        # Units may differ by many powers of ten, which must not look like a singular matrix.
        units = np.abs(axes).max(axis=0)
        self.inverse = np.linalg.inv(axes / units) / units[:, None]

    def of(self, weights: Floats) -> Estimates:
        for axis, part in zip(self.axes, self._parts, strict=True):
            if np.array_equal(axis, weights):
                return part
        factors, parts = weights @ self.inverse, self._parts
        variances, gaps = self._covariances(factors, factors)
        apart = np.array([f**2 * part.variances for f, part in zip(factors, parts, strict=True)])
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.where(apart.sum(axis=0) > 0, apart / apart.sum(axis=0), 1 / len(parts))
            dof = 1 / (shares / np.array([part.freedom for part in parts])).sum(axis=0)
        notable = [p for p, own in zip(parts, shares, strict=True) if own.mean() > _NOTABLE_SHARE]
        estimates = Estimates(
            np.tensordot(factors, [part.means for part in parts], 1) + 0.0,
            np.maximum(variances, 0),
            dof,
            None if gaps is None else np.maximum(gaps, 0),
            noise=self._noise_of(factors),
            is_pooled=any(part.is_pooled for part in parts),
            warnings=tuple(dict.fromkeys(text for part in notable for text in part.warnings)),
            reliable=all(part.reliable for part in notable),
        )
        if not any(part.shared for part in parts):
            return estimates
        return replace(estimates, shared=_SumOfErrors(factors, parts, estimates))

    def of_both(self, first: Floats, second: Floats, shares: Floats | None = None) -> Bivariate:
        if shares is not None:
            averages = [part.average(shares) for part in self._parts]
            return OnAxes(self.axes, averages, self._noise).of_both(first, second)
        covariances = self._covariances(first @ self.inverse, second @ self.inverse)
        return Bivariate(self.of(first), self.of(second), *covariances)

    def _covariances(self, first: Floats, second: Floats) -> tuple[Floats, Floats | None]:
        variances = [part.variances for part in self._parts]
        covariances = _bilinear(first, second, variances, self._errors.of_pairs)
        if all(part.gap_variances is None for part in self._parts):
            return covariances, None
        gaps = [part.variances_of_gaps() for part in self._parts]
        return covariances, _bilinear(first, second, gaps, self._errors.of_gaps)

    def _noise_of(self, factors: Floats) -> Floats | None:
        noises = [part.noise for part in self._parts if part.noise is not None]
        if len(noises) < len(factors) or len({noise.shape for noise in noises}) > 1:
            return None
        correlations = self._noise.of_gaps if noises[0].ndim == 3 else self._noise.of_pairs
        return np.maximum(_bilinear(factors, factors, noises, correlations), 0)


def _bilinear(
    first: Floats, second: Floats, variances: Sequence[Floats], correlations: Floats
) -> Floats:
    """The covariance of two sums of the axes, from the axes' variances and correlations."""
    deviations = [np.sqrt(own) for own in variances]
    total = np.zeros(deviations[0].shape)
    for i, j in np.ndindex(len(first), len(second)):
        total += (first[i] * deviations[i]) * (second[j] * deviations[j]) * correlations[..., i, j]
    return total


class _SumOfErrors(SharedErrors):
    """Each axis has shared errors of its own. What else the sum has stays within each row."""

    def __init__(self, factors: Floats, parts: Sequence[Estimates], whole: Estimates) -> None:
        self._terms = [(f, p.shared) for f, p in zip(factors, parts, strict=True) if p.shared]
        self._ends = np.cumsum([shared.size for _, shared in self._terms])
        self.size, own = int(self._ends[-1]), np.nan_to_num(whole.covariances())
        for factor, part in zip(factors, parts, strict=True):
            if part.shared:
                alone = 0 if part.shared.own is None else part.shared.own
                own = own - factor**2 * np.nan_to_num(part.covariances() - alone)
        self.own = own

    def at(self, rows: Ints, normals: Floats) -> Floats:
        terms = zip(self._terms, np.split(normals, self._ends[:-1]), strict=True)
        return np.sum([factor * shared.at(rows, own) for (factor, shared), own in terms], axis=0)

    def of_sum(self, loadings: Floats) -> Floats:
        return np.concatenate([factor * shared.of_sum(loadings) for factor, shared in self._terms])

    def spillover(self, interest: Floats) -> Floats:
        """The products of two different axes are taken as the geometric mean of their squares."""
        parts = [f**2 * (f**2 * shared.spillover(interest)) for f, shared in self._terms]
        diagonals = [np.einsum("rtt->r" if p.ndim == 3 else "rt->r", np.abs(p)) for p in parts]
        with np.errstate(invalid="ignore", divide="ignore"):
            gain = np.nan_to_num(np.sqrt(diagonals).sum(axis=0) ** 2 / np.sum(diagonals, axis=0))
        return np.asarray((np.sum(parts, axis=0).T * gain).T)
