"""PCS_A where the choices' errors go together: by a model, by pooling, or by sharing their runs."""

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.estimators.estimates import Estimates

# A rival with a higher normal score than this wins fewer than 4 draws in a million.
_RARE = 4.5
# The simulation error of the share is then at most 0.006, and 0.03 with the fewest draws.
_MOST_DRAWS, _FEWEST_DRAWS = 8192, 256
# These keep the draws within 8 MB, and one step's arrays within a processor's cache.
_DRAWN_CELLS, _CELLS = 1 << 20, 1 << 18


def all_right(estimates: Estimates, chosen: Ints, scores: Floats, confidence: Floats) -> float:
    """The share of draws of the estimates' errors that overturn no choice. The draws are fixed.

    The last three arguments run over scenarios and then contexts, and `estimates` are one
    scenario's. Scenarios share their runs, so a gap's error is taken to be the same number of
    standard errors in all of them.
    """
    lowest, highest = max(1 - (1 - confidence).sum(), 0), confidence.min()
    if highest - lowest < 1e-3:
        return float(lowest)
    shared, rng = estimates.shared, np.random.default_rng(0)
    size, treatments = shared.size if shared else 1, scores.shape[2]
    draws = int(np.clip(_DRAWN_CELLS // size, _FEWEST_DRAWS, _MOST_DRAWS))
    normals = rng.standard_normal((size, draws // 2))
    normals, draws = np.hstack([normals, -normals]), draws // 2 * 2
    own = shared.own if shared else estimates.covariances()
    nearest = scores.min(axis=(0, 2))
    waiting = np.argsort(nearest, kind="stable")[: (nearest < _RARE).sum()]
    # The most doubtful contexts go first, since a draw that has failed need not be followed.
    while len(waiting) and (standing := normals.shape[1]):
        rows, waiting = np.split(waiting, [max(1, _CELLS // (treatments * standing))])
        errors = shared.at(rows, normals) if shared else np.zeros((len(rows), treatments, standing))
        if own is not None:
            errors = errors + _scaled(np.nan_to_num(own[rows]), rng.standard_normal(errors.shape))
        holds = np.ones(standing, bool)
        for choices, margins in zip(chosen[:, rows], scores[:, rows], strict=True):
            at, rivals = np.nonzero(margins < _RARE)
            deviations = np.sqrt(estimates[rows].against(choices).variances[at, rivals])
            moves = errors[at, rivals] - errors[at, choices[at]]
            holds &= ~(moves < -(margins[at, rivals] * deviations)[:, None]).any(axis=0)
        normals = normals[:, holds]
    return float(np.clip(normals.shape[1] / draws, lowest, highest))


def _scaled(covariances: Floats, normals: Floats) -> Floats:
    if covariances.ndim == 2:
        return np.asarray(np.sqrt(np.maximum(covariances, 0))[..., None] * normals)
    values, vectors = np.linalg.eigh(covariances)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
    return np.asarray(root @ normals)
