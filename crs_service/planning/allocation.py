"""The rate-optimal allocation for known means and variances, and the PCS of any allocation.

Means are contexts by treatments, and the smallest is best. A choice within `tolerance` of the best
is right.
"""

import numpy as np
from scipy import optimize, special

from crs_service.arrays import Bools, Floats
from crs_service.estimators import pcs
from crs_service.estimators.estimates import Estimates
from crs_service.stopping.tails import ROUNDING

_BISECTIONS = 60  # enough for the precision of a float
_KNOWN = 1e12  # the degrees of freedom of a variance that is taken as known


def right_choices(means: Floats, tolerance: float) -> Bools:
    best = means.min(axis=1, keepdims=True)
    return np.asarray(means - best <= tolerance + ROUNDING * (np.abs(best) + tolerance))


def unit_counts(means: Floats, variances: Floats, tolerance: float) -> Floats:
    """The fewest replications that put every wrong choice one standard error behind the best.

    Scaled to add up to 1 they solve the paper's convex programme, with the rate 1/(2·their sum).
    With x = σ²_b/n_b, a rival needs n_i = σ²_i/(gap² − x), and x is where n_b²/σ²_b = Σ n_i²/σ²_i.
    A rival that is itself right is sampled as if it were the nearest wrong one.
    """
    rows, best = np.arange(len(means)), means.argmin(axis=1)
    gaps = means - means[rows, best, None]
    nearest = np.where(right_choices(means, tolerance), np.inf, gaps).min(axis=1, keepdims=True)
    squares = np.maximum(gaps / nearest, 1.0) ** 2  # in units of the nearest gap, so 0 < x < 1
    own, rivals = variances[rows, best, None], variances.copy()
    rivals[rows, best] = 0.0
    low, high = np.full_like(nearest, 1e-9), np.full_like(nearest, 1 - 1e-9)
    for _ in range(_BISECTIONS):
        x = (low + high) / 2
        too_small = own / x**2 > (rivals / (squares - x) ** 2).sum(axis=1, keepdims=True)
        low, high = np.where(too_small, x, low), np.where(too_small, high, x)
    counts = rivals / (squares - low)
    counts[rows, best] = (own / low)[:, 0]
    return np.asarray(counts / nearest**2)


def shares_on_average(needs: Floats, weights: Floats, budget: int) -> Floats:
    """Shares for the best weighted PCS, where a context can be too dear for what it weighs.

    Each context keeps the proportions of its `unit_counts`, whose sum is N. With n replications it
    has z² = n/N and is wrong about Φ(−z) of the time. At the least Σ w·Φ(−z), z²·exp(z²) is
    proportional to (w/N)², which Wright's ω solves.
    """
    sizes = needs.sum(axis=1)
    counted = (sizes > 0) & (weights > 0)
    if not counted.any():
        return np.full(needs.shape, 1 / needs.size)
    merits = 2 * np.log(weights[counted] / sizes[counted])

    def squares_at(level: float) -> Floats:
        squares = np.zeros(len(needs))
        squares[counted] = special.wrightomega(merits + level)
        return squares

    even = budget / sizes[counted].sum()
    level = even + np.log(even)  # where a merit of 0 gives z² = even
    margin = 1 + abs(level) / 100
    bracket = level - merits.max() - margin, level - merits.min() + margin
    squares = squares_at(optimize.brentq(lambda at: squares_at(at) @ sizes - budget, *bracket))
    return np.asarray(needs * squares[:, None] / (squares @ sizes))


def chances_right(means: Floats, variances: Floats, counts: Floats, tolerance: float) -> Floats:
    """By context, the probability that the least sample mean is a right choice's."""
    is_right = right_choices(means, tolerance)
    doubtful = np.asarray(~is_right.all(axis=1))
    gaps = means - means.min(axis=1, keepdims=True)
    # An exact mean gets a trace of noise, so that no ratio is 0/0.
    noise = np.maximum(variances / counts, (1e-9 * gaps.max(axis=1, keepdims=True)) ** 2)
    rows, choices = np.nonzero(is_right & doubtful[:, None])
    sample_means = Estimates(gaps, noise, np.full(means.shape, _KNOWN))[rows]
    scores = pcs.rival_scores(sample_means.against(choices), choices)
    wins = np.bincount(rows, pcs.confidences(sample_means, choices, scores), len(means))
    return np.where(doubtful, np.minimum(wins, 1.0), 1.0)
