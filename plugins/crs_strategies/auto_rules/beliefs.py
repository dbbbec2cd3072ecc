"""What `auto` believes of every row, from its model: a quick twin of `Estimator.BLENDED`.

It fits one regression for each series. A series is a treatment's mean or, under common random
numbers, the difference between two treatments. Arrays run over series, then rows.
"""

import math
from typing import NamedTuple

import numpy as np

from crs_service.plugin import Floats, Ints, Records, compiled

PRIOR_FREEDOM = 4
SUSPICION = 0.1
"""The p-value below which the rule acts on a misfit. That costs little if there is none, and it
brings the evidence that the result needs if there is one."""
WELL_SAMPLED = 12
OUTLYING = 3.0
_NEWTON_STEPS = 4


class Beliefs(NamedTuple):
    mean: Floats
    variance: Floats
    """Of that mean."""
    noise: Floats
    """The variance of one more replication."""
    reliance: Floats
    """The model's share in the mean. The rest is the row's own data."""
    covariance: Floats
    """Of each series' coefficients."""
    misfit: bool


@compiled
def believe(pairs: Records, differences: Records, members: Ints, features: Floats) -> Beliefs:
    """Every series must have two observations at each design row."""
    count, own, noise = _moments(pairs, differences, members)
    series, rows = count.shape
    terms = features.shape[1]
    extra, coefficients = np.zeros((series, rows)), np.zeros((series, terms))
    covariance = np.zeros((series, terms, terms))
    paired = len(differences) > 0
    tests = np.zeros((series if paired else 1, 2, 2))
    for s in range(series):
        data = features, np.flatnonzero(count[s]), count[s], own[s], noise[s]
        _regress(data, extra[s], coefficients[s], covariance[s])
        _add_residuals(data, coefficients[s], covariance[s], tests[s if paired else 0])
    least = 1.0
    for test in tests:
        least = min(least, _chi_square_tail(test[0]), _chi_square_tail(test[1]))
    misfit = least * len(tests) < SUSPICION
    if misfit:
        typical = np.zeros(series)
        for s in range(series):
            data = features, np.flatnonzero(count[s]), count[s], own[s], noise[s]
            typical[s] = _misfit_variance(data, extra[s], coefficients[s], covariance[s])
        for s in range(series):
            data = features, np.flatnonzero(count[s]), count[s], own[s], noise[s]
            extra[s] = max(typical[s], typical.mean())
            for row in range(rows):
                if count[s, row]:
                    error = own[s, row] - dot(features[row], coefficients[s])
                    usual = noise[s, row] / count[s, row] + typical[s]
                    extra[s, row] += max(error**2 - OUTLYING**2 * usual, 0.0)
            _regress(data, extra[s], coefficients[s], covariance[s])
    mean, variance, reliance = np.empty_like(own), np.empty_like(own), np.empty_like(own)
    for s in range(series):
        for row in range(rows):
            share = 1 / (1 + count[s, row] * extra[s, row] / noise[s, row])
            modelled = dot(features[row], coefficients[s])
            mean[s, row] = own[s, row] + share * (modelled - own[s, row])
            variance[s, row] = share * (share * form(features[row], covariance[s]) + extra[s, row])
            reliance[s, row] = share
    return Beliefs(mean, variance, noise, reliance, covariance, misfit)


@compiled
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for term in range(len(left)):
        total += left[term] * right[term]
    return total


@compiled
def form(vector: Floats, matrix: Floats) -> float:
    """vᵀAv."""
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total


@compiled
def add_outer(matrix: Floats, vector: Floats, weight: float) -> None:
    for i in range(len(vector)):
        for j in range(len(vector)):
            matrix[i, j] += weight * vector[i] * vector[j]


