"""The fit of a surface to noisy means, by empirical Bayes.

    mean(x, t) = level(x) + surface(x, t) + random_effect(x, t)

With several treatments the level is free, so only differences within a context are learnt from.
The levels themselves are smoothed by the same fit with one column, and then there is no free level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from crs_estimators.pooling.design import Design, invert
from crs_estimators.pooling.features import Features
from crs_estimators.pooling.prior import Prior
from crs_estimators.pooling.random_effects import learn_random_effects
from crs_service.plugin import Bools, Floats, Ints

# These were set by judgement and by trials on the random problems of docs/benchmarks/pooling.md.
# The number of coefficients at each step of learning the prior, and in the fit that is kept.
_SCHEDULE = (96, 96, 128, 128, 192, 256, 320)
_COEFFICIENTS, _LEVEL_COEFFICIENTS = 480, 96
# The weight of each new estimate of the random effects' variances against the last.
_DAMPING = 0.7
# The first guess at the surface's variance is at least this share of a mean's noise.
_FAINTEST = 0.02
# A treatment this many times further behind than is usual starts out as an exception.
_FAR_OFF = 100.0


class Data(NamedTuple):
    """The simulated contexts' own means, in units in which a usual noise is about 1."""

    rows: Ints
    means: Floats
    """Rows by treatments, and 0 where not `seen`."""
    seen: Bools
    noise: Floats
    """The covariance of each row's means."""
    is_independent: bool
    """Whether `noise` is diagonal."""
    skewness: Floats
    """The size of each mean's skewness."""


