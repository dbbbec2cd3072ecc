"""The design matrix of a regression on contexts and treatments, without ever forming it."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from crs_service.plugin import Floats, Ints

# A judgement: a block of this many numbers, 2 MB, fits a processor's cache.
_CELLS = 1 << 18


class Design:
    """Each column is a feature of the context times a *direction*, a contrast of the treatments.

    Direction d goes with the first `sizes[d]` features, and its columns lie together.
    `features` is rows by features, and `directions` treatments by directions.
    """

    def __init__(self, features: Floats, directions: Floats, sizes: Ints) -> None:
        self.features, self.directions, self.sizes = features, directions, sizes
        self._starts = np.cumsum(sizes) - sizes
        self._blocks = [slice(a, a + n) for a, n in zip(self._starts, sizes, strict=True)]
        self.direction_of = np.repeat(np.arange(len(sizes)), sizes)
        self.feature_of = np.arange(sizes.sum()) - self._starts[self.direction_of]

    def at(self, features: Floats) -> "Design":
        """The same columns at other rows."""
        return Design(features, self.directions, self.sizes)

    def as_table(self, by_column: Floats) -> Floats:
        """Features by directions, with zeros where there is no column."""
        table = np.zeros((self.features.shape[1], len(self.sizes)))
        table[self.feature_of, self.direction_of] = by_column
        return table

    def times(self, coefficients: Floats) -> Floats:
        """Xβ, rows by treatments."""
        return self.features @ self.as_table(coefficients) @ self.directions.T

    def times_each(self, coefficients: Floats) -> Floats:
        """Xβ for each column of `coefficients`: rows by treatments by those columns."""
        parts = [self.features[:, : b.stop - b.start] @ coefficients[b] for b in self._blocks]
        return self.directions @ np.stack(parts, axis=1)

    def transposed_times(self, values: Floats) -> Floats:
        """Xᵀv, for `values` of rows by treatments."""
        return (self.features.T @ (values @ self.directions))[self.feature_of, self.direction_of]

    def gram(self, weights: Floats) -> Floats:
        """XᵀWX, where `weights` has a symmetric matrix over the treatments for each row."""
        weights = (self.directions.T @ weights @ self.directions).transpose(1, 2, 0)
        gram = np.zeros((len(self.feature_of),) * 2)
        for rows, columns in self._columns():
            for direction, block in enumerate(self._blocks):
                lower = slice(0, block.stop)
                weighted = weights[direction, self.direction_of[lower], rows]
                weighted *= columns[lower]
                gram[block, lower] += columns[block] @ weighted.T
        for block in self._blocks:
            gram[: block.start, block] = gram[block, : block.start].T
        return gram

    def row_covariances(self, covariance: Floats) -> Floats:
        """The diagonal blocks of XΣXᵀ: a matrix over the treatments for each row."""
        count = len(self.sizes)
        forms = np.empty((count, count, len(self.features)))
        members = (self.direction_of == np.arange(count)[:, None]).astype(np.float64)
        for rows, columns in self._columns():
            for direction, block in enumerate(self._blocks):
                lower, so_far = slice(0, block.stop), slice(0, direction + 1)
                products = covariance[lower, block] @ columns[block]
                products *= columns[lower]
                sums = members[so_far, lower] @ products
                forms[direction, so_far, rows] = forms[so_far, direction, rows] = sums
        return self.directions @ forms.transpose(2, 0, 1) @ self.directions.T

    def _columns(self) -> Iterator[tuple[slice, Floats]]:
        """Each column's feature at a few rows at a time, so that the work stays in the cache."""
        step = max(64, _CELLS // len(self.feature_of))
        for start in range(0, len(self.features), step):
            rows = slice(start, start + step)
            yield rows, self.features[rows].T[self.feature_of]


def invert(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix. Raises LinAlgError if it is not one."""
    factor, status = lapack.dpotrf(matrix.T, lower=True, clean=True)
    if not status:
        half, status = lapack.dpotri(factor, lower=True, overwrite_c=True)
    if status:
        raise np.linalg.LinAlgError("the posterior precision is not positive definite")
    inverse: Floats = half + half.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse
