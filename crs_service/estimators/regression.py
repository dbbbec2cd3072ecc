"""The linear model fitted to the simulated rows, with the errors of all that follows from it.

It is generalised least squares with a sandwich covariance. With ȳ_x a row's own means, F_x its
features, W_x a working precision and N_x the covariance of ȳ_x as observed:

    A = Σ F_xᵀ W_x F_x        β = A⁻¹ Σ F_xᵀ W_x ȳ_x        Var β = A⁻¹ (Σ F_xᵀ W_x N_x W_x F_x) A⁻¹

Where the data reject the basis, `Estimator.BLENDED` gives each row a random effect with covariance
M_x, which joins N_x. The row's estimate is then the best linear predictor of its own mean:

    F_x β + M_x W_x (ȳ_x − F_x β)

Treatments that share their seeds are fitted together, as one *block* whose errors are correlated.
Otherwise each treatment is a block of its own. Arrays here run over blocks, then rows, then the
treatments of a block.
"""

from functools import cached_property
from typing import Any

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.estimators.covariance import FINEST_GAP, paired_covariances
from crs_service.estimators.estimates import Estimates, moderated, sample_estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.lack_of_fit import LackOfFit, check_fit, misfit
from crs_service.estimators.least_squares import grams, quadratic_forms, ranks, unseen_directions
from crs_service.estimators.linear import LinearModel
from crs_service.estimators.shared_errors import SharedErrors


