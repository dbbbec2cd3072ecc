"""What further replications are worth, judged by the estimates that the result will use.

A *comparison* is the gap between a context's leader and one rival. A rule says what a fall in each
comparison's variance is worth. One more replication of pair i, with variance σ², lowers the
variance of comparison c by about Cov(c, μ_i)²/σ², so its value is

    Σ_c worth_c · Cov(c, μ_i)² / σ²

The sum runs over every context, since pooling and models carry what is learnt from one to another.
Under shared seeds the thing observed is not a pair's mean but its gap to its context's leader.
"""

from typing import NamedTuple

import numpy as np

from crs_service.plugin import Estimates, Floats, Ints, View, least, run_variances


class Comparisons(NamedTuple):
    """Rows by treatments. The leader, and what cannot be compared, has an infinite `score`."""

    leaders: Ints
    variances: Floats
    scores: Floats
    """Each gap over its standard error."""


class Values(NamedTuple):
    """Rows by treatments, for one more observation of each pair or of its gap to the leader."""

    here: Floats
    """The value to the row's own comparisons."""
    elsewhere: Floats
    """The value to those of the other rows."""
    known: Floats
    """How many observations it would take to know what is known of it now."""


def compare(estimates: Estimates) -> Comparisons:
    leaders = np.maximum(least(estimates.means), 0)
    gaps = estimates.against(leaders)
    usable = (gaps.variances > 0) & ~np.isnan(gaps.means)
    variances = np.where(usable, gaps.variances, 1.0)
    return Comparisons(
        leaders, variances, np.where(usable, gaps.means / np.sqrt(variances), np.inf)
    )


class Valuation:
    """`worth` is by row and rival: what a fall of 1 in that comparison's variance is worth."""

    def __init__(
        self, view: View, estimates: Estimates, leaders: Ints, sensitivity: Floats
    ) -> None:
        self._leaders, self._rows = leaders, np.arange(len(leaders))
        noise = estimates.noise
        if noise is None or (noise.ndim == 3) != view.common_random_numbers:
            noise = run_variances(view.pairs, view.differences)[: len(leaders)]
        self._noise, self._covariances = noise, np.nan_to_num(estimates.covariances())
        interest = self._interest(sensitivity)
        if interest.ndim == 2:
            # A variance's square is an output's fourth power, which may overflow or vanish.
            fractions, exponents = np.frexp(self._covariances)
            self._here = np.ldexp(fractions**2 * interest, 2 * exponents)
        else:
            self._here = self._covariances @ interest @ self._covariances
        shared = estimates.shared
        self._elsewhere = shared.spillover(interest) if shared else np.zeros_like(interest)

    def of_pairs(self) -> Values:
        """With independent seeds."""
        here, elsewhere = _diagonals(self._here), _diagonals(self._elsewhere)
        return _values(here, elsewhere, _diagonals(self._covariances), self._noise)

    def of_gaps(self) -> Values:
        """For a replication of both a treatment and its leader."""
        at_leader = self._rows, self._leaders

        def of_gap(matrices: Floats) -> Floats:
            own = _diagonals(matrices)
            total = own + own[at_leader][:, None] - (matrices.ndim == 3 and 2 * matrices[at_leader])
            total[at_leader] = 0
            return np.asarray(total)

        noise = self._noise[at_leader] if self._noise.ndim == 3 else of_gap(self._noise)
        return _values(
            of_gap(self._here), of_gap(self._elsewhere), of_gap(self._covariances), noise
        )

    def _interest(self, sensitivity: Floats) -> Floats:
        """Σ worth·ccᵀ over a row's comparisons c, or its diagonal for independent estimates."""
        diagonal = sensitivity.copy()
        diagonal[self._rows, self._leaders] = sensitivity.sum(axis=1)
        if self._covariances.ndim == 2:
            return diagonal
        interest = np.zeros_like(self._covariances)
        interest[self._rows, self._leaders] = interest[self._rows, :, self._leaders] = -sensitivity
        np.einsum("rtt->rt", interest)[:] = diagonal
        return interest


def _diagonals(matrices: Floats) -> Floats:
    """Of each row's matrix. For independent estimates, that is all that is kept of it."""
    return matrices if matrices.ndim == 2 else np.einsum("rtt->rt", matrices)


def _values(here: Floats, elsewhere: Floats, variances: Floats, noise: Floats) -> Values:
    usable = (noise > 0) & (variances > 0)
    noise = np.where(usable, noise, np.inf)
    known = np.where(usable, noise / np.where(usable, variances, 1), 1.0)
    return Values(np.maximum(here, 0) / noise, np.maximum(elsewhere, 0) / noise, known)
