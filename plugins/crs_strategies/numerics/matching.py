"""OAM's linear algebra: its estimates and widths, and the allocation that it matches."""

from typing import NamedTuple

import numpy as np

from crs_service.plugin import Floats, Ints, Records, compiled

# The rounds of the fixed-point iteration, by judgement. A test compares it with a convex solver.
_ROUNDS = 30


class Regression(NamedTuple):
    """Least squares on all of each treatment's outputs. With no terms, each pair stands alone."""

    features: Floats  # rows by terms
    coefficients: Floats  # treatments by terms
    inverse_grams: Floats  # one for each treatment, counting what is pending
    fitted_on: Ints  # each treatment's observations at its last fit, or -1 if that is stale


def new_regression(features: Floats, treatments: int) -> Regression:
    terms = features.shape[1]
    stale = np.full(treatments, -1, np.int64)
    return Regression(
        features, np.zeros((treatments, terms)), np.zeros((treatments, terms, terms)), stale
    )


@compiled
def inverse_gram(features: Floats, counts: Floats, ridge: float) -> Floats:
    """(Σ n_j f_j f_jᵀ + ridge·I)⁻¹."""
    terms = features.shape[1]
    gram = ridge * np.eye(terms)
    for j in range(len(features)):
        for a in range(terms):
            for b in range(terms):
                gram[a, b] += counts[j] * features[j, a] * features[j, b]
    return np.ascontiguousarray(np.linalg.inv(gram))


@compiled
def quadratic(matrix: Floats, vector: Floats) -> float:
    total = 0.0
    for a in range(len(vector)):
        for b in range(len(vector)):
            total += vector[a] * matrix[a, b] * vector[b]
    return total


@compiled
def refit(pairs: Records, regression: Regression) -> None:
    features, coefficients, inverse_grams, fitted_on = regression
    for treatment in range(pairs.shape[1] if features.shape[1] else 0):
        own, observed, pending = pairs[:, treatment], 0, 0
        for pair in own:
            observed += pair.count
            pending += pair.pending
        if pending or fitted_on[treatment] != observed:
            fitted_on[treatment] = -1 if pending else observed
            counts, moments = np.empty(len(own)), np.zeros(features.shape[1])
            for row, pair in enumerate(own):
                counts[row] = pair.count
                for term in range(len(moments)):
                    moments[term] += pair.count * pair.mean * features[row, term]
            inverse_grams[treatment] = inverse_gram(features, counts, 0.0)
            coefficients[treatment] = inverse_grams[treatment] @ moments
            if pending:
                for row, pair in enumerate(own):
                    counts[row] += pair.pending
                inverse_grams[treatment] = inverse_gram(features, counts, 0.0)


@compiled
def load_gaps(
    pairs: Records, row: int, regression: Regression, tolerance: float, gaps: Floats
) -> int:
    """The gaps at a context, in the output's units, and its estimated best."""
    features, coefficients = regression.features, regression.coefficients
    for treatment in range(len(gaps)):
        gaps[treatment] = 0.0 if features.shape[1] else pairs[row, treatment].mean
        for term in range(features.shape[1]):
            gaps[treatment] += features[row, term] * coefficients[treatment, term]
    best = int(np.argmin(gaps))
    gaps -= gaps[best]
    gaps += tolerance
    gaps[best] = 0.0
    return best


@compiled
def load_widths(planned: Ints, row: int, regression: Regression, widths: Floats) -> None:
    """xᵀG⁻¹x for each treatment at a context."""
    features, inverse_grams = regression.features, regression.inverse_grams
    for treatment in range(len(widths)):
        if features.shape[1]:
            widths[treatment] = quadratic(inverse_grams[treatment], features[row])
        else:
            widths[treatment] = 1 / planned[treatment]


@compiled
def add_pending(row: int, treatment: int, regression: Regression) -> None:
    """Sherman and Morrison's update, so that the rest of a batch sees this replication."""
    point, inverse = regression.features[row], regression.inverse_grams[treatment]
    if len(point):
        pulled, scale = inverse @ point, 1 + quadratic(inverse, point)
        for a in range(len(point)):
            for b in range(len(point)):
                inverse[a, b] -= pulled[a] * pulled[b] / scale
        regression.fitted_on[treatment] = -1


@compiled
def least_regret(features: Floats, gaps: Floats, cap: float) -> Floats:
    """The T ≤ cap with the least Σ T_j Δ_j, subject to f_jᵀH⁻¹f_j ≤ Δ²_j wherever Δ_j > 0.

    H = Σ T_j f_j f_jᵀ. With multipliers μ, the optimum has Σ_l μ_l (f_lᵀH⁻¹f_j)² = Δ_j wherever T_j
    lies between its bounds. Each round scales μ and T toward that, and the end is made feasible.
    """
    contexts, terms = features.shape
    floor = 1e-9 * cap  # keeps H invertible, even if the contexts do not span the basis
    sizes, multipliers, worst = np.full(contexts, cap), np.zeros(contexts), 1.0
    for j in range(contexts):
        if gaps[j] > 0:
            sizes[j] = min(cap, terms / (contexts * gaps[j] ** 2))
            multipliers[j] = sizes[j] / gaps[j]
    for round_ in range(_ROUNDS + 1):
        inverse, pull, worst = inverse_gram(features, sizes, floor), np.zeros((terms, terms)), 0.0
        for j in range(contexts):
            if gaps[j] > 0:
                excess = quadratic(inverse, features[j]) / gaps[j] ** 2
                worst = max(worst, excess)
                multipliers[j] *= excess
                for a in range(terms):
                    for b in range(terms):
                        pull[a, b] += multipliers[j] * features[j, a] * features[j, b]
        if round_ == _ROUNDS:
            break
        pull = inverse @ pull @ inverse
        for j in range(contexts):
            if gaps[j] > 0:
                size = sizes[j] * np.sqrt(max(0.0, quadratic(pull, features[j])) / gaps[j])
                sizes[j] = min(cap, max(size, floor))
    for j in range(contexts):
        if gaps[j] > 0:
            sizes[j] = min(cap, sizes[j] * max(1.0, worst))
    return sizes
