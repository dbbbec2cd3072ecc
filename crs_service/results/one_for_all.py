"""What the map gains over giving everybody the same treatment."""

from typing import NamedTuple

import numpy as np

from crs_service.arrays import Floats, Ints, compiled
from crs_service.estimators.estimates import Estimates, moderated

# A judgement. The gain's bias with this many steps is in docs/benchmarks/calibration.md.
_FITTING_STEPS = 30


class OneForAll(NamedTuple):
    treatment: int
    """The best single treatment, of those that are allowed everywhere."""
    gain: float
    """How much better the map is, on average over the contexts. It may be below zero."""
    standard_error: float


def one_for_all(estimates: Estimates, chosen: Ints, weights: Floats) -> OneForAll | None:
    """None while some context of positive weight has no choice, or if no treatment has an estimate
    in all of them."""
    rows = np.flatnonzero(weights)
    totals = weights[rows] @ estimates.means[rows]
    if np.isnan(totals).all() or (chosen[rows] < 0).any():
        return None
    single = int(np.nanargmin(totals))
    gain, error = _gain(estimates, chosen, single, weights)
    return None if np.isnan(gain) else OneForAll(single, gain, error)


def _gain(estimates: Estimates, chosen: Ints, single: int, weights: Floats) -> tuple[float, float]:
    """A treatment that is chosen for its low mean owes some of it to luck: the winner's curse.
    A rule that stops running a treatment once it looks bad makes that worse.

    Posterior means are free of both. Others are turned into such, by empirical Bayes.
    """
    rows = np.flatnonzero(weights)
    shares, choices = weights[rows], chosen[rows]
    are_sample_means = not (estimates.is_pooled or estimates.shared)
    if are_sample_means and np.isfinite(estimates.freedom).any():
        estimates = moderated(estimates)
    gaps = estimates[rows].against(np.full(len(rows), single))
    luck = np.zeros(len(rows)) if estimates.is_pooled else _luck(gaps, choices, single)
    loadings = np.zeros((len(weights), estimates.means.shape[1]))
    loadings[rows, single] += shares
    loadings[rows, choices] -= shares
    gain = -shares @ (gaps.means[np.arange(len(rows)), choices] + luck)
    variance = estimates.variance_of(loadings) + ((shares * luck) ** 2).sum()
    return float(gain) + 0.0, float(np.sqrt(variance))


def _luck(gaps: Estimates, choices: Ints, single: int) -> Floats:
    """How far each context's gap between its choice and `single` lies below its posterior mean."""
    luck = np.zeros(len(choices))
    for treatment in set(choices.tolist()) - {single}:
        known = np.flatnonzero(gaps.variances[:, treatment] > 0)
        if len(known):
            own = gaps.means[known, treatment]
            shift = _posterior_means(own, gaps.variances[known, treatment]) - own
            luck[known] += shift * (choices[known] == treatment)
    return luck


def _posterior_means(gaps: Floats, variances: Floats) -> Floats:
    """Of the true gaps between two treatments, one for each context.

    The prior is that a gap is zero, or else normal. It is fitted to these same gaps.
    """
    scale = np.sqrt(variances.max())
    return scale * _spike_and_slab(gaps / scale, np.maximum(variances / scale**2, 1e-30))


@compiled
def _spike_and_slab(gaps: Floats, variances: Floats) -> Floats:
    """By EM, in which the normal's variance takes steps of restricted maximum likelihood.

    The fit starts from the normal alone, and counts one more gap as its own.
    """
    centre, spread, share, is_normal = gaps.mean(), gaps.var(), 0.9, np.ones(len(gaps))
    for _ in range(_FITTING_STEPS):
        precisions = (is_normal + 1e-9) / (variances + spread)
        centre = (precisions * gaps).sum() / precisions.sum()
        excess = (gaps - centre) ** 2 - variances + 1 / precisions.sum()
        information = precisions / (variances + spread)
        spread = max((information * excess).sum() / information.sum(), 0.0)
        totals = variances + spread
        evidence = (gaps - centre) ** 2 / totals - gaps**2 / variances + np.log(totals / variances)
        odds_of_zero = (1 - share) / share * np.exp(np.minimum(evidence / 2, 100.0))
        is_normal = 1 / (1 + odds_of_zero)
        share = (is_normal.sum() + 1) / (len(gaps) + 1)
    return is_normal * (centre + spread / (variances + spread) * (gaps - centre))