@compiled
def _moments(pairs: Records, differences: Records, members: Ints) -> tuple[Ints, Floats, Floats]:
    """Counts, means, and variances drawn toward their series' pooled one, and that toward all."""
    shape = len(members), len(pairs)
    count, mean, noise = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
    squares, freedom = np.zeros(len(members)), np.zeros(len(members))
    origin, jump = _origin_and_jump(pairs)
    for row in range(len(pairs)):
        for s in range(len(members)):
            if len(differences):
                gap = differences[row, members[s, 0], members[s, 1]]
                n, value, m2, step = gap.count, gap.mean, gap.m2, abs(gap.mean) or jump
            else:
                pair = pairs[row, s]
                n, value, m2, step = pair.count, pair.mean - origin, pair.m2, jump
            if n:
                # One value so far counts as if a single output had differed.
                count[s, row], mean[s, row] = n, value
                noise[s, row] = m2 or step**2 * (n - 1) / n
                squares[s] += noise[s, row]
                freedom[s] += n - 1
    overall = squares.sum() / freedom.sum()
    for s in range(len(members)):
        pooled = (squares[s] + PRIOR_FREEDOM * overall) / (freedom[s] + PRIOR_FREEDOM)
        for row in range(len(pairs)):
            own_freedom = max(count[s, row] - 1, 0)
            noise[s, row] = (noise[s, row] + PRIOR_FREEDOM * pooled) / (own_freedom + PRIOR_FREEDOM)
    return count, mean, noise


@compiled
def _origin_and_jump(pairs: Records) -> tuple[float, float]:
    """The least mean; and the widest range of one pair's outputs, or else of the means, or 1."""
    low, high, jump = np.inf, -np.inf, 0.0
    for row in range(len(pairs)):
        for pair in pairs[row]:
            if pair.count:
                low, high = min(low, pair.mean), max(high, pair.mean)
                jump = max(jump, pair.run_high - pair.run_low)
    return low, jump or high - low or 1.0


Data = tuple[Floats, Ints, Ints, Floats, Floats]
"""The features, and a series' simulated rows, counts, means and noise."""


@compiled
def _regress(data: Data, extra: Floats, coefficients: Floats, covariance: Floats) -> None:
    features, rows, count, own, noise = data
    information, moments = np.zeros_like(covariance), np.zeros_like(coefficients)
    for row in rows:
        weight = 1 / (noise[row] / count[row] + extra[row])
        add_outer(information, features[row], weight)
        for term in range(len(moments)):
            moments[term] += weight * own[row] * features[row, term]
    _invert(information, covariance)
    for term in range(len(moments)):
        coefficients[term] = dot(covariance[term], moments)


@compiled
def _invert(matrix: Floats, inverse: Floats) -> None:
    """By sweeping, which needs no pivoting here, and spares every process the loading of LAPACK."""
    size = len(matrix)
    for p in range(size):
        pivot, matrix[p, p] = matrix[p, p], 1.0
        for j in range(size):
            matrix[p, j] /= pivot
        for i in range(size):
            if i != p:
                factor, matrix[i, p] = matrix[i, p], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[p, j]
    for i in range(size):
        for j in range(size):
            inverse[i, j] = matrix[i, j]


@compiled
def _add_residuals(data: Data, coefficients: Floats, covariance: Floats, tests: Floats) -> None:
    """Add to a χ² statistic and its degrees of freedom: of all rows, and of well sampled ones."""
    features, rows, count, own, noise = data
    for row in rows:
        weight, freedom = count[row] / noise[row], count[row] - 1 + PRIOR_FREEDOM
        room = max(1 - weight * form(features[row], covariance), 1e-9)
        t_squared = weight * (own[row] - dot(features[row], coefficients)) ** 2 / room
        z_squared = (freedom - 0.5) * math.log1p(t_squared / freedom)
        for tier in range(1 + (count[row] >= WELL_SAMPLED)):
            tests[tier, 0] += room * z_squared
            tests[tier, 1] += room


@compiled
def _chi_square_tail(test: Floats) -> float:
    """After Wilson and Hilferty."""
    statistic, freedom = test[0], test[1]
    if freedom < 0.5:
        return 1.0
    spread = 2 / (9 * freedom)
    return math.erfc(((statistic / freedom) ** (1 / 3) - 1 + spread) / math.sqrt(2 * spread)) / 2


@compiled
def _misfit_variance(data: Data, extra: Floats, coefficients: Floats, covariance: Floats) -> float:
    """Paule and Mandel's estimate of the variance of the true means about the model."""
    features, rows, count, own, noise = data
    spare, variance = len(rows) - features.shape[1], 0.0
    for _ in range(_NEWTON_STEPS):
        total = slope = 0.0
        for row in rows:
            weight = 1 / (noise[row] / count[row] + variance)
            square = weight * (own[row] - dot(features[row], coefficients)) ** 2
            total, slope = total + square, slope + weight * square
        if not 0 < spare < total:
            break
        variance += (total / spare - 1) * total / slope
        for row in rows:
            extra[row] = variance
        _regress(data, extra, coefficients, covariance)
    return variance
