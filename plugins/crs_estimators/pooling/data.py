"""A view's runs, in the form that a surface is fitted to."""

from typing import NamedTuple

import numpy as np

from crs_estimators.pooling.features import Features
from crs_estimators.pooling.noise import fit_noise
from crs_estimators.pooling.surface import Data
from crs_service.plugin import (
    Floats,
    Records,
    View,
    paired_covariances,
    paired_estimates,
)

# All three are judgements. The noise is fitted on this many of the smoothest features.
_NOISE_FEATURES = 24
# With no noise at all, means are taken to be known to this share of their spread.
_EXACT = 1e-6
# A variance of paired differences is held above this share of that of the outputs.
_FINEST_GAP = 1e-9


class Sample(NamedTuple):
    data: Data
    origins: Floats
    """By simulated row, what was taken from its means."""
    unit: float
    """What the means were then divided by."""
    noise: Floats
    """In the view's units, at every context: see `Estimates.noise`."""


def read_sample(view: View, features: Features) -> Sample | None:
    """None until some pair has had two replications, and some outputs differ."""
    pairs = view.pairs[: view.n_contexts]
    rows = np.flatnonzero(pairs["count"].any(axis=1))
    seen = pairs["count"][rows] > 0
    if not len(rows) or (pairs["count"].max() < 2 and not view.deterministic):
        return None
    plainest = np.arange(1, min(len(features.orders), _NOISE_FEATURES + 1))
    covariates = features.at_rows(plainest, np.arange(len(pairs)))
    counts = np.maximum(pairs["count"][rows], 1)
    if pairs["m2"].any():
        third = pairs["run_m3"] * pairs["count"] / np.maximum(pairs["run_count"], 1)
        variances, skewness = fit_noise(pairs["count"], pairs["m2"], third, covariates)
    elif spread := float(np.ptp(pairs["mean"][rows][seen])):
        # Unless the study says that there is no noise, a value as yet unseen may still come.
        share = _EXACT**2 if view.deterministic else 1 / pairs["count"].sum()
        variances, skewness = np.full(pairs.shape, share * spread**2), np.zeros(pairs.shape[1])
    else:
        return None
    if view.common_random_numbers and pairs["m2"].any():
        differences = view.differences[: view.n_contexts]
        noise, skewness = _gap_noise(differences, variances, covariates)
        own = paired_estimates(pairs[rows], differences[rows], variances[rows], noise[rows])
        means, covariances = own.means, paired_covariances(own)
        unit = np.sqrt(np.median(noise[rows][noise[rows] > 0]))
    else:
        noise, means = variances, pairs["mean"][rows]
        covariances = (seen * variances[rows] / counts)[..., None] * np.eye(pairs.shape[1])
        unit = np.sqrt(np.median(variances[rows][seen]))
    origins = means[np.arange(len(rows)), pairs["count"][rows].argmax(axis=1)]
    means = np.where(seen, means - origins[:, None], 0) / unit
    skewness = skewness / np.sqrt(counts)
    data = Data(rows, means, seen, covariances / unit**2, noise.ndim == 2, skewness)
    return Sample(data, origins, float(unit), noise)


def _gap_noise(
    differences: Records, variances: Floats, covariates: Floats
) -> tuple[Floats, Floats]:
    """The variance of one paired difference, for each row and two treatments; and the skewness of
    each treatment's differences."""
    size = variances.shape[1]
    apart = (variances[:, :, None] + variances[:, None, :]) * (1 - np.eye(size))
    a, b = np.triu_indices(size, 1)
    gaps, skewness = differences[:, a, b], np.zeros((size, size))
    if gaps["count"].max() < 2:
        return apart, skewness[0]
    noise = np.zeros_like(apart)
    if gaps["m2"].any():
        noise[:, a, b], skewness[a, b] = fit_noise(
            gaps["count"], gaps["m2"], gaps["m3"], covariates
        )
    else:  # treatments that have moved together so far may yet differ
        noise[:, a, b] = apart[:, a, b] / gaps["count"].sum(axis=0).clip(1)
    noise = np.maximum(noise + noise.swapaxes(1, 2), _FINEST_GAP * apart)
    return noise, (skewness + skewness.T).sum(axis=1) / (size - 1)
