"""How noisy one replication is, for every pair, however few it has had.

A mean must not be weighted by its own sample variance. With skewed or 0/1 outputs, a sample that
has missed the large values has both a low mean and a low variance, and would count the most. So
variances come from a log-linear fit over the contexts, and a pair's own counts only as far as the
outputs' tails make it trustworthy.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from crs_service.plugin import Floats, Ints

# The constants are judgements. docs/benchmarks/pooling.md measures the method that they make.
# The scoring steps of the log-linear fit.
_STEPS = 8
# The candidates for the tails and for the weight of the fit, and how many pairs choose among them.
_KURTOSES = np.array([0.0, 3.0, 12.0, 50.0, 200.0])
_PRIOR_DOFS = np.array([2.0, 4.0, 10.0, 30.0, 100.0])
_SAMPLE = 600
# No one pair counts for more degrees of freedom than this in the fit.
_MOST_WEIGHT = 12.0
# Prior variances of a coefficient of log variance: of all series, and of one by itself.
_SHARED_EFFECT, _OWN_EFFECT = 0.5, 0.1
# No variance is taken to be less than this share of the mean one.
_RANGE = 1e-10


class Noise(NamedTuple):
    variances: Floats
    """Of one replication, rows by series."""
    skewness: Floats
    """The size of each series' skewness, or of what its kurtosis suggests."""


def fit_noise(counts: Ints, m2: Floats, m3: Floats, features: Floats) -> Noise:
    """Variances for some series, such as the treatments, from their moments at each row.

    `m2` and `m3` are sums of powers of deviations, and some `m2` is above zero. `features` is
    rows by features, the plainest first, without the constant.
    """
    dof = np.maximum(counts - 1, 0)
    unit = m2.sum() / dof.sum()
    sample, third = m2 / unit / np.maximum(dof, 1), m3 / unit**1.5
    rows = np.flatnonzero(dof.any(axis=1))
    flat = (sample * dof).sum(axis=0) / np.maximum(dof.sum(axis=0), 1)
    kurtosis = np.zeros(counts.shape[1])
    fitted = np.broadcast_to(np.maximum(flat, _RANGE), counts.shape)
    for _ in range(2):  # the weights depend on the tails, which are judged about the fit
        # Slopes that followed the few large outputs would weight by the means after all.
        damped = features / np.sqrt(1 + kurtosis.max())
        fitted = _log_linear(sample, _effective(counts, kurtosis), damped, rows, fitted)
        skewness = _skewness(counts[rows], third[rows] / fitted[rows] ** 1.5)
        common, prior = _dispersion(counts[rows], sample[rows] / fitted[rows])
        kurtosis = np.maximum(common, 1.5 * skewness**2)  # as for a gamma law
    own, lent = _effective(counts, kurtosis), prior + 2 * kurtosis
    variances = (own * sample + lent * fitted) / (own + lent)
    return Noise(unit * np.maximum(variances, _RANGE), np.sqrt(kurtosis / 1.5))


def _effective(counts: Ints, kurtosis: Floats) -> Floats:
    """The degrees of freedom of a normal sample whose variance would be as accurate."""
    dof = np.maximum(counts - 1, 0)
    return np.asarray(dof / (1 + kurtosis / 2 * dof / np.maximum(counts, 1)))


def _log_linear(sample: Floats, dof: Floats, features: Floats, rows: Ints, start: Floats) -> Floats:
    """A ridge regression of gamma type: a level and slopes for each series, and slopes for all."""
    weights = (dof / (1 + dof / _MOST_WEIGHT) / 2)[rows]
    sample, seen = sample[rows], features[rows]
    size, total = seen.shape[1], weights.sum(axis=0)
    shrinking = np.diag(1 + np.arange(size) / 4)
    for_all = np.linalg.inv((seen.T * weights.sum(axis=1)) @ seen + shrinking / _SHARED_EFFECT)
    for_each = np.linalg.inv((seen.T * weights.T[:, None]) @ seen + shrinking / _OWN_EFFECT)
    level = np.log(start[rows]).mean(axis=0)
    shared, own = np.zeros(size), np.zeros((size, len(level)))

    def ratios() -> Floats:
        return np.asarray(
            sample * np.exp(-np.clip(level + seen @ (shared[:, None] + own), -40, 40))
        )

    def damped(step: Floats) -> Floats:
        return np.asarray(step / np.maximum(abs(seen @ step).max(axis=0) / 2, 1))

    for _ in range(_STEPS):
        # A series that has shown no variation is lent one event of the size that others show.
        lent = np.exp(-level) * np.where((weights * sample).any(axis=0), 0, 0.5)
        change = ((weights * ratios()).sum(axis=0) + lent) / np.where(total > 0, total, 0.5)
        level = np.clip(level + np.log(change), np.log(_RANGE), -np.log(_RANGE))
        score = seen.T @ (weights * (ratios() - 1)).sum(axis=1)
        shared += damped(for_all @ (score - shrinking @ shared / _SHARED_EFFECT))
        scores = seen.T @ (weights * (ratios() - 1)) - shrinking @ own / _OWN_EFFECT
        own += damped((for_each @ scores.T[..., None])[..., 0].T)
    logs = level + features @ (shared[:, None] + own)
    return np.asarray(np.exp(np.clip(logs, logs[rows].min(axis=0), logs[rows].max(axis=0))))


def _skewness(counts: Ints, third: Floats) -> Floats:
    """By series, from sums of cubes in units of the fitted deviation, less its own noise."""
    expected = np.maximum(counts - 1, 0) * np.maximum(counts - 2, 0) / np.maximum(counts, 1)
    damping = 1 / (1 + expected / 50)
    size = (damping * expected).sum(axis=0) + 1
    return np.asarray(
        np.sqrt(np.maximum(((damping * third).sum(axis=0) / size) ** 2 - 12 / size, 0))
    )


def _dispersion(counts: Ints, ratios: Floats) -> tuple[float, float]:
    """The excess kurtosis and the prior degrees of freedom under which the ratios of sample
    variances to fitted ones are likeliest, as draws from Fisher's F."""
    cells = np.flatnonzero(counts.ravel() > 1)
    cells = cells[np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE)).astype(int)]
    ratio = np.maximum(ratios.ravel()[cells], 1e-4)
    distinct, which = np.unique(counts.ravel()[cells], return_inverse=True)
    own, prior = _effective(distinct, _KURTOSES[:, None, None]), _PRIOR_DOFS[:, None]
    constant = betaln(own / 2, prior / 2) @ np.bincount(which)
    own = own[..., which]
    odds = own * ratio / prior
    fit = (own * np.log(odds) - (own + prior) * np.log1p(odds)).sum(axis=-1) / 2 - constant
    fit[1:] -= 2  # tails are normal until shown otherwise
    best = np.unravel_index(fit.argmax(), fit.shape)
    return float(_KURTOSES[best[0]]), float(_PRIOR_DOFS[best[1]])
