"""How much one more replication would lower the variances of the estimated gaps.

A *comparison* is the gap between a context's leader and one rival. One more replication of pair i,
with variance σ², lowers the variance of comparison c by about Cov(c, μ_i)²/σ². With a weight w for
each comparison, the replication's value is

    Σ_c w_c · Cov(c, μ_i)² / σ²

The sum runs over every context, since pooling and models carry what is learnt from one to another.
Under shared seeds the thing observed is not a pair's mean but its gap to its context's leader.
"""

from typing import NamedTuple, Protocol

import numpy as np

from crs_service.arrays import Floats, Ints, Records
from crs_service.estimators.estimates import Estimates, run_variances


class _Runs(Protocol):
    """The part of a plugin's `View` that is read here."""

    common_random_numbers: bool

    @property
    def pairs(self) -> Records: ...
    @property
    def differences(self) -> Records: ...


class Reductions(NamedTuple):
    """Rows by treatments, for one more observation of each pair or of its gap to the leader."""

    here: Floats
    """The value to the row's own comparisons."""
    elsewhere: Floats
    """The value to those of the other rows."""
    effective_runs: Floats
    """How many observations it would take to know what is known of it now."""


class VarianceReduction:
    """The weighted fall in the variances of all gaps that one more replication would bring.

    Args:
        view: The view of the scenario that `estimates` are for.
        estimates: What `view.estimate` gave.
        leaders: By row, the treatment that the others are compared with.
        weights: By row and rival, the value of a fall of 1 in that gap's variance.
    """

    def __init__(self, view: _Runs, estimates: Estimates, leaders: Ints, weights: Floats) -> None:
        self._shared_seeds = view.common_random_numbers
        self._leaders, self._rows = leaders, np.arange(len(leaders))
        noise = estimates.noise
        if noise is None or (noise.ndim == 3) != self._shared_seeds:
            noise = run_variances(view.pairs, view.differences)[: len(leaders)]
        self._noise, self._covariances = noise, np.nan_to_num(estimates.covariances())
        interest = self._interest(weights)
        if interest.ndim == 2:
            # A variance's square is an output's fourth power, which may overflow or vanish.
            fractions, exponents = np.frexp(self._covariances)
            self._here = np.ldexp(fractions**2 * interest, 2 * exponents)
        else:
            self._here = self._covariances @ interest @ self._covariances
        shared = estimates.shared
        self._elsewhere = shared.spillover(interest) if shared else np.zeros_like(interest)

    def of_runs(self) -> Reductions:
        """For a replication of each pair, which under shared seeds observes its gap."""
        if self._shared_seeds:
            return self.of_gaps()
        here, elsewhere = _diagonals(self._here), _diagonals(self._elsewhere)
        return _reductions(here, elsewhere, _diagonals(self._covariances), self._noise)

    def of_gaps(self) -> Reductions:
        """For a replication of both a treatment and its leader."""
        at_leader = self._rows, self._leaders

        def of_gap(matrices: Floats) -> Floats:
            own = _diagonals(matrices)
            total = own + own[at_leader][:, None] - (matrices.ndim == 3 and 2 * matrices[at_leader])
            total[at_leader] = 0
            return np.asarray(total)

        noise = self._noise[at_leader] if self._noise.ndim == 3 else of_gap(self._noise)
        return _reductions(
            of_gap(self._here), of_gap(self._elsewhere), of_gap(self._covariances), noise
        )

    def _interest(self, weights: Floats) -> Floats:
        """Σ weight·ccᵀ over a row's comparisons c, or its diagonal for independent estimates."""
        diagonal = weights.copy()
        diagonal[self._rows, self._leaders] = weights.sum(axis=1)
        if self._covariances.ndim == 2:
            return diagonal
        interest = np.zeros_like(self._covariances)
        interest[self._rows, self._leaders] = interest[self._rows, :, self._leaders] = -weights
        np.einsum("rtt->rt", interest)[:] = diagonal
        return interest


def _diagonals(matrices: Floats) -> Floats:
    """Of each row's matrix. For independent estimates, that is all that is kept of it."""
    return matrices if matrices.ndim == 2 else np.einsum("rtt->rt", matrices)


def _reductions(here: Floats, elsewhere: Floats, variances: Floats, noise: Floats) -> Reductions:
    usable = (noise > 0) & (variances > 0)
    noise = np.where(usable, noise, np.inf)
    effective_runs = np.where(usable, noise / np.where(usable, variances, 1), 1.0)
    return Reductions(np.maximum(here, 0) / noise, np.maximum(elsewhere, 0) / noise, effective_runs)
