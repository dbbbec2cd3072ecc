"""The prior of the surface's coefficients, and how it is learnt from the data.

The coefficients of feature j, one for each treatment, are normal with covariance s_j·B. B says
which treatments move together. log s_j is linear in which variables the feature involves and how
rough it is in each, plus a random effect of its own.
"""

from typing import NamedTuple

import numpy as np

from crs_estimators.pooling.design import Design
from crs_estimators.pooling.features import INTERACTION_PENALTY, Features
from crs_service.plugin import Floats, Ints

# These were set by judgement and by trials on the random problems of docs/benchmarks/pooling.md.
# Prior variances of the parts of log s_j.
_SCALE, _CONSTANT = 16.0, 16.0
_ALL_INTERACTIONS, _ONE_INTERACTION = 2.0, 4.0
_ALL_DECAY, _ONE_DECAY = 2.0, 1.0
_OWN = 0.3
# The most by which one step of learning may move log s_j.
_LARGEST_STEP = 3.0
# B is drawn toward its target as if by this many features, and this many more a direction.
_B_WEIGHT, _B_WEIGHT_EACH = 1.0, 0.1
# A coefficient is left out if the data could tell no more than this share of its variance.
_LEAST_USE = 0.005


class Selection(NamedTuple):
    """The coefficients in one fit."""

    features: Ints
    directions: Floats
    sizes: Ints
    variances: Floats
    """Features by directions."""


class Prior:
    """`contrasts` is treatments by an orthonormal basis of what is modelled. `target` is a guess
    at B in that basis. The two variances are first guesses: of the constant's coefficients, and of
    the rest of the surface."""

    def __init__(
        self,
        features: Features,
        contrasts: Floats,
        target: Floats,
        constant_variance: float,
        surface_variance: float,
    ) -> None:
        involved, roughness = features.orders > 0, np.log(np.maximum(features.orders, 1))
        expected = INTERACTION_PENALTY * involved.sum(axis=1) - roughness @ features.decay
        expected += np.log(surface_variance / max(np.exp(expected[1:]).sum(), 1e-3))
        expected[0] = np.log(constant_variance)
        is_constant = np.arange(len(expected)) == 0
        self._covariates = np.column_stack(
            [
                np.sqrt(_SCALE) * ~is_constant,
                np.sqrt(_CONSTANT) * is_constant,
                np.sqrt(_ALL_INTERACTIONS) * np.maximum(involved.sum(axis=1) - 1, 0),
                np.sqrt(_ONE_INTERACTION) * involved,
                np.sqrt(_ALL_DECAY) * roughness.sum(axis=1),
                np.sqrt(_ONE_DECAY) * roughness,
            ]
        )
        self._expected, self._log_scales = expected, expected.copy()
        self._contrasts, self._target = contrasts, target
        self._spread, self._axes = np.linalg.eigh(target * len(target) / np.trace(target))

    def select(self, precision: Floats, most: int) -> Selection:
        """About the `most` coefficients of largest variance. `precision` is the data's, summed
        over rows: treatments by treatments."""
        directions = self._contrasts @ self._axes
        order = np.r_[0, 1 + np.argsort(-self._log_scales[1:], kind="stable")]
        order = order[: max(2 * most // len(self._spread), 8)]
        variances = np.exp(self._log_scales[order, None]) * self._spread
        information = np.einsum("td,tu,ud->d", directions, precision, directions)
        # The root keeps a treatment that is far off and varies widely from taking every column.
        rank = np.where(variances * information > _LEAST_USE, variances / np.sqrt(self._spread), 0)
        cutoff = np.sort(rank, axis=None)[-most:][0]
        sizes = 1 + (rank[1:] > cutoff).sum(axis=0)
        return Selection(order[: sizes.max()], directions, sizes, variances[: sizes.max()])

    def learn(
        self, selection: Selection, design: Design, means: Floats, covariance: Floats
    ) -> None:
        """One step up the marginal likelihood. `means` and `covariance` are the posterior's, for
        coefficients in units of their prior deviations."""
        scores = design.as_table(means)
        # MacKay's measure of how well the data determine each coefficient, from 0 to 1.
        determined = design.as_table(np.clip(1 - covariance.diagonal(), 1e-12, 1))
        change = self._learn_scales(selection.features, scores**2, determined)
        if len(self._spread) > 1:
            same = np.nonzero(design.feature_of[:, None] == design.feature_of)
            expected = np.diag(design.sizes.astype(np.float64))
            at = design.direction_of[same[0]], design.direction_of[same[1]]
            np.subtract.at(expected, at, covariance[same])
            # What the new scales have explained is not to be explained again.
            scores *= np.exp(-change[:, None] * determined / 2)
            self._learn_covariance(scores.T @ scores, expected)

    def _learn_scales(self, features: Ints, squares: Floats, determined: Floats) -> Floats:
        """Fisher scoring, with the secant in place of the slope where the step is long."""
        found, expected = squares.sum(axis=1) + 1e-300, determined.sum(axis=1)
        sharpness = (determined**2).sum(axis=1) / expected
        excess = np.maximum(found / expected, 1 + 1e-6)
        information = sharpness * expected * (excess - 1) / np.log(excess) / 2
        information = np.maximum(information, 1e-12)
        current = self._log_scales[features]
        working = current - self._expected[features] + (found - expected) / 2 / information
        weights, covariates = 1 / (_OWN + 1 / information), self._covariates[features]
        precision = (covariates.T * weights) @ covariates + np.eye(covariates.shape[1])
        effects = np.linalg.solve(precision, covariates.T @ (weights * working))
        target = self._expected + self._covariates @ effects
        target[features] += _OWN * weights * (working - covariates @ effects)
        change = np.clip(target - self._log_scales, -_LARGEST_STEP, _LARGEST_STEP)
        self._log_scales += change
        return np.asarray(change[features])

    def _learn_covariance(self, found: Floats, expected: Floats) -> None:
        """The mode under an inverse Wishart prior with the target's shape and a free scale.

        The arguments are the sum of the posterior means' outer products, and what it is expected to
        be, in units in which B is now the identity.
        """
        size = len(found)
        root = self._axes * np.sqrt(self._spread)
        whitening = self._axes / np.sqrt(self._spread)
        target = whitening.T @ self._target @ whitening
        target *= size / np.trace(target)
        weight = _B_WEIGHT + _B_WEIGHT_EACH * size
        values, vectors = np.linalg.eigh(expected + weight * np.eye(size))
        half = root @ (vectors / np.sqrt(values)) @ vectors.T
        spread, self._axes = np.linalg.eigh(half @ (found + weight * target) @ half.T)
        self._spread = np.maximum(spread, 1e-8 * spread[-1])
        # Only the product s_j·B matters, so B keeps a geometric mean of 1.
        shift = np.log(self._spread).mean()
        self._spread /= np.exp(shift)
        self._log_scales += shift
