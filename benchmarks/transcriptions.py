"""The two algorithms of Du, Gao and Chen in plain NumPy, line by line as the paper prints them.

They share no code with the strategies: the tests use them as oracles, and the benchmarks as the
speed to beat. Each hands out one replication at a time, after a first stage of n0.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Samples:
    """Counts, means and variances, rows by treatments."""

    def __init__(self, rows: int, treatments: int) -> None:
        self.n = np.zeros((rows, treatments))
        self.mean = np.zeros((rows, treatments))
        self._squares = np.zeros((rows, treatments))

    def tell(self, row: int, treatment: int, value: float) -> None:
        self.n[row, treatment] += 1
        deviation = value - self.mean[row, treatment]
        self.mean[row, treatment] += deviation / self.n[row, treatment]
        self._squares[row, treatment] += deviation * (value - self.mean[row, treatment])

    @property
    def variance(self) -> Floats:
        return self._squares / (self.n - 1)


class Algorithm1(Samples):
    def ask(self) -> tuple[int, int]:
        """The next (context, treatment)."""
        alpha, variance, rows = self.n / self.n.sum(), self.variance, np.arange(len(self.n))
        best = self.mean.argmin(axis=1)
        noise = variance / alpha
        v = (self.mean - self.mean[rows, best, None]) ** 2 / (noise[rows, best, None] + noise)
        v[rows, best] = np.inf
        j, rival = np.unravel_index(v.argmin(), v.shape)
        u = alpha[j] ** 2 / variance[j]
        return int(j), int(best[j] if u[best[j]] < np.delete(u, best[j]).sum() else rival)


class Algorithm2(Samples):
    """The rows are the design contexts. `pick(n)` is a random one of 0 to n − 1.

    As in the strategy, slopes are relative to |a|, and χ > 0 is checked at the trial point.
    """

    def __init__(
        self,
        features: Floats,
        design_features: Floats,
        treatments: int,
        pick: Callable[[int], int],
        kappa0: float = 0.001,
        tau: float = 0.5,
    ) -> None:
        super().__init__(len(design_features), treatments)
        self.c = features @ np.linalg.solve(design_features.T @ design_features, design_features.T)
        self.c2 = self.c**2
        self.columns = np.arange(len(features))
        self.uniform = 1 / ((treatments - 1) * len(features))
        self.pick, self.kappa0, self.tau = pick, kappa0, tau
        self.best = np.full(len(features), -1)
        self.lam = np.zeros((treatments, len(features)))
        self.r = 0

    def ask(self) -> tuple[int, int]:
        """The next (design context, treatment)."""
        estimates = (self.c @ self.mean).T
        best = estimates.argmin(axis=0)
        rival = np.arange(len(estimates))[:, None] != best
        if (best != self.best).any():
            self.best, self.lam = best, self.uniform * rival
        self.sigma2 = self.variance.T
        self.gap2 = np.where(rival, estimates - estimates.min(axis=0), np.inf) ** 2

        self.r += 1
        chi = self.chi(self.lam)
        a, gradient, lam = -np.sqrt(chi).sum(), self.gradient(chi).ravel(), self.lam.ravel()
        eligible = np.flatnonzero(lam >= 0.5 * self.uniform)
        pivot = eligible[self.pick(len(eligible))]

        outward = np.where(rival.ravel(), lam[pivot] * (gradient - gradient[pivot]), np.inf)
        inward = np.where(lam > 0, lam * (gradient[pivot] - gradient), np.inf)
        if outward.min() <= inward.min():
            up, down = outward.argmin(), pivot
        else:
            up, down = pivot, inward.argmin()
        w, s_max, fading = gradient[up] - gradient[down], lam[down], np.log(self.r) / self.r
        steep = w / -a < max(-self.kappa0, -(fading**0.25))
        if steep and s_max * w / -a < max(-self.kappa0, -(fading**0.5)):
            d = np.zeros(self.lam.shape)
            d.flat[up], d.flat[down] = 1, -1
            self.lam = self.lam + self.line_search(d, s_max, a, w) * d

        root = np.sqrt(self.chi(self.lam))
        i, h = np.unravel_index((root / root.sum() / self.n.T).argmax(), root.shape)
        return int(h), int(i)

    def chi(self, lam: Floats) -> Floats:
        terms = 2 * lam / self.gap2
        terms[self.best, self.columns] = terms.sum(axis=0)
        return np.asarray(self.sigma2 * (terms @ self.c2))

    def gradient(self, chi: Floats) -> Floats:
        pull = (self.sigma2 / np.sqrt(chi)) @ self.c2.T
        return np.asarray(-(pull + pull[self.best, self.columns]) / self.gap2)

    def line_search(self, d: Floats, s: float, a: float, w: float) -> float:
        for _ in range(60):
            chi = self.chi(self.lam + s * d)
            if (
                chi.min() > 0
                and -np.sqrt(chi).sum() <= a + 1e-4 * s * w
                and (self.gradient(chi) * d).sum() <= 0.1 * abs(w)
            ):
                return s
            s *= self.tau
        return 0.0
