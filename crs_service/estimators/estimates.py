"""Estimates of every pair's mean, and what each context's own data give for them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.estimators.shared_errors import SharedErrors
from crs_service.estimators.variance_rules import shrunk_variance, welch_dof

# A spread below this share of the outputs' size is rounding error.
_ROUNDING = 8 * np.finfo(np.float64).eps
PRIOR_FREEDOM = 4
"""A sample variance is drawn toward its neighbours' as if by this many degrees of freedom.

It is a judgement. docs/benchmarks/calibration.md has the confidences that it gives.
"""
# Weights further apart than this would make a weighted fit singular.
_WEIGHT_RANGE = 1e-9


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimated means with their uncertainty, in arrays of rows by treatments.

    NaN stands for what the data cannot give. The smallest mean is best.
    """

    means: Floats
    variances: Floats
    """The squares of the means' standard errors."""
    freedom: Floats
    """The degrees of freedom behind each variance."""
    gap_variances: Floats | None = None
    """`[row, a, b]` is the variance of a's estimate less b's. None where they are independent."""
    shared: SharedErrors | None = None
    """How the errors of different rows go together. None where they are independent."""
    noise: Floats | None = None
    """The variance of one more replication of each pair, or under shared seeds `[row, a, b]` of one
    more paired difference. None leaves it to the sample variances."""
    is_pooled: bool = False
    """Whether these are posterior means, which borrow from other contexts. A result then shows
    them beside each pair's own mean, and takes them to be free of the winner's curse."""
    warnings: tuple[str, ...] = ()
    """What a reader should know before trusting them, in plain sentences."""
    reliable: bool = True
    """False where the data contradict what the variances assume."""

    def __getitem__(self, rows: slice | Ints) -> "Estimates":
        """Some rows' figures alone."""
        paired = None if self.gap_variances is None else self.gap_variances[rows]
        return Estimates(self.means[rows], self.variances[rows], self.freedom[rows], paired)

    def covariances(self) -> Floats:
        """Each row's covariance matrix, or the variances alone where estimates are independent."""
        if self.gap_variances is None:
            return self.variances
        return (self.variances[:, :, None] + self.variances[:, None, :] - self.gap_variances) / 2

    def variances_of_gaps(self) -> Floats:
        """`gap_variances`, or what they are for independent estimates."""
        if self.gap_variances is not None:
            return self.gap_variances
        sums = self.variances[:, :, None] + self.variances[:, None, :]
        return np.asarray(sums * (1 - np.eye(sums.shape[1])))

    def variance_of(self, loadings: Floats) -> float:
        """The variance of Σ loadings·means, over the treatments and the first rows."""
        used = loadings != 0
        if np.isnan(self.variances[: len(loadings)][used]).any():
            return np.nan
        own = self.shared.own if self.shared else self.covariances()
        total = float((self.shared.of_sum(loadings) ** 2).sum()) if self.shared else 0.0
        if own is None:
            return total
        products = loadings**2 if own.ndim == 2 else loadings[:, :, None] * loadings[:, None, :]
        return max(total + float((products * np.nan_to_num(own[: len(loadings)])).sum()), 0.0)

    def average(self, weights: Floats) -> "Estimates":
        """One row: each treatment's mean over the first `len(weights)` rows, by those weights.

        Its variances allow for the errors that rows share. It is NaN for a treatment that has no
        estimate in some row of positive weight.
        """
        rows, size = np.flatnonzero(weights), self.means.shape[1]
        part, shares = self[rows], weights[rows]
        own = self.shared.own if self.shared else self.covariances()
        total = np.zeros((size, size))
        if own is not None:
            summed = np.tensordot(shares**2, np.nan_to_num(own[rows]), 1)
            total += np.diag(summed) if own.ndim == 2 else summed
        if self.shared:
            parts = np.array([self.shared.of_sum(np.outer(weights, one)) for one in np.eye(size)])
            total += parts @ parts.T
        terms = shares[:, None] ** 2 * part.variances
        variances = np.where(np.isnan(terms).any(axis=0), np.nan, total.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            dof = 1 / ((terms / terms.sum(axis=0)) ** 2 / part.freedom).sum(axis=0)
        if self.shared:  # the rows then repeat one another's evidence
            dof = np.minimum(dof, part.freedom.max(axis=0))
        gaps = np.maximum(variances[:, None] + variances - 2 * total, 0)
        return Estimates((shares @ part.means)[None], variances[None], dof[None], gaps[None])

    def against(self, reference: Ints) -> "Estimates":
        """Each estimate less that of its row's reference treatment."""
        rows = np.arange(len(reference))
        gaps = self.means - self.means[rows, reference, None]
        own_dof = self.freedom[rows, reference, None]
        if self.gap_variances is not None:
            variances = self.gap_variances[rows, reference]
            dof = np.minimum(self.freedom, own_dof)
        else:
            variances = self.variances + self.variances[rows, reference, None]
            with np.errstate(invalid="ignore", divide="ignore"):  # An exact gap has none.
                share = self.variances / variances
                dof = welch_dof(share, self.freedom, own_dof)
        variances[rows, reference] = gaps[rows, reference]  # It is zero, or NaN without data.
        return Estimates(gaps, variances, dof)


def borrows(estimates: Estimates) -> bool:
    """Whether one context's estimates rest on the runs of others."""
    return bool(estimates.is_pooled or estimates.shared)


def gaps_of(covariances: Floats) -> Floats:
    """The variances of all differences, from a covariance matrix."""
    return np.asarray(covariances.diagonal()[:, None] + covariances.diagonal() - 2 * covariances)


def normal_scores(t: Floats, dof: Floats) -> Floats:
    """The normal deviates that have the tail probabilities of these t statistics."""
    tail = np.maximum(stdtr(dof, -abs(t)), 1e-300)
    return np.asarray(np.copysign(ndtri(tail), t))


def least(means: Floats) -> Ints:
    """Each row's treatment with the least mean, and -1 where no treatment has one."""
    missing = np.isnan(means)
    return np.where(missing.all(axis=1), -1, np.where(missing, np.inf, means).argmin(axis=1))


def sample_means(pairs: Records, differences: Records) -> Floats:
    """The means of `sample_estimates` alone, at less cost."""
    if len(differences):
        return _Anchoring(pairs, differences).means()
    return np.where(pairs["count"] > 0, pairs["mean"], np.nan)


def sample_estimates(pairs: Records, differences: Records) -> Estimates:
    """What each row's own outputs say. `differences` is empty unless seeds are shared."""
    if len(differences):
        return _Anchoring(pairs, differences).estimates()
    count = _two_or_more(pairs["count"])
    return Estimates(sample_means(pairs, differences), output_variances(pairs) / count, count - 1)


def sample_covariances(
    pairs: Records, differences: Records, products: Floats, gap_products: Floats
) -> tuple[Floats, Floats | None]:
    """The covariances between the `sample_estimates` of two series over the same runs, and between
    their gaps. The tables are those of either, and the products are their joint `m2`."""
    count = _two_or_more(pairs["count"])
    if not len(differences):
        return products / (count - 1) / count, None
    of_gaps = gap_products / (_two_or_more(differences["count"]) - 1)
    np.einsum("rii->ri", of_gaps)[:] = 0.0
    found = _Anchoring(pairs, differences).given(products / (count - 1), of_gaps, fewest=2)
    return found.variances, found.gap_variances


def paired_estimates(
    pairs: Records, differences: Records, variances: Floats, gap_variances: Floats
) -> Estimates:
    """`sample_estimates` under shared seeds, where the variances of one output and of one paired
    difference are known from elsewhere, so that one replication is enough for an error."""
    return _Anchoring(pairs, differences).given(variances, gap_variances, fewest=1)


def output_variances(pairs: Records) -> Floats:
    """Sample variances, with a floor in place of zero. NaN below two observations.

    A pair that has shown one value only may yet show another. It is given the variance that it
    would have if one of its outputs had differed by a step of the size seen around it.
    """
    count = _two_or_more(pairs["count"])
    variances: Floats = pairs["m2"] / (count - 1)
    if (constant := variances <= (_ROUNDING * pairs["mean"]) ** 2).any():
        variances = np.where(constant, _unseen_steps(pairs)[:, None] ** 2 / count, variances)
    return variances


def run_variances(pairs: Records, differences: Records) -> Floats:
    """The variance of one more replication of each pair or, under shared seeds, of each paired
    difference. Each is drawn toward its treatments' pooled one, which a pair without data takes."""
    moments = differences if len(differences) else pairs
    count = np.maximum(moments["count"], 1)
    # One value so far counts as if a single output had differed.
    steps = _unseen_steps(pairs).reshape(-1, *[1] * (moments.ndim - 1))
    squares = np.where(moments["m2"] > 0, moments["m2"], steps**2 * (count - 1) / count)
    overall = squares.sum() / max((count - 1).sum(), 1)
    pooled = (squares.sum(axis=0) + overall) / ((count - 1).sum(axis=0) + 1)
    return np.asarray(shrunk_variance(squares, count - 1, pooled, PRIOR_FREEDOM))


def moderated(own: Estimates, shrink: bool = True) -> Estimates:
    """Variances drawn toward their treatment's pooled one, for use as weights.

    A mean of one observation takes the pooled one. Without `shrink`, the others keep their own.
    """
    seen, dof = ~np.isnan(own.means), np.nan_to_num(own.freedom)
    prior = np.where(shrink | (dof == 0), PRIOR_FREEDOM, 0)
    variances = np.where(seen, _toward_pooled(own.variances, dof, prior), np.nan)
    gaps = None
    if own.gap_variances is not None:
        fewer = np.minimum(dof[:, :, None], dof[:, None, :])
        either = np.maximum(prior[:, :, None], prior[:, None, :])
        gaps = _toward_pooled(own.gap_variances, fewer, either)
        gaps = np.where(np.isnan(gaps), variances[:, :, None] + variances[:, None, :], gaps)
        gaps = np.where(seen[:, :, None] & seen[:, None, :], gaps, np.nan)
        np.einsum("rii->ri", gaps)[:] = np.where(seen, 0.0, np.nan)
        # An anchored mean's variance has a part from its outputs and a part from its gap.
        anchor = np.arange(len(seen)), (dof + seen).argmax(axis=1)
        shared = (dof + 1) / (dof[anchor][:, None] + 1)
        unanchored = (own.variances - (1 - shared) * own.gap_variances[anchor]) / shared
        unanchored = np.where(unanchored > 0, unanchored, own.variances)
        anchored = shared * _toward_pooled(unanchored, dof, prior) + (1 - shared) * gaps[anchor]
        variances = np.where(np.isnan(anchored), variances, anchored)
    # The pool cannot lend more degrees of freedom than the other rows have.
    lent = np.minimum(prior, dof.sum(axis=0) - dof)
    return Estimates(own.means, variances, np.maximum(dof + lent, 1), gaps)


def _toward_pooled(variances: Floats, dof: Floats, prior: Ints) -> Floats:
    """A quiet pair among noisy ones is drawn no higher than its own outputs make plausible."""
    dof = np.where(np.isnan(variances), 0, dof)
    of_outputs = np.nan_to_num(variances) * (dof + 1)
    spread = 2 / (9 * np.maximum(dof, 1))
    lowest_share = np.maximum(1 - spread - 2.58 * np.sqrt(spread), 0) ** 3  # χ²/ν at 0.5%
    with np.errstate(invalid="ignore", divide="ignore"):
        pooled = (of_outputs * dof).sum(axis=0) / dof.sum(axis=0)
        target = np.where(pooled * lowest_share > of_outputs, of_outputs / lowest_share, pooled)
        drawn = (dof * of_outputs + prior * target) / (dof + prior) / (dof + 1)
    return np.asarray(np.maximum(drawn, _WEIGHT_RANGE * np.fmax.reduce(drawn, initial=0.0)))


def _two_or_more(count: Ints) -> Floats:
    return np.where(count > 1, count, np.nan)


def _unseen_steps(pairs: Records) -> Floats:
    """By row, the first of these above zero: the widest range of one pair's outputs, the least
    step between its means, the largest of those in any row, and 1."""
    spread = np.sqrt(pairs["m2"] / np.maximum(pairs["count"], 1))  # a run may lag behind
    ranges = np.maximum(pairs["run_high"] - pairs["run_low"], spread)
    ranges = np.where(spread > _ROUNDING * abs(pairs["mean"]), ranges, 0.0).max(axis=1)
    gaps = np.diff(np.sort(np.where(pairs["count"] > 0, pairs["mean"], np.nan)))
    least_step = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    steps = np.where(ranges > 0, ranges, np.where(np.isfinite(least_step), least_step, 0.0))
    return np.where(steps > 0, steps, steps.max() or 1.0)


class _Anchoring:
    """Under shared seeds, a mean is the most-sampled treatment's plus the paired difference.

    Raw means would not do: with unequal counts they cover different seeds, and the noise that the
    treatments share would no longer cancel.
    """

    def __init__(self, pairs: Records, differences: Records) -> None:
        self._pairs, self._differences = pairs, differences
        self._rows = np.arange(len(pairs))
        self._anchor = np.lexsort((-pairs["count"], -differences["count"].sum(axis=2)))[:, 0]
        self._to_anchor = differences[self._rows, :, self._anchor]
        self._is_anchor = np.arange(pairs.shape[1]) == self._anchor[:, None]
        self._linked = self._worth_pairing()

    def means(self) -> Floats:
        raw = np.where(self._pairs["count"] > 0, self._pairs["mean"], np.nan)
        return np.where(self._linked, self._at_anchor(raw) + self._to_anchor["mean"], raw)

    def estimates(self) -> Estimates:
        return self.given(output_variances(self._pairs), self._difference_variances(), fewest=2)

    def given(self, outputs: Floats, spreads: Floats, fewest: int) -> Estimates:
        """The seeds of a less sampled treatment b lie among those of a, and a's among the
        anchor's, so Var(a − b) = S²(a − b)/n_a + S²(b − anchor)(1/n_b − 1/n_a). Each seed of b that
        a lacks after all, as with imports or failures, takes a part of their covariance away."""
        count = np.where(self._linked, self._to_anchor["count"], self._pairs["count"])
        count = np.where(count >= fewest, count, np.nan)
        to_anchor, most = spreads[self._rows, :, self._anchor], self._at_anchor(count)
        paired = outputs / most + to_anchor * (1 / count - 1 / most)
        variances = np.where(self._linked, paired, outputs / count)

        larger = np.maximum(count[:, :, None], count[:, None, :])
        unshared = to_anchor[:, :, None] * (1 / count[:, :, None] - 1 / larger)
        gaps = spreads / larger + unshared + unshared.transpose(0, 2, 1)
        smaller = np.minimum(count[:, :, None], count[:, None, :])
        lacking = np.maximum(smaller - self._differences["count"], 0) / (smaller * larger)
        gaps += lacking * (to_anchor[:, :, None] + to_anchor[:, None, :] - spreads)
        joined = self._linked | self._is_anchor
        usable = joined[:, :, None] & joined[:, None, :] & ~np.isnan(gaps)
        gaps = np.where(usable, gaps, variances[:, :, None] + variances[:, None, :])
        np.einsum("rii->ri", gaps)[:] = 0.0
        return Estimates(self.means(), variances, count - 1, gaps)

    def _at_anchor(self, values: Floats) -> Floats:
        return values[self._rows, self._anchor, None]

    def _worth_pairing(self) -> Bools:
        """Imported runs may be unpaired. Where they outweigh the rest, raw means stand."""
        count, shared = self._pairs["count"], self._to_anchor["count"]
        linked: Bools = (shared > 1) | ((shared == 1) & (count == 1))
        if (mostly_unpaired := linked & (count >= 2 * shared)).any():
            raw = output_variances(self._pairs) / _two_or_more(count)
            paired = self._to_anchor["m2"] / _two_or_more(shared) / (_two_or_more(shared) - 1)
            linked &= ~(mostly_unpaired & (raw + self._at_anchor(raw) < paired))
        return linked

    def _difference_variances(self) -> Floats:
        """With the floor of `output_variances`. A constant difference is its own step."""
        pairs, differences = self._pairs, self._differences
        count = _two_or_more(differences["count"])
        variances = differences["m2"] / (count - 1)
        size = np.maximum(abs(pairs["run_low"]), abs(pairs["run_high"])).max(axis=1)
        rounding = _ROUNDING * size[:, None, None]
        if (constant := variances <= rounding**2).any():
            offsets = abs(differences["mean"])
            steps = np.where(offsets > rounding, offsets, _unseen_steps(pairs)[:, None, None])
            variances = np.where(constant, steps**2 / count, variances)
        np.einsum("rii->ri", variances)[:] = 0.0
        return np.asarray(variances)
