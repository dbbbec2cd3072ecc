"""Sums over the rows of a feature matrix, for many regressions at once and in bounded memory."""

from collections.abc import Iterator

import numpy as np

from crs_service.arrays import Bools, Floats, Ints

# The products of a block of rows take at most 8 MB.
_CELLS = 1 << 20


def grams(features: Floats, weights: Floats) -> Floats:
    """FᵀWF for each column of `weights`."""
    terms = features.shape[1]
    total = np.zeros((weights.shape[1], terms**2))
    for rows, products in _outer_products(features):
        total += weights[rows].T @ products
    return total.reshape(-1, terms, terms)


def quadratic_forms(features: Floats, matrices: Floats) -> Floats:
    """fᵀAf, rows by matrices."""
    forms = np.empty((len(features), len(matrices)))
    for rows, products in _outer_products(features):
        forms[rows] = products @ matrices.reshape(len(matrices), features.shape[1] ** 2).T
    return forms


def unseen_directions(features: Floats, seen: Bools) -> Floats:
    """For each column of `seen`, the projection on the coefficients that its rows leave open."""
    values, vectors = np.linalg.eigh(grams(features, seen.astype(np.float64)))
    vectors = vectors * (values <= 1e-12 * values[:, -1:])[:, None, :]
    return np.asarray(vectors @ vectors.swapaxes(1, 2))


def ranks(unseen: Floats) -> Ints:
    """How many coefficients are determined, from `unseen_directions`."""
    return np.asarray(unseen.shape[1] - np.einsum("sii->s", unseen).round().astype(np.int64))


def residuals(
    features: Floats, values: Floats, weights: Floats, unseen: Floats
) -> tuple[Floats, Floats]:
    """The residuals and leverages of a weighted fit to each column of `values`.

    The coefficients that are `unseen` are held at zero.
    """
    information = grams(features, weights) + unseen * weights.max(axis=0)[:, None, None]
    inverses = np.linalg.inv(information).astype(np.float64)
    coefficients = (inverses @ ((weights * values).T @ features)[..., None])[..., 0]
    return values - features @ coefficients.T, weights * quadratic_forms(features, inverses)


def _outer_products(features: Floats) -> Iterator[tuple[slice, Floats]]:
    step = max(1, _CELLS // features.shape[1] ** 2)
    for start in range(0, len(features), step):
        part = features[start : start + step]
        products = part[:, :, None] * part[:, None, :]
        yield slice(start, start + step), products.reshape(len(part), -1)