class Surface:
    """The posterior, with the prior set to what the data make likeliest.

    `targets` are guesses at how the treatments move together, each treatments by treatments.
    """

    def __init__(self, features: Features, data: Data, targets: Sequence[Floats] = ()) -> None:
        self._features, self._data = features, data
        treatments = data.means.shape[1]
        self._free_level = treatments > 1
        contrasts = helmert(treatments).T if self._free_level else np.ones((1, 1))
        constant, varying, self.effect_variances = self._first_guesses()
        candidates = [contrasts.T @ target @ contrasts for target in (np.eye(treatments), *targets)]
        self._prior = Prior(
            features, contrasts, self._likeliest(candidates, contrasts), constant, varying
        )
        self.typical_effect_variances = np.full(treatments, np.median(self.effect_variances))
        self._weight_variance_term = np.zeros(data.means.shape)
        most = _COEFFICIENTS if self._free_level else _LEVEL_COEFFICIENTS
        for size in _SCHEDULE:
            self._solve(min(size, most))
            self._learn()
        self._solve(most)

    def on(self, design: Design) -> tuple[Floats, Floats]:
        """The surface's posterior means and covariances at the rows of `self.design.at(...)`."""
        return design.times(self._coefficients), design.row_covariances(self.covariance)

    def at_data(self) -> tuple[Floats, Floats, Floats]:
        """At the simulated rows: the posterior means, their covariances given the surface, and
        the matrices that carry an error in the surface over to the means."""
        data, identity = self._data, np.eye(self._data.means.shape[1])
        own = self.effect_variances[..., None] * self._precision
        own = own + self._anchors()[0][:, None, :] @ (identity - own * (not data.is_independent))
        reliance = identity - own
        fitted = self.design.times(self._coefficients)
        means = fitted + _each_times(own, data.means - fitted)
        covariances = (reliance * self.effect_variances[:, None, :]) @ reliance.swapaxes(1, 2)
        covariances += own @ data.noise @ own.swapaxes(1, 2)
        covariances += self._weight_variance_term[..., None] * identity
        return means, covariances, reliance

    def levels(self) -> tuple[Floats, Floats]:
        """Each simulated row's level, and the variance of its error."""
        residuals = self._data.means - self.design.times(self._coefficients)
        weights, variances = self._anchors()
        return (weights * residuals).sum(axis=1), variances

    def _anchors(self) -> tuple[Floats, Floats]:
        """The weights of a row's means in its level, and that level's variance.

        Under shared seeds the best-known mean has them all. The weights of least variance would
        lie far beyond 0 and 1, and magnify every error in the surface and in the noise's model.
        """
        data = self._data
        if data.is_independent:
            return self._level_weights, self._level_variances
        variances = np.einsum("rtt->rt", data.noise) + self.effect_variances
        variances = np.where(data.seen, variances, np.inf)
        return np.eye(variances.shape[1])[variances.argmin(axis=1)], variances.min(axis=1)

    def _first_guesses(self) -> tuple[float, float, Floats]:
        """The variances of the constant's coefficients, the surface and the random effects."""
        means, seen = self._data.means, self._data.seen
        noise = np.einsum("rtt->rt", self._data.noise)
        usual_noise, far = float(np.median(noise[seen])), np.zeros(seen.shape, bool)
        gaps = means
        if self._free_level:
            gaps = means - np.where(seen, means, np.inf).min(axis=1, keepdims=True)
            behind = gaps[seen & (gaps > 0)]
            usual = np.quantile(behind, 0.25) if len(behind) else 0.0
            far = seen & (gaps > _FAR_OFF * (usual + np.sqrt(noise + usual_noise)))
        used = seen & ~far
        centred = used * (means - self._free_level * _mean(means, used, axis=1))
        constants = _mean(centred, used, axis=0)
        scatter = float(((centred - constants)[used] ** 2).mean())
        varying = max(scatter - usual_noise, usual_noise * _FAINTEST)
        effect_variances = np.where(far, gaps**2, varying / 10)
        return float((constants**2).mean()) + varying, varying, effect_variances

    def _likeliest(self, candidates: Sequence[Floats], contrasts: Floats) -> Floats:
        """The shape of covariance that best explains the rows' own contrasts, at its best scale."""
        data = self._data
        if len(candidates) == 1:
            return candidates[0]
        filled = np.where(data.seen, data.means, _mean(data.means, data.seen, axis=0))
        rows = filled[:: 1 + len(filled) // 200] @ contrasts
        noise = float(np.einsum("rtt->rt", data.noise)[data.seen].mean())
        scales = (np.square(rows).mean() + noise) * 4.0 ** np.arange(-4, 4)[:, None, None]

        def deviance(shape: Floats) -> float:
            values, vectors = np.linalg.eigh(shape)
            total = scales * values + noise
            return float((np.log(total) + (rows @ vectors) ** 2 / total).sum(axis=(1, 2)).min())

        return min(candidates, key=deviance)

    def _solve(self, size: int) -> None:
        data = self._data
        self._weigh_rows()
        self._selection = selection = self._prior.select(self._precision.sum(axis=0), size)
        self.features = selection.features
        values = self._features.at_rows(selection.features, data.rows)
        self.design = design = Design(values, selection.directions, selection.sizes)
        self.prior_deviations = np.sqrt(selection.variances[design.feature_of, design.direction_of])
        scaling = np.outer(self.prior_deviations, self.prior_deviations)
        precision = design.gram(self._precision) * scaling
        precision.flat[:: len(precision) + 1] += 1 + 1e-11 * precision.diagonal()
        self._unit_covariance = invert(precision)
        self.covariance = self._unit_covariance * scaling
        weighted = design.transposed_times(_each_times(self._precision, data.means))
        self._coefficients = self.covariance @ weighted

    def _weigh_rows(self) -> None:
        """The precision of each row's means about the surface, once its level is fitted."""
        data, identity = self._data, np.eye(self._data.means.shape[1])
        if data.is_independent:
            weights = data.seen / (np.einsum("rtt->rt", data.noise) + self.effect_variances)
            precision = weights[..., None] * identity
        else:
            both = data.seen[:, :, None] & data.seen[:, None, :]
            total = np.where(
                both, data.noise + self.effect_variances[..., None] * identity, identity
            )
            precision = both * np.linalg.inv(total)
        sums = precision.sum(axis=2)
        self._level_variances = 1 / sums.sum(axis=1)
        self._level_weights = self._free_level * sums * self._level_variances[:, None]
        self._precision = precision - sums[:, :, None] * self._level_weights[:, None, :]

    def _learn(self) -> None:
        self._learn_random_effects()
        scores = self._coefficients / self.prior_deviations
        self._prior.learn(self._selection, self.design, scores, self._unit_covariance)

    def _learn_random_effects(self) -> None:
        """From leave-one-out residuals, which the posterior gives without fitting again."""
        data, precision = self._data, self._precision
        modelled = self.design.row_covariances(self.covariance)
        own = np.einsum("rtt->rt", precision)
        left_out = own - ((precision @ modelled) * precision).sum(axis=2)
        known = (
            data.seen
            & (left_out > 1e-9 * own)
            & (data.seen.sum(axis=1) > self._free_level)[:, None]
        )
        if not known.any():
            return
        total = 1 / np.where(known, left_out, 1)
        residuals = data.means - self.design.times(self._coefficients)
        residuals = _each_times(precision, residuals) * total
        variances = np.einsum("rtt->rt", data.noise)
        noise = np.maximum(total - self.effect_variances, 1e-6 * total)
        # A skewed mean has a long tail, so a large residual is less of a sign than it looks.
        loadings = abs(precision / np.where(known, own, 1)[..., None]) ** 3
        third = _each_times(loadings, data.skewness * variances**1.5)
        tempered = residuals / np.sqrt(1 + abs(residuals) * np.minimum(third / noise**2, 1e6) / 2)
        learnt = learn_random_effects(tempered, noise, known)
        self.effect_variances = self.effect_variances ** (1 - _DAMPING) * learnt.variances**_DAMPING
        self.typical_effect_variances = learnt.typical
        self._weight_variance_term = (
            learnt.weight_variances * tempered**2 * (variances / np.maximum(noise, variances)) ** 2
        )


def _each_times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("rtu,ru->rt", matrices, vectors)


def _mean(values: Floats, used: Bools, axis: int) -> Floats:
    total = (values * used).sum(axis=axis, keepdims=True)
    return np.asarray(total / np.maximum(used.sum(axis=axis, keepdims=True), 1))
