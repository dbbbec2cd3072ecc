"""The estimator that learns across contexts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from crs_estimators.pooling.data import Sample, read_sample
from crs_estimators.pooling.errors import SurfaceErrors
from crs_estimators.pooling.features import Features
from crs_estimators.pooling.surface import Data, Surface
from crs_service.plugin import BaseEstimator, Estimates, Estimator, Floats, InputError, View

# The limits are judgements, which bound a fit's time and memory.
MOST_TREATMENTS = 200
MOST_CELLS = 5_000_000
"""Of contexts times treatments squared: each context has a covariance matrix."""
# The posterior is a mixture of normals, whose tails are taken to be those of Student's t with this.
# It is a judgement: docs/benchmarks/calibration.md shows how well the stated figures hold.
_DEGREES_OF_FREEDOM = 40.0
# A short and a long length scale over the range of a dose, by judgement. The data choose.
_DOSE_SCALES = (0.4, 1.2)


class Pooled(BaseEstimator):
    """Learns how the differences between treatments vary over contexts, with no model to write."""

    name = Estimator.POOLED.plugin_name
    is_scale_free = True

    def __init__(self, view: View) -> None:
        super().__init__(view)
        if view.n_treatments > MOST_TREATMENTS:
            raise InputError(f"it takes at most {MOST_TREATMENTS} treatments")
        if view.n_contexts * view.n_treatments**2 > MOST_CELLS:
            raise InputError(f"contexts times treatments squared must be at most {MOST_CELLS:,}")

    def estimate(self) -> Estimates | None:
        posterior = self._posterior()
        return self._at_contexts(posterior) if posterior else None

    def _at_contexts(self, posterior: "_Posterior") -> Estimates:
        surface, unit, data = posterior.surface, posterior.sample.unit, posterior.sample.data
        everywhere = np.arange(self.view.n_contexts)
        design = surface.design.at(self._features.at_rows(surface.features, everywhere))
        means, modelled = surface.on(design)
        own = np.zeros_like(modelled) + np.diag(surface.typical_effect_variances)
        reliance = np.zeros_like(modelled) + np.eye(self.view.n_treatments)
        means[data.rows], own[data.rows], reliance[data.rows] = surface.at_data()
        means, own = means * unit, own * unit**2
        means[data.rows] += posterior.sample.origins[:, None]
        if len(unvisited := np.setdiff1d(everywhere, data.rows)):
            at = self._features.at_rows(posterior.levels.features, unvisited)
            level, variance = posterior.level_at(at)
            means[unvisited] += level
            own[unvisited] += variance
        reliance *= unit
        shared = SurfaceErrors(design, surface.covariance, reliance, modelled, own)
        covariances = own + reliance @ modelled @ reliance.swapaxes(1, 2)
        return _estimates(means, covariances, shared=shared, noise=posterior.sample.noise)

    def predict(self, contexts: Sequence[dict[str, Any]]) -> Estimates | None:
        """A context of the study has replications of its own, and gets the result's estimates."""
        if not (posterior := self._posterior()):
            return None
        surface, unit, at = posterior.surface, posterior.sample.unit, self._features.at_contexts
        means, covariances = surface.on(surface.design.at(at(surface.features, contexts)))
        covariances += np.diag(surface.typical_effect_variances)
        level, variance = posterior.level_at(at(posterior.levels.features, contexts))
        means, covariances = unit * means + level, unit**2 * covariances + variance
        found = [self.view.contexts.find(context) for context in contexts]
        if own := [position for position, row in enumerate(found) if row is not None]:
            at_own = self._at_contexts(posterior)[np.array([found[position] for position in own])]
            means[own], covariances[own] = at_own.means, at_own.covariances()
        return _estimates(means, covariances)

    def _posterior(self) -> "_Posterior | None":
        sample = read_sample(self.view, self._features)
        return _Posterior(self._features, sample, self._treatment_kernels) if sample else None

    @cached_property
    def _features(self) -> Features:
        contexts = self.view.contexts
        return Features(contexts.names, contexts.levels, contexts.codes)

    @cached_property
    def _treatment_kernels(self) -> list[Floats]:
        """Guesses at how treatments move together: Matérn kernels on their parameters."""
        parameters = [treatment.parameters for treatment in self.view.treatments]
        squares = np.zeros((len(parameters),) * 2)
        for name in dict.fromkeys(name for found in parameters for name in found):
            values = [found.get(name) for found in parameters]
            numbers = np.array([v if isinstance(v, int | float) else np.nan for v in values], float)
            if len(distinct := np.unique(numbers[~np.isnan(numbers)] / 2)) > 1:
                line = (numbers / 2 - distinct[0]) / (distinct[-1] - distinct[0])
                places = (line + np.searchsorted(distinct, numbers / 2) / (len(distinct) - 1)) / 2
                places, lacks = np.nan_to_num(places), np.isnan(numbers)
                squares += np.subtract.outer(places, places) ** 2 + (lacks[:, None] != lacks)
            else:
                squares += [[float(a != b) for a in values] for b in values]
        distances = [np.sqrt(5 * squares) / scale for scale in _DOSE_SCALES if squares.any()]
        return [(1 + d + d**2 / 3) * np.exp(-d) + 1e-3 * np.eye(len(d)) for d in distances]


class _Posterior:
    """The surface of the differences, and that of the levels for contexts that have no data."""

    def __init__(self, features: Features, sample: Sample, kernels: Sequence[Floats]) -> None:
        self._features, self.sample = features, sample
        self.surface = Surface(features, sample.data, kernels)
        levels, variances = self.surface.levels()
        levels = sample.origins + sample.unit * levels
        self._origin = float(levels.mean())
        self._unit = max(sample.unit, 1e-4 * float(levels.std()))
        variances = np.maximum(variances * (sample.unit / self._unit) ** 2, 1e-4)
        self._own_levels = (levels - self._origin) / self._unit, variances

    @cached_property
    def levels(self) -> Surface:
        levels, variances = (values[:, None] for values in self._own_levels)
        seen, skewness = np.ones(levels.shape, bool), np.zeros(levels.shape)
        data = Data(self.sample.data.rows, levels, seen, variances[..., None], True, skewness)
        return Surface(self._features, data)

    def level_at(self, features: Floats) -> tuple[Floats, Floats]:
        """Levels and variances in the view's units, shaped to add to means and covariances."""
        means, variances = self.levels.on(self.levels.design.at(features))
        variances += self.levels.typical_effect_variances
        return self._origin + self._unit * means, self._unit**2 * variances


def _estimates(means: Floats, covariances: Floats, **others: Any) -> Estimates:
    variances = np.einsum("rtt->rt", covariances)
    sums = variances[:, :, None] + variances[:, None, :]
    gaps = np.maximum(sums - 2 * covariances, 1e-14 * sums) * (1 - np.eye(means.shape[1]))
    dof = np.full(means.shape, _DEGREES_OF_FREEDOM)
    return Estimates(means, variances, dof, gaps, is_pooled=True, **others)
