"""The probability that a chosen treatment is the best in its context, and the loss to expect.

Each gap to a rival has Student's t law about its estimate. The gaps are joined by their
correlations as normals are (a Gaussian copula), so a context with one close rival is exact.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from crs_service.arrays import Bools, Floats, Ints
from crs_service.estimators.estimates import PRIOR_FREEDOM, Estimates, normal_scores

# Normal scores beyond which a rival is lost to a float, to the quadrature and to the loss's draws.
_CERTAIN = 8.0
_NEGLIGIBLE = 6.0
_OVERLAPPING = 2.5
# These sizes trade time for accuracy. tests/results/test_confidence.py compares what they give with
# scipy's integrals.
_NODES = 48
_POINTS = 128
_JOINED_RIVALS = 24
_CELLS = 1 << 20


def rival_scores(gaps: Estimates, chosen: Ints, excluded: Bools | None = None) -> Floats:
    """How far each rival is behind the chosen treatment, as a normal deviate.

    A treatment that is `excluded` is no rival, and nor is one that is known to tie exactly.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = normal_scores(gaps.means / np.sqrt(gaps.variances), gaps.freedom)
    scores = np.where(gaps.variances == 0, np.where(gaps.means < 0, -_CERTAIN, _CERTAIN), scores)
    scores[np.arange(len(chosen)), chosen] = _CERTAIN
    if excluded is not None:
        scores[excluded] = _CERTAIN
    return np.clip(scores, -_CERTAIN, _CERTAIN)


def confidences(estimates: Estimates, chosen: Ints, scores: Floats) -> Floats:
    """By row, the probability that `chosen` is best. NaN where a treatment's error is unknown."""
    confidence: Floats = ndtr(scores.min(axis=1))
    close_rivals = np.where(np.isnan(confidence), 0, (scores < _NEGLIGIBLE).sum(axis=1))
    integrate = _among_independent if estimates.gap_variances is None else _among_paired
    for rivals in np.unique(close_rivals[close_rivals > 1]).tolist():
        for rows in _chunks(np.flatnonzero(close_rivals == rivals), rivals * _POINTS):
            nearest = np.argsort(scores[rows], axis=1, kind="stable")[:, :rivals]
            near_scores = np.take_along_axis(scores[rows], nearest, axis=1)
            joint = integrate(estimates[rows], chosen[rows], nearest, near_scores)
            # Near 1 these bounds are tighter than any quadrature.
            lowest = np.maximum(1 - ndtr(-near_scores).sum(axis=1), 0)
            confidence[rows] = np.minimum(np.maximum(joint, lowest), confidence[rows])
    return confidence