class Fit:
    """`own` holds what the data of each of the simulated `rows` say by themselves.

    `allowed` marks the pairs that need an estimate, rows of the model by treatments. A treatment
    that is ruled out for a whole group needs no coefficient for that group.
    """

    def __init__(
        self,
        model: LinearModel,
        rows: Ints,
        own: Estimates,
        estimator: Estimator,
        allowed: Bools | None = None,
    ) -> None:
        self.model = model
        size, terms = own.means.shape[1], len(model.terms)
        self._needless = np.zeros((size, terms, terms))
        if allowed is not None and not allowed.all():
            self._needless = unseen_directions(model.features, allowed)
        self._simulated = rows, own
        self._weighted = estimator is not Estimator.LEAST_SQUARES
        self._paired = own.gap_variances is not None
        if not self._weighted:
            on_design = np.flatnonzero(np.isin(rows, model.design))
            rows, own = rows[on_design], own[on_design]
        self._rows, self._features = rows, model.features[rows]
        self._seen = self._in_blocks(~np.isnan(own.means))
        self._own = moderated(own, shrink=self._weighted)
        self._origin = float(np.nanmin(own.means)) if self._seen.any() else 0.0
        self._outputs = self._in_blocks(np.nan_to_num(own.means - self._origin))
        self._misfit = None
        if estimator is Estimator.BLENDED and self.lack_of_fit and self.lack_of_fit.rejected:
            self._misfit = misfit(self._features, self._own)
        self._solve()

    @classmethod
    def of_tables(
        cls, model: LinearModel, pairs: Records, differences: Records, estimator: Estimator
    ) -> "Fit":
        """The fit to a view's `pairs` and `differences`."""
        rows = np.union1d(np.flatnonzero(pairs["count"].any(axis=1)), model.design)
        own = sample_estimates(pairs[rows], differences[rows] if len(differences) else differences)
        return cls(model, rows, own, estimator, pairs["excluded"] == 0)

    @property
    def is_complete(self) -> bool:
        """Whether the data determine every coefficient of every treatment."""
        return bool(self._fitted.all())

    @property
    def is_blended(self) -> bool:
        """Whether the estimates allow for a misfit."""
        return self._misfit is not None

    @cached_property
    def lack_of_fit(self) -> LackOfFit | None:
        """Tested on every simulated row, whichever rows the fit uses."""
        rows, own = self._simulated
        return check_fit(self.model.features[rows], moderated(own))

    def warnings(self) -> tuple[str, ...]:
        """What a reader should know of the basis before trusting estimates that come from it."""
        if (test := self.lack_of_fit) is None:
            if not self.is_complete or len(self.model.features) == len(self.model.terms):
                return ()
            return (
                "The basis is taken on trust: no more contexts were simulated than it has terms, "
                "so the data cannot check it. Add design contexts to have it checked.",
            )
        return (test.warning(self.is_blended),) if test.rejected else ()

    def means(self, features: Floats, rows: Ints) -> Floats:
        """The estimates at whitened `features`. `rows` are their rows, or -1 for new contexts."""
        means = features @ self._coefficients.transpose(0, 2, 1)
        if self._misfit:
            targets, sources = self._among_fitted(rows)
            residuals = self._outputs[:, sources] - means[:, targets]
            means[:, targets] += (self._own_share[:, sources] @ residuals[..., None])[..., 0]
        return np.where(self._fitted, self._by_row(means) + self._origin, np.nan)

    def estimates(self, features: Floats, rows: Ints) -> Estimates:
        """The same means, with their variances and degrees of freedom."""
        covariance = _at(features, self._covariance)
        per_dof = _diagonal(_at(features, self._sandwich(self._noise_per_dof)))
        dof = _diagonal(covariance) / np.where(per_dof > 0, per_dof, np.inf)
        reliance = own_errors = None
        if self._misfit:
            targets, sources = self._among_fitted(rows)
            own = self._own_share[:, sources]
            reliance = np.zeros_like(covariance) + np.eye(own.shape[-1])
            reliance[:, targets] -= own
            own_errors = np.zeros_like(covariance)
            own_errors += self._covariance_of(self._misfit.typical[None], self._misfit.shared)
            own_errors[:, targets] = _transformed(
                reliance[:, targets], self._misfit_covariance[:, sources]
            ) + _transformed(own, self._noise[:, sources])
            covariance = _transformed(reliance, covariance) + own_errors
            leans_on_own = _diagonal(own) > 0.5
            own_dof = self._in_blocks(self._own.freedom)[:, sources]
            dof[:, targets] = np.where(leans_on_own, own_dof, dof[:, targets])
        means = self.means(features, rows)
        variances = np.where(self._known, self._by_row(_diagonal(covariance)), np.nan)
        gaps = None
        if self._paired:
            sums = variances[:, :, None] + variances[:, None, :]
            gaps = np.maximum(sums - 2 * covariance[0], FINEST_GAP * 1e-3 * sums)
            np.einsum("rii->ri", gaps)[:] = 0.0
        shared = _CoefficientErrors(self._covariance, features, reliance, own_errors)
        return Estimates(means, variances, np.maximum(self._by_row(dof), 1), gaps, shared)

    def coefficients(self) -> tuple[Floats, Floats]:
        """The coefficients in the user's units, and their standard errors: treatments by terms."""
        whitening = self.model.whitening
        values = self._coefficients.reshape(-1, len(whitening)) @ whitening.T
        values[:, 0] += self._origin
        variances = self._by_row(_diagonal(_at(whitening, self._covariance)))
        errors = np.sqrt(np.where(self._known, np.maximum(variances, 0), np.nan))
        is_open = 1e-12 * (whitening**2).sum(axis=1) < quadratic_forms(whitening, self._needless).T
        known = self._fitted[:, None] & ~is_open
        return np.where(known, values, np.nan), np.where(known, errors.T, np.nan)

    def _solve(self) -> None:
        """The coefficients. A treatment is `_fitted` if the data determine them, and `_known` if
        they also show how noisy it is."""
        terms = self._features.shape[1]
        unseen = unseen_directions(self._features, self._by_row(self._seen))
        self._fitted = ranks(unseen) >= np.maximum(ranks(self._needless), 1)
        self._known = self._fitted & ~np.isnan(self._own.variances).all(axis=0)
        self._seen = self._seen & self._in_blocks(self._fitted[None])
        self._precision = self._working_precision()
        information = _summed(self._features, self._precision)
        # A treatment that cannot be fitted must not stop the others.
        unfitted = np.repeat(self._in_blocks(~self._fitted[None])[:, 0], terms, axis=1)
        np.einsum("bii->bi", information)[:] += unfitted
        for treatment in np.flatnonzero(self._needless.any(axis=(1, 2))).tolist():
            block, start = (0, treatment * terms) if self._paired else (treatment, 0)
            own = information[block, start : start + terms, start : start + terms]
            own += self._needless[treatment] * own.diagonal().max()
        self._inverse_information = np.linalg.inv(information).astype(np.float64)
        weighted = (self._precision @ self._outputs[..., None])[..., 0]
        moments = weighted.transpose(0, 2, 1) @ self._features
        solved = self._inverse_information @ moments.reshape(len(moments), -1, 1)
        self._coefficients: Floats = solved.reshape(moments.shape)

    def _working_precision(self) -> Floats:
        """W_x, the inverse of diag(own) + shared·11ᵀ: a treatment's own noise, and its seeds'.

        It only sets the weights. The errors come from the covariances as they were observed.
        """
        identity = np.eye(self._seen.shape[-1])
        if not self._weighted or (self._known != self._fitted).any():
            return np.asarray(self._seen[..., None] * identity)
        own, shared = self._own.variances, np.zeros(len(self._rows))
        if self._own.gap_variances is not None:
            nearest = np.fmin.reduce(np.where(identity, np.nan, self._own.gap_variances), axis=2)
            level, own = own, np.maximum(np.fmin(nearest / 2, own), FINEST_GAP * own)
            shared = np.nan_to_num(np.fmin.reduce(level - own, axis=1))
        if self._misfit:
            own, shared = own + self._misfit.by_pair, shared + self._misfit.shared
        weights = np.where(self._seen, 1 / self._in_blocks(own), 0.0)
        pull = weights * shared[:, None]
        pull /= 1 + pull.sum(axis=-1, keepdims=True)
        return np.asarray(weights[..., None] * (identity - pull[..., None, :]))

    @cached_property
    def _noise(self) -> Floats:
        """N_x: the covariance of each row's own estimates."""
        if self._paired:
            return paired_covariances(self._own)[None]
        return np.asarray(np.nan_to_num(self._in_blocks(self._own.variances)[..., None]))

    @cached_property
    def _leverage(self) -> Floats:
        """The weight of each mean in its own fitted value."""
        at_rows = _at(self._features, self._inverse_information)
        return np.clip(_diagonal(self._precision @ at_rows), 0, 1)

    @cached_property
    def _inverse_dof(self) -> Floats:
        return np.nan_to_num(1 / self._in_blocks(self._own.freedom))

    @cached_property
    def _covariance(self) -> Floats:
        """Var β."""
        noise = self._noise
        if self._weighted:  # Meier's allowance for weights that are themselves estimates
            noise = self._scaled(noise, 1 + 4 * (1 - self._leverage) * self._inverse_dof)
        return self._sandwich(noise + self._misfit_covariance if self._misfit else noise)

    @property
    def _noise_per_dof(self) -> Floats:
        """The noise whose sandwich is an estimate's variance over its degrees of freedom.

        That is Satterthwaite's sum of share²/ν, with a row's leverage as the bound on its share.
        """
        return self._scaled(self._noise, self._leverage * self._inverse_dof)

    def _scaled(self, noise: Floats, factors: Floats) -> Floats:
        """Within a block a row has one factor, or the shared noise would no longer cancel."""
        weights = _diagonal(self._precision)
        total = weights.sum(axis=-1)
        factor = (factors * weights).sum(axis=-1) / np.where(total > 0, total, 1)
        return np.asarray(noise * factor[..., None, None])

    @cached_property
    def _misfit_covariance(self) -> Floats:
        """M_x."""
        assert self._misfit
        return self._covariance_of(self._misfit.by_pair, self._misfit.shared)

    @cached_property
    def _own_share(self) -> Floats:
        """M_x·W_x: the part of a row's residual that is taken for real misfit."""
        return self._misfit_covariance @ self._precision

    def _covariance_of(self, own: Floats, shared: float) -> Floats:
        return self._in_blocks(own)[..., None] * np.eye(self._seen.shape[-1]) + shared

    def _sandwich(self, noise: Floats) -> Floats:
        """The covariance of β if the rows' means had this one."""
        return _transformed(
            self._inverse_information, _summed(self._features, _transformed(self._precision, noise))
        )

    def _among_fitted(self, rows: Ints) -> tuple[Ints, Ints]:
        """The positions of the rows that have data: among `rows`, and among the fit's own."""
        targets = np.flatnonzero(np.isin(rows, self._rows))
        return targets, np.searchsorted(self._rows, rows[targets])

    def _in_blocks(self, by_row: Any) -> Any:
        return by_row[None] if self._paired else by_row.T[..., None]

    def _by_row(self, in_blocks: Any) -> Any:
        return in_blocks[0] if self._paired else in_blocks[..., 0].T


class _CoefficientErrors(SharedErrors):
    """`reliance` is I − M_x·W_x, the model's share in each row's estimate. None stands for I."""

    def __init__(
        self, covariance: Floats, features: Floats, reliance: Floats | None, own: Floats | None
    ) -> None:
        self._covariance, self._features, self._reliance = covariance, features, reliance
        self._paired = len(covariance) == 1
        self.size = covariance.shape[0] * covariance.shape[1]
        self.own = None if own is None else self._by_row(own)

    def at(self, rows: Ints, normals: Floats) -> Floats:
        blocks, draws = len(self._root), normals.shape[1]
        coefficients = self._root @ normals.reshape(blocks, -1, draws)
        errors = self._features[rows] @ coefficients.reshape(-1, self._features.shape[1], draws)
        errors = errors.reshape(blocks, -1, len(rows), draws).swapaxes(1, 2)
        if self._reliance is not None:
            errors = self._reliance[:, rows] @ errors
        return errors.swapaxes(0, 1).reshape(len(rows), -1, draws)

    def of_sum(self, loadings: Floats) -> Floats:
        rows = slice(len(loadings))
        in_blocks = loadings[None] if self._paired else loadings.T[..., None]
        if self._reliance is not None:
            in_blocks = (in_blocks[..., None, :] @ self._reliance[:, rows])[..., 0, :]
        sums = in_blocks.swapaxes(1, 2) @ self._features[rows]
        return np.asarray(self._root @ sums.reshape(len(sums), -1, 1)).ravel()

    def spillover(self, interest: Floats) -> Floats:
        interest = interest[None] if self._paired else interest.T[..., None, None]
        if self._reliance is not None:
            interest = _transformed(self._reliance.swapaxes(-1, -2), interest)
        of_all = _transformed(self._covariance, _summed(self._features, interest))
        of_itself = _transformed(_at(self._features, self._covariance), interest)
        spillover = _at(self._features, of_all) - of_itself
        if self._reliance is not None:
            spillover = _transformed(self._reliance, spillover)
        return self._by_row(spillover)

    @cached_property
    def _root(self) -> Floats:
        """The symmetric root, which unlike the eigenvectors moves little when the data do."""
        values, vectors = np.linalg.eigh(self._covariance)
        return np.asarray(
            vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
        )

    def _by_row(self, in_blocks: Floats) -> Floats:
        return in_blocks[0] if self._paired else in_blocks[..., 0, 0].T


def _summed(features: Floats, by_row: Floats) -> Floats:
    """Σ F_xᵀ·by_row[x]·F_x, for each block."""
    (blocks, rows, size, _), terms = by_row.shape, features.shape[1]
    sums = grams(features, by_row.swapaxes(0, 1).reshape(rows, blocks * size**2))
    sums = sums.reshape(blocks, size, size, terms, terms).swapaxes(2, 3)
    return sums.reshape(blocks, size * terms, size * terms)


def _at(features: Floats, covariance: Floats) -> Floats:
    """F_x·covariance·F_xᵀ: the covariance of each row's predictions, from the coefficients'."""
    rows, terms = features.shape
    blocks, size = len(covariance), covariance.shape[1] // terms
    parts = covariance.reshape(blocks, size, terms, size, terms).swapaxes(2, 3)
    forms = quadratic_forms(features, parts.reshape(-1, terms, terms))
    return forms.reshape(rows, blocks, size, size).swapaxes(0, 1)


def _diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=-2, axis2=-1)


def _transformed(matrices: Floats, covariances: Floats) -> Floats:
    return matrices @ covariances @ matrices.swapaxes(-1, -2)