def expected_losses(estimates: Estimates, chosen: Ints, gaps: Estimates, scores: Floats) -> Floats:
    """By row, how much worse than the best `chosen` is expected to be. NaN without a confidence.

    Each gap is taken as normal, with the error that gives it its score. Against one rival the loss
    has a closed form. Against several, their sum is scaled by the share of it that the best of them
    takes in a fixed set of draws.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        # With the tails of two or three replications, a hopeless rival's loss would be infinite.
        steadier = normal_scores(gaps.means / np.sqrt(gaps.variances), gaps.freedom + PRIOR_FREEDOM)
        scores = np.where(abs(scores) < _CERTAIN, np.clip(steadier, -_CERTAIN, _CERTAIN), scores)
        errors = np.where(abs(scores) > 1e-6, gaps.means / scores, np.sqrt(gaps.variances))
    density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    each = np.where(scores >= _CERTAIN, 0.0, errors * (density - scores * ndtr(-scores)))
    losses: Floats = each.sum(axis=1)
    close_rivals = np.where(np.isnan(losses), 0, (scores < _OVERLAPPING).sum(axis=1))
    for rivals in np.unique(close_rivals[close_rivals > 1]).tolist():
        normals = _even_normals(rivals)
        for rows in _chunks(np.flatnonzero(close_rivals == rivals), rivals * normals.shape[1]):
            nearest = np.argsort(scores[rows], axis=1, kind="stable")[:, :rivals]
            at = rows[:, None], nearest
            drawn = _gap_draws(estimates[rows], chosen[rows], nearest, normals)
            ahead = np.maximum(drawn - scores[at][..., None], 0) * errors[at][..., None]
            total = ahead.sum(axis=(1, 2))
            twice_counted = (total - ahead.max(axis=1).sum(axis=1)) / np.where(total > 0, total, 1)
            losses[rows] -= twice_counted * each[at].sum(axis=1)
    return losses


def _gap_draws(estimates: Estimates, chosen: Ints, rivals: Ints, normals: Floats) -> Floats:
    """Standard normals with the correlations of the gaps: rows by rivals by draws."""
    if estimates.gap_variances is not None:
        return _cholesky(_gap_correlations(estimates, chosen, rivals)) @ normals[1:]
    own = estimates.variances[np.arange(len(chosen)), chosen, None, None]
    others = np.take_along_axis(estimates.variances, rivals, axis=1)[..., None]
    total = np.maximum(own + others, 1e-300)
    return np.asarray(np.sqrt(own / total) * normals[0] + np.sqrt(others / total) * normals[1:])


@cache
def _even_normals(rivals: int) -> Floats:
    """A Latin hypercube of normals: a row for the chosen treatment, and one for each rival."""
    points = np.tile(ndtri((np.arange(2 * _POINTS) + 0.5) / (2 * _POINTS)), (rivals + 1, 1))
    return np.random.default_rng(0).permuted(points, axis=1)


def _chunks(rows: Ints, cells_a_row: int) -> Iterator[Ints]:
    size = max(1, _CELLS // cells_a_row)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _among_independent(estimates: Estimates, chosen: Ints, rivals: Ints, scores: Floats) -> Floats:
    """∫ φ(x) Π Φ((x − centre_i)/width_i) dx, where x is the chosen treatment's own error.

    A rival that is known far better than the chosen makes a step. Every step that matters lies
    just above `low`, on the scale of its own width, so the nodes crowd there.
    """
    own = estimates.variances[np.arange(len(chosen)), chosen, None]
    others = np.take_along_axis(estimates.variances, rivals, axis=1)
    ratio = (others + 1e-30 * own) / (own + 1e-30 * others)  # either may be exact
    centres, widths = -scores * np.sqrt(1 + ratio), np.sqrt(ratio)
    low = np.clip((centres - 5 * widths).max(axis=1), -_NEGLIGIBLE, _NEGLIGIBLE)
    high = np.clip((centres + 5 * widths).max(axis=1), -_NEGLIGIBLE, _NEGLIGIBLE)
    nodes, weights = _crowded_nodes()
    x = low[:, None] + (high - low)[:, None] * nodes
    ahead = ndtr((x[:, None, :] - centres[:, :, None]) / widths[:, :, None]).prod(axis=1)
    inside = (np.exp(-(x**2) / 2) * ahead * weights).sum(axis=1) / np.sqrt(2 * np.pi)
    return np.asarray(inside * (high - low) + ndtr(-high))


@cache
def _crowded_nodes() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = (nodes + 1) / 2
    return nodes**2, weights * nodes


def _among_paired(estimates: Estimates, chosen: Ints, rivals: Ints, scores: Floats) -> Floats:
    """Genz's separation of variables, on a fixed low-discrepancy set of points.

    Rivals beyond the nearest few are taken as independent.
    """
    beyond = ndtr(scores[:, _JOINED_RIVALS:]).prod(axis=1)
    rivals = rivals[:, :_JOINED_RIVALS]
    factor = _cholesky(_gap_correlations(estimates, chosen, rivals))
    points = _even_points(rivals.shape[1] - 1)
    errors = np.zeros((*rivals.shape, _POINTS))
    probability = np.ones((len(rivals), _POINTS))
    for rival in range(rivals.shape[1]):
        explained = np.einsum("ri,rip->rp", factor[:, rival, :rival], errors[:, :rival])
        ahead = ndtr((scores[:, rival, None] - explained) / factor[:, rival, rival, None])
        probability *= ahead
        if rival < len(points):
            errors[:, rival] = ndtri(np.maximum(points[rival] * ahead, 1e-300))
    return np.asarray(probability.mean(axis=1) * beyond)


def _gap_correlations(estimates: Estimates, reference: Ints, others: Ints) -> Floats:
    """By row, the correlations among the gaps from `reference` to `others`, under shared seeds."""
    assert estimates.gap_variances is not None
    rows = np.arange(len(reference))[:, None]
    own = estimates.gap_variances[rows, reference[:, None], others]
    between = estimates.gap_variances[rows[:, None], others[:, :, None], others[:, None, :]]
    errors = np.sqrt(own)
    covariances = (own[:, :, None] + own[:, None, :] - between) / 2
    return np.clip(covariances / errors[:, :, None] / errors[:, None, :], -1, 1)


def _cholesky(correlations: Floats) -> Floats:
    """Correlations from samples of unequal size need not agree with each other. Each row of the
    factor is held to unit length, so that every gap keeps its own law."""
    factor = np.zeros_like(correlations)
    for i in range(correlations.shape[1]):
        left = np.ones(len(factor))
        for j in range(i):
            known = (factor[:, i, :j] * factor[:, j, :j]).sum(axis=1)
            reach = np.sqrt(np.maximum(left, 0))
            loading = (correlations[:, i, j] - known) / factor[:, j, j]
            factor[:, i, j] = np.clip(loading, -reach, reach) * (factor[:, j, j] > 1e-3)
            left -= factor[:, i, j] ** 2
        factor[:, i, i] = np.sqrt(np.maximum(left, 1e-12))
    return factor


@cache
def _even_points(dimensions: int) -> Floats:
    """A Latin hypercube whose order along each axis follows a Kronecker sequence."""
    primes = [n for n in range(2, 100) if all(n % d for d in range(2, n))][: dimensions - 1]
    steps = np.array([1 / _POINTS, *np.sqrt(primes)])
    folded = abs(2 * (np.outer(steps, np.arange(_POINTS) + 0.25) % 1) - 1)
    return (folded.argsort(kind="stable").argsort() + 0.5) / _POINTS
